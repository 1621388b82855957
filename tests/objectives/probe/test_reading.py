import numpy as np
import pytest

from objectives.probe import Measurements, read_measurements, synthetic_probe

HEADER = "pitch,yaw,total,centre,up,down,left,right"
ROWS = ["-5,0,10.5,9.25,1.5,-2.5,3,4", "0,5,10.25,9.5,2.5,-1.5,3.5,1e-1", "5,5,10,8,3,2,1,-0.5"]
PLAIN = "\n".join([HEADER, *ROWS]) + "\n"
NUMBERS = np.array([row.split(",") for row in ROWS], dtype=float)
SEMICOLONS = PLAIN.replace(",", ";")


def read(tmp_path, content, columns=None):
    (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurements(tmp_path / "data.csv", columns)


FORMS = {
    "commas": PLAIN,
    "semicolons": SEMICOLONS,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   ").replace("\n", "\n  "),
    "comma and space": PLAIN.replace(",", ", "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas between spaces": PLAIN.replace(",", " ").replace(".", ","),
    "decimal commas between tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": "\n".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"' for line in PLAIN.split()
    ),
    "another order": "\n".join(",".join(line.split(",")[::-1]) for line in PLAIN.split()),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows code page": PLAIN.replace("pitch", "Pitch (°)").encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "titles": "Tunnel 2; run 17\nMach,0.3,12,2024\n\n" + PLAIN,
    "comments": "# rig B\n# " + PLAIN + "# end\n",
    "units row": PLAIN.replace("\n", "\ndeg,deg,Pa,Pa,Pa,Pa,Pa,Pa\n", 1),
    "units in names": PLAIN.replace(",", " ").replace("pitch", "Alpha [deg]").replace("total", "P_total (Pa)"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,,,\n"),
    "repeated header": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "a column of text": "\n".join(
        ["time," + HEADER + ",note", *(f"12:0{i}," + row + ",ok" * (i == 1) for i, row in enumerate(ROWS))]
    ),
    "other units": PLAIN.replace("yaw", "Yaw in deg").replace("total", "Pt_inH2O"),
    "numbers in brackets": PLAIN.replace("up,down,left,right", "P[1],P[2],P[3],P[4]"),
    "diagonal ports": PLAIN.replace("down,left,right", "upper left,top right,lower left"),
    "a note on most rows": "\n".join([HEADER + ",note", ROWS[0], *(row + ",ok" for row in ROWS[1:])]),
    "a closing line": PLAIN + "End of data\n",
    "Fortran and Unicode": PLAIN.replace("1e-1", "1.0D-01").replace("-2.5", "\u22122.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_laboratories_save_them(tmp_path, form):
    data = read(tmp_path, FORMS[form])
    assert data.pressures.tolist() == NUMBERS[:, 3:].tolist()
    assert data.flow.tolist() == np.column_stack([NUMBERS[:, :3], np.zeros(3)]).tolist()


def test_columns_by_number_or_name_with_a_static_and_any_number_of_sides(tmp_path):
    data = read(tmp_path, PLAIN, "pitch=yaw, yaw=1,total=3,center=Centre,static=right,sides=7:up:6")
    assert (data.flow[0].tolist(), data.pressures[0].tolist()) == ([0, -5, 10.5, 4], [9.25, 3, 1.5, -2.5])


@pytest.mark.parametrize("header", ["pitch,yaw,total,1,2,3,4,5", "0,1,2,3,4,5,6,7"])
def test_a_header_that_numbers_its_columns_is_not_a_sample(tmp_path, header):
    data = read(tmp_path, PLAIN.replace(HEADER, header), "pitch=1,yaw=2,total=3,centre=4,sides=5:6:7:8")
    assert data.pressures.tolist() == NUMBERS[:, 3:].tolist()


@pytest.mark.parametrize(
    ("content", "columns", "words"),
    [
        (PLAIN.replace("10.25", "n/a"), None, "line 3: column 3 holds 'n/a'"),
        (PLAIN.replace("10.25", "NaN"), None, "line 3: column 3 holds 'NaN'"),
        (PLAIN.replace("10.25", ""), None, "line 3: column 3 is empty"),
        (PLAIN.replace("10.25,", ""), None, "line 3: it has 7 columns"),
        (PLAIN.replace("10.5,", ""), None, "line 2: it has 7 columns"),
        (PLAIN.replace(ROWS[0], "-5,0,err,err,err,err,err,err"), None, "line 2: column 3 holds 'err'"),
        (f"t,{HEADER}\n12:00,-5,0,,,,,,\n12:01,{ROWS[1]}", None, "line 2: column 4 is empty"),
        (PLAIN.replace(ROWS[0], "-5,0"), None, "line 2: it has 2 columns"),
        (PLAIN.replace(ROWS[0], "nan,0,nan,nan,nan,nan,nan,nan"), None, "line 2: column 1 holds 'nan'"),
        (PLAIN.replace(ROWS[0], ROWS[0].replace(",", " Pa,")), None, "line 2: column 1 holds '-5 Pa'"),
        (PLAIN.replace(ROWS[0], "(5),(1),10,9,(2),3-,(4),(1)"), None, r"line 2: column 1 holds '\(5\)'"),
        (PLAIN.replace("\n0,", "\n#N/D,"), None, "line 3: column 1 holds '#N/D'"),
        (PLAIN.replace("\n0,", "\n#¡VALOR!,"), None, "line 3: column 1 holds '#¡VALOR!'"),
        (f"#{PLAIN}#{PLAIN.replace('pitch,yaw', 'yaw,pitch')}", None, "line 5: the columns change their order"),
        (HEADER + "\n0,0,1.002,998,1,2,3,4", None, "line 2: the '.' in '1.002' could mark decimals or thousands"),
        (PLAIN.replace(".", ","), None, "line 3.*decimals|line 2.*decimals"),
        (SEMICOLONS.replace("10.25", "10,25"), None, "line 3: '10,25' has another decimal mark"),
        (SEMICOLONS.replace("10.25", "1.010,25"), None, "line 3: column 3 holds '1.010,25'"),
        ("1;2;1,500;4;5;6\n" * 3, "pitch=1,yaw=2,total=3,centre=4,sides=5:6", "decimals or thousands"),
        (PLAIN.replace("8,3,2,1,-0.5", "1,1,1,1,1"), None, "line 4: all ports read the same"),
        (PLAIN + "0,0,0.01,0.01,0,-0.01,0.02,0", None, "line 5: all ports read the same, or nearly"),
        (HEADER + "\n0,0,101825,101820,101300,101200,101250,101260", None, "absolute.* static=N"),
        ("\n".join(ROWS), None, "no header. Give --columns"),
        (PLAIN.replace("centre,up,down,left,right", "P1,P2,P3,P4,P5"), None, "cannot tell the columns for centre"),
        (PLAIN.replace("up", "alpha"), None, "'pitch' and 'alpha' could both be pitch"),
        (PLAIN.replace("right", "right,static"), None, r"column 9 \(static\) has no values"),
        (PLAIN.replace("up,down", "P1,P2"), None, "cannot tell if the side ports are P1, P2, left, right"),
        (PLAIN.replace("down", "up (std)"), None, "cannot tell if the side ports"),
        (PLAIN.replace("right", "rihgt"), None, "cannot tell if the side ports are up, down, left."),
        (PLAIN.replace("up,down,left,right", "P0,P1,P2,P3"), None, "cannot tell if the side ports"),
        ("#," + PLAIN.replace("right", "T"), None, "no line names its 8 columns"),
        (PLAIN.replace("total,centre", "total [kPa],centre_Pa"), None, "the total pressure is 10250 where"),
        (PLAIN.replace("centre", "centre [Pa]"), "unit=psi", "its header has the ports in Pa"),
        (
            f"t,{HEADER}\n12:00,--,--,OVER,OVER,OVER,OVER,OVER,OVER\n12:01,{ROWS[1]}",
            None,
            "line 2: column 2 holds '--'",
        ),
        (PLAIN, "pitch=1,cone=2", "but not both"),
        (PLAIN, "static=8200", "For a constant, write 8200.0"),
        (PLAIN, "pitch=9", "no column 9"),
        (PLAIN, "pitch=1,yaw=1", "column 1 twice"),
        (PLAIN, "ptich=1", "did you mean 'pitch'"),
        (PLAIN, "total=totl", "did you mean 'total'"),
        ("", None, "no rows of numbers"),
        (b"PK\x03\x04\x00\x00", None, "not a workbook that can be read"),
        (b"\x7fELF\x00\x01", None, "export it as CSV"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(tmp_path, content, columns, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content, columns)


def test_a_three_hole_probe_needs_only_the_angle_that_it_is_turned_through(tmp_path):
    data = read(tmp_path, "yaw,total,centre,left,right\n5,10,9,-1,2\n")
    assert (data.flow.tolist(), data.pressures.tolist()) == ([[0, 5, 10, 0]], [[9, -1, 2]])


@pytest.mark.parametrize("jitter", [0, 0.02])
@pytest.mark.parametrize("holdout", [0.2, 0.5])
def test_repeated_samples_of_an_angle_stay_on_one_side(holdout, jitter):
    once = synthetic_probe()
    flow = np.tile(once.flow, (3, 1)) + np.random.default_rng(0).normal(0, jitter, (3 * 289, 4))
    training, held_out = Measurements(np.tile(once.pressures, (3, 1)), flow).split(holdout)
    kept, held = ({tuple(row) for row in np.rint(part.flow[:, :2])} for part in (training, held_out))
    assert not kept & held and len(held) == pytest.approx(289 * holdout, abs=1)
    assert len(training.averaged()) == len(kept)
    assert holdout != 0.5 or all((pitch + yaw) % 10 == 5 for pitch, yaw in held)


def at_angles(angles):
    return Measurements(np.ones((len(angles), 3)), np.column_stack([angles, np.tile([1, 0], (len(angles), 1))]))


def test_the_fine_middle_of_a_coarse_grid_is_not_averaged_away():
    axis = [-45, -30, -15, -1, -0.5, 0, 0.5, 1, 15, 30, 45]
    assert len(at_angles([(pitch, yaw) for pitch in axis for yaw in axis]).averaged()) == 121


def test_jitter_in_an_angle_that_is_held_still_does_not_part_repeated_samples():
    sweep = np.tile([(0, yaw) for yaw in range(-20, 21)], (3, 1))
    groups = at_angles(sweep + np.random.default_rng(0).normal(0, 0.02, sweep.shape)).groups()
    assert groups.tolist() == [*range(41)] * 3


def test_the_measured_files_are_read(measured_probes):
    data = read_measurements(measured_probes / "airball-45deg.csv", "pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9")
    assert (
        data.pressures.tolist()
        == np.loadtxt(measured_probes / "airball-45deg.csv", delimiter=",")[:, [3, 5, 6, 7, 8]].tolist()
    )
    assert [len(part) for part in data.split(0.5)] == [181, 180]
