"""What an algorithm is: a parameter class, and one function from a problem to routes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from pydantic import model_validator

from voltsweep.model.fields import Positive, PositiveCount, Section
from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem


class Parameters(Section):
    """The base of an algorithm's parameter class. Sweeps, tuning and `--help` read its fields."""


class Budget(Section):
    """What a search may spend on one zone. With neither limit, its own parameters end it."""

    evaluations: PositiveCount | None = None
    seconds: Positive | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if self.evaluations is not None and self.seconds is not None:
            raise ValueError("a budget is either evaluations or seconds, not both")
        return self

    @property
    def is_set(self) -> bool:
        return self.evaluations is not None or self.seconds is not None


class TracePoint(NamedTuple):
    """The true cost of the best feasible plan so far."""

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
    found_after: tuple[int, float] | None = None
    """The evaluations and seconds at which these routes came. The trace may then leave them out."""


Search = Callable[[Problem, Any, int, Budget], Solution]


@dataclass(frozen=True)
class Algorithm:
    parameters: type[Parameters]
    search: Search
    version: str
    """Part of every job's key: change it whenever the same job could give another result."""
    warm_up: Callable[[Any], None] | None = None
    """Given the parameters, loads or compiles the kernels, so that no budget pays for that."""
    admit: Callable[[Problem], None] | None = None
    """Raises `InputError` for a problem that the algorithm cannot take, before any work starts."""
    proves: bool = False
    """Whether its solutions carry a `Proof`."""
    admit_budget: Callable[[Budget], None] | None = None
    """Like `admit`, for a budget."""
    set_up: Callable[[], object] | None = None
    """What each process does once before its first search, so that no budget pays for it."""


class Plugin(Protocol):
    """A user's algorithm, with all that a worker needs to run it. It compares and hashes by a short key."""

    def load(self) -> Algorithm: ...

    def __hash__(self) -> int: ...
