import itertools

import pytest

import distevo
from distevo import Optimizer, Retry
from distevo.engine import dispatching
from distevo.pools.simulated import lognormal
from distevo.report.status import status_text
from distevo.results.result import summary_of
from tests.engine.test_steering import WAYS, Once, at, part, run
from tests.helpers import BOX, Counted, bowl, here, simulated


class Licensed:
    """Fails at once between two times on the run's clock. Its ledger has the calls that did their work."""

    def __init__(self, start, end, failure=RuntimeError("no licence")):  # noqa: B008
        self.ledger, self.refusals, self.now, self.waiting = Counted(part), 0, 0.0, set()
        self.is_down, self.failure = lambda: start <= self.now < end, failure

    def __call__(self, x):
        if self.is_down():
            self.refusals += 1
            raise self.failure.with_traceback(None)
        return self.ledger(x)

    def follow(self, _, history):
        self.now = history.elapsed
        self.waiting.add(history.record.waiting)

    def run(self, **options):
        return run(self, steer=self.follow, clock=lambda: 0.001 if self.is_down() else 1.0, **options)


def states(result):
    return {trial.state for trial in result.trials} - {"pruned"}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("failure", [Retry("no licence", after=5), RuntimeError("no licence")], ids=["told", "found"])
def test_an_outage_costs_no_evaluation_and_blames_no_design(way, failure, tmp_path):
    solver = Licensed(2.5, 40, failure)
    result = solver.run(evals=36 if "cases" in way else 24, run_dir=tmp_path, **WAYS[way])
    assert states(result) == {"done"} and len(solver.ledger.calls) == result.nfev >= 24
    assert (solver.ledger.repeats == 0 or way == "noisy") and 20 < solver.refusals < 150 and result.elapsed < 70
    assert any("no licence" in str(cause) for cause in solver.waiting)
    history = summary_of(distevo.load(tmp_path)).record.history
    assert ["an outage began" in text for text in history] == [True, False] * (not isinstance(failure, Retry))


def test_a_retry_does_not_change_a_reproducible_run():
    steady, upset = (Licensed(2.5, end, Retry(after=3)).run(evals=15, reproducible=True) for end in (0, 20))
    assert [trial.x for trial in steady.trials] == [trial.x for trial in upset.trials]


def test_an_outage_that_spends_the_last_evaluations_is_still_found():
    solver = Licensed(4.5, 30)
    assert states(solver.run(evals=23, algorithm="de")) == {"done"}


@pytest.mark.parametrize(("budget", "words"), [({"evals": 40}, "outage did not end"), ({"time": 500}, "time limit")])
def test_an_endless_outage_stops_the_run_with_nothing_lost(budget, words, tmp_path):
    result = Licensed(3.5, 1e9).run(algorithm="de", run_dir=tmp_path, **budget)
    assert words in result.message and result.nfev == 12 and states(result) == {"done", "cancelled"}
    assert states(Licensed(0, 0).run(algorithm="de", run_dir=tmp_path, evals=40)) == {"done"}


def test_an_endless_outage_ends_although_some_worker_is_always_busy_failing():
    solver, durations = Licensed(1, 1e9), lognormal(4, sigma=0.3)
    result = run(solver, algorithm="de", evals=999, workers=48, steer=solver.follow, clock=durations)
    began = next(event.elapsed for event in summary_of(result).record.events if event.kind == "outage")
    assert "outage did not end" in result.message and result.elapsed < 21 * began + 10


def test_a_budget_that_is_lowered_in_an_outage_ends_the_run():
    solver, lowering = Licensed(4.5, 1e9), Once((at(10), {"name": "set", "max_evals": 3}))
    result = run(solver, algorithm="de", time=500, steer=lambda *given: (solver.follow(*given), lowering(*given)))
    assert "budget of 3 evaluations" in result.message


def test_bad_designs_are_no_outage_and_cost_few_controls(caplog):
    counted = Counted(lambda x: bowl(x) if distevo.trial_number() < 30 else None)
    result = simulated(counted, evals=300, workers=1)
    assert (result.nfev, counted.repeats) == (300, caplog.text.count("still works")) and 1 <= counted.repeats <= 5


def test_a_run_that_often_fails_is_not_suspected():
    counted = Counted(lambda x: bowl(x) if distevo.trial_number() % 12 == 0 else None)
    assert simulated(counted, evals=300).nfev == len(counted.calls)


def test_a_design_that_always_asks_for_a_retry_fails_in_the_end(monkeypatch):
    def objective(x):
        if distevo.trial_number() == 1:
            raise Retry("busy", after=0)
        return bowl(x)

    monkeypatch.setattr(dispatching, "MOST_POSTPONEMENTS", 4)
    result = here(counted := Counted(objective), max_evals=3)
    assert (result.trials[1].error, counted.repeats) == ("busy", 4)


def test_status_says_that_a_run_is_waiting_and_waiting_takes_no_cpu(tmp_path, monkeypatch):
    def objective(x):
        if next(calls) == 0:
            raise Retry("no licence", after=1.4)
        return bowl(x)

    def look(pool, wait, real=distevo.pools.inline.InlinePool.collect):
        seen.append(status_text(summary_of(distevo.load(tmp_path))).partition("\n")[0])
        return real(pool, wait)

    calls, seen = itertools.count(), []
    monkeypatch.setattr(distevo.pools.inline.InlinePool, "collect", look)
    assert here(objective, max_evals=2, run_dir=tmp_path).nfev == 2
    assert any(line.startswith("The run is waiting to send evaluations again: no licence.") for line in seen)
    assert len(seen) < 20 and "still going" in seen[-1]


def test_a_retry_that_is_told_is_asked_for_again():
    optimizer = Optimizer(BOX)
    optimizer.tell(trial := optimizer.ask(), Retry())
    assert optimizer.ask().number == trial.number and optimizer.result().nfev == 0
    optimizer.tell(trial, 1.0)
    with pytest.raises(ValueError, match="cannot replace"):
        optimizer.tell(trial, Retry(), replace=True)
    with pytest.raises(ValueError, match="after must be"):
        Retry("no licence", after="soon")
