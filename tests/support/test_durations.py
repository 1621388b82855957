import math
from datetime import timedelta

import pytest

from distevo.support.durations import seconds


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("90s", 90),
        ("20m", 1200),
        ("1h30m", 5400),
        ("1h 5min", 3900),
        ("250ms", 0.25),
        ("2", 2),
        (timedelta(days=1), 86400),
    ],
)
def test_durations(text, expected):
    assert seconds("limit", text) == expected


@pytest.mark.parametrize("text", ["soon", "1h30", "", "-5s", "1.2.3", 0, -1, math.nan, True])
def test_a_bad_duration_is_named(text):
    with pytest.raises(ValueError, match="limit must be a positive time"):
        seconds("limit", text)
