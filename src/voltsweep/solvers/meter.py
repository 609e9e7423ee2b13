"""A search's budget and its convergence trace."""

import math
import time

from voltsweep.solvers.contract import Budget, TracePoint

_FIRST_SLICE = 16
_SLICE_GROWTH = 0.3
_LONGEST_SLICE_SECONDS = 0.25


class Meter:
    """Counts what a search spends, and notes each better feasible cost."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.evaluations = 0
        self.trace: list[TracePoint] = []
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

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
            seconds_left = min(self.budget.seconds - self.seconds, _LONGEST_SLICE_SECONDS)
            return max(1, min(size, int(seconds_left * self.evaluations / self.seconds)))
        return size
