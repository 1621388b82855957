import numpy as np

from objectives.probe.angles import direction, pitch_and_yaw

QUIET = {"workers": 0, "seed": 1, "progress": False}
PORTS = ["centre", "up", "down", "left", "right"]
GRID = np.array([(pitch, yaw) for pitch in range(-20, 21, 5) for yaw in range(-20, 21, 5)], dtype=float)


def sphere(wind, dynamic=500.0):
    """The synthetic ports' pressures in potential flow, for rows of u, v and w."""
    ports = direction(pitch_and_yaw(np.array([(0, 0), (45, 0), (45, 180), (45, -90), (45, 90)])))
    return dynamic * (1 - 9 / 4 * (1 - (wind @ ports.T) ** 2))


def tunnel(dynamic=500.0):
    """Columns by name."""
    pressures = sphere(direction(GRID), dynamic)
    return {"pitch": GRID[:, 0], "yaw": GRID[:, 1], "total": dynamic, **dict(zip(PORTS, pressures.T, strict=True))}


def rows_of(columns):
    return np.column_stack(np.broadcast_arrays(*(np.array(c, dtype=object) for c in columns.values()))).tolist()


def save(path, columns, header=True):
    lines = [list(columns)] * header + rows_of(columns)
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines), encoding="utf-8")
    return path


def renamed(columns, **names):
    return {names.get(name, name): values for name, values in columns.items()}
