"""What a user asks of a pool."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from distevo.pools.slurm.options import read_options
from distevo.support import checks
from distevo.support.systems import need_unix

MOST_WORKERS = 10_000
_RAY_NAMES = {"cpus": "CPU", "gpus": "GPU"}


@dataclass(frozen=True)
class WorkerRequest:
    """A request says how many workers a user wants, where, and with what resources."""

    workers: int | None
    resources: dict[str, float]  # by Ray's names; empty if the user did not say
    address: str | None
    files: tuple[Path, ...]
    slurm: tuple[str, ...] | None = None  # the arguments of sbatch, if each evaluation is to be a job

    @classmethod
    def read(cls, workers: Any, resources: Any, address: Any, files: Any, slurm: Any = None) -> Self:
        """Read a request for workers that are about to be started, and refuse it on a system that cannot have any."""
        request = cls.parse(workers, resources, address, files, slurm)
        if request.workers != 0:
            need_unix("workers need", otherwise="evaluate in this process, with workers=0")
        return request

    @classmethod
    def parse(cls, workers: Any, resources: Any, address: Any, files: Any, slurm: Any = None) -> Self:
        if workers is not None:
            try:
                workers = checks.whole_number("workers", workers, 0, MOST_WORKERS)
            except ValueError as error:
                raise ValueError(f"{error}: None uses every CPU, and 0 this process") from None
        if not isinstance(resources, Mapping | None):
            raise ValueError(f'resources must be a dict such as {{"cpus": 4, "gpus": 1}}, not {resources!r}')
        needs = {
            _RAY_NAMES.get(name, str(name)): checks.number(f"resources[{name!r}]", amount, 0)
            for name, amount in (resources or {}).items()
        }
        if needs and not any(({"CPU": 1.0} | needs).values()) and workers is None:
            raise ValueError(f"resources={resources!r} asks for nothing, so give the number of workers too")
        if not isinstance(address, str | None):
            raise ValueError(f'address must be text such as "auto" or "head:6379", not {address!r}')
        if workers == 0 and address is not None:
            raise ValueError(f"workers=0 evaluates in this process, so it cannot use address={address!r}")
        paths = tuple(map(Path, [files] if isinstance(files, str | os.PathLike) else files))
        for path in paths:
            if path.is_absolute() or ".." in path.parts or not path.exists():
                raise ValueError(f"files: {str(path)!r} must exist, at a relative path below the working folder")
        options = None if slurm is None else read_options(slurm)
        if options is None or workers == 0:
            return cls(workers, needs, address, paths)
        if address is not None:
            raise ValueError(
                "slurm submits a job for each evaluation, and an address, as slurm.sh gives, runs them on Ray: "
                "use one way, not both"
            )
        if needs:
            raise ValueError("with slurm, ask for resources by its own options, such as ntasks, cpus-per-task or gpus")
        return cls(workers, needs, address, paths, options)

    @property
    def needs(self) -> dict[str, float]:
        return {name: amount for name, amount in ({"CPU": 1.0} | self.resources).items() if amount}

    def fitting(self, node: Mapping[str, float]) -> int:
        """Return how many workers a node with these resources has room for."""
        room = (int(node.get(name, 0) / amount + 1e-9) for name, amount in self.needs.items())
        return min(room, default=MOST_WORKERS)

    def shortfall(self, nodes: list[Mapping[str, float]]) -> str:
        names = {ray_name: name for name, ray_name in _RAY_NAMES.items()}
        wanted = ", ".join(f"{names.get(name, name)}={amount:g}" for name, amount in self.needs.items())
        most = ", ".join(
            f"{names.get(name, name)}={max((node.get(name, 0) for node in nodes), default=0):g}" for name in self.needs
        )
        misspelt = [name for name in self.needs if f"{name}s" in _RAY_NAMES]
        cure = f"write {misspelt[0]}s" if misspelt else "ask for less, or connect to a cluster that has them"
        return f"no node has the resources for one evaluation, {wanted}. The most on any node is {most}: {cure}"
