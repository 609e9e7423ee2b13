"""List every route that a better plan could have, shortest first. The choice among them is left to HiGHS."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.labels import FULL, grow
from voltsweep.solvers.exact.links import Network
from voltsweep.solvers.exact.narrowing import narrow
from voltsweep.solvers.exact.route_graph import new_bounds, new_graph, new_store
from voltsweep.solvers.exact.route_model import Listed, choose_routes
from voltsweep.solvers.exact.subsets import bound_completions, bound_covers, bound_routes, read_labels
from voltsweep.solvers.kernel.tables import DEPOT, Ints

LABELS_PER_EVALUATION = 1_000
"""They take about as long as a node of HiGHS."""
SETS_PER_CALL = 16
FIRST_RISE, FIRST_RISE_WITH_PLAN, LAST_RISE = 0.05, 0.4, 100.0
"""How far the ceiling stands above the bound, as a share of it. From the last on there is no ceiling."""
FEW_LABELS = 1_000
BOUND_STEPS_PER_LABEL = 1_000
"""The bounds are renewed once the labels have taken about as long as that does."""


class _Stopped(Exception):
    """The budget or the store is at its end, or the bounds alone have settled the matter."""


def solve_routes(network: Network, best: Incumbent) -> bool:
    """False if the routes are too many to hold.

    The labels multiply with the cost up to which plans are sought. So where the best plan is far above the bound, or
    there is none, that ceiling rises in steps. Each step that finds no plan proves its ceiling a bound.
    """
    rise, labels = FIRST_RISE if best.cost == math.inf else FIRST_RISE_WITH_PLAN, 0
    while best.goes_on:
        listing = _Listing(network, best, rise)
        with suppress(_Stopped):
            choose_routes(listing.run(), best)
        if best.goes_on and best.bound < listing.ceiling:
            return False
        rise *= 2 if listing.size < 3 * max(labels, FEW_LABELS) else 1
        labels = listing.size
        del listing  # before the next one takes its memory
    return True


class _Listing:
    def __init__(self, network: Network, best: Incumbent, rise: float) -> None:
        self.network, ranges = narrow(network, best.cost)
        self.best, self.rise, self.ceiling = best, rise, best.cutoff
        self.graph = new_graph(self.network, ranges)
        self.store, self.bounds = new_store(network.tables, self.graph), new_bounds(self.graph)
        self.kinds = range(len(network.reach))
        self.size = len(self.kinds)
        sizes = np.bitwise_count(np.arange(len(self.graph.loads)))
        self.sets = [np.flatnonzero(sizes == size) for size in range(len(self.graph.stops))]

    def run(self) -> Listed:
        points, renewed_at = self.network.tables.points, -math.inf
        for length in range(1, points + 1):
            if (self.size - renewed_at) * BOUND_STEPS_PER_LABEL > 3**points + self.store.to_come.size * points:
                self._bound_plans(length - 1)
                if length == 1 and self.best.bound > 0 and self.rise < LAST_RISE:
                    self.ceiling = min(self.ceiling, self.best.bound * (1 + self.rise))
                self._bound_completions(length)
                renewed_at = self.size
            for kind in self.kinds:
                self._grow(kind, self.sets[length])
        self._bound_plans(points)
        return Listed(self.network, self.graph, self.store, self.bounds.cover, self.ceiling)

    def _slices(self, sets: Ints, size: int) -> Iterator[Ints]:
        for start in range(0, len(sets), size):
            if not self.best.goes_on:
                raise _Stopped
            yield sets[start : start + size]

    def _sweep(self, kernel: Callable[[Ints], None], levels: list[Ints]) -> None:
        for sets in levels:
            for some in self._slices(sets, 64 * SETS_PER_CALL):
                kernel(some)

    def _grow(self, kind: int, sets: Ints) -> None:
        ceiling = min(self.ceiling, np.finfo(float).max)
        for some in self._slices(sets, SETS_PER_CALL):
            before, self.size = self.size, grow(self.graph, self.store, kind, some, self.size, ceiling)
            if self.size == FULL:
                raise _Stopped
            self.best.spend(self.size // LABELS_PER_EVALUATION - before // LABELS_PER_EVALUATION)

    def _bound_plans(self, grown: int) -> None:
        """The labels of up to `grown` points are known."""
        self.bounds.route.fill(math.inf)
        for kind in self.kinds:
            arrays = (self.graph, self.store, self.bounds, kind)
            self.bounds.so_far[0, DEPOT] = self.store.labels[kind]["cost"]
            self._sweep(partial(read_labels, *arrays), self.sets[1 : grown + 1])
            self._sweep(partial(bound_routes, *arrays), self.sets[grown + 1 :])
        self._sweep(partial(bound_covers, self.bounds), self.sets[1:])
        self.best.raise_bound(min(self.ceiling, float(self.bounds.cover[-1])))

    def _bound_completions(self, shortest: int) -> None:
        for kind in self.kinds:
            kernel = partial(bound_completions, self.graph, self.store, self.bounds, kind)
            self._sweep(kernel, self.sets[shortest:][::-1])
