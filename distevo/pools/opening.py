"""Choosing the pool that a user's request calls for."""

from distevo.pools.base import Pool
from distevo.pools.inline import InlinePool
from distevo.pools.request import WorkerRequest
from distevo.pools.task import Task


def open_pool(task: Task, request: WorkerRequest) -> Pool:
    if request.workers == 0:
        return InlinePool(task)
    from distevo.pools.payload import Payload

    payload = Payload(task, request.files)  # refuses what cannot be pickled, before Ray's slow import
    from distevo.pools.ray.pool import RayPool

    return RayPool(payload, request)
