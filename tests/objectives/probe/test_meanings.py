"""Columns that could be taken for what they are not."""

import re

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from objectives.probe import read_measurements
from objectives.probe.angles import direction, pitch_and_yaw
from objectives.probe.synthetic import seven_hole_probe
from tests.objectives.probe.helpers import GRID, PORTS, renamed, rows_of, save, sphere, tunnel

TUNNEL = tunnel()
PRESSURES = sphere(direction(GRID))
NUMBERS = "pitch=1,yaw=2,total=3,centre=4,sides=5:6:7:8"
CONES = np.array([(0, 0), *((cone, roll) for cone in (6, 12, 18, 24) for roll in range(-150, 181, 30))], dtype=float)


@pytest.fixture
def read(tmp_path):
    return lambda columns, spec=None, header=True: read_measurements(save(tmp_path / "data.csv", columns, header), spec)


def refusal(read, *arguments):
    with pytest.raises(ValueError) as error:
        read(*arguments)
    return str(error.value)


def advice(message):
    return re.search(r"This fits the file: --columns (\S+)$", message)[1]


def assert_is_the_tunnel(data, static=0):
    assert data.pressures == pytest.approx(PRESSURES + static)
    assert data.flow == pytest.approx(np.array([[*angles, 500 + static, static] for angles in GRID]))


def vendor():
    """Cone and roll, numbered ports with a static ring among them, and an absolute static pressure."""
    ports = {f"P{i}[Torr]": port for i, port in enumerate(sphere(direction(pitch_and_yaw(CONES)), 20).T, 1)}
    rest = {"P6[Torr]": 0.05, "Pt[Torr]": 20, "Ps[Abs,Torr]": 730, "Ts[C]": 21}
    return {"Theta[deg]": CONES[:, 0], "Phi[deg]": CONES[:, 1], **ports, **rest}


def test_cone_and_roll_follow_the_convention():
    found = pitch_and_yaw(np.array([(30, 0), (30, 90), (30, 180), (60, 45), (120, 0)]))
    assert found == pytest.approx(np.array([(30, 0), (0, 30), (-30, 0), (50.768, 37.761), (120, 0)]), abs=1e-3)


@pytest.mark.parametrize("spec", [None, "pitch=1,yaw=2,centre=3", "pitch=2,yaw=1,centre=3", "cone=2,roll=1,centre=3"])
def test_one_piece_of_advice_mends_all_that_is_wrong_with_a_vendors_file(read, spec):
    message = refusal(read, vendor(), spec)
    assert advice(message) == "cone=1,roll=2,static=none,centre=3,sides=4:5:6:7" and "static ring" in message
    data = read(vendor(), advice(message))
    assert data.flow[:, :2] == pytest.approx(pitch_and_yaw(CONES)) and data.flow[0, 2:].tolist() == [20, 0]
    assert (data.unit, data.port_names) == ("Torr", ("p1", "p2", "p3", "p4", "p5"))


def test_a_static_ring_that_is_asked_for_is_taken_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"hardly change column 8 \(P6"):
        assert read(vendor(), "cone=1,roll=2,static=none,centre=3,sides=4:5:6:7:8").pressures.shape[1] == 6


def test_a_sector_with_a_signed_cone_angle(read):
    angles = np.array([(cone, roll) for cone in range(-40, 41, 10) for roll in (0, 30, 60, 90)], dtype=float)
    ports = dict(zip(PORTS, sphere(direction(pitch_and_yaw(angles))).T, strict=True))
    columns = {"a": angles[:, 0], "b": angles[:, 1], "total": 500, **ports}
    assert advice(refusal(read, columns, "pitch=1,yaw=2")) == "cone=1,roll=2"
    assert read(columns, "cone=1,roll=2").flow[:, :2] == pytest.approx(pitch_and_yaw(angles))
    assert "radians" in refusal(read, columns | {"a": np.radians(angles[:, 0])}, "cone=1,roll=2")


