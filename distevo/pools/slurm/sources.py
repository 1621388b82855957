"""The user's modules as they were when the master started. A job imports them days later, perhaps after an edit."""

import sys
from collections.abc import Iterable, Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType


def snapshot(modules: Iterable[ModuleType]) -> dict[str, bytes]:
    """Return the modules' sources, by their real paths."""
    paths = (Path(vars(module).get("__file__") or "") for module in modules)
    return {str(path.resolve()): path.read_bytes() for path in paths if path.suffix == ".py" and path.is_file()}


def import_from(sources: dict[str, bytes]) -> None:
    """Make imports use these sources. Modules keep their own `__file__`, and so find the data beside them."""

    class Loader(SourceFileLoader):
        """This loader compiles the snapshot, and not the file."""

        def get_code(self, fullname: str) -> CodeType:
            return self.source_to_code(sources[str(Path(self.path).resolve())], self.path)

    class Finder(MetaPathFinder):
        """This finder hands the modules of the snapshot to that loader."""

        def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
            spec = PathFinder.find_spec(name, path)
            if spec and spec.origin and str(Path(spec.origin).resolve()) in sources:
                spec.loader = Loader(name, spec.origin)
            return spec

    sys.meta_path.insert(sys.meta_path.index(PathFinder), Finder())
