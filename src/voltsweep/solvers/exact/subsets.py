"""Kernels for lower bounds over all sets of points, after Held and Karp (1962).

The bounds know loads, capacities and waste classes. They leave out batteries and clocks, except for the sets whose
labels are already grown, so they tighten as the routes get longer.
"""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.exact.labels import Graph, Store, span
from voltsweep.solvers.kernel.jit import compiled, inlined
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Records

STEP = np.dtype([(name, "f8") for name in ("cost", "cost_per_kg", "max_load")])


class Bounds(NamedTuple):
    steps: Records  # STEP, by type, origin and target: the best figures of any link
    so_far: Floats  # by set and last stop, for the type in hand: the least cost of a label
    route: Floats  # by set: the least cost of one route that serves it
    cover: Floats  # by set: the least cost of routes that serve it, with no limit to the fleet


@inlined
def _step_cost(bounds: Bounds, kind: int, origin: int, target: int, load: float) -> float:
    step = bounds.steps[kind, origin, target]
    return float(step.cost + step.cost_per_kg * load) if load <= step.max_load else np.inf


@compiled
def read_labels(graph: Graph, store: Store, bounds: Bounds, kind: int, sets: Ints) -> None:
    for members in sets:
        for stop in range(len(graph.stops)):
            least = np.inf
            begin, end = span(store, kind, members, stop)
            for number in range(begin, end):
                label = store.labels[number]
                least = min(least, label.cost + min(0.0, label.slope * (label.end - label.start)))
            bounds.so_far[members, stop] = least
        bounds.route[members] = min(bounds.route[members], bounds.so_far[members, DEPOT])


@compiled
def bound_routes(graph: Graph, store: Store, bounds: Bounds, kind: int, sets: Ints) -> None:
    """Needs `so_far` of the sets with one point fewer."""
    stops = len(graph.stops)
    for members in sets:
        for stop in range(1, stops):
            least, before = np.inf, members & ~(1 << (stop - 1))
            if before != members and store.to_come[kind, members, stop] < np.inf:
                load = graph.loads[before]
                for origin in range(1 if before else 0, stops if before else 1):
                    least = min(least, bounds.so_far[before, origin] + _step_cost(bounds, kind, origin, stop, load))
            bounds.so_far[members, stop] = least
            home = _step_cost(bounds, kind, stop, DEPOT, graph.loads[members])
            bounds.route[members] = min(bounds.route[members], least + home)


@compiled
def bound_covers(bounds: Bounds, sets: Ints) -> None:
    """Needs `cover` of all smaller sets."""
    route, cover = bounds.route, bounds.cover
    for members in sets:
        others = members & (members - 1)  # some route serves the first point
        least, rest = route[members], others
        while rest:
            least = min(least, route[members ^ rest] + cover[rest])
            rest = (rest - 1) & others
        cover[members] = least


@compiled
def bound_completions(graph: Graph, store: Store, bounds: Bounds, kind: int, sets: Ints) -> None:
    """Needs `to_come` of the sets with one point more."""
    stops, everyone = len(graph.stops), len(bounds.cover) - 1
    for members in sets:
        load, others = graph.loads[members], bounds.cover[everyone ^ members]
        store.to_come[kind, members, DEPOT] = others
        for stop in range(1, stops):
            if members >> (stop - 1) & 1 and store.to_come[kind, members, stop] < np.inf:
                least = _step_cost(bounds, kind, stop, DEPOT, load) + others
                for target in range(1, stops):
                    after = members | 1 << (target - 1)
                    if after != members:
                        onward = _step_cost(bounds, kind, stop, target, load) + store.to_come[kind, after, target]
                        least = min(least, onward)
                store.to_come[kind, members, stop] = least