def test_a_cylinder_whose_centre_port_ignores_the_pitch_is_not_rolled(read):
    pitch, yaw = np.radians(GRID).T
    ports = {name: 500 * (1 - 4 * np.sin(yaw + turn) ** 2) for name, turn in (("centre", 0), ("P1", 0.6), ("P2", -0.6))}
    data = read({"pitch": GRID[:, 0], "yaw": GRID[:, 1], "total": 500, **ports, "P3": 700 * np.sin(pitch)})
    assert data.flow[:, :2].tolist() == GRID.tolist()


def test_a_dynamic_pressure_is_the_total_one_only_if_the_static_one_is_zero(read):
    assert_is_the_tunnel(read(renamed(TUNNEL, total="q") | {"static": 0}, "total=q"))
    gauge = renamed(TUNNEL, total="q") | {name: TUNNEL[name] - 60 for name in PORTS} | {"static": -60}
    assert advice(refusal(read, gauge, "total=q")) == "dynamic=3"
    assert_is_the_tunnel(read(gauge, "dynamic=3"), static=-60)


def by_speed(names):
    flow = dict(zip(["pitch", "yaw", *names], [*GRID.T, np.sqrt(1000 / 1.2), 1.2], strict=True))
    return flow | {name: TUNNEL[name] for name in PORTS}


MENDED = {
    "an absolute static pressure": (TUNNEL | {"static": 98_000}, None, "static=none"),
    "absolute total and static": (TUNNEL | {"total": 98_500, "static": 98_000}, None, "reference=9"),
    "a barometer": (TUNNEL | {"static": 98_000, "Patm": 98_000}, None, "reference=10"),
    "swapped total and static": (TUNNEL | {"total": 0, "static": 500}, None, "total=9,static=3"),
    "a speed by its unit": (by_speed(["a [m/s]", "b (kg/m^3)"]), "total=3,centre=4", "speed=3,density=4"),
    "a speed by its name": (by_speed(["Velocity", "rho"]), "total=3", "speed=3"),
    "numbered ports": (renamed(TUNNEL, centre="P5", up="P1", down="P2", left="P3", right="P4"), None, "centre=4"),
}


@pytest.mark.parametrize("case", MENDED)
def test_advice_gives_the_right_values(read, case):
    columns, spec, cure = MENDED[case]
    assert advice(refusal(read, columns, spec)) == cure
    assert_is_the_tunnel(read(columns, cure))


def changed(name, row, value):
    values = np.array(np.broadcast_to(TUNNEL[name], len(GRID)))
    values[row] = value
    return TUNNEL | {name: values}


@pytest.mark.parametrize(
    ("columns", "spec", "words"),
    [
        (changed("up", 30, -9999), None, "line 32: column 5 holds -9999"),
        (changed("up", 30, -999), None, "line 32: column 5 holds -999,"),  # which a port could read
        (changed("total", 3, -9999), None, "line 5: column 3 holds -9999"),
        (changed("left", 7, -45_120), None, r"line 9: column 7 \(left\) reads -45120"),
        (changed("total", 7, -3), None, "line 9: its total and static"),
        (TUNNEL | {"total": 28.9}, None, "the total pressure is 28.9 where"),
        (TUNNEL | {"pitch": np.radians(GRID[:, 0])}, None, "radians"),
        (TUNNEL | {"yaw": np.arange(81) * 7 % 31}, None, "do not change with column 2"),
        (TUNNEL, "cone=1,roll=2", "Are the angles pitch= and yaw="),
        (renamed(TUNNEL, pitch="a [deg]", yaw="b [deg]"), None, "pitch=N,yaw=N"),
        (by_speed(["speed [furlongs]", "density"]), None, "unit of column 3 .* is not known"),
        (renamed(TUNNEL, up="up [m/s]"), None, "is in m/s"),
        (by_speed(["speed [km/h]", "density"]), None, "by the speed and the density"),
    ],
)
def test_what_cannot_be_is_refused_with_no_guess(read, columns, spec, words):
    message = refusal(read, columns, spec)
    assert re.search(words, message) and not re.search(r"=\d", message)


