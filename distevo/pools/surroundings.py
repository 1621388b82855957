"""The state of the master's process that an objective depends on, and that no pickle carries."""

import logging
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

# Ray and distevo set these for each worker. All but the first line say which accelerators are its own.
WORKERS_OWN = re.compile(
    r"(RAY|DISTEVO)_.*"
    r"|.*_VISIBLE_(DEVICES|CHIPS|CORES|MODULES)|(FURIOSA|RBLN)_DEVICES|TPU_.*_BOUNDS"
    r"|ONEAPI_DEVICE_SELECTOR|ZE_AFFINITY_MASK"
)


class Surroundings(NamedTuple):
    """These are the master's surroundings as they are now. Ray may have been started before they changed."""

    folder: str
    import_path: list[str]
    variables: dict[str, str]
    log_levels: dict[str, int]
    sklearn_settings: dict[str, Any]

    @classmethod
    def capture(cls) -> Self:
        loggers = {"": logging.root, **logging.root.manager.loggerDict}
        levels = {name: getattr(logger, "level", 0) for name, logger in loggers.items() if name.split(".")[0] != "ray"}
        return cls(
            os.getcwd(),
            [os.path.abspath(entry) for entry in sys.path],
            {name: value for name, value in os.environ.items() if not WORKERS_OWN.fullmatch(name)},
            {name: level for name, level in levels.items() if level},
            _sklearn_settings(),
        )

    def adopt_settings(self) -> None:
        for name, level in self.log_levels.items():
            logging.getLogger(name).setLevel(level)
        if self.sklearn_settings:
            import sklearn

            sklearn.set_config(**self.sklearn_settings)


def _sklearn_settings() -> dict[str, Any]:
    """Return only the settings that were changed, so that most workers are spared the import."""
    get_config = getattr(sys.modules.get("sklearn"), "get_config", None)
    if get_config is None:
        return {}
    with ThreadPoolExecutor(1) as thread:  # settings belong to a thread, and a new one has the defaults
        defaults = thread.submit(get_config).result()
    return {name: value for name, value in get_config().items() if value != defaults[name]}
