"""A synthetic bar, whose statistics are known exactly: only its load varies, unless a test says otherwise."""

from scipy import stats

from distevo import Real, Uncertain
from tests.helpers import here

LOAD = stats.norm(100, 10)
SPACE = {"width": Real(1, 3), "height": Real(1, 2), "load": Uncertain(LOAD)}
LIGHTEST = {"objectives": {"mass": "min"}}
NOMINAL = LIGHTEST | {"constraints": ["stress <= 20"]}
RELIABLE = LIGHTEST | {"constraints": ["prob(stress > 20) <= 0.01"]}
LEAST_MASS = LOAD.ppf(0.99) / 20 / 2  # at the greatest height


def bar(x):
    return {"stress": x.get("share", 1) * x["load"] / (x["width"] * x["height"] ** 2), "mass": x["width"] * x["height"]}


def chance(x):
    return LOAD.sf(20 * x["width"] * x["height"] ** 2)


def run(objective=bar, space=SPACE, algorithm="auto", max_evals=16, **options):
    return here(objective, space, algorithm, max_evals=max_evals, **options)
