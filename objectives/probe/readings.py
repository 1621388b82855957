"""New readings from a file, in the order of ports that a calibration expects."""

import os

from objectives.network import Array
from objectives.probe.calibration import Calibration, ports_of
from objectives.probe.columns import port_columns
from objectives.probe.header import count_names, find_header
from objectives.probe.measurements import read_table


def read_pressures(path: str | os.PathLike[str], columns: str | None, calibration: Calibration) -> Array:
    """Ports that `columns` leaves out go by the names that they were calibrated under, or else by the usual ones.

    A file with no header and no other columns holds them in order.
    """
    table, (names, count) = read_table(path), ports_of(calibration)
    named = find_header(table) or any(count_names(cells, names) > 1 for cells in table.headings)
    if not columns and not named and table.width == count:
        return table.numbers(list(range(count)))
    ports = port_columns(table, columns, names)
    if len(ports) != count:
        raise ValueError(f"{table.path} has {len(ports)} ports, and the calibration is for {count}")
    return table.numbers(ports)
