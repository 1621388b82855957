"""A task packed for workers: its pickle, and the user's own code and files for nodes that lack them."""

import inspect
import io
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from distevo.pools.surroundings import Surroundings
from distevo.pools.task import Task
from distevo.support import zipping

LARGEST_BUNDLE = 256 * 2**20
LARGEST_PACKAGE_DATA = 16 * 2**20
_CACHED: Any = type(lru_cache(print))


class Payload:
    """A payload is all that a worker in another process needs in order to run a task."""

    def __init__(self, task: Task, files: tuple[Path, ...]) -> None:
        self.task, self._files = task, files
        self.surroundings = Surroundings.capture()
        self.own_modules = dict(_own_modules())
        self.pickled = _pickle(task, [m for name, m in self.own_modules.items() if not _importable(name)])

    @cached_property
    def bundle(self) -> bytes:
        """The bundle is a zip archive, with the user's uninstalled code under code/ and `files` under files/."""
        contents = {f"files/{path.as_posix()}": path for top in self._files for path in _walk(top)}
        for name, module in self.own_modules.items():
            if "." not in name:
                contents |= {f"code/{inside}": path for inside, path in _sources(name, module)}
        size = sum(path.stat().st_size for path in contents.values())
        if size > LARGEST_BUNDLE:
            raise ValueError(
                f"your modules and files come to {size / 2**20:.0f} MiB, and at most {LARGEST_BUNDLE >> 20} MiB are "
                "copied to other nodes: put large data on the nodes, and open it by its absolute path"
            )
        return zipping.pack(contents)


def _own_modules() -> Iterator[tuple[str, ModuleType]]:
    """Yield the imported modules that are neither Python's own nor installed."""
    homes = [*(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib")), *site.getsitepackages()]
    installed = tuple(os.path.join(home, "") for home in (*homes, site.getusersitepackages()))
    for name, module in list(sys.modules.items()):
        if isinstance(module, ModuleType) and name.partition(".")[0] != "distevo":
            places = _places(module)
            if places and not places[0].startswith(installed) and "site-packages" not in places[0]:
                yield name, module


def _places(module: ModuleType) -> list[str]:
    """Return a package's folders, or a plain module's file."""
    attributes = vars(module)  # not getattr, which wakes lazy modules
    with suppress(Exception):
        places = attributes.get("__path__") or [attributes.get("__file__")]
        return [os.path.abspath(place) for place in places if place and os.path.exists(place)]
    return []


def _importable(name: str) -> bool:
    """Return whether a module can be found by its name. One that was loaded straight from its file cannot."""
    top = name.partition(".")[0]
    with suppress(Exception):
        return top == "__main__" or any(finder.find_spec(top, None) for finder in sys.meta_path)
    return False


def _sources(name: str, module: ModuleType) -> Iterator[tuple[str, Path]]:
    for place in map(Path, _places(module)):
        if place.is_dir():
            for path in _walk(place):
                if path.suffix in (".py", ".so") or path.stat().st_size <= LARGEST_PACKAGE_DATA:
                    yield f"{name}/{path.relative_to(place).as_posix()}", path
        elif place.suffix in (".py", ".so"):
            # Its neighbours too: the objective may import one only when it is called.
            yield from ((path.name, path) for path in (place, *place.parent.glob("*.py")) if path.is_file())


def _walk(top: Path) -> Iterator[Path]:
    if top.is_file():
        yield top
    for folder, folders, names in os.walk(top):
        folders[:] = [name for name in folders if name != "__pycache__" and not name.startswith(".")]
        yield from (path for name in names if (path := Path(folder, name)).is_file())


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """This pickler can also send a cached function from the main script."""

    def reducer_override(self, item: Any) -> Any:
        """A cached function is usually sent by its name, which no worker could look up in the main script."""
        if isinstance(item, _CACHED) and (item.__module__ == "__main__" or "<locals>" in repr(item.__wrapped__)):
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _pickle(task: Task, by_value: list[ModuleType]) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [m for m in by_value if m.__name__ not in registered and sys.modules.get(m.__name__) is m]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(pickled := io.BytesIO()).dump(task)
        return pickled.getvalue()
    except Exception as error:
        culprit = _culprit("objective", task.objective) or _culprit("space", task.space.variables)
        raise ValueError(
            f"{culprit or 'the objective'} cannot be pickled ({error}), so it cannot reach the workers. "
            "Create it inside the objective, or pass workers=0."
        ) from None
    finally:
        for module in added:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


def _culprit(name: str, item: Any, depth: int = 8) -> str | None:
    """Return the way to the innermost part of `item` that cannot be pickled."""
    with suppress(Exception):
        cloudpickle.dumps(item)
        return None
    inner = (_culprit(f"{name} -> {part}", value, depth - 1) for part, value in _parts(item)) if depth else ()
    return next(filter(None, inner), f"{name} (a {type(item).__name__})")


def _parts(item: Any) -> list[tuple[Any, Any]]:
    if inspect.ismethod(item):
        return [("self", item.__self__), (item.__name__, item.__func__)]
    if inspect.isfunction(item):
        used = inspect.getclosurevars(item)
        defaults = [(name, p.default) for name, p in inspect.signature(item).parameters.items()]
        return [*used.nonlocals.items(), *used.globals.items(), *defaults]
    if isinstance(item, partial):
        return [("func", item.func), *enumerate(item.args), *item.keywords.items()]
    if isinstance(item, list | tuple):
        return list(enumerate(item))
    return list((item if isinstance(item, Mapping) else getattr(item, "__dict__", {})).items())
