import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers as theirs

from distevo import Choice, Optimizer, Real
from distevo.compat import OptunaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


# Left out: SingleOnlySamplerTestCase, which is for samplers that refuse several objectives. Ours takes them.
class TestOptunasOwn(theirs.BasicSamplerTestCase, theirs.RelativeSamplerTestCase, theirs.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: OptunaSampler(seed=1)


def bowl(trial):
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in ("x", "a `b` == c"))


def branching(trial):
    if trial.suggest_categorical("kind", ["it's", None, 3]) is None:
        return (trial.suggest_float("u", 0, 1) - 0.2) ** 2
    return 0.5 + sum(trial.suggest_float(f"w{i}", 0, 1) for i in range(trial.suggest_int("n", 1, 3)))


def studied(objective, trials, sampler=None, **options):
    study = optuna.create_study(sampler=sampler or OptunaSampler(seed=1), **options)
    study.optimize(objective, trials, catch=ZeroDivisionError)
    return study


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_homes_in_as_no_random_sampler_would(direction, sign):
    assert abs(studied(lambda trial: sign * bowl(trial), 30, direction=direction).best_value) < 1e-4


def test_a_seed_fixes_the_trials_and_a_pickled_sampler_goes_on():
    first, second = studied(branching, 12), studied(branching, 12)
    assert [trial.params for trial in first.trials] == [trial.params for trial in second.trials]
    first.sampler = pickle.loads(pickle.dumps(first.sampler))
    first.optimize(branching, 30)
    assert first.best_value < 1e-4


def test_it_learns_which_parameters_exist_and_so_repeats_no_design():
    def finite(trial):
        deep = trial.suggest_categorical("deep", [False, True])
        return trial.suggest_int("a", 0, 9) + (trial.suggest_int("b", 0, 2) if deep else -1)

    assert len({repr(trial.params) for trial in studied(finite, 40).trials}) >= 38
    assert len(studied(finite, 45).trials) == 45  # more than there are designs


def test_a_range_may_depend_on_another_parameter():
    def triangle(trial):
        x = trial.suggest_float("x", 1, 5)
        return (x - 3) ** 2 + (trial.suggest_float("y", -x, x) - 2) ** 2

    assert studied(triangle, 50).best_value < 1e-3


def test_several_directions_give_a_front():
    def both(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 1)
        return x + y**2, x - y**2

    assert sum(abs(t.params["y"]) < 0.05 for t in studied(both, 40, directions=["minimize", "maximize"]).trials) > 15


@pytest.mark.parametrize("by_function", [True, False])
def test_constraints_are_met_and_optuna_knows_of_them(by_function):
    def objective(trial):
        value = bowl(trial)
        if not by_function:
            trial.set_constraint("least x", 2 - trial.params["x"])
        return value

    sampler = OptunaSampler(seed=1, constraints_func=(lambda trial: [2 - trial.params["x"]]) if by_function else None)
    assert studied(objective, 40, sampler).best_value == pytest.approx(1, abs=0.01)


def test_it_is_not_drawn_to_failed_trials_or_to_pruned_ones_that_began_well():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            trial.report(-100, 0)
            raise optuna.TrialPruned
        return value / (trial.params["x"] < 3)

    assert studied(objective, 50, pruner=optuna.pruners.HyperbandPruner()).best_value < 1e-3


def test_it_learns_from_enqueued_trials_whole_or_in_part():
    study = studied(bowl, 3)
    for params in ({"x": 4.0, "a `b` == c": 4.0}, {"x": -3.0}, {"x": 4.0, "a `b` == c": 4.0}):
        study.enqueue_trial(params)
    study.optimize(bowl, 4)
    ours = study.sampler._follower.result().trials
    assert [(*t.x.values(), t.value) for t in ours[:6]] == [(*t.params.values(), t.value) for t in study.trials[:6]]


def test_samplers_that_share_a_storage_share_the_search():
    options = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared", "load_if_exists": True}
    studies = [optuna.create_study(sampler=OptunaSampler(seed=1), **options) for _ in range(4)]
    for _ in range(10):
        for study, trial, value in [(study, trial := study.ask(), bowl(trial)) for study in studies]:
            study.tell(trial, value)
    assert studies[0].best_value < 1e-4 and len({repr(trial.params) for trial in studies[0].trials}) == 40


def test_a_study_is_known():
    study = studied(lambda trial: trial.set_user_attr("cost", 7) or branching(trial), 12)
    study.tell(study.ask(), state=optuna.trial.TrialState.PRUNED)
    space = {
        "kind": Choice(["it's", None, 3]),
        "u": Real(0, 1, when="kind == None"),
        "n": Choice([1, 2, 3], when="kind != None"),
    }
    space |= {f"w{i}": Real(0, 1, when=f"n > {i}") for i in range(3)}
    result = Optimizer(space, known=study, objectives={"loss": "min"}, constraints=["cost <= 8"]).result()
    assert [(t.x, t.value) for t in result.trials] == [(t.params, t.value) for t in study.trials[:12]]


def test_a_pruned_trial_that_lacks_its_constraint_does_not_pass_for_feasible():
    def objective(trial):
        trial.report(5 + (value := bowl(trial) + trial.suggest_float("z", -5, 5) ** 2), 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        trial.set_constraint("least x", 2 - trial.params["x"])
        return value

    study = studied(objective, 40)
    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])[:-1]
    ours = study.sampler._follower.result().trials
    assert study.best_value < 1.01 and pruned and not any(ours[trial.number].feasible for trial in pruned)


@pytest.mark.filterwarnings("ignore")
def test_a_vast_integer_and_an_infinite_parameter_stop_nothing():
    study = studied(objective := lambda trial: bowl(trial) + trial.suggest_int("seed", 0, 2**63 - 1) % 2, 3)
    study.enqueue_trial({"x": float("inf")})
    study.optimize(objective, 4)
    assert len({trial.params["seed"] for trial in study.trials}) > 3
