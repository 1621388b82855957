"""What an objective may return by mistake, and what then must not win or be paid for."""

import asyncio
from functools import partial

import numpy as np
import pytest

from distevo import Optimizer, Outcome, trial_number
from tests.helpers import BOX, bowl, here


@pytest.mark.parametrize(
    "masked",
    [
        np.ma.masked,
        np.ma.array([0.0], mask=True),
        [np.ma.masked],
        Outcome(np.ma.masked),
        Outcome(0.0, [np.ma.masked]),
        Outcome(0.0, np.ma.array([-1.0, -1.0], mask=[False, True])),
        {"value": np.ma.masked},
        Outcome(residuals=np.ma.masked_all(3)),
    ],
    ids=range(8),
)
def test_a_masked_value_fails_its_trial(masked):
    result = here(lambda x: masked if x[0] < 0 else 1 + bowl(x), max_evals=20)
    assert {(trial.x[0] < 0, trial.state) for trial in result.trials} == {(True, "failed"), (False, "done")}


def test_a_rule_that_gives_a_masked_value_is_broken():
    result = here(constraints=[lambda x: np.ma.array([-1.0], mask=x[0] < 0)], max_evals=20)
    assert all(trial.x[0] >= 0 for trial in result.trials)


@pytest.mark.parametrize("constraints", [[True], [-1.0, np.float64(2) >= 1], np.ones(2) > 0, True], ids=range(4))
def test_a_constraint_that_is_true_is_broken_with_one_warning(constraints, caplog):
    assert not here(lambda x: Outcome(bowl(x), constraints), max_evals=5).success
    assert len(caplog.messages) == 1 and "True counts as broken" in caplog.text


def test_one_that_is_a_number_has_no_warning(caplog):
    assert here(lambda x: Outcome(bowl(x), [0, -1.0]), max_evals=5).success and not caplog.text


async def awaited(x, scale=1):
    return scale * bowl(x)


async def streamed(x):
    task = asyncio.current_task()
    yield 99
    await asyncio.sleep(0)
    assert task is asyncio.current_task()
    yield bowl(x)


async def forgetful(x):
    return awaited(x)


class Client:
    loop = None

    async def __call__(self, x):
        self.loop = self.loop or asyncio.get_running_loop()
        assert self.loop is asyncio.get_running_loop() and trial_number() is not None
        return bowl(x)


@pytest.mark.parametrize(
    "objective",
    [awaited, partial(awaited, scale=1), lambda x: awaited(x), streamed, Client(), lambda x: asyncio.run(awaited(x))],
    ids=range(6),
)
def test_an_async_objective_is_awaited(objective):
    assert [trial.value for trial in here(objective, max_evals=5).trials] == [t.value for t in here(max_evals=5).trials]


def test_it_is_awaited_where_a_loop_is_running_as_in_a_notebook():
    async def cell():
        return here(Client(), max_evals=5)

    assert asyncio.run(cell()).fun == here(max_evals=5).fun


def test_one_that_times_out_is_cancelled_and_the_next_is_made():
    cleared = []

    async def slow_at_first(x):
        try:
            await asyncio.sleep(0 if cleared else 60)
        finally:
            cleared.append(True)
        return bowl(x)

    assert [trial.state for trial in here(slow_at_first, max_evals=2, eval_timeout=0.3).trials] == ["timeout", "done"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda x: (bowl(x), 2.0), "dict of outputs"),
        (lambda x: (bowl(x), {"cells": 3}), "a tuple of 2"),
        (lambda x: (bowl(x), [0.0, 1.0]), "a tuple of 2"),
        (lambda x: x**2, "3 numbers"),
        (forgetful, "put await before"),
        (lambda x: (each for each in x), "generator"),
    ],
)
def test_a_result_of_the_wrong_form_ends_the_run_at_once(objective, words):
    result = here(objective, max_evals=100)
    assert result.nfev == 1 and words in result.message and "Stopped early" in result.message


@pytest.mark.parametrize("failure", [(None, "diverged"), (np.nan, np.nan), "diverged"], ids=range(3))
def test_a_way_of_saying_that_it_failed_does_not(failure):
    result = here(lambda x: failure if x[0] < 0 else bowl(x), max_evals=20, x0=[-1, 0, 0])
    assert result.nfev == 20 and result.success


def test_tell_refuses_a_tuple_and_the_trial_stays_pending():
    optimizer = Optimizer(BOX)
    trial = optimizer.ask()
    with pytest.raises(TypeError, match="tuple"):
        optimizer.tell(trial, (1.0, {}))
    optimizer.tell(trial, 1.0)
    assert optimizer.result().fun == 1


def test_an_infeasible_winner_is_not_said_to_have_been_lucky():
    message = here(lambda x: Outcome(bowl(x), [1.0]), max_evals=5).message
    assert "breaks them least" in message and "luck" not in message
