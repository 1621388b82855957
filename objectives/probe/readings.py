"""New readings from a file, in the order of ports that a calibration expects."""

import os

from objectives.network import Array
from objectives.probe.calibration import Calibration
from objectives.probe.columns import find_columns
from objectives.probe.table import read_table


def read_pressures(path: str | os.PathLike[str], columns: str | None, calibration: Calibration) -> Array:
    """Without `columns`, ports go by the names that they were calibrated under, or else by the usual ones.

    A file with no header and no other columns holds them in order.
    """
    table, names, count = read_table(path), calibration._port_names, calibration._patterns.shape[1]
    if not columns and table.width == count and not any(len(cells) >= count for cells in table.headings):
        return table.numbers(list(range(count)))
    if not columns and names and all(name and not name.isdigit() for name in names):
        columns = f"centre={names[0]},sides={':'.join(names[1:])}"
    ports = find_columns(table, columns, needed=()).ports
    if len(ports) != count:
        raise ValueError(f"{table.path} has {len(ports)} ports, and the calibration is for {count}")
    return table.numbers(ports)
