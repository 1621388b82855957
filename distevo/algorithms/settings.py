"""Settings are what users choose about an algorithm. They are frozen, and the state of a run is in its `Search`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from enum import StrEnum, auto
from typing import Any, ClassVar, TypeAlias

from distevo.operators import breeder
from distevo.operators.bounds import REPAIRS
from distevo.operators.control import CONTROLS
from distevo.operators.crossover import CROSSOVERS
from distevo.operators.mutation import DONORS, MUTATIONS
from distevo.operators.sampling import SAMPLINGS
from distevo.operators.selection import SELECTIONS
from distevo.support import checks

Operator: TypeAlias = str | Callable[..., Any]

MOST_MEMBERS = 100_000
USUAL_CANDIDATES, MOST_CANDIDATES = 30, 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Evolution:
    """`Evolution` holds the settings that DE and BGA share. docs/algorithms.md describes them all."""

    population: int | None = None
    init: Operator = "latin"
    bounds: Operator = "midpoint"
    generational: bool = False
    screening: int = 0

    # NumPy breeds sixteen children in the time of one, and a quarter of a generation is hardly stale.
    _bred_at_once: ClassVar[int] = 16

    def __post_init__(self) -> None:
        if self.population is not None:
            self._check_whole("population", 4, MOST_MEMBERS)
        if isinstance(self.screening, bool):
            object.__setattr__(self, "screening", USUAL_CANDIDATES if self.screening else 0)
        self._check_whole("screening", 0, MOST_CANDIDATES)
        self._check_operator("init", SAMPLINGS)
        self._check_operator("bounds", REPAIRS)
        checks.flag("generational", self.generational)

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(value, '__name__', None) or repr(value)}"
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _check_operator(self, name: str, known: Iterable[str]) -> None:
        if not callable(getattr(self, name)):
            checks.one_of(name, getattr(self, name), known)

    def _check_whole(self, name: str, least: int, most: int) -> None:
        object.__setattr__(self, name, checks.whole_number(name, getattr(self, name), least, most))


@dataclass(frozen=True, kw_only=True, repr=False)
class DE(Evolution):
    """`DE` holds the settings of differential evolution, by default rand/1/bin. The page on algorithms describes each.

    Examples:
        >>> DE(population=30, F=0.99, CR=0.85, donor="uniform")
        DE(population=30, F=0.99, CR=0.85, donor='uniform')
    """

    F: float | None = None
    CR: float | None = None
    donor: str = "vertex"
    mutation: Operator = "rand"
    crossover: Operator = "binomial"
    selection: Operator = "greedy"
    control: str = "fixed"
    Mt: float = 0.0
    scale: float = 0.5
    temperature: float = 5000.0
    cooling: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_operator("mutation", MUTATIONS)
        self._check_operator("crossover", CROSSOVERS)
        self._check_operator("selection", SELECTIONS)
        checks.one_of("donor", self.donor, DONORS)
        checks.one_of("control", self.control, CONTROLS)
        if self.donor != "vertex" and self.mutation != "rand":
            raise ValueError(f"donor={self.donor!r} belongs to mutation='rand', not to {self.mutation!r}")
        if self.F is not None:
            checks.number("F", self.F, 0, 2)
        if self.CR is not None:
            checks.number("CR", self.CR, 0, 1)
        checks.number("Mt", self.Mt, 0, 1)
        checks.number("scale", self.scale, 0)
        checks.number("temperature", self.temperature, 0)
        checks.number("cooling", self.cooling, 0, 1)


@dataclass(frozen=True, kw_only=True, repr=False)
class TDE(DE):
    """`TDE` is differential evolution whose mutation is trigonometric with probability `Mt`."""

    Mt: float = 0.05


@dataclass(frozen=True, kw_only=True, repr=False)
class MDE(DE):
    """`MDE` is differential evolution with Laplace mutation of the given `scale`."""

    CR: float | None = 0.2
    mutation: Operator = "laplace"


@dataclass(frozen=True, kw_only=True, repr=False)
class BGA(Evolution):
    """`BGA` is the breeder genetic algorithm, whose parents come from the best `truncation` share of the population."""

    truncation: float = 0.15
    elites: int = 1
    recombination: Operator = "intermediate"
    alpha: float = 0.5
    delta: float = 0.25
    mutation: Operator = "continuous"
    rho: float = 0.5
    k: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_operator("recombination", breeder.RECOMBINATIONS)
        self._check_operator("mutation", breeder.MUTATIONS)
        self._check_whole("elites", 0, (self.population or MOST_MEMBERS) - 1)
        self._check_whole("k", 1, 64)
        checks.number("truncation", self.truncation, 0, 1)
        checks.number("alpha", self.alpha, 0, 1)
        checks.number("delta", self.delta, 0)
        checks.number("rho", self.rho, 0, 1)


class Design(StrEnum):
    """A `Design` names a kind of sweep, whose points do not depend on results."""

    GRID = auto()
    LHS = auto()
    SOBOL = auto()

    def __repr__(self) -> str:
        return self.value


Algorithm: TypeAlias = str | DE | BGA

NAMED: dict[str, DE | BGA | Design | None] = {"auto": None, "de": DE(), "tde": TDE(), "mde": MDE(), "bga": BGA()}
NAMED |= {design.value: design for design in Design}


def bred_at_once(settings: Evolution) -> int:
    """Return the most children that a search without generations breeds in one call of its operators."""
    return settings._bred_at_once  # noqa: SLF001


def resolve(algorithm: Any) -> DE | BGA | Design | None:
    """Return the settings that `algorithm` stands for, or None for "auto", which has none."""
    if isinstance(algorithm, DE | BGA):
        return algorithm
    if isinstance(algorithm, type) and issubclass(algorithm, Evolution):
        raise ValueError(f"algorithm is a class: call it, as in distevo.{algorithm.__name__}()")
    return NAMED[checks.one_of("algorithm", algorithm, NAMED)]
