"""Choosing the pool that a user's request calls for."""

import logging
from collections.abc import Callable
from pathlib import Path

from distevo.pools.base import Pool
from distevo.pools.inline import InlinePool
from distevo.pools.request import WorkerRequest
from distevo.pools.slurm.controller import job_name
from distevo.pools.slurm.folders import FOLDER, job_folders
from distevo.pools.task import Task

log = logging.getLogger("distevo")


def open_pool(
    task: Task, request: WorkerRequest, run_dir: Path | None = None, is_superseded: Callable[[], bool] = lambda: False
) -> Pool:
    """Open the pool that a request calls for.

    `is_superseded` tells whether another master has taken the run over, and with it the jobs that outlive ours.
    """
    if request.slurm is None and run_dir and job_folders(run_dir / FOLDER):
        log.warning(
            "distevo: the last master left Slurm jobs, which are not collected without slurm. Their trials are sent "
            "again. To end them: scancel --me --name=%s", job_name(run_dir / FOLDER),
        )  # fmt: skip
    if request.workers == 0:
        return InlinePool(task)
    from distevo.pools.payload import Payload

    payload = Payload(task, request.files)  # refuses what cannot be pickled, before Ray's slow import
    if request.slurm is not None:
        from distevo.pools.slurm.pool import SlurmPool

        assert run_dir and request.workers
        return SlurmPool(payload, request.workers, request.slurm, run_dir / FOLDER, is_superseded)
    from distevo.pools.ray.pool import RayPool

    return RayPool(payload, request)
