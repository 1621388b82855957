"""A scikit-learn search with our budgets and workers."""

import os
import time
import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv, cross_validate
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state, get_tags, indexable

from distevo.algorithms.settings import Algorithm
from distevo.budget import Duration
from distevo.run import minimize
from distevo.trial import ENDED, Outcome, Trial
from distevo.variables import Choice

DEFAULT_EVALS = 50


class EvolutionSearchCV(BaseSearchCV):  # type: ignore[misc]
    """Used like `GridSearchCV`. One evaluation is a whole cross-validation, and the data reaches a worker once.

    >>> search = EvolutionSearchCV(SVC(), {"C": Real(1e-2, 1e3, log=True)}, time_limit="5m").fit(X, y)

    `space` is a dict as in `distevo.minimize`, in which a list is a `Choice`. With no budget, it makes 50
    evaluations. The other arguments are those of `GridSearchCV` and of `minimize`.
    """

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any],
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

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, **params: Any) -> Self:
        """`params` go to the estimator's `fit`."""
        if y is None and get_tags(self).target_tags.required:
            raise ValueError(f"{type(self.estimator).__name__} requires y to be passed, but the target y is None")
        metric = self._choose_scorers()
        X, y, groups = indexable(X, y, groups)
        splits = list(check_cv(self.cv, y, classifier=is_classifier(self.estimator)).split(X, y, groups))
        if not splits:
            raise ValueError("cv gave no splits")
        objective = _CrossValidation(
            self.estimator, X, y, splits, self.scorer_, metric, self.return_train_score, params
        )
        trials = self._search(objective)

        self.n_splits_ = len(splits)
        self.cv_results_ = self._tabulate(trials)
        self.best_index_ = int(self.cv_results_[f"rank_test_{metric}"].argmin())
        if callable(self.refit):
            self.best_index_ = range(len(trials))[self.refit(self.cv_results_)]
        else:
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        if self.refit:
            started = time.perf_counter()
            self.best_estimator_ = objective.configured(self.best_params_)
            self.best_estimator_.fit(*([X] if y is None else [X, y]), **params)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags = copy(get_tags(self.estimator).target_tags)
        return tags

    def _choose_scorers(self) -> str:
        """Returns the name of the metric that steers the search."""
        self.multimetric_ = isinstance(self.scoring, list | tuple | set | dict)
        if not self.multimetric_:
            self.scorer_ = check_scoring(self.estimator, self.scoring)
            return "score"
        named = self.scoring if isinstance(self.scoring, dict) else {name: name for name in self.scoring}
        self.scorer_ = {name: check_scoring(self.estimator, scorer) for name, scorer in named.items()}
        if not isinstance(self.refit, str) or self.refit not in named:
            raise ValueError(f"with several metrics, refit must name the one to search by, not {self.refit!r}")
        return self.refit

    def _search(self, objective: "_CrossValidation") -> list[Trial]:
        if not isinstance(self.space, Mapping):
            raise ValueError(f"space must be a dict from the names of parameters to their ranges, not {self.space!r}")
        if isinstance(self.error_score, str) and self.error_score != "raise":
            raise ValueError(f"error_score must be 'raise' or a number, not {self.error_score!r}")
        space = {name: Choice(entry) if isinstance(entry, list) else entry for name, entry in self.space.items()}
        names = ("time_limit", "cpu_limit", "max_evals", "target")
        budgets = {name: value for name in names if (value := getattr(self, name)) is not None}
        seeded, raising = self.random_state is not None, self.error_score == "raise"
        result = minimize(
            objective, space, self.algorithm, **(budgets or {"max_evals": DEFAULT_EVALS}), maximize=True,
            workers=self.workers, resources=self.resources, address=self.address, eval_timeout=self.eval_timeout,
            run_dir=self.run_dir, progress=self.progress, callback=lambda trial: raising and bool(trial.error),
            seed=check_random_state(self.random_state).randint(2**31) if seeded else None, reproducible=seeded,
        )  # fmt: skip
        if result.interrupted:
            raise KeyboardInterrupt(result.message)
        trials = [trial for trial in result.trials if trial.state in ENDED]
        failed = [trial for trial in trials if trial.error]
        if failed and (raising or not result.success):
            if "\nTraceback" in (failed[0].error or ""):
                objective(failed[0].x)  # once more, here, to raise the estimator's own exception
            raise ValueError(f"the candidate {failed[0].x} failed: {failed[0].error}")
        if not result.success:
            raise ValueError(result.message)
        if failed:
            message = f"{len(failed)} of {len(trials)} candidates failed. The first: {failed[0].error}"
            warnings.warn(message, FitFailedWarning, stacklevel=3)
        return trials

    def _tabulate(self, trials: list[Trial]) -> dict[str, Any]:
        candidates = [trial.x for trial in trials]
        table: dict[str, Any] = {"params": candidates}
        for name in self.space:
            column = np.fromiter((candidate[name] for candidate in candidates), dtype=object)
            numeric = all(type(value) in (int, float) for value in column)
            table[f"param_{name}"] = np.ma.MaskedArray(column.tolist() if numeric else column, mask=False)
        for key in next(trial.info for trial in trials if trial.value is not None):
            is_time = key in ("fit_time", "score_time")
            missing = [np.nan if is_time else self.error_score] * self.n_splits_
            rows = np.array([trial.info.get(key, missing) for trial in trials], dtype=float)
            if not is_time:
                table |= {f"split{index}_{key}": column for index, column in enumerate(rows.T)}
            table[f"mean_{key}"], table[f"std_{key}"] = rows.mean(axis=1), rows.std(axis=1)
            if key.startswith("test_"):
                table[f"rank_{key}"] = rankdata(np.nan_to_num(-rows.mean(axis=1), nan=np.inf), "min").astype(np.int32)
        return table


@dataclass(frozen=True, eq=False)
class _CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: list[Any]
    scoring: Any
    metric: str
    train_scores: bool
    fit_params: dict[str, Any]

    def __call__(self, candidate: dict[str, Any]) -> Outcome:
        scores = cross_validate(
            self.configured(candidate), self.X, self.y, cv=self.splits, scoring=self.scoring,
            params=self.fit_params, return_train_score=self.train_scores, error_score="raise",
        )  # fmt: skip
        return Outcome(np.mean(scores[f"test_{self.metric}"]), info=scores)

    def configured(self, candidate: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(candidate, safe=False))