@pytest.mark.parametrize("offset", [2048, 8200, 101_325])
def test_an_offset_is_refused_until_it_is_given(read, offset):
    counts = TUNNEL | {name: TUNNEL[name] + offset for name in ("total", *PORTS)}
    assert "offset" in refusal(read, counts, NUMBERS, False) and "static=VALUE" in refusal(read, counts)
    assert_is_the_tunnel(read(counts, f"{NUMBERS},static={offset}.0", False), offset)


SAME = {
    "a total in another unit": (renamed(TUNNEL | {"total": 0.5}, total="Pt_kPa", centre="centre [Pa]"), None),
    "radians": (renamed(TUNNEL | {"yaw": np.radians(GRID[:, 1])}, yaw="beta (rad)"), None),
    "a turntable's 0 to 360": (TUNNEL | {"yaw": GRID[:, 1] % 360}, None),
    "a speed in the header": (by_speed(["U_inf [m/s]", "rho"]), None),
    "constants": ({name: TUNNEL[name] for name in ("pitch", "yaw", *PORTS)}, "speed=72km/h,density=2.5"),
    "a speed beside the total": (TUNNEL | {"speed": 3, "roll": 0, "T": "nan"}, None),
    "a dynamic pressure": (renamed(TUNNEL, total="q [Pa]"), None),
    "a total and a dynamic pressure": (TUNNEL | {"head": 500}, "total=3,dynamic=head"),
    "a last column that is mostly empty": (TUNNEL | {"T": [20, *[""] * 80]}, None),
    "an absolute total": (TUNNEL | {"total": 98_500, "baro [hPa]": 980}, "reference=baro,unit=Pa"),
}


@pytest.mark.parametrize("case", SAME)
def test_other_ways_to_say_the_same(read, case):
    assert_is_the_tunnel(read(*SAME[case]))


def test_a_speed_with_a_reference_is_compressible(read):
    # Mach 0.5 in the standard atmosphere, where the total pressure is 1.1862 of the static one.
    data = read(tunnel(18_870), "speed=170.147,density=1.225,reference=1atm")
    assert data.flow[0, 2] == pytest.approx(0.1862 * 101_325, rel=1e-3)


def test_a_wide_probe_with_separation_passes_every_check(read):
    data = seven_hole_probe(noise=0.005)
    names = ["pitch", "yaw", "total", "static", "centre", *(f"P{i}" for i in range(1, 7))]
    columns = dict(zip(names, np.hstack([data.flow, data.pressures]).T, strict=True))
    assert read(columns).pressures.tolist() == data.pressures.tolist()


def test_several_files_are_joined_in_the_first_ones_unit(tmp_path):
    slow = save(tmp_path / "slow.csv", renamed(TUNNEL, centre="centre [Pa]"))
    fast = save(tmp_path / "fast.csv", dict(reversed(renamed(tunnel(2), centre="centre [kPa]").items())))
    data = read_measurements([slow, fast])
    assert data.pressures == pytest.approx(np.vstack([PRESSURES, 4 * PRESSURES])) and data.flow[-1, 2] == 2000
    with pytest.raises(ValueError, match="disagree at the same angles"):
        read_measurements([slow, save(fast, renamed(TUNNEL, left="right", right="left"))])


