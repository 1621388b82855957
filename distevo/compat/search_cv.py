"""`EvolutionSearchCV` is a scikit-learn search with distevo's budgets and workers."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state, get_tags, indexable

from distevo.algorithms.settings import Algorithm
from distevo.engine.minimize import minimize
from distevo.problem.budget import ARGUMENTS
from distevo.problem.definition import read_variables
from distevo.problem.response import ENDED, Outcome
from distevo.problem.trial import Trial
from distevo.problem.variables import Choice, Integer, Real, Variable, redeclared
from distevo.support.durations import Duration

DEFAULT_EVALS = 50
WHICH, MARK = "#dict", "#"  # the variable that chooses among dicts, and what sets apart two of one parameter
NO_METRIC = "with several metrics, refit must name the one to search by"


class EvolutionSearchCV(BaseSearchCV):  # type: ignore[misc]
    """This search tunes an estimator's hyperparameters by cross-validation, and is used like `GridSearchCV`.

    One evaluation is a whole cross-validation, and the data are sent to each worker only once.

    `space` is a dict as in `distevo.minimize`, or as in `RandomizedSearchCV`, or a list of such dicts to choose
    among. With no budget, it makes 50 evaluations. The other arguments are those of `GridSearchCV` and of `minimize`.

    Examples:
        >>> search = EvolutionSearchCV(SVC(), {"C": Real(1e-2, 1e3, log=True)}, time_limit="5m").fit(X, y)
    """

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        algorithm: Algorithm = "auto",
        time_limit: Duration | None = None,
        cpu_limit: Duration | None = None,
        max_evals: int | None = None,
        target: float | None = None,
        workers: int | None = None,
        resources: Mapping[str, float] | None = None,
        address: str | None = None,
        eval_timeout: Duration | None = None,
        run_dir: str | os.PathLike[str] | None = None,
        progress: bool | None = False,
        random_state: Any = None,
        scoring: Any = None,
        refit: Any = True,
        cv: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        self.estimator, self.space, self.algorithm = estimator, space, algorithm
        self.time_limit, self.cpu_limit, self.max_evals, self.target = (time_limit, cpu_limit, max_evals, target)
        self.workers, self.resources, self.address = workers, resources, address
        self.eval_timeout, self.run_dir, self.progress = eval_timeout, run_dir, progress
        self.random_state, self.scoring, self.refit, self.cv = random_state, scoring, refit, cv
        self.error_score, self.return_train_score = error_score, return_train_score

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search for the best parameters, refit the estimator with them if `refit` is set, and return this search.

        `params`, such as `groups` and `sample_weight`, go where `GridSearchCV` sends them.
        """
        if y is None and get_tags(self).target_tags.required:
            raise ValueError(f"{type(self.estimator).__name__} requires y to be passed, but the target y is None")
        self._choose_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(params)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(cv.split(X, y, **routed.splitter.split))
        if not splits:
            raise ValueError("cv gave no splits")
        params.pop("groups", None)  # the splits have taken them into account
        options = {"cv": splits, "scoring": self.scoring, "return_train_score": self.return_train_score}
        named = self.refit if isinstance(self.refit, str) else None
        problem = {
            "X": X,
            "y": y,
            "the estimator": self.estimator,
            "how cv splits": splits,
            "the scoring": (self.scoring, named),
            "what fit's keywords pass on": (routed.estimator.fit, routed.scorer.score),
        }
        trials = self._search(_CrossValidation(self.estimator, options, named, X, y, params), problem)

        self.n_splits_ = len(splits)
        self.cv_results_ = self._tabulate(trials)
        metric = _steering_metric(self.cv_results_, named)
        self.multimetric_ = isinstance(self.scorer_, dict) or metric != "score"
        self.best_index_ = int(self.cv_results_[f"rank_test_{metric}"].argmin())
        if callable(self.refit):
            self.best_index_ = range(len(trials))[self.refit(self.cv_results_)]
        else:
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        if self.refit:
            started = time.perf_counter()
            self.best_estimator_ = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
            self.best_estimator_.fit(*([X] if y is None else [X, y]), **routed.estimator.fit)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags = copy(get_tags(self.estimator).target_tags)
        return tags

    def _choose_scorers(self) -> None:
        if not isinstance(self.scoring, list | tuple | set | dict):
            self.scorer_ = check_scoring(self.estimator, self.scoring)
            return
        named = self.scoring if isinstance(self.scoring, dict) else {name: name for name in self.scoring}
        self.scorer_ = {name: check_scoring(self.estimator, scorer) for name, scorer in named.items()}
        if not isinstance(self.refit, str) or self.refit not in named:
            raise ValueError(f"{NO_METRIC}, not {self.refit!r}")

    def _search(self, objective: "_CrossValidation", problem: dict[str, Any]) -> list[Trial]:
        if isinstance(self.error_score, str) and self.error_score != "raise":
            raise ValueError(f"error_score must be 'raise' or a number, not {self.error_score!r}")
        space = read_space(self.space)
        budgets = {name: value for name in ARGUMENTS if (value := getattr(self, name)) is not None}
        seeded, raising = self.random_state is not None, self.error_score == "raise"
        result = minimize(
            objective, space, self.algorithm, **(budgets or {"max_evals": DEFAULT_EVALS}), maximize=True,
            workers=self.workers, resources=self.resources, address=self.address, eval_timeout=self.eval_timeout,
            run_dir=self.run_dir, progress=self.progress, callback=lambda trial: raising and bool(trial.error),
            seed=check_random_state(self.random_state).randint(2**31) if seeded else None, reproducible=seeded,
            depends_on=problem, amend=None,
        )  # fmt: skip
        if result.interrupted:
            raise KeyboardInterrupt(result.message)
        trials = [trial for trial in result.trials if trial.state in ENDED]
        failed = [trial for trial in trials if trial.error]
        if failed and (raising or not result.success):
            if "\nTraceback" in (failed[0].error or ""):
                objective(failed[0].x)  # once more, here, to raise the estimator's own exception
            raise ValueError(f"the candidate {_parameters(failed[0].x)} failed: {failed[0].error}")
        if not result.success:
            raise ValueError(result.message)
        if failed:
            message = f"{len(failed)} of {len(trials)} candidates failed. The first: {failed[0].error}"
            warnings.warn(message, FitFailedWarning, stacklevel=3)
        return trials

    def _tabulate(self, trials: list[Trial]) -> dict[str, Any]:
        candidates = [_parameters(trial.x) for trial in trials]
        table: dict[str, Any] = {"params": candidates}
        for name in {name: None for candidate in candidates for name in candidate}:
            stand_in = next(candidate[name] for candidate in candidates if name in candidate)
            column = np.fromiter((candidate.get(name, stand_in) for candidate in candidates), dtype=object)
            lacks = [name not in candidate for candidate in candidates]
            numeric = all(type(value) in (int, float) for value in column)
            table[f"param_{name}"] = np.ma.MaskedArray(column.tolist() if numeric else column, mask=lacks)
        for key in next(trial.info for trial in trials if trial.value is not None):
            table[key] = np.array([trial.info.get(key, self._if_failed(key)) for trial in trials], dtype=float)
            if key.startswith("std_test_"):
                losses = np.nan_to_num(-table[key.replace("std", "mean", 1)], nan=np.inf)
                table[key.replace("std", "rank", 1)] = rankdata(losses, "min").astype(np.int32)
        return table

    def _if_failed(self, key: str) -> float:
        """Return a failed candidate's entry in a column. It has no times, and `error_score` on every split."""
        if isinstance(self.error_score, str) or key.split("_", 1)[1] in ("fit_time", "score_time"):
            return np.nan
        return 0 * self.error_score if key.startswith("std_") else self.error_score


