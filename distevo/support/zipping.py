"""Folders travel as bytes between nodes that share no file system."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path


def pack(files: Mapping[str, Path | bytes]) -> bytes:
    """Return a zip archive of the given files or contents, under the given names."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as packed:
        for name, source in files.items():
            name = name.encode(errors="surrogateescape").decode(errors="backslashreplace")  # zip names are UTF-8
            if isinstance(source, bytes):
                packed.writestr(name, source)
            else:
                packed.write(source, name)
    return archive.getvalue()


def unpack(archive: bytes | Path, folder: Path) -> None:
    """Extract an archive into a folder. Unlike `extractall`, this keeps the permission to execute."""
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(io.BytesIO(archive) if isinstance(archive, bytes) else archive) as packed:
        for member in packed.infolist():
            Path(packed.extract(member, folder)).chmod(0o600 | (member.external_attr >> 16 & 0o777))