def test_a_workbook_with_a_sheet_for_each_speed(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only notes here"])
    sheets = {"slow": TUNNEL, "fast": tunnel(1002), "zeros": {"a": [0.1, 0.2], "b": 0.3, "c": 0.5}}
    for title, columns in sheets.items():
        sheet = book.create_sheet(title)
        for row in (["Run 7"], [], [None, *columns], *([None, *row] for row in rows_of(columns))):
            sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    with pytest.warns(UserWarning, match="sheet zeros is passed over"):
        assert read_measurements(path).flow[:, 2].tolist() == [500] * 81 + [1002] * 81
    assert_is_the_tunnel(read_measurements(path, "sheet=slow"))

    book["fast"]["E9"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match="sheet fast, row 9: column 5 holds '#DIV/0!'"):
        read_measurements(path)


def square(values):
    return np.reshape(values, (9, 9, *np.shape(values)[1:]), order="F")


ANGLES = {"pitch": GRID[:, 0], "yaw": GRID[:, 1], "total": 500}
MATLAB = {
    "vectors": (TUNNEL | {"note": "run 7", "other": np.arange(4)}, None),
    "a structure": ({"run": {"tunnel": TUNNEL}}, None),
    "a matrix": ({"data": rows_of(TUNNEL)}, NUMBERS),
    "a matrix of ports": (ANGLES | {"P": PRESSURES}, "centre=P1"),
    "ports in rows": (ANGLES | {"P": PRESSURES.T}, "centre=P1"),
    "grids": ({name: square(np.broadcast_to(values, 81)) for name, values in TUNNEL.items()}, None),
    "a grid of ports": (
        ANGLES | {"pitch": square(GRID[:, 0]), "yaw": square(GRID[:, 1]), "P": square(PRESSURES)},
        "centre=P1",
    ),
    "vectors beside ones for each port": (ANGLES | {"P": PRESSURES, **dict.fromkeys("abcde", np.ones(5))}, "centre=P1"),
    "means beside their raw samples": (
        {"pitch": square(GRID[:, 0]), "yaw": square(GRID[:, 1]), "total": 500, "P": square(PRESSURES)}
        | {"raw": np.ones((9, 9, 40, 5))},
        "centre=P1",
    ),
    "a structure array": ({"run": np.rec.fromrecords(rows_of(TUNNEL), names=list(TUNNEL))}, None),
}


@pytest.mark.parametrize("case", MATLAB)
def test_matlab_files(tmp_path, case):
    variables, spec = MATLAB[case]
    savemat(tmp_path / "data.mat", variables, do_compression=True)
    assert_is_the_tunnel(read_measurements(tmp_path / "data.mat", spec))


def test_a_matlab_grid_with_its_axes_as_vectors(tmp_path):
    axes = {"alpha": GRID[::9, 0], "beta": GRID[:7, 1]}
    savemat(tmp_path / "data.mat", axes | {"total": 500, "P": PRESSURES.reshape(9, 9, 5)[:, :7]})
    data = read_measurements(tmp_path / "data.mat", "centre=P1")
    assert len(data) == 63 and data.pressures == pytest.approx(sphere(direction(data.flow[:, :2])))


def test_matlab_files_that_cannot_be_read(tmp_path):
    savemat(path := tmp_path / "data.mat", TUNNEL)
    whole = path.read_bytes()
    for content, words in ((whole[:300], "not a MATLAB file that"), (whole[:124] + b"\0\2IM" + bytes(400), "7.3")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            read_measurements(path)
    savemat(path, {"note": "run 7", "speed": 30})
    with pytest.raises(ValueError, match="has no 3 columns of numbers"):
        read_measurements(path)


def test_columns_may_name_both_pairs_of_angles_for_files_that_have_one_each(tmp_path):
    ports = dict(zip(PORTS, sphere(direction(pitch_and_yaw(CONES))).T, strict=True))
    first = save(tmp_path / "inner.csv", renamed(TUNNEL, pitch="Nick", yaw="Gier"))
    second = save(tmp_path / "outer.csv", {"Kegel": CONES[:, 0], "Rollen": CONES[:, 1], "total": 500} | ports)
    data = read_measurements([first, second], "pitch=Nick,yaw=Gier,cone=Kegel,roll=Rollen")
    assert data.flow[:, :2] == pytest.approx(np.vstack([GRID, pitch_and_yaw(CONES)]))
