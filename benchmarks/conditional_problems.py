"""Problems in which some variables exist only for some choices."""

import numpy as np

from benchmarks.awkward_problems import NETWORK, digits
from benchmarks.problems import Case
from distevo import Choice, Integer, Outcome, Real


def tree(seed):
    """The small tree of Jenatton, Archambeau, González and Seeger, with its leaves shuffled and its minima moved."""
    rng = np.random.default_rng([seed, 18])
    lifts, centres = 0.1 * (1 + rng.permutation(4)), rng.uniform(-0.7, 0.7, 4)
    space = {"top": Choice(["left", "right"])}
    for side in ("left", "right"):
        space |= {
            side: Choice(["a", "b"], when=f"top == '{side}'"),
            f"{side}_shared": Real(0, 1, when=f"top == '{side}'"),
        }
        space |= {f"{side}_{leaf}": Real(-1, 1, when=f"{side} == '{leaf}'") for leaf in "ab"}

    def objective(x):
        side, leaf = x["top"], x[x["top"]]
        index = 2 * (side == "right") + (leaf == "b")
        return Outcome((x[f"{side}_{leaf}"] - centres[index]) ** 2 + lifts[index] + x[f"{side}_shared"])

    return Case(objective, space, 0.1)


def families(seed):
    """Synthetic: three families of design, with two to four numbers of their own, and up to three optional stages."""
    rng = np.random.default_rng([seed, 19])
    sizes, lifts = dict(zip("abc", rng.permutation([2, 3, 4]), strict=True)), 0.3 * rng.permutation(3)
    space = {"s0": Real(-1, 1), "s1": Real(-1, 1), "family": Choice(list("abc")), "stages": Integer(1, 3)}
    space |= {f"{name}{i}": Real(-1, 1, when=f"family == '{name}'") for name in "abc" for i in range(sizes[name])}
    space |= {f"stage{i}": Real(-1, 1, when=f"stages >= {i}") for i in (2, 3)}
    centres, weights = (
        dict(zip(space, rng.uniform(*ends, len(space)), strict=True)) for ends in ((-0.7, 0.7), (0.3, 2))
    )
    best_stages = rng.integers(1, 4)

    def objective(x):
        bowl = sum(weights[name] * (x[name] - centres[name]) ** 2 for name in x if isinstance(space[name], Real))
        return Outcome(bowl + lifts["abc".index(x["family"])] + 0.2 * abs(x["stages"] - best_stages))

    return Case(objective, space, 0.0)


def network(seed):
    """The network for the digits, whose schedule of learning rates only SGD uses."""
    plain = digits(seed).objective
    space = NETWORK | {"learning_rate": Choice(NETWORK["learning_rate"].options, when="solver == 'sgd'")}
    return Case(lambda x: plain({"learning_rate": "constant"} | x), space, 0.0)


CONDITIONAL = {"tree": tree, "network": network, "families": families}
