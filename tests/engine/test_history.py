"""What users hold is frozen, a trial keeps its evaluations, and changes to a run are events."""

import itertools

import numpy as np
import pytest

import distevo
from distevo import Optimizer, Outcome
from distevo.journal.writer import Journal
from distevo.results.result import summary_of
from tests.helpers import BOX, bowl, here, simulated


def seen(result):
    trials = [(t.state, t.value, t.error, t.finished, len(t.evaluations)) for t in result.trials]
    return result.fun, result.nfev, trials, [t.number for t in result.front], repr(result)


def test_an_earlier_result_does_not_change_with_later_ones():
    optimizer = Optimizer(BOX, seed=1)
    first, second = optimizer.ask(), optimizer.ask()
    optimizer.tell(first, 5.0)
    earlier = optimizer.result()
    before = seen(earlier)
    optimizer.tell(second, 1.0)
    optimizer.ask()
    assert seen(earlier) == before and earlier.trials[1].state == "running" and optimizer.result().fun == 1


def test_nor_does_a_trial_when_a_later_one_shows_that_it_lacked_residuals():
    optimizer = Optimizer(BOX, seed=1)
    optimizer.tell(short := optimizer.ask(), Outcome(residuals=[0.0]))
    earlier = optimizer.result()
    optimizer.tell(optimizer.ask(), Outcome(residuals=np.ones(30)))
    assert (short.state, earlier.best.state, optimizer.result().trials[0].state) == ("done", "done", "failed")


@pytest.mark.parametrize("by_number", [False, True])
def test_the_trial_that_was_asked_for_shows_what_it_is_told(by_number):
    optimizer = Optimizer(BOX, seed=1)
    trial = optimizer.ask()
    optimizer.tell(trial.number if by_number else trial, 2.0)
    assert (trial.state, trial.value) == ("done", 2) and optimizer.result().best is trial


def test_a_callback_cannot_change_a_trial():
    def objective(x):
        return Outcome({"value": bowl(x), "curve": [1.0, 2.0]}, [-1], info={"cells": [4]})

    def meddle(trial):
        for held in (trial, trial.evaluations[0]):
            for name in (name for name in dir(held) if not name.startswith("_")):
                with pytest.raises((AttributeError, TypeError)):
                    setattr(held, name, -1)
            with pytest.raises(ValueError, match="read-only"):
                held.outputs["curve"][0] = 9
            held.outputs.clear()
        trial.info["cells"].append(5)
        trial.x[0] = 9
        trial.evaluations.clear()

    plain, meddled = here(objective, max_evals=9), here(objective, max_evals=9, callback=meddle)
    assert (meddled.fun, meddled.best.info, len(meddled.best.evaluations)) == (plain.fun, {"cells": [4]}, 1)


def test_a_result_is_not_changed_through_its_lists():
    optimizer = Optimizer(BOX, seed=1)
    optimizer.tell(optimizer.ask(), 1.0)
    (result := optimizer.result()).trials.clear()
    assert len(result.to_frame()) == len(optimizer.result().trials) == 1


def test_of_equal_trials_the_first_asked_is_the_best_whichever_ends_first():
    optimizer = Optimizer(BOX, seed=1)
    for trial in reversed([optimizer.ask() for _ in range(3)]):
        optimizer.tell(trial, 1.0)
    assert optimizer.result().best.number == optimizer._history.standings.best.number == 0


def test_a_retry_is_a_further_evaluation_and_the_failure_is_kept(tmp_path):
    here(lambda x: 1 / 0 if distevo.trial_number() == 1 else bowl(x), max_evals=3, run_dir=tmp_path)
    retried = here(max_evals=3, run_dir=tmp_path, retry_failed=True)
    for result in (retried, distevo.load(tmp_path), here(max_evals=4, run_dir=tmp_path, maximize=True, amend=True)):
        failure, success = (trial := result.trials[1]).evaluations
        assert (failure.state, failure.outputs, failure.error[:12]) == ("failed", {}, "ZeroDivision")
        assert (success.state, success.outputs, success.error) == ("done", {"value": bowl(trial.x)}, None)
        assert failure.finished <= success.started == trial.started and len(result.trials[0].evaluations) == 1
    assert retried.nfev == 3


