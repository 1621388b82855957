import pytest

from distevo.simulation import scanning
from distevo.simulation.outputs import JsonOutput, PatternOutput, to_number


@pytest.mark.parametrize(
    ("text", "number"), [("1.0D+03", 1e3), ("-.5d-1", -0.05), ("0.1234-101", 0.1234e-101), ("+3.", 3)]
)
def test_fortran_numbers_are_read(text, number):
    assert to_number(text) == number


@pytest.mark.parametrize("offset", [-20, -9, -3, 0, 5])
def test_the_last_match_is_found_across_windows(tmp_path, offset):
    filler = b"residual\r\n" * (scanning.WINDOW // 10)
    (tmp_path / "log").write_bytes(
        (b"drag = 1\r\n" + filler)[: scanning.WINDOW + offset] + b"\ndrag = 12345.5\r\n" + 2 * filler
    )
    assert PatternOutput("log", r"^drag = (\S+)$").read(tmp_path / "log", tmp_path) == 12345.5


@pytest.mark.parametrize("last", ['{"drag": nan}', '{"drag": ****}', '{"step": 2, "drag": 0.'])
def test_a_broken_json_line_does_not_give_way_to_an_earlier_one(tmp_path, last):
    (tmp_path / "log").write_text('{"drag": 1}\n' + last)
    with pytest.raises(ValueError, match="a line that is not JSON"):
        JsonOutput("log", "drag").read(tmp_path / "log", tmp_path)


def test_what_is_read_does_not_depend_on_the_length_of_the_log(tmp_path):
    (tmp_path / "log").write_text('7\n {"drag": 1}\n {"drag": 2}\n{ mesh }\n' + "123456789\n" * (scanning.WINDOW // 9))
    assert JsonOutput("log", "drag").read(tmp_path / "log", tmp_path) == 2
    assert PatternOutput("log", r"\A(\S+)").read(tmp_path / "log", tmp_path) == 7


def test_a_pattern_may_split_columns_but_not_drop_an_exponent(tmp_path):
    (tmp_path / "log").write_text("drag = 1.5D-03\nrow 1.250-300.5\nrow 1.5E+002.5E+00\n")
    assert PatternOutput("log", r"row (1\.2..)").read(tmp_path / "log", tmp_path) == 1.25
    assert PatternOutput("log", r"row (.{7})").read(tmp_path / "log", tmp_path) == 1.5
    with pytest.raises(ValueError, match=r"takes only '1\.5' of '1\.5D-03'"):
        PatternOutput("log", r"drag = ([\d.]+)").read(tmp_path / "log", tmp_path)


@pytest.mark.slow
def test_every_match_is_found_once_across_windows(tmp_path):
    numbers = list(range(scanning.WINDOW // 5))
    (tmp_path / "log").write_text("".join(f"r = {number}\r\nxr = 0\r\n" for number in numbers), newline="")
    assert PatternOutput("log", r"^r = (\S+)$", all=True).read(tmp_path / "log", tmp_path).tolist() == numbers


def test_a_json_list_is_a_curve_and_a_curve_has_a_limit(tmp_path, monkeypatch):
    (tmp_path / "log").write_text('{"p": [1, 2.5, 3]}')
    assert JsonOutput("log", "p").read(tmp_path / "log", tmp_path).tolist() == [1, 2.5, 3]
    monkeypatch.setattr("distevo.simulation.outputs.MOST_NUMBERS", 2)
    with pytest.raises(ValueError, match="limit of 2 numbers"):
        JsonOutput("log", "p").read(tmp_path / "log", tmp_path)


@pytest.mark.parametrize(
    ("printed", "pattern"),
    [
        ("y = 4.7k", r"y = ([-+.\deE]+)"),
        ("y = 2MegHz", r"y = (\d+)"),
        ("y = 1.234-100", r"y = ([\d.]+)"),
        ("y = 12.5", r"y = (\d+)"),
        ("y = 12,5", r"y = ([\d.]+)"),
        ("y = 1,234.5", r"y = ([\d.]+)"),
        ("y = -1.5", r"y\D*([\d.]+)"),
        ("y = \u22121.5", r"y\D*([\d.]+)"),
        ("y = 12.5", r"y.*(\d+\.\d+)"),
        ("y = 1e-03", r"(\d+)$"),
    ],
)
def test_a_pattern_that_takes_a_part_of_a_number_is_refused(tmp_path, printed, pattern):
    (tmp_path / "log").write_text(printed + "\n")
    with pytest.raises(ValueError, match="the pattern takes only"):
        PatternOutput("log", pattern).read(tmp_path / "log", tmp_path)


@pytest.mark.parametrize(
    ("printed", "pattern"),
    [
        ("took 12s", r"took (\d+)"),
        ("gap 12mm.", r"gap (\d+)"),
        ("span 12m", r"span (\d+)m"),
        ("cells: 12.", r"cells: (\d+)"),
        ("12,0.5,3", r"^(\d+)"),
        ("7,12", r",(\d+)"),
        ("12,345", r"^(\d+),"),
        ("run-12", r"run.(\d+)"),
        ("steps 10-12", r"(\d+)$"),
        ("loss -12", r"loss -(\d+)"),
        ("Cd2=12", r"Cd2=(\S+)"),
        ("T112", r"T1(\d+)"),
        ("  1.5E+001.2E+01", r"^.{9}(.{7})"),
    ],
)
def test_a_pattern_may_leave_what_is_not_of_the_number(tmp_path, printed, pattern):
    (tmp_path / "log").write_text(printed + "\n")
    assert PatternOutput("log", pattern).read(tmp_path / "log", tmp_path) == 12


WHOLE = '{\n "history": [\n  {"drag": 9},\n  {"drag": 8}\n ],\n "start":\n  {"drag": 7},\n "drag": 1\n}'


def test_json_that_is_cut_short_never_gives_a_nested_line(tmp_path):
    for text in (WHOLE, "Solver 3.1\n" + WHOLE, WHOLE.replace("\n ", "\n").replace("\n ", "\n")):
        for end in range(len(text)):
            (tmp_path / "log").write_text(text[:end])
            with pytest.raises(ValueError, match="JSON"):
                JsonOutput("log", "drag").read(tmp_path / "log", tmp_path)
        (tmp_path / "log").write_text(text, "utf-16", newline="\r\n")
        assert JsonOutput("log", "drag").read(tmp_path / "log", tmp_path) == 1
