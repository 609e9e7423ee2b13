"""What an algorithm is: a parameter class, and one function from a problem to routes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from voltsweep.errors import InputError, suggest
from voltsweep.model.features import FEATURES, PAPER_MODEL, Support
from voltsweep.model.fields import Positive, PositiveCount, Section
from voltsweep.model.plan import Route, ZonePlan
from voltsweep.model.problem import Problem
from voltsweep.solvers.clocks import Clock, on_the_wall


class Parameters(Section):
    """The base of an algorithm's parameter class. Sweeps, tuning and `--help` read its fields."""


class Budget(Section):
    """What a search may spend on one zone. With no limit, its own parameters end it.

    Attributes:
        evaluations: The plans or moves that it may price.
        seconds: The time that it may take.
        seconds_per_point: The time for each of the zone's points. A search never sees this, but `seconds`.
        clock: Whether seconds are `wall` time, or `cpu` time with that of child processes.
    """

    evaluations: PositiveCount | None = None
    seconds: Positive | None = None
    # Stored tunings compare their budget's dump, so these two are in it only where they are given.
    seconds_per_point: Positive | None = Field(default=None, exclude_if=lambda seconds: seconds is None)
    clock: Clock = Field(default="wall", exclude_if=lambda clock: clock == "wall")

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        given = [name for name in ("evaluations", "seconds", "seconds_per_point") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"a budget is either {given[0]} or {given[1]}, not both")
        if self.clock == "cpu" and not self.is_timed:
            raise ValueError("the clock 'cpu' needs seconds or seconds_per_point beside it")
        return self

    @property
    def is_set(self) -> bool:
        """Whether it has any limit."""
        return self.evaluations is not None or self.is_timed

    @property
    def is_timed(self) -> bool:
        """Whether its limit is one of time."""
        return self.seconds is not None or self.seconds_per_point is not None

    def for_points(self, points: int) -> "Budget":
        """The budget of a zone with so many points, which has `seconds` in place of `seconds_per_point`."""
        if self.seconds_per_point is None:
            return self
        seconds = float(f"{self.seconds_per_point * max(1, points):.12g}")  # 3 × 0.1 is the same job as 0.3
        return self.model_copy(update={"seconds": seconds, "seconds_per_point": None})


def wall_seconds(budget: Budget) -> float | None:
    """How long a zone's budget may take to spend."""
    return budget.seconds and on_the_wall(budget.seconds, budget.clock)


class TracePoint(NamedTuple):
    """The true cost of the best feasible plan so far. Its seconds are on the budget's clock."""

    evaluations: int
    seconds: float
    cost: float


@dataclass(frozen=True)
class Proof:
    """What an exact search established. With no flag set and no feasible routes, it ran out of time."""

    bound: float | None
    optimal: bool = False
    infeasible: bool = False


@dataclass(frozen=True)
class Solution:
    """A search's best routes, feasible or not. They are priced afterwards, so it reports no cost."""

    routes: Sequence[Route]
    evaluations: int = 0
    trace: Sequence[TracePoint] = ()
    proof: Proof | None = None


@dataclass(frozen=True)
class TimedSolution(Solution):
    """Of a program, whose time leaves out writing its input and reading its answer."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    found_after: tuple[int, float] | None = None
    """The evaluations and seconds at which these routes came, if it was before the end. The trace may lack them."""
    cost_warning: Callable[[ZonePlan], str | None] | None = None
    """Given the priced plan, says so if the program has stated another cost."""


Search = Callable[[Problem, Any, int, Budget], Solution]
_UNDECLARED = Support(PAPER_MODEL, "the algorithm does not support")


@dataclass(frozen=True)
class Algorithm:
    parameters: type[Parameters]
    search: Search
    version: str
    """Part of every job's key: change it whenever the same job could give another result."""
    warm_up: Callable[[Any], None] | None = None
    """Given the parameters, loads or compiles the kernels, so that no budget pays for that."""
    warm_up_for_day: Callable[[Any], None] | None = field(default=None, kw_only=True)
    """In place of `warm_up`, where a problem with the rules of a working day has kernels of its own."""
    admit: Callable[[Problem], None] | None = None
    """Raises `InputError` for any other reason not to take a problem, such as its size, before any work starts."""
    proves: bool = False
    """Whether its solutions carry a `Proof`."""
    admit_budget: Callable[[Budget], None] | None = None
    """Like `admit`, for a budget."""
    set_up: Callable[[], object] | None = None
    """What each process does once before its first search, so that no budget pays for it."""
    supports: Support = _UNDECLARED
    """The features of the model that it handles. A problem with any other is refused before a run."""
    optional: frozenset[str] = frozenset()
    """The parameters that take None where they are inactive, and are then not passed on."""
    inactive: Callable[[Mapping[str, Any]], set[str]] | None = None
    """Given all the parameters' values, names those of `optional` that the others have made pointless."""


def declared_support(name: str, declared: str | Iterable[str] | None) -> Support:
    """Of a user's algorithm: `all`, or the names of features. One that declares nothing has the paper's model."""
    names = PAPER_MODEL if declared is None else [declared] if isinstance(declared, str) else list(declared)
    for unknown in (feature for feature in names if feature not in (*FEATURES, "all")):
        raise InputError(f"{name}: supports: there is no feature '{unknown}'. {suggest(unknown, [*FEATURES, 'all'])}")
    return Support(
        frozenset(FEATURES if "all" in names else names), f"{name} does not support", is_declared_by_user=True
    )


class Plugin(Protocol):
    """A user's algorithm, with all that a worker needs to run it. It compares and hashes by a short key."""

    def load(self) -> Algorithm: ...

    def __hash__(self) -> int: ...