def test_an_evaluation_holds_what_was_paid_for_and_the_trial_what_the_goal_made_of_it(tmp_path):
    goal = {"objectives": {"log(y)": "min"}, "constraints": ["y <= 1"]}
    for result in (here(lambda x: {"y": -1}, max_evals=1, run_dir=tmp_path, **goal), distevo.load(tmp_path)):
        (evaluation,) = (trial := result.trials[0]).evaluations
        assert (trial.state, evaluation.state, evaluation.outputs, evaluation.error) == (
            "failed",
            "done",
            {"y": -1},
            None,
        )


def test_each_change_to_a_run_is_an_event_with_its_place_among_the_trials(tmp_path):
    here(max_evals=4, run_dir=tmp_path)
    here(space=[(-9, 9)] * 3, max_evals=6, run_dir=tmp_path, amend=True, known=[([1, 1, 1], 0.0)])
    events = summary_of(distevo.load(tmp_path)).record.events
    assert [(event.kind, event.trials, event.restarts) for event in events] == [
        ("start", 0, False), ("stop", 4, False),
        ("amend", 4, True), ("known", 5, False), ("start", 5, False), ("stop", 7, False),
    ]  # fmt: skip
    assert [event.details["max_evals"] for event in events if event.kind == "start"] == [4, 6]


def training(x, epochs=3):
    for epoch in range(1, epochs + 1):
        yield {"loss": bowl(x) / epoch, "odd": np.nan, "phase": "warm", "curve": [1.0, 2.0]}


LOSS = {"objectives": {"loss": "min"}}


@pytest.mark.parametrize(
    "run", [lambda **o: here(training, max_evals=9, **o), lambda **o: simulated(training, evals=9, **o)]
)
def test_a_generators_steps_are_stored_and_its_last_is_the_result(run, tmp_path):
    for result in (run(run_dir=tmp_path, **LOSS), distevo.load(tmp_path)):
        for trial in result.trials:
            expected = {step: {"loss": bowl(trial.x) / step, "odd": np.nan} for step in (1, 2, 3)}
            assert repr(trial.evaluations[0].progress) == repr(expected) and trial.value == bowl(trial.x) / 3
        assert result.nfev == 9


def test_progress_is_bounded_and_costs_the_result_nothing():
    def long(x):
        for step in range(1, 10_002):
            yield {f"y{index}": step for index in range(30 if step == 1 else 1)}

    best = here(long, max_evals=1, objectives={"y0": "min"}).best
    progress = best.evaluations[0].progress
    assert best.value == 10_001 and len(progress[1]) == 20 and len(progress) < 300
    assert list(progress)[:97] == [*range(1, 65), *range(66, 129, 2), 132]


def test_a_generator_may_return_its_result_fail_or_yield_nothing():
    def objective(x):
        if distevo.trial_number() < 2:
            yield 7.0
            return 1 / distevo.trial_number()

    trials = here(objective, max_evals=3).trials
    assert [(t.state, t.value, t.evaluations[0].progress) for t in trials] == [
        ("failed", None, {1: {"value": 7}}), ("done", 1, {1: {"value": 7}}), ("failed", None, {}),
    ]  # fmt: skip


def test_the_steps_of_an_evaluation_that_is_sent_again_replace_its_earlier_ones(tmp_path):
    def run(epochs, **budget):
        simulated(
            lambda x: training(x, epochs),
            workers=1,
            clock=itertools.repeat(1).__next__,
            run_dir=tmp_path,
            **budget,
            **LOSS,
        )
        (evaluation,) = distevo.load(tmp_path).trials[0].evaluations
        return evaluation.state, list(evaluation.progress)

    assert run(epochs=9, time=4.5) == ("cancelled", [1, 2, 3, 4])
    assert run(epochs=2, evals=1) == ("done", [1, 2])


