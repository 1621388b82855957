import numpy as np
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from distevo import Choice, Integer, JournalError, Real
from distevo.compat import EvolutionSearchCV
from distevo.compat.search_cv import read_space

X, y = make_classification(90, 5, random_state=0)
QUICK = {"algorithm": "de", "max_evals": 2, "cv": 2, "workers": 0, "random_state": 0, "error_score": "raise"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        EvolutionSearchCV(Ridge(), {"alpha": (0.1, 1)}, **QUICK),
        EvolutionSearchCV(LogisticRegression(), {"C": (0.1, 1)}, **QUICK),
    ]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
def test_on_a_grid_it_agrees_with_grid_search():
    pipeline, grid = (
        make_pipeline(StandardScaler(), SVC()),
        {"svc__C": [0.01, 1, 50], "svc__kernel": ["rbf", "linear"]},
    )
    options = {"cv": GroupKFold(3), "scoring": ["accuracy", "roc_auc"], "refit": "roc_auc", "return_train_score": True}
    data = {"groups": np.arange(90) % 9, "svc__sample_weight": 1 + np.arange(90) % 2}
    ours = clone(EvolutionSearchCV(pipeline, grid, workers=2, **options)).fit(X, y, **data)
    theirs = GridSearchCV(pipeline, grid, **options).fit(X, y, **data)

    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    order = [ours.cv_results_["params"].index(params) for params in theirs.cv_results_["params"]]
    for key in ("split2_test_accuracy", "std_train_roc_auc", "rank_test_roc_auc"):
        assert ours.cv_results_[key][order] == pytest.approx(theirs.cv_results_[key])
    assert (ours.best_params_, ours.best_score_, ours.score(X, y)) == (
        theirs.best_params_,
        theirs.best_score_,
        theirs.score(X, y),
    )


def test_failed_candidates_rank_last_and_refit_can_be_off_or_choose():
    search = EvolutionSearchCV(SVC(), {"C": Real(-1, 3)}, max_evals=8, workers=0, random_state=0, refit=False)
    with pytest.warns(FitFailedWarning):
        results = search.fit(X, y).cv_results_
    assert (np.isnan(results["mean_test_score"]) == (results["param_C"] <= 0)).all() and search.best_params_["C"] > 0
    assert not hasattr(search, "predict")
    search.set_params(space={"C": (1, 3)}, refit=lambda results: results["param_C"].argmin()).fit(X, y)
    assert search.cv_results_["param_C"].min() == search.best_estimator_.C
    with pytest.raises(ValueError, match="Invalid parameter 'gama'"):
        search.set_params(space={"gama": (1, 3)}).fit(X, y)


def assert_agrees_with_grid_search(estimator, options, **data):
    grid = {"C": [0.01, 0.1, 1]}
    ours = EvolutionSearchCV(estimator, grid, workers=0, **options).fit(X, y, **data)
    theirs = GridSearchCV(estimator, grid, **options).fit(X, y, **data)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys() and ours.multimetric_ == theirs.multimetric_
    order = ours.cv_results_["param_C"].argsort()
    for key in (key for key in theirs.cv_results_ if "_test_" in key):
        assert ours.cv_results_[key][order] == pytest.approx(theirs.cv_results_[key])
    assert ours.decision_function(X) == pytest.approx(theirs.decision_function(X))


def test_weights_go_where_grid_search_sends_them():
    options, weights = {"scoring": "neg_log_loss"}, 1 + 9 * (np.arange(90) % 3 == 0)
    assert_agrees_with_grid_search(LogisticRegression(), options, sample_weight=weights)
    with config_context(enable_metadata_routing=True):
        estimator = LogisticRegression().set_fit_request(sample_weight=False)
        scoring = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        options = {"scoring": scoring, "cv": GroupKFold(3)}
        assert_agrees_with_grid_search(estimator, options, sample_weight=weights, groups=np.arange(90) % 9)


def test_a_scorer_may_return_several_metrics():
    def scoring(estimator, X, y):
        return {"accuracy": estimator.score(X, y), "small": -estimator.C}

    assert_agrees_with_grid_search(LogisticRegression(), {"scoring": scoring, "refit": "small"})


def test_a_randomized_searchs_space_is_understood():
    given = [np.array([0.1, 10]), range(3), stats.uniform(1, 2), stats.loguniform(0.1, 10), stats.randint(1, 5)]
    meant = [Choice([0.1, 10.0]), Choice([0, 1, 2]), Real(1, 3), Real(0.1, 10, log=True), Integer(1, 4)]
    assert list(read_space(dict(zip("abcde", given, strict=True))).values()) == meant
    with pytest.raises(ValueError, match=r"'C'.*loguniform"):
        EvolutionSearchCV(SVC(), {"C": stats.expon()}).fit(X, y)


def stored_search(folder, estimator=None, **options):
    return EvolutionSearchCV(estimator or SVC(), {"C": (0.1, 1)}, **QUICK | {"run_dir": folder} | options)


@pytest.mark.parametrize(
    ("options", "data", "words"),
    [
        ({}, {"X": X[::-1]}, "X has changed"),
        ({}, {"y": 1 - y}, "y has changed"),
        ({}, {"sample_weight": 1.0 + y}, "fit's keywords"),
        ({"estimator": SVC(kernel="linear")}, {}, "the estimator has changed"),
        ({"cv": 3}, {}, "how cv splits has changed"),
        ({"scoring": "roc_auc"}, {}, "the scoring has changed"),
    ],
)
def test_a_search_does_not_resume_on_another_problem(tmp_path, options, data, words):
    first = stored_search(tmp_path).fit(X, y).cv_results_["mean_test_score"].tolist()
    with pytest.raises(JournalError, match=words):
        stored_search(tmp_path, **options).fit(**{"X": X, "y": y} | data)
    resumed = stored_search(tmp_path, SVC(cache_size=50), max_evals=3).fit(np.asfortranarray(X), y.copy())
    assert resumed.cv_results_["mean_test_score"].tolist()[:-1] == first


def test_the_folds_of_a_nested_cross_validation_cannot_share_a_run(tmp_path):
    with pytest.raises(JournalError, match="X has changed"):
        cross_val_score(stored_search(tmp_path), X, y, cv=2, error_score="raise")


@pytest.mark.slow
def test_scikit_learns_configuration_reaches_the_workers():
    with config_context(enable_metadata_routing=True):
        estimator = LogisticRegression().set_fit_request(sample_weight=False)
        scoring = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        here, there = (
            stored_search(None, estimator, scoring=scoring, workers=workers).fit(X, y, sample_weight=1 + 9 * y)
            for workers in (0, 1)
        )
    assert here.best_score_ == pytest.approx(there.best_score_)


def test_a_list_of_dicts_gives_the_candidates_of_grid_search():
    grids = [
        {"kernel": ["linear"], "C": [0.1, 1]},
        {"kernel": ["rbf"], "C": [0.1, 1], "gamma": [0.01, 1]},
        {"C": [9]},
        {},
    ]
    ours = EvolutionSearchCV(SVC(), grids, **QUICK | {"max_evals": 20}).fit(X, y)
    theirs = GridSearchCV(SVC(), grids, cv=2).fit(X, y)

    def scores(search):
        table = search.cv_results_
        rows = zip(table["params"], table["mean_test_score"], table["param_gamma"].tolist(), strict=True)
        return sorted((sorted(map(str, params.items())), score, gamma) for params, score, gamma in rows)

    assert scores(ours) == scores(theirs) and ours.best_score_ == theirs.best_score_
