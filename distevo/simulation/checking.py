"""`distevo check` evaluates one design of a study, and tells of it step by step."""

import difflib
import itertools
import math
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.engine.master import POLL
from distevo.pools.opening import open_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.fit import Fit
from distevo.problem.goal import Goal
from distevo.problem.joining import joined
from distevo.problem.judging import judged
from distevo.problem.outputs import Outputs, Value, output_text
from distevo.problem.problem import Problem
from distevo.problem.response import EvaluationFailed, Response, State
from distevo.problem.scope import Scope
from distevo.problem.variables import Real
from distevo.problem.variation import Variation
from distevo.simulation.outputs import place_of
from distevo.simulation.placeholders import written
from distevo.simulation.rounding import overflow
from distevo.simulation.solver import Reading
from distevo.simulation.study import Study
from distevo.support.arrays import Array
from distevo.support.text import point_text, shortened

LINES_SHOWN = 40  # of each filled file


def account(study: Study, vector: Array) -> Iterator[str]:
    """Evaluate one point, and yield each line to show as soon as it is known. Raise `EvaluationFailed` on failure."""
    x, options = study.problem.space.present(vector), study.options
    workers = 0 if options.get("workers") == 0 else 1
    request = WorkerRequest.read(workers, None, None, (), options.get("slurm"))
    if shared := None if request.slurm is None else Path(options["run_dir"]):
        shared.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="distevo-check-", dir=shared))
    yield f"Point: {point_text(x, most=1000)}, with as many digits as in a run\nFolder: {folder}"
    yield from (f"Data {name}: {_text(value)}" for name, value in study.names.declared.data.items())
    try:
        yield from _filling(study, x | study.problem.conditions.constants(study.problem.conditions.parts[0]))
    except ValueError as error:
        raise EvaluationFailed(str(error)) from None
    if mistake := overflow(study.solver.placeholders, study.problem):
        raise EvaluationFailed(mistake)
    if request.slurm is None:
        yield from _evaluating(study, vector, folder)
    else:
        yield f"Waiting for one Slurm job: {shlex.join(['sbatch', *request.slurm])}"
        yield _evaluated_in_a_job(study, vector, folder, request)


def _evaluated_in_a_job(study: Study, vector: Array, folder: Path, request: WorkerRequest) -> str:
    """Evaluate the point in a Slurm job, since its solver must not run on the login node, and return the lines."""

    def objective(_: object) -> float:
        for line in _evaluating(study, vector, folder):
            print(line)
        return 0.0

    with closing(open_pool(Task(objective, study.problem.space, Goal()), request, folder)) as pool:
        response, numbers = None, itertools.count()
        while not response:  # a job that Slurm has not taken comes back without one
            pool.submit([Job(next(numbers), vector.tobytes(), trial=0)], math.inf)
            while not (completions := pool.collect(POLL)):
                pass
            pool.release(completions)
            response = completions[0].response
    if response.error:
        raise EvaluationFailed(response.error)
    return response.printed.decode(errors="replace").rstrip()


def _evaluating(study: Study, vector: Array, folder: Path) -> Iterator[str]:
    solver, x = study.solver, study.problem.space.present(vector)
    conditions, responses = study.problem.conditions, {}
    finer = [conditions.parts_at(level)[0] for level in conditions.levels[1:]]
    for part in conditions.parts_at(conditions.levels[0]) + finer:  # every case and every fidelity, at the least cost
        own, constants, outputs = folder / str(part), conditions.constants(part), Outputs()
        if conditions:
            own.mkdir()
            yield f"Evaluating {part}, with {point_text(constants)}"
        for name, value, path, files in (r for r in solver.attempt(x | constants, own) if isinstance(r, Reading)):
            outputs[name] = value
            among = f", the last of {files:,} files" * (files > 1)
            yield f"Read {name} = {_text(value)}: {solver.outputs[name].extent(path)} in {place_of(path, own)}{among}"
        try:
            for place, path in solver.warm_start.sources(own).items():
                yield f"A warm start from this design would have {place_of(path, own)} as its {place}"
        except ValueError as error:
            raise EvaluationFailed(str(error)) from None
        responses[part.case] = Response(State.DONE, outputs=outputs)
    outputs = joined(responses).outputs or {}
    yield from map(str, solver.phrases)
    yield from (f"It does not fail by {text}" for text in solver.fail_if.texts)
    yield from _formulas(study, Scope.at(study.names, vector, outputs))
    if cause := judged(study.problem.goal, vector.tobytes(), Response(State.DONE, outputs=outputs)).error:
        raise EvaluationFailed(cause)


