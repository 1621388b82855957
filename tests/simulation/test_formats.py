import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo.simulation.formats import written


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
        (7, "5", "    7"),
        (2.5, "9.3e", "2.500e+00"),
        (True, None, "true"),
    ],
)
def test_forms_of_a_placeholder(value, form, text):
    assert written(value, form) == text
