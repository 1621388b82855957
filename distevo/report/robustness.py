"""A design's robustness is given here in the user's terms: as figures, and as the rows of a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple, Self

from distevo.problem.layout import Point
from distevo.problem.record import Record
from distevo.problem.response import FAILURES
from distevo.problem.trial import is_sample
from distevo.support.arrays import Array
from distevo.support.text import aligned, counted, point_text, shortened, with_error

if TYPE_CHECKING:
    from distevo.uncertainty.assessment import Assessment
    from distevo.uncertainty.estimators import Estimator

INTERVAL = 1.96  # standard errors, on each side of a 95% interval
LEAST_CHANCE = 1e-7  # that is shown as a number
LEAST_CAUSE, MOST_CAUSES = 0.05, 4  # that are shown
ROUNDING = 1e-10  # a smaller relative spread is none
LIMITS_HEADER = ("limit", "chance of being broken", "95% interval", "causes")
OUTPUTS_HEADER = ("output", "mean", "standard deviation", "causes")


class Risk(NamedTuple):
    """A risk is the chance that a limit is broken, with a 95% interval from `low` to `high`.

    `causes` has the share of each input that varies, from the largest. They sum to 1.
    """

    chance: float
    low: float
    high: float
    causes: dict[str, float]


class Spread(NamedTuple):
    """A spread is an output's mean and standard deviation, their standard errors, and each input's share in it."""

    mean: float
    stdev: float
    mean_error: float
    stdev_error: float
    causes: dict[str, float]


@dataclass(frozen=True, repr=False)
class Robustness:
    """This says how a design fares when it is built. `Result.robustness` returns it, and it prints as a table.

    Attributes:
        x: The nominal design.
        limits: For each limit, by its text: `chance`, the interval's `low` and `high`, and the `causes`.
        any_limit: The same for breaking at least one of them, or None if there are no limits.
        outputs: For each output that is a number: `mean`, `stdev`, `mean_error`, `stdev_error` and the `causes`.
        nfev: The evaluations that this check has made.
        message: Any reason to trust the figures less, or else "".
    """

    x: Point
    limits: dict[str, Risk]
    any_limit: Risk | None
    outputs: dict[str, Spread]
    nfev: int
    message: str

    @classmethod
    def of(cls, record: Record, design: Array, nfev: int = 0) -> Self:
        """Assess a design by a model of a run's trials, or raise `ValueError` if they are too few."""
        from distevo.surrogate.numerics import one_thread  # SciPy, which is slow to import
        from distevo.uncertainty.assessment import Assessment

        with one_thread(strict=False):
            found = Assessment(record.problem, record.trials, design)
            limits = {text: _risk(found, estimator) for text, estimator in found.limits.items()}
            any_limit = _risk(found, found.any_limit) if len(limits) > 1 else next(iter(limits.values()), None)
            outputs = {text: _spread(found, *estimators) for text, estimators in found.spreads.items()}
            message = " ".join(_reservations(record, found))
        return cls(record.space.present(design), limits, any_limit, outputs, nfev, message)

    def __repr__(self) -> str:
        tables = [(LIMITS_HEADER, *limit_rows(self))] * bool(self.limits)
        tables += [(OUTPUTS_HEADER, *output_rows(self))] * bool(self.outputs)
        opening = f"Design: {point_text(self.x, most=40)}" + f"\nChecked by {counted(self.nfev, 'evaluation')}." * bool(
            self.nfev
        )
        return "\n\n".join(filter(None, [opening, *map(aligned, tables), self.message]))


def limit_rows(robustness: Robustness) -> Iterator[tuple[str, ...]]:
    """Yield the cells under `LIMITS_HEADER`."""
    together = {"any of them": robustness.any_limit} if robustness.any_limit and len(robustness.limits) > 1 else {}
    for text, (chance, low, high, causes) in (robustness.limits | together).items():
        ends = _chance_text(low) if low >= LEAST_CHANCE else "0", _chance_text(high)
        interval = "" if high < LEAST_CHANCE or low > 1 - LEAST_CHANCE else " to ".join(ends)
        yield shortened(text, 60), _chance_text(chance), interval, _causes_text(causes) * (high >= LEAST_CHANCE)


def output_rows(robustness: Robustness) -> Iterator[tuple[str, ...]]:
    """Yield the cells under `OUTPUTS_HEADER`."""
    for text, (mean, stdev, mean_error, stdev_error, causes) in robustness.outputs.items():
        cells = with_error(mean, mean_error, most=5), with_error(stdev, stdev_error, most=3)
        yield shortened(text, 60), *cells, _causes_text(causes)


def _risk(found: "Assessment", estimator: "Estimator") -> Risk:
    score, error = found.figure(estimator)
    chance, low, high = (NormalDist().cdf(score + side * INTERVAL * error) for side in (0, -1, 1))
    return Risk(chance, low, high, _causes(found, estimator))


def _spread(found: "Assessment", of_mean: "Estimator", of_deviation: "Estimator") -> Spread:
    mean, deviation = found.figure(of_mean), found.figure(of_deviation)
    if deviation.value <= ROUNDING * abs(mean.value):
        return Spread(mean.value, 0.0, mean.error, 0.0, {})
    return Spread(mean.value, deviation.value, mean.error, deviation.error, _causes(found, of_deviation))


def _causes(found: "Assessment", estimator: "Estimator") -> dict[str, float]:
    shares = zip(found.model.variation.names, estimator.causes(found.design).tolist(), strict=True)
    return dict(sorted(shares, key=lambda pair: -pair[1]))


def _reservations(record: Record, found: "Assessment") -> Iterator[str]:
    if doubtful := [shortened(text, 60) for text, _ in found.doubtful()]:
        yield f"The model is still unsure of {', '.join(doubtful[:5])}. More evaluations would narrow the errors."
    if untried := found.untried_inputs(record):
        yield f"The extremes of {', '.join(untried[:5])} have not been tried near this design."
    if failed := sum(is_sample(trial) and trial.state in FAILURES for trial in record.trials):
        yield f"{counted(failed, 'sample')} failed, and the chances do not count failure as a broken limit."


def _chance_text(chance: float) -> str:
    if chance < LEAST_CHANCE:
        return f"below {LEAST_CHANCE:g}"
    return f"{chance:.3g}" if chance < 0.99 else f"{chance:.7f}".rstrip("0.") if chance < 1 else "1"


def _causes_text(causes: Mapping[str, float]) -> str:
    shown = [f"{shortened(name, 30)} {share:.0%}" for name, share in causes.items() if share >= LEAST_CAUSE]
    return ", ".join(shown[:MOST_CAUSES])