def trial_point(problem: Problem) -> Array:
    """Return the point to check: x0 or the middle of the space, or else a point that the rules allow.

    It is moved very slightly, to make its numbers long. A run's numbers are seldom short, and a solver may cut them.
    """
    space, rules = problem.space, problem.rules
    x = space.by_entry(problem.example())
    candidates = [space.parse(_lengthened(x, problem)), space.parse(x)]
    if rules:
        region = SampledRegion(rules, list(problem.starts))
        candidates += [*rules.space.decode(region.sample(100, np.random.default_rng(0)))]
    rounded = np.array([rules.space.rounded(vector) for vector in candidates])
    return np.asarray(rounded[rules.allow(rounded).argmax()])


def _lengthened(x: dict[str, Any], problem: Problem) -> dict[str, Any]:
    x = dict(x)
    for name, variable in zip(problem.space.names, problem.space.variables, strict=True):
        if name in x and isinstance(variable, Real) and variable.low < variable.high and variable.step is None:
            step = 1e-9 * (x[name] if variable.log else variable.high - variable.low)
            nearby = x[name] + step * np.sqrt(np.arange(2, 30)) * np.resize([1, -1], 28)
            inside = np.clip(nearby, variable.low, variable.high).tolist()
            x[name] = max(inside, key=lambda value: len(written(value, None)))
    return x


def _filling(study: Study, x: dict[str, Any]) -> Iterator[str]:
    solver = study.solver
    fill = solver.placeholders.filler(x)
    for name, before, after in solver.template.changes(fill):
        changed = [line[1:] for line in difflib.unified_diff(before, after, n=0) if line[0] == "+"][1:]
        yield "\n".join([f"Wrote {name}:", *(f"  {line}" for line in changed[:LINES_SHOWN])])
    for braces, where in solver.placeholders.left_alone.items():
        yield f"Left {shortened(braces, 80)!r} in {where} as it is: it mentions no variable"
    yield from (f"Set {name}={fill(value)}" for name, value in solver.env.items())
    yield from (f"Running: {shlex.join(map(fill, command))}" for command in solver.commands)


def _formulas(study: Study, scope: Scope) -> Iterator[str]:
    """Yield a line for each formula, until one of the goal's fails. A derived value may fail without harm."""
    goal = study.problem.goal
    for name, formula in study.names.derived.items():
        if study.names.statistics_in(formula):
            continue
        try:
            yield f"Derived {name} = {_text(scope.finite(formula))}"
        except ValueError as error:
            yield f"Derived {name} has no value: {error}"
    if goal.statistics:
        varying = ", ".join(Variation(study.names.space).names)
        yield f"A run works out {', '.join(goal.statistics)} on a model, over the variation of {varying}"
        return
    try:
        for objective, maximize in goal.objectives:
            if objective:
                yield f"{'Maximise' if maximize else 'Minimise'} {objective} = {scope.number(objective)!r}"
        if Fit(goal).terms:
            yield "That is a least-squares fit, so the search models each residual"
        for constraint in goal.constraints:
            verdict = "broken" if constraint.excess(*constraint.sides(scope)) > 0 else "met"
            yield f"Constraint {constraint}: {verdict} ({constraint.reading(scope)})"
        yield from (f"Rule {rule}: kept without running the solver ({rule.reading(scope)})" for rule in goal.rules)
    except ValueError:
        return


def _text(value: Value) -> str:
    return repr(value) if isinstance(value, float) else output_text(value)
