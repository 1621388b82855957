"""The tables of a file that hold what is wanted."""

import os
from collections.abc import Callable

from distevo.inputs import one_of
from objectives.probe.files.laboratory import LaboratoryTable
from objectives.probe.files.spec import Read, Spec, Unnamed


def read_tables(
    path: str | os.PathLike[str], spec: Spec, most_bytes: int, read: Callable[[LaboratoryTable], Read]
) -> tuple[list[Read], list[str]]:
    """What is read from each, and the sheets that were passed over as they lack the columns."""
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
