"""A template is a case folder, held in memory so that it reaches nodes that share no file system."""

import codecs
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from distevo.simulation import wildcards
from distevo.simulation.placeholders import Fill
from distevo.support.decoding import marked_encoding

LARGEST_TEMPLATE = 256 * 2**20
MOST_FILES = 20_000


class Entry(NamedTuple):
    """An entry is one file, folder or link of a template."""

    name: str
    mode: int
    modified: float
    content: bytes | None = None  # None for a folder or a link
    link: str | None = None
    encoding: str | None = None  # set if the content has placeholders


class Template:
    """A template holds a case folder in memory, and writes a copy with its placeholders filled for each attempt."""

    def __init__(
        self,
        folder: Path | None,
        has_placeholders: Callable[[str, str], bool],
        outputs: Collection[str] = (),
        verbatim: Sequence[str] = (),
        left_out: Collection[Path] = (),
    ) -> None:
        """Read the folder. `has_placeholders` is called with the text and name of each file not `verbatim`.

        `outputs` are left out too, so that a stale one is never read. So is what a wildcard matches within a named
        folder. Elsewhere that could be an input, as 0/U is to */U.
        """
        self.folder, self.entries = folder, list[Entry]()
        if folder is None:
            return
        stale = {_real(folder / name) for name in outputs}
        in_named_folders = (name for name in outputs if "/" in name and not wildcards.has_wildcards(name.split("/")[0]))
        matched = {path for name in in_named_folders for path in wildcards.matches(folder, name)}
        for entry in _entries(folder, left_out):
            path = folder / entry.name
            if entry.content and not any(fnmatch(entry.name, pattern) for pattern in verbatim):
                entry = _examined(entry, has_placeholders, str(path))
            leads_out = entry.link and not _real(path).is_relative_to(_real(folder))
            if leads_out and any(output.startswith(f"{entry.name}/") for output in outputs):
                raise ValueError(f"{path} links out of the template, so trials would share the outputs in it")
            is_output = (leads_out or entry.content is not None) and _real(path) in stale
            if not (is_output or (path in matched and not entry.encoding)):
                self.entries.append(entry)
            elif entry.encoding:
                raise ValueError(f"{path} has placeholders, and is also an output: let the solver write another file")

    def write(self, folder: Path, fill: Fill) -> None:
        for entry in self.entries:
            path = folder / entry.name
            if entry.link:
                path.symlink_to(entry.link)
            elif entry.content is None:
                path.mkdir()
            else:
                content = entry.content
                if entry.encoding:
                    text = fill(_decode(content, entry.encoding))
                    content = text.encode(entry.encoding, _errors(entry.encoding))
                path.write_bytes(content)
                path.chmod(entry.mode | 0o600)
                if not entry.encoding:  # make must see that only the filled files are new
                    os.utime(path, (entry.modified, entry.modified))

    def changes(self, fill: Fill) -> Iterator[tuple[str, list[str], list[str]]]:
        """Yield the name of each file that has placeholders, and its lines before and after filling."""
        return ((name, text.splitlines(), fill(text).splitlines()) for name, text in self.texts())

    def texts(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the text of each file that has placeholders."""
        for entry in self.entries:
            if entry.content and entry.encoding:
                yield entry.name, _decode(entry.content, entry.encoding)


def _examined(entry: Entry, has_placeholders: Callable[[str, str], bool], where: str) -> Entry:
    content = entry.content or b""
    encoding = marked_encoding(content) or "utf-8"
    if encoding in ("utf-16", "utf-32"):  # with its byte order named, the mark is kept as a character
        encoding += "-le" if content.startswith(codecs.BOM_UTF16_LE) else "-be"
    encoding = encoding.removesuffix("-sig")
    try:
        text = _decode(content, encoding)
    except UnicodeDecodeError:
        return entry
    return entry._replace(encoding=encoding) if "\0" not in text and has_placeholders(text, where) else entry


def _entries(folder: Path, left_out: Collection[Path]) -> Iterator[Entry]:
    if not folder.is_dir():
        raise ValueError(f"the template {folder} is not a folder")
    size = 0
    for count, (path, link) in enumerate(_walk(folder, {*map(_real, left_out)}), start=1):
        status = path.lstat() if link else path.stat()
        size += status.st_size
        if size > LARGEST_TEMPLATE or count > MOST_FILES:
            raise ValueError(
                f"the template {folder} is beyond the limit of {LARGEST_TEMPLATE >> 20} MiB or {MOST_FILES:,} "
                "files: put large meshes on every node, and link to them by an absolute path"
            )
        content = None if link or path.is_dir() else path.read_bytes()
        yield Entry(path.relative_to(folder).as_posix(), status.st_mode & 0o777, status.st_mtime, content, link)


def _walk(top: Path, left_out: Collection[Path], below: Path = Path()) -> Iterator[tuple[Path, str | None]]:
    """Yield each path, with the target that it is to link to, if any. Folders come before what they hold."""
    for path in sorted((top / below).iterdir()):
        if link := _link(path, top):
            yield path, link
        elif _real(path) not in left_out and path.name != ".git" and (path.is_file() or path.is_dir()):
            yield path, None
            if path.is_dir():
                yield from _walk(top, left_out, below / path.name)


def _link(path: Path, top: Path) -> str | None:
    """Return the target that a link has in the copy, or None if the path is to be copied.

    A link within the template points into the copy. A relative one that leads out is replaced by its target.
    """
    if not path.is_symlink():
        return None
    if _real(path).is_relative_to(_real(top)):
        return os.path.relpath(top / _real(path).relative_to(_real(top)), path.parent)
    target = os.readlink(path)
    is_loop = len(path.relative_to(top).parts) > 30
    return target if os.path.isabs(target) or is_loop or not path.exists() else None


def _real(path: Path) -> Path:
    """Resolve a path. Unlike `Path.resolve`, this accepts a loop of links."""
    return Path(os.path.realpath(path))


def _decode(content: bytes, encoding: str) -> str:
    return content.decode(encoding, _errors(encoding))


def _errors(encoding: str) -> str:
    """Return the error handler for an encoding. Under UTF-8, bytes of any other code page pass through unchanged."""
    return "surrogateescape" if encoding == "utf-8" else "strict"
