"""Learning curves: scikit-learn's networks and boosted trees, really trained, with their loss on held-out rows."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler

from distevo import Choice, Integer, Real

STEPS = 40
DATA = {
    "digits": partial(datasets.load_digits, return_X_y=True),
    "cancer": partial(datasets.load_breast_cancer, return_X_y=True),
    "wine": partial(datasets.load_wine, return_X_y=True),
    "diabetes": partial(datasets.load_diabetes, return_X_y=True),
    # These are synthetic, and are only for tuning.
    "clusters": partial(datasets.make_classification, 700, 20, n_informative=8, n_classes=4, random_state=0),
    "moons": partial(datasets.make_moons, 400, noise=0.25, random_state=0),
    "friedman": partial(datasets.make_friedman1, 500, noise=1.0, random_state=0),
    "noisy": partial(datasets.make_regression, 250, 30, noise=120, random_state=0),
}
NETWORK = {
    "rate": Real(1e-4, 1.0, log=True),
    "penalty": Real(1e-6, 10.0, log=True),
    "width": Integer(4, 96, log=True),
    "layers": Integer(1, 3),
    "batch": Integer(32, 256, log=True),
    "friction": Real(0.01, 1.0, log=True),
    "activation": Choice(["relu", "tanh", "logistic"]),
}
TREES = {
    "rate": Real(0.01, 1.0, log=True),
    "depth": Integer(1, 8),
    "leaf": Integer(1, 60, log=True),
    "rows": Real(0.2, 1.0),
    "columns": Real(0.1, 1.0),
}


class Training(NamedTuple):
    space: dict
    curve: Callable  # of a point. It yields the loss after each of STEPS steps


@cache
def split(name):
    X, y = DATA[name]()
    is_regression = len(np.unique(y)) > 20
    y = (y - y.mean()) / y.std() if is_regression else y
    return *train_test_split(StandardScaler().fit_transform(X), y, train_size=0.5, random_state=0), is_regression


def network(name, solver, x):
    X, X_held, y, y_held, is_regression = split(name)
    model = (MLPRegressor if is_regression else MLPClassifier)(
        hidden_layer_sizes=[x["width"]] * x["layers"], activation=x["activation"], solver=solver, alpha=x["penalty"],
        batch_size=min(x["batch"], len(X)), learning_rate_init=x["rate"], momentum=1 - x["friction"],
        beta_1=1 - x["friction"], random_state=np.random.RandomState(0),
    )  # fmt: skip
    classes = {"classes": np.unique(y)} if is_classifier(model) else {}
    for _ in range(STEPS):
        with warnings.catch_warnings(action="ignore"):
            try:
                model.partial_fit(X, y, **classes)
            except ValueError:  # its weights have overflowed
                yield np.nan
                return
            if is_regression:
                loss = np.mean((model.predict(X_held) - y_held) ** 2)
            else:
                loss = -np.log(model.predict_proba(X_held)[np.arange(len(y_held)), y_held] + 1e-6).mean()
        yield float(loss)


def trees(name, x):
    X, X_held, y, y_held, _ = split(name)
    model = GradientBoostingRegressor(
        n_estimators=2 * STEPS, learning_rate=x["rate"], max_depth=x["depth"], min_samples_leaf=x["leaf"],
        subsample=x["rows"], max_features=x["columns"], random_state=0,
    )  # fmt: skip
    for predicted in list(model.fit(X, y).staged_predict(X_held))[1::2]:
        yield float(np.mean((predicted - y_held) ** 2))


REPORTED = {
    "digits, Adam": Training(NETWORK, partial(network, "digits", "adam")),
    "digits, SGD": Training(NETWORK, partial(network, "digits", "sgd")),
    "wine, SGD": Training(NETWORK, partial(network, "wine", "sgd")),
    "breast cancer, Adam": Training(NETWORK, partial(network, "cancer", "adam")),
    "diabetes, Adam": Training(NETWORK, partial(network, "diabetes", "adam")),
    "diabetes, boosted trees": Training(TREES, partial(trees, "diabetes")),
}
TUNING = {
    "clusters, Adam": Training(NETWORK, partial(network, "clusters", "adam")),
    "clusters, SGD": Training(NETWORK, partial(network, "clusters", "sgd")),
    "moons, SGD": Training(NETWORK, partial(network, "moons", "sgd")),
    "friedman, Adam": Training(NETWORK, partial(network, "friedman", "adam")),
    "noisy, Adam": Training(NETWORK, partial(network, "noisy", "adam")),
    "friedman, boosted trees": Training(TREES, partial(trees, "friedman")),
}
