"""A search's budget and its convergence trace."""

import math
import time

from voltsweep.errors import InputError
from voltsweep.solvers.clocks import ProcessorClock
from voltsweep.solvers.contract import Budget, TracePoint

_FIRST_SLICE = 16
_SLICE_GROWTH = 0.3
# A better plan is noted at the end of its slice, so a slice is a small share of a budget of seconds.
_SLICE_SHARE, _SHORTEST_SLICE_SECONDS, _LONGEST_SLICE_SECONDS = 0.01, 0.01, 0.25


class Meter:
    """Counts what a search spends, and notes each better feasible cost."""

    def __init__(self, budget: Budget) -> None:
        if budget.seconds_per_point is not None:
            raise InputError("a Meter does not know the zone's size; give it budget.for_points(len(problem.points))")
        self.budget = budget
        self.evaluations = 0
        self.trace: list[TracePoint] = []
        self._processor = ProcessorClock() if budget.clock == "cpu" else None
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Since it was made, on the budget's clock."""
        return self._processor.quick() if self._processor else time.perf_counter() - self._started

    @property
    def progress(self) -> float:
        """The share of the budget that is spent; 0 without a budget."""
        if self.budget.evaluations is not None:
            return self.evaluations / self.budget.evaluations
        return 0.0 if self.budget.seconds is None else self.seconds / self.budget.seconds

    @property
    def spent(self) -> bool:
        """Never before the first evaluation, so that every search has a plan to return."""
        return self.evaluations > 0 and self.progress >= 1

    def count(self, evaluations: int = 1, cost: float = math.inf) -> None:
        """Add evaluations. Pass `cost` only for a feasible plan."""
        self.evaluations += evaluations
        if cost < (self.trace[-1].cost if self.trace else math.inf):
            self.trace.append(TracePoint(self.evaluations, self.seconds, cost))

    def next_slice(self, longest: int) -> int:
        """How many evaluations a compiled loop may make before it reports back.

        Python reads the clock and hears Ctrl-C between slices. They grow geometrically, which spaces the
        trace evenly on a log axis, and they depend on the clock only under a budget of seconds.
        """
        size = min(longest, max(_FIRST_SLICE, int(self.evaluations * _SLICE_GROWTH)))
        if self.budget.evaluations is not None:
            return min(size, self.budget.evaluations - self.evaluations)
        if self.budget.seconds is not None and self.evaluations:
            usual = min(max(_SLICE_SHARE * self.budget.seconds, _SHORTEST_SLICE_SECONDS), _LONGEST_SLICE_SECONDS)
            spent = max(self.seconds, 1e-6)
            return max(1, min(size, int(min(self.budget.seconds - spent, usual) * self.evaluations / spent)))
        return size
