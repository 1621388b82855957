import csv
import io
import json

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from objectives.probe import calibrate, read_measurements
from objectives.probe.angles import direction
from objectives.probe.calibration import read_contents
from objectives.probe.command import app
from objectives.probe.files import laboratory
from objectives.probe.files.readings import open_traverse
from tests.helpers import FIXTURES
from tests.objectives.probe.helpers import PORTS, QUIET, renamed, save, sphere, tunnel

FORMAT_1 = FIXTURES / "calibration-format-1.json"
ANGLES = np.array([(-12, 9), (-6, 4), (1, 2), (8, -3), (14, -11)], dtype=float)
HEADER = ",".join(PORTS)


def readings(dynamic=500.0):
    return [",".join(map(str, row)) for row in sphere(direction(ANGLES), dynamic).tolist()]


ROWS = readings()
TIMED = [f"09:30:0{second},{row}" for second, row in enumerate(ROWS)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    data = read_measurements(save(folder / "tunnel.csv", renamed(tunnel(), centre="centre [Pa]")))
    calibrate(data, max_evals=1, **QUIET)[0].save(folder / "calibration.json")
    return folder / "calibration.json"


@pytest.fixture
def apply(saved, tmp_path):
    def apply(lines, *flags, calibration=saved):
        if lines:
            (tmp_path / "new").write_text("\n".join(lines) + "\n")
        done = CliRunner().invoke(app, ["apply", str(calibration), str(tmp_path / "new"), *flags])
        return list(csv.DictReader(io.StringIO(done.stdout))), done.stderr

    return apply


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def assert_only_lost(rows, lost):
    assert column(rows, "outside").tolist() == [row in lost for row in range(5)]
    expected = np.where(np.isin(range(5), lost), np.nan, ANGLES[:, 0])
    assert column(rows, "pitch") == pytest.approx(expected, abs=0.02, nan_ok=True)


FAILURES = [",,,,", "NaN,1,2,3,4", "OVER,OVER,OVER,OVER,OVER", "--,--,--,--,--", "480.5,12", "#N/A,#N/A,#N/A,#N/A,#N/A"]


@pytest.mark.parametrize("lost", [[0], [2], [4], [0, 1]])
@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("first", [None, "09:30:0{}", "point {}", "{}"])
def test_a_bad_reading_keeps_its_place(apply, monkeypatch, first, failure, lost):
    monkeypatch.setattr(laboratory, "ROWS_AT_ONCE", 2)
    rows = [failure if place in lost else row for place, row in enumerate(ROWS)]
    lines = [f"at,{HEADER}", *(f"{first.format(i)},{row}" for i, row in enumerate(rows))] if first else [HEADER, *rows]
    out, remarks = apply(lines)
    assert_only_lost(out, lost)
    assert list(out[0]) == ["pitch", "yaw", "total", "static", "outside"]
    assert f"{len(lost)} of 5 rows cannot be read" in remarks and f"line {lost[0] + 2}:" in remarks


@pytest.mark.parametrize(
    ("lines", "lost"),
    [
        (["Run 7", "", f"t,{HEADER}", "s,Pa,Pa,Pa,Pa,Pa", *TIMED, "", "End of data"], []),
        ([f"t,{HEADER}", *TIMED[:2], "# moved", "", f"t,{HEADER}", *TIMED[2:], ",,,,,", "Signed,,,,,"], []),
        ([f"t,{HEADER}", "09:30:00,sensor fault", "# restarted", *TIMED[1:]], [0]),
        ([f"t,{HEADER}", *TIMED[:3], "no answer from the scanner", "ERROR 12"], [3, 4]),
        (["```", f"t,{HEADER}", ",-,-,-,-,-", *TIMED, "```"], []),
        ([f"{HEADER},T", f"{ROWS[0]},20.5", *(f"{row}," for row in ROWS[1:])], []),
        ([f"at,{HEADER}", *map(",".join, zip(["hub", "low", "mean", "high", "tip"], ROWS, strict=True))], []),
        ([",,,,", *ROWS[1:]], [0]),
        (["OVER OVER OVER OVER OVER", *(row.replace(",", " ") for row in ROWS[1:])], [0]),
        ([HEADER, *ROWS[:2], ROWS[2] + ",7", *ROWS[3:]], [2]),
    ],
)
def test_what_is_a_reading_and_what_is_not(apply, lines, lost):
    assert_only_lost(apply(lines)[0], lost)


def test_a_long_start_without_values_keeps_its_rows_and_the_header(apply):
    out, _ = apply([f"t,{HEADER}", *["09:29:59,,,,,"] * 300, *TIMED])
    assert column(out, "outside").tolist() == [1] * 300 + [0] * 5


@pytest.mark.parametrize(("lost", "cells"), [(2, []), (0, []), (3, ["---"] * 5)])
def test_an_empty_row_of_a_workbook_keeps_its_place(apply, tmp_path, lost, cells):
    book = openpyxl.Workbook()
    for row in [PORTS, *(cells if n == lost else list(map(float, row.split(","))) for n, row in enumerate(ROWS))]:
        book.active.append(row)
    book.save(tmp_path / "new")
    assert_only_lost(apply(None)[0], [lost])


@pytest.mark.parametrize("label", ["Total", "Average"])
def test_a_summary_is_no_reading(apply, label):
    out, remarks = apply([f"t,{HEADER}", *TIMED[:4], f"{label},{ROWS[4]}"])
    assert_only_lost(out, [4])
    assert "summary of other rows" in remarks


def test_noise_with_the_wind_off_is_flagged(apply):
    noise = np.random.default_rng(0).normal(0, 0.05, (300, 5)).tolist()
    out, remarks = apply([HEADER, *(",".join(map(str, row)) for row in noise)], "--full")
    assert [row["reason"] for row in out] == ["speed"] * 300 and "same unit?" in remarks


def test_readings_in_another_unit_come_back_in_theirs(apply):
    out, _ = apply([HEADER.replace("centre", "centre [kPa]"), *readings(0.5)])
    assert_only_lost(out, [])
    assert column(out, "total") == pytest.approx(0.5, rel=1e-3)


def test_the_full_table(apply):
    lines = [f"t,{HEADER},pitch,note", *(f'{row},3,"a, b"' for row in TIMED[:4]), "09:30:04,,,,,,4,lost"]
    out, _ = apply(lines, "--full", "--columns", "density=1.25")
    assert ",".join(out[0]) == (
        "pitch,yaw,total,static,outside,speed,u,v,w,"
        "pitch_uncertainty,yaw_uncertainty,total_uncertainty,static_uncertainty,reason,t,input_pitch,note"
    )
    assert list(out[0].values())[-4:] == ["", "09:30:00", "3", "a, b"]
    assert list(out[4].values())[-5:] == ["nan", "unreadable", "09:30:04", "4", "lost"]
    assert [float(out[0][name]) for name in ("speed", *"uvw")] == pytest.approx(
        [28.284, 27.326, 4.425, -5.808], abs=0.02
    )
    assert 0 < float(out[0]["yaw_uncertainty"]) < 0.1


@pytest.mark.parametrize(
    ("names", "values", "flags"),
    [
        (",Patm [hPa],Ts [C]", ",26.851,15", []),
        (",baro [Pa],T [K]", ",2685.1,302.56", []),
        ("", "", ["--columns", "reference=2685.1,temperature=29.41C"]),
        (",rho", ",0.032463", ["--columns", "reference=26.851mbar,density=rho"]),
    ],
)
def test_mach_number_and_compressible_speed(apply, names, values, flags):
    # At Mach 0.5 the total pressure is 1.18621 of the static one. At 15 C, sound travels 340.3 m/s.
    out, _ = apply([HEADER + names, *(row + values for row in ROWS)], "--full", *flags)
    assert column(out, "mach") == pytest.approx(0.5, abs=1e-3) and column(out, "speed") == pytest.approx(
        170.15, abs=0.2
    )


def test_what_the_full_table_lacks_is_said(apply):
    out, remarks = apply(ROWS, "--full", calibration=FORMAT_1)
    assert list(out[0])[4:] == ["outside", "reason"] and "density=" in remarks and "format 1" in remarks
    assert "unit=Pa" in apply(ROWS, "--full", "--columns", "density=1.2", calibration=FORMAT_1)[1]
    assert "not in kelvins" in apply(ROWS, "--full", "--columns", "reference=1bar,temperature=20.0")[1]


def test_a_barometer_is_not_added_to_ports_that_may_be_absolute(apply):
    lines = [
        f"{HEADER},Patm [mb]",
        *(",".join(map(str, row)) + ",1000" for row in sphere(direction(ANGLES)) + 2685.1 * 30),
    ]
    assert "could be absolute" in apply(lines, "--full")[1]
    out, remarks = apply(lines, "--full", "--columns", "reference=0.0")
    assert column(out, "mach") == pytest.approx(0.0941, abs=1e-3) and "reference is 0" in remarks


@pytest.mark.parametrize("again", [[HEADER, "kPa,kPa,kPa,kPa,kPa"], [HEADER.replace(",", " [kPa],")]])
def test_units_that_change_part_way_are_refused(apply, again):
    assert "the units change here" in apply([HEADER, "Pa,Pa,Pa,Pa,Pa", *ROWS, *again, *ROWS])[1]


def test_a_note_on_a_few_rows_is_carried_through(apply):
    out, _ = apply([f"{HEADER},note", ROWS[0], f"{ROWS[1]},gust", *ROWS[2:]], "--full")
    assert [row["note"] for row in out] == ["", "gust", "", "", ""]


def test_a_file_that_is_refused_late_leaves_the_output_as_it_was(apply, tmp_path, monkeypatch):
    monkeypatch.setattr(laboratory, "ROWS_AT_ONCE", 2)
    (out := tmp_path / "flow.csv").write_text("earlier")
    _, error = apply([HEADER, *ROWS, ",".join(PORTS[::-1]), *ROWS], "--out", str(out))
    assert "line 7: the columns change their order" in error and out.read_text() == "earlier"


def read_new(tmp_path, heading, columns, calibrated):
    (tmp_path / "new.txt").write_text(f"{heading}\n10 20 30 40 50\n")
    (tmp_path / "named.json").write_text(
        json.dumps(json.loads(FORMAT_1.read_text()) | {"port_names": calibrated.split()})
    )
    traverse = open_traverse(tmp_path / "new.txt", columns, read_contents(tmp_path / "named.json"))
    return next(traverse.columns.table.readings([port.column for port in traverse.ports])).numbers


@pytest.mark.parametrize(
    ("heading", "columns", "calibrated", "expected"),
    [
        ("# the second run of the day", None, "pc up down left right", [10, 20, 30, 40, 50]),
        ("# 10 20 30 40 50", None, "", [10, 20, 30, 40, 50]),
        ("top bottom left right centre", None, "pc left right up down", [50, 30, 40, 10, 20]),
        ("nose up down left right", "centre=nose", "pc left right up down", [10, 40, 50, 20, 30]),
        ("Port01 Port02 Port03 Port04 Port05", None, "p5 p4 p3 p2 p1", [50, 40, 30, 20, 10]),
        ("up down left right centre", None, "", [50, 10, 20, 30, 40]),
    ],
)
def test_new_readings_are_put_in_the_calibrated_order(tmp_path, heading, columns, calibrated, expected):
    assert read_new(tmp_path, heading, columns, calibrated).tolist() == [expected]


@pytest.mark.parametrize(
    ("heading", "calibrated", "words"),
    [
        ("up down left centre", "", "no line names its 5 columns"),
        ("centre left right up down", "", "order is unclear"),
        ("pc p1 p2 p3 p4", "pc up down left right", "no columns for the calibrated port 'up'"),
    ],
)
def test_new_readings_in_an_unclear_order_are_refused(tmp_path, heading, calibrated, words):
    with pytest.raises(ValueError, match=words):
        read_new(tmp_path, heading, None, calibrated)


def test_a_stray_quote_takes_in_no_readings(apply):
    lines = [f"{HEADER},note", f'{ROWS[0]},"6 in', f"{ROWS[1]},ok", f'{ROWS[2]},6"', f"{ROWS[3]},ok"]
    assert "line 2: a quote opens here" in apply(lines)[1]