@dataclass(frozen=True, eq=False)
class _CrossValidation:
    """This objective is a grid search over one point, so that scores mean just what they do in `GridSearchCV`."""

    estimator: Any
    options: dict[str, Any]
    metric: str | None
    X: Any
    y: Any
    params: dict[str, Any]

    def __call__(self, candidate: dict[str, Any]) -> Outcome:
        grid = {name: [value] for name, value in _parameters(candidate).items()}
        search = GridSearchCV(self.estimator, grid, refit=False, error_score="raise", **self.options)
        table = search.fit(self.X, self.y, **self.params).cv_results_
        row = {key: column[0] for key, column in table.items() if not key.startswith(("param", "rank_"))}
        return Outcome(row[f"mean_test_{_steering_metric(row, self.metric)}"], info=row)


def _steering_metric(columns: Mapping[str, Any], named: str | None) -> str:
    """Return the metric to search by. The metrics of a callable `scoring` are known only from its results."""
    for metric in (named, "score"):
        if metric and f"mean_test_{metric}" in columns:
            return metric
    raise ValueError(NO_METRIC)


def read_space(space: Any) -> dict[str, Any]:
    """Return the space with scikit-learn's lists and distributions turned into variables."""
    if isinstance(space, list | tuple) and space and all(isinstance(each, Mapping) for each in space):
        return _joined(list(map(read_space, space))) if len(space) > 1 else read_space(space[0])
    if not isinstance(space, Mapping):
        wanted = "a dict from the names of parameters to their ranges, or a list of those"
        raise ValueError(f"space must be {wanted}, not {space!r}")
    return {name: _variable(name, entry) for name, entry in space.items()}


def _joined(spaces: list[dict[str, Any]]) -> dict[str, Variable]:
    """Return one conditional space. A parameter that has the same range in several dicts is one variable."""
    variables: dict[str, Variable] = {}
    users: dict[str, list[str]] = {}
    for place, space in enumerate(spaces):
        for name, variable in read_variables(space).items() if space else ():
            if variable.when is not None:
                raise ValueError(f"variable {name!r}: `when` needs the space to be one dict, and not a list")
            twins = (key for key, other in variables.items() if key.split(MARK)[0] == name and _same(variable, other))
            key = next(twins, f"{name}{MARK}{place}" if name in variables else name)
            variables[key] = variable
            users.setdefault(key, []).append(str(place))
    conditional = {key: redeclared(each, each.size, f"`{WHICH}` in {users[key]}") for key, each in variables.items()}
    return {WHICH: Choice(map(str, range(len(spaces)))), **conditional}


def _same(one: Variable, other: Variable) -> bool:
    with suppress(ValueError):  # from options that are arrays
        return one == other and repr(one) == repr(other)  # since True == 1
    return False


def _parameters(x: Mapping[str, Any]) -> dict[str, Any]:
    return {name.split(MARK)[0]: value for name, value in x.items() if name != WHICH}


def _variable(name: str, entry: Any) -> Any:
    if isinstance(entry, list | range | np.ndarray):
        return Choice(entry)
    if not hasattr(entry, "rvs"):
        return entry
    family = getattr(getattr(entry, "dist", None), "name", None)
    if family == "randint":
        return Integer(*entry.support())
    if family in ("uniform", "loguniform", "reciprocal"):
        low, high = entry.support()
        return Real(low, high, log=family != "uniform")
    raise ValueError(f"variable {name!r}: of the distributions, only uniform, loguniform and randint are ranges")
