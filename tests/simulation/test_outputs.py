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
