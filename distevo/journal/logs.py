"""What trials printed on their workers, as a file for each in the run's folder."""

import logging
from pathlib import Path

log = logging.getLogger("distevo")

MOST_BYTES = 256 * 2**20
BLOCK = 4096  # the least that a file takes


class Logs:
    def __init__(self, run_dir: Path) -> None:
        self._folder = run_dir / "logs"
        self._used: int | None = None
        self._has_warned = False

    def keep(self, number: int, printed: bytes) -> None:
        """A trial that is sent again adds to its file. Trouble here must not end the run."""
        try:
            if self._used is None:
                self._folder.mkdir(exist_ok=True)
                self._used = sum(max(BLOCK, path.stat().st_size) for path in self._folder.glob("[0-9]*.log"))
            if self._used >= MOST_BYTES:
                raise OSError(f"they have reached the limit of {MOST_BYTES >> 20} MiB")
            with (self._folder / f"{number:06}.log").open("ab") as file:
                self._used += max(BLOCK, file.write(printed))
        except OSError as error:
            if not self._has_warned:
                log.warning("distevo: from trial %d on, logs are not kept in %s: %s", number, self._folder, error)
            self._has_warned = True
