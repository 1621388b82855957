"""New readings from a file, in the order of ports that a calibration expects."""

import os
import re

from objectives.network import Array
from objectives.probe.calibration import Calibration
from objectives.probe.columns import find_columns
from objectives.probe.table import read_table


def read_pressures(path: str | os.PathLike[str], columns: str | None, calibration: Calibration) -> Array:
    """Without `columns`: the calibration's own port names, then usual names, then a file of just the ports."""
    table, known, count = read_table(path), calibration._port_names, calibration._patterns.shape[1]
    specs = [columns]
    if not columns and known and all(known) and not any(re.fullmatch(r"\d+", name) for name in known):
        specs.insert(0, f"centre={known[0]},sides={':'.join(known[1:])}")
    if not columns and table.width == count and not any(len(cells) == count for cells in table.headings):
        specs.append(f"centre=1,sides={':'.join(map(str, range(2, count + 1)))}")
    failure = ValueError()
    for spec in specs:
        try:
            ports = find_columns(table, spec, needed=()).ports
        except ValueError as error:
            failure = error
            continue
        if len(ports) != count:
            raise ValueError(f"{table.path} has {len(ports)} ports, and the calibration is for {count}")
        return table.numbers(ports)
    raise failure
