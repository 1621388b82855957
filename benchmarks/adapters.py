"""distevo inside Optuna and OpenMDAO, against their own searches. Writes tables of docs/benchmarks.md.

python -m benchmarks.adapters [sampler | driver ...]
"""

import sys
import warnings
from collections import deque
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna
from threadpoolctl import threadpool_limits

from benchmarks import problems
from benchmarks.awkward_problems import TABLES, forest
from benchmarks.conditional_problems import CONDITIONAL
from benchmarks.pages import run_sections, table
from benchmarks.search import TARGETS, show
from distevo import Choice, Integer
from distevo.compat import OpenMDAODriver, OptunaSampler
from distevo.problem.space import Space

SAMPLERS = {"`OptunaSampler()`": OptunaSampler, "`TPESampler()`": optuna.samplers.TPESampler}
SELLAR = 3.18339395  # its minimum


def suggested(trial, space):
    """Define the space as the objective runs, so that the sampler is told of no condition."""
    x, vector = {}, space.lowest.copy()
    for index, (name, v) in enumerate(zip(space.names, space.variables, strict=True)):
        if space.unused(vector)[index]:
            continue
        if isinstance(v, Choice):
            x[name] = trial.suggest_categorical(name, v.options)
        else:
            suggest = trial.suggest_int if isinstance(v, Integer) else trial.suggest_float
            x[name] = suggest(name, v.low, v.high, log=v.log)
        vector[index] = v.index(x[name]) if isinstance(v, Choice) else x[name]
    return x


def gap(job):
    sampler, problem, evals, workers, seed = job
    case = CONDITIONAL[problem[0]](seed) if problem[0] in CONDITIONAL else problems.make(*problem)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, space, running = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed)), Space(case.space), deque()
    with threadpool_limits(1):
        for number in range(evals + workers - 1):
            if number < evals:
                running.append((trial := study.ask(), suggested(trial, space)))
            if number >= workers - 1:
                trial, x = running.popleft()
                study.tell(trial, case.objective(x).value)
    return case.gap(study.best_params)


def with_error(values, digits=2):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.{digits}f}"


def sampler(seeds=range(1000, 1048), workers=4):
    forest()
    columns = {}
    with ProcessPoolExecutor() as pool:
        for name in SAMPLERS:

            def gaps(runs, evals, name=name):
                return np.array(list(pool.map(gap, [(name, run, evals, workers, run[-1]) for run in runs])))

            found = columns[name] = {}
            for task in TABLES:
                found[f"{task}, 30 trials: score"] = with_error(-np.log10(gaps([(task, s) for s in seeds], 30)))
            for task in CONDITIONAL:
                found[f"{task}, 60 trials: median gap"] = f"{np.median(gaps([(task, s) for s in seeds], 60)):.3g}"
            for dimension in (5, 10):
                found_gaps = gaps([("bbob", f, dimension, 6) for f in range(1, 25)], 20 * dimension)
                share = (found_gaps[:, None] <= TARGETS).mean()
                found[f"BBOB in {dimension} variables, {20 * dimension} trials: targets reached"] = f"{share:.3f}"
    rows = [[row, *(column[row] for column in columns.values())] for row in found]
    show("sampler", table(["", *columns], rows))


def sellar_evaluations(job):
    """Count the evaluations until one is within 0.1% of the minimum, and breaks no limit by more than a millionth."""
    import openmdao.api as om
    from openmdao.test_suite.components.sellar_feature import SellarMDA

    class Counted(SellarMDA):
        calls = 0

        def run_solve_nonlinear(self):
            super().run_solve_nonlinear()
            self.calls += 1
            is_feasible = max(self.get_val("con1")[0], self.get_val("con2")[0]) <= 1e-6
            if is_feasible and self.get_val("obj")[0] <= 1.001 * SELLAR:
                raise KeyboardInterrupt

    is_ours, seed = job
    problem = om.Problem(model := Counted(), reports=False)
    with warnings.catch_warnings(action="ignore"):
        if is_ours:
            problem.driver = OpenMDAODriver(max_evals=1000, workers=0, seed=seed, progress=False)
        else:
            problem.driver = om.DifferentialEvolutionDriver(max_gen=300)
            problem.driver._randomstate = seed  # noqa: SLF001
        model.add_design_var("x", lower=0, upper=10)
        model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
        model.add_objective("obj")
        for limit in ("con1", "con2"):
            model.add_constraint(limit, upper=0)
        problem.setup()
        problem.set_solver_print(-1)
        try:
            with threadpool_limits(1):
                problem.run_driver()
        except KeyboardInterrupt:
            return model.calls
    return np.inf


def driver(seeds=range(1, 16)):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in ("`OpenMDAODriver`", "`DifferentialEvolutionDriver`"):
            counts = np.array(list(pool.map(sellar_evaluations, [(not rows, seed) for seed in seeds])))
            rows.append(
                [
                    name,
                    np.isfinite(counts).sum(),
                    *(f"{n:,.0f}" for n in np.quantile(counts, [0, 0.5, 1], method="nearest")),
                ]
            )
    show("driver", table([f"{len(seeds)} runs", "Solved", "Fewest evaluations", "Median", "Most"], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (sampler, driver)}, sys.argv[1:])
