import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo.simulation.placeholders import written
from tests.simulation.test_study import cli


@given(st.floats(-1e308, 1e308), st.integers(8, 24))
def test_numbers_fit_20_characters_or_fill_their_columns(value, columns):
    plain = written(value, None)
    assert len(plain) <= 20 and float(plain) == pytest.approx(value, rel=5e-13, abs=0)
    assert len(repr(value)) > 20 or float(plain) == value
    text = written(value, str(columns))
    assert (
        len(text) == columns
        and "." in text
        and float(text) == pytest.approx(value, rel=0.5 * 10 ** (8 - columns), abs=0)
    )


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (1 / 3, "8", "0.333333"),
        (-1.23456e-7, "8", "-1.23E-7"),
        (2.0547e11, "8", "2.055E11"),
        (-2.0547e9, "8", "-2.055E9"),
        (2e11, "8", "  2.E+11"),
        (7, "5", "    7"),
        (2.5, "9.3e", "2.500e+00"),
        (True, None, "true"),
    ],
)
def test_forms_of_a_placeholder(value, form, text):
    assert written(value, form) == text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "placeholder", "rules", "fits"),
    [
        ("[-2, 2]", "x:8.6f", [], False),
        ("[0, 10]", "x:8.6f", [], False),
        ("[0, 9]", "x - 5:8.6f", [], False),
        ('{ low = 1, high = 100, type = "integer" }', "x:2", [], False),
        ('{ choices = ["a", "b", "long", "c"] }', "x:3", [], False),
        ("[-2, 2]", "x:9.6f", [], True),
        ("[-2, 2]", "x:8", [], True),
        ("[-2, 2]", "x:8.6f", ["x >= 0.1"], True),
    ],
)
def test_check_fails_a_format_that_cannot_write_every_design(variable, placeholder, rules, fits, tmp_path, caplog):
    start = {"[0, 9]": "x0 = { x = 7 }", '{ choices = ["a", "b", "long", "c"] }': 'x0 = { x = "a" }'}.get(variable, "")
    (tmp_path / "study.toml").write_text(
        f"""variables = {{ x = {variable} }}
        simulation = {{ command = ["echo", "y 1", "{{{{{placeholder}}}}}"] }}
        outputs = {{ y = {{ pattern = 'y (1)' }} }}
        [run]
        minimize = "y"
        constraints = {rules}
        {start}"""
    )
    checked = cli("check", tmp_path / "study.toml")
    assert (checked.exit_code, "cannot write every design" in checked.output) == (int(not fits), not fits)
    assert cli("run", tmp_path / "study.toml", "--max-evals=3", "--workers=0").exit_code < 2
    assert ("cannot write every design" in caplog.text) != fits
