"""A calibration is fitted by evolving either the design of its models, or the weights of one network."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import distevo
from distevo.inputs import one_of
from objectives.network import Array, Network, NetworkError
from objectives.probe.calibration import Calibration
from objectives.probe.contents import Contents
from objectives.probe.coverage import Coverage, spacing_of
from objectives.probe.fitting.designs import Design, DesignError, design_space, sensible_design
from objectives.probe.fitting.ensemble import baselines, finalists, mixture, networks_among
from objectives.probe.fitting.intervals import margins
from objectives.probe.fitting.kernels import centres_for
from objectives.probe.fitting.samples import Samples
from objectives.probe.measurements import Measurements
from objectives.probe.model import Model

FIRST_DESIGNS: list[Design] = [{"kind": "kernel"}, {"kind": "both"}, {"kind": "both", "layers": 1}]


def calibrate(
    measurements: Measurements, fit: str = "design", coefficients: str = "spread", **run: Any
) -> tuple[Calibration, distevo.Result]:
    """Fit a calibration. `run` holds the arguments of `distevo.minimize`, a budget among them.

    "design" fits a network, a kernel or both in each evaluation, searches their design, and mixes the best.
    "weights" is the papers' way: TDE evolves the weights of one network with two hidden layers of 10.
    """
    evolve = {"design": _evolve_designs, "weights": _evolve_weights}[one_of("fit", fit, ("design", "weights"))]
    samples = Samples.of(measurements, coefficients)
    model, errors, result = evolve(
        samples, {"depends_on": {"the measurements": (samples.inputs, samples.targets)}} | run
    )
    return Calibration(_contents(samples, model, errors)), result


def _evolve_weights(samples: Samples, run: dict[str, Any]) -> tuple[Model, Array, distevo.Result]:
    error = NetworkError(Network((samples.inputs.shape[1], 10, 10, 4)), samples.inputs, samples.targets)
    papers = distevo.TDE(population=20, F=0.99, CR=0.85, init="uniform")
    result = distevo.minimize(error, error.space, **{"algorithm": papers, **run})
    if not result.success:
        raise ValueError(f"no network was fitted. {result.message}{' Allow more time.' * (not result.nfev)}")
    # Evolution leaves a network far from fitting its samples, so their residuals are as large as new errors.
    residuals = samples.targets - error.network.predict(result.x, samples.inputs)
    return Model([(error.network, result.x)], []), residuals, result


def _evolve_designs(samples: Samples, run: dict[str, Any]) -> tuple[Model, Array, distevo.Result]:
    earlier = _trials_of_release_1(run.get("run_dir"))
    if earlier:
        run = run | {"run_dir": Path(run["run_dir"], "designs")}
    first = run.get("x0") or FIRST_DESIGNS
    run = run | {"x0": [sensible_design(samples, **given) for given in ([first] if isinstance(first, dict) else first)]}
    result = distevo.minimize(DesignError(samples), design_space(samples), **run)

    with threadpool_limits(1):  # on a crowded machine, several threads wait for each other
        candidates = [*baselines(samples), *finalists(samples, result.trials), *networks_among(samples, earlier)]
        return *mixture(candidates, samples.target_scales[1], centres_for(samples)), result


def _trials_of_release_1(run_dir: Any) -> list[distevo.Trial]:
    """Return the trials that release 0.1 left in a run's folder, so that their networks can be used.

    That release searched networks alone, by another score, so its journal is left as it is.
    """
    if run_dir is None:
        return []
    try:
        trials = distevo.load(run_dir).trials
    except (ValueError, OSError):  # there is no run yet, or `minimize` will say what is wrong with it
        return []
    return [trial for trial in trials if isinstance(trial.x, dict) and "kind" not in trial.x]


def _contents(samples: Samples, model: Model, errors: Array) -> Contents:
    known, patterns = samples.measurements, samples.patterns
    spacing = spacing_of(patterns[samples.one_of_each_angle])[samples.groups]
    coverage = Coverage(patterns, known.flow[:, :2], spacing, samples.dynamic_pressures)
    intervals = margins(samples, errors * samples.target_scales[1])
    labels = known.port_names, known.source, known.unit
    return Contents(samples.kind, samples.unstandardised(model), coverage, *labels, samples.spreads, intervals)