def test_simulated_workers_do_not_interleave_the_steps_of_an_objective_that_has_state():
    model = {}

    def stateful(x):
        model["x"] = x
        for _ in range(3):
            yield bowl(model["x"])

    assert all(trial.value == bowl(trial.x) for trial in simulated(stateful, evals=30).trials)


def test_a_generator_that_exits_as_it_is_cut_short_does_not_end_the_run():
    def objective(x):
        try:
            while True:
                yield Outcome(residuals=[3.0])
        finally:
            raise SystemExit(3)

    trials = simulated(objective, evals=2, timeout=50).trials
    assert [(t.state, t.evaluations[0].progress[1]) for t in trials] == [("timeout", {"value": 9})] * 2


def test_an_interrupt_just_after_a_result_is_written_cannot_unwrite_it(tmp_path, monkeypatch):
    write = Journal.write

    def interrupted(journal, record, elapsed, trials):
        write(journal, record, elapsed, trials)
        if any(trial.number == 0 and trial.state == "done" for trial in trials):
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "write", interrupted)
    durations = itertools.chain([0.01] * 4, itertools.repeat(9))
    with pytest.raises(KeyboardInterrupt):
        simulated(training, workers=2, evals=2, clock=durations.__next__, run_dir=tmp_path, **LOSS)
    assert distevo.load(tmp_path).trials[0].state == "done"


def test_a_value_outlasts_a_failed_retry_and_serves_an_amended_goal(tmp_path):
    limited = {"constraints": ["y <= 1"], "max_evals": 1, "run_dir": tmp_path, "retry_failed": True}
    for objective in (lambda x: 1 / 0, lambda x: 0.5, lambda x: 1 / 0):
        assert not here(objective, **limited).success
    assert here(max_evals=1, run_dir=tmp_path, amend=True).fun == 0.5


def test_a_retry_that_is_pending_outlasts_an_amendment(tmp_path):
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        optimizer.tell(optimizer.ask(), Outcome({"value": 1.0}, [np.nan]))
    with Optimizer(BOX, run_dir=tmp_path, retry_failed=True) as optimizer:
        assert optimizer.ask().number == 0
    with Optimizer([(-9, 9)] * 3, run_dir=tmp_path, amend=True) as optimizer:
        optimizer.tell(0, 0.1)
    assert [e.state for e in distevo.load(tmp_path).trials[0].evaluations] == ["failed", "done"]


def test_a_result_that_is_added_for_a_failure_has_no_progress_of_that(tmp_path):
    (failed,) = here(lambda x: ((yield 5.0), 1 / 0), max_evals=1, run_dir=tmp_path).trials
    with Optimizer(BOX, run_dir=tmp_path, retry_failed=True) as optimizer:
        trial = optimizer.add(failed.x, 1.0)
    assert (trial.number, [e.progress for e in trial.evaluations]) == (0, [{1: {"value": 5}}, {}])


def test_a_retry_has_no_progress_of_an_earlier_one_that_an_amendment_called_off(tmp_path):
    def run(objective, space=BOX, **options):
        goal = {"objectives": {"loss": "min"}, "constraints": ["stress <= 1"], "retry_failed": True}
        simulated(objective, space, workers=1, clock=lambda: 1, run_dir=tmp_path, **goal, **options)
        return [(e.state, len(e.progress)) for e in distevo.load(tmp_path).trials[0].evaluations]

    run(lambda x: {"loss": 1.0}, evals=1)
    assert run(lambda x: training(x, 9), time=6.5) == [("done", 0), ("cancelled", 5)]
    assert run(lambda x: training(x, 2), [(-9, 9)] * 3, amend=True, evals=1) == [("done", 0), ("done", 2)]
