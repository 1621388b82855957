"""A spec is the text of `--columns`. This parses it, reads a file's tables by it, and advises a better one."""

import os
from collections.abc import Callable, Mapping
from typing import TypeVar

from distevo.inputs import one_of
from objectives.probe.files.header import USUAL
from objectives.probe.files.laboratory import LaboratoryTable

ROLES = (*USUAL, "sides", "unit", "sheet")
MOST_CURES = 8

Spec = dict[str, str]  # by role
Read = TypeVar("Read")


class Misread(ValueError):
    """The columns cannot mean what they were taken for. The `cure` might help: a role's new text, or "" to drop it."""

    def __init__(self, table: str, cause: str, cure: Mapping[str, object] | None = None) -> None:
        super().__init__(f"{table}: {cause}")
        self.cause, self.cure = cause, {role: str(text) for role, text in (cure or {}).items()}


class Unnamed(Misread):
    """No column was found for some role."""


def parse(text: str | None) -> Spec:
    """Return the text of `--columns` as a dict by role. Refuse a role that is unknown, empty or given twice."""
    spec: Spec = {}
    for part in filter(str.strip, (text or "").split(",")):
        role, equals, given = (word.strip() for word in part.partition("="))
        role = one_of("column role", role.lower().replace("center", "centre"), ROLES)
        if not equals or not given or role in spec:
            raise ValueError(f"--columns must give {role} once, with a number or a name, as in {blank([role])}")
        spec[role] = given
    return spec


def blank(roles: list[str]) -> str:
    """Return `--columns` with N in place of each number, since example numbers would be taken at their word."""
    return "--columns " + ",".join(f"{role}={'N:N:N:N' if role == 'sides' else 'N'}" for role in roles)


def advising(read: Callable[[Spec], Read], spec: Spec, is_sound: Callable[[Read], bool]) -> Read:
    """Return `read(spec)`. If that is a misreading, its error advises another spec, but only one that reads soundly."""
    try:
        return read(spec)
    except Misread as first:
        faults = [first]
        while faults[-1].cure and len(faults) <= MOST_CURES:
            spec = {role: text for role, text in (spec | faults[-1].cure).items() if text}
            try:
                if not is_sound(read(spec)):
                    break
            except Misread as fault:
                faults.append(fault)
            except ValueError:
                break
            else:
                further = [f"Also, {fault.cause}" for fault in faults[1:] if not isinstance(fault, Unnamed)]
                advice = ",".join(f"{role}={spec[role]}" for role in ROLES if role in spec)
                first.args = (".\n".join([str(first), *further, f"This fits the file: --columns {advice}"]),)
                break
        raise first from None


def read_tables(
    path: str | os.PathLike[str], spec: Spec, most_bytes: int, read: Callable[[LaboratoryTable], Read]
) -> tuple[list[Read], list[str]]:
    """Return what `read` gives for each table of a file, and the sheets that were skipped for lack of the columns."""
    if os.path.getsize(path) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB")
    tables = LaboratoryTable.all_in(path)
    if "sheet" in spec and tables[0].sheet:
        by_title = {table.sheet: table for table in tables}
        return [read(by_title[one_of("sheet", title.strip(), by_title)]) for title in spec["sheet"].split(":")], []

    found, lacking = [], {}
    for table in tables:
        try:
            found.append(read(table))
        except Unnamed as fault:
            if fault.cure:  # it is nearly there
                raise
            lacking[table.name] = fault
    if not found:
        raise next(iter(lacking.values()))
    return found, list(lacking)
