"""The installed SciPy's tests of its public `differential_evolution`, run on ours."""

import importlib
import inspect
import re
import warnings

import pytest

from distevo.compat import differential_evolution

with warnings.catch_warnings(action="ignore"):  # of its marks, which are not registered here
    theirs = importlib.import_module("scipy.optimize.tests.test__differential_evolution")
pytestmark = pytest.mark.filterwarnings("ignore")

LEFT_OUT = {
    "test_vectorized": (
        "func gets one column at a time, so one that is not vectorized cannot be told from one that is. "
        "The test also passes a map as workers, which is refused. See docs/reference/compat.md"
    )
}
# The others never call it: they test SciPy's private solver class, which has no counterpart here.
CALLING_IT = [
    name
    for name, test in vars(theirs.TestDifferentialEvolutionSolver).items()
    if name.startswith("test") and re.search(r"\bdifferential_evolution[(,]", inspect.getsource(test))
]


def test_the_file_is_as_we_expect():
    assert len(CALLING_IT) >= 25 and LEFT_OUT.keys() <= set(CALLING_IT)


@pytest.mark.parametrize("name", CALLING_IT)
def test_ours_passes(name, monkeypatch):
    if name in LEFT_OUT:
        pytest.skip(LEFT_OUT[name])
    monkeypatch.setattr(theirs, "differential_evolution", differential_evolution)
    suite = theirs.TestDifferentialEvolutionSolver()
    suite.setup_method()
    try:
        getattr(suite, name)()
    finally:
        suite.teardown_method()
