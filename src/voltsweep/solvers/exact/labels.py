"""Kernels that grow every useful route, one stop at a time, and bound what the rest of a plan can cost.

A label is the beginning of a route. Its state is its vehicle type, its set of points (point n is bit n - 1) and its
last stop; a finished route has the depot as its last stop. Where earliness costs, the cost is a piecewise linear
function of the arrival time, and each piece is a label. Elsewhere a label has one time, and sooner is better.

The bounds run over all sets of points, after Held and Karp (1962). They know loads, capacities and waste classes.
They leave out batteries and clocks, except for the sets whose labels are grown, so they tighten as routes get longer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.solvers.kernel.jit import compiled, inlined, step
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Records

Record = Any
ROUNDING = 1e-9
FULL = -1

LABEL = np.dtype(
    [
        ("cost", "f8"),  # on arriving at `start`, without the building of stations
        ("slope", "f8"),  # of the cost, from `start` to `end`
        ("start", "f8"),
        ("end", "f8"),
        ("drained", "f8"),
        ("stations", "i8"),  # a bit for each one that is passed and has a price
        ("parent", "i4"),
        ("link", "i4"),
    ]
)
STOP = np.dtype([(name, "f8") for name in ("opens", "closes", "service")])
STEP = np.dtype([(name, "f8") for name in ("cost", "cost_per_kg", "max_load")])


class Graph(NamedTuple):
    links: Records  # LINK and its `Ranges` with `stations`, sorted by type, origin and target
    first_link: Ints  # by type, origin and target, with one more target that ends the last
    stops: Records  # STOP, by node
    loads: Floats  # by set
    reach: Floats  # by type
    exact_drain: NDArray[np.bool_]  # by type: whether less drain can be worse, as it shortens the next charging
    timed_pieces: bool
    waits: bool
    early_price: float
    late_price: float
    station_price: float


class LabelStore(NamedTuple):
    labels: Records  # LABEL
    first: NDArray[np.int32]  # by type, set and last stop, with one more stop that ends the last
    to_come: Floats  # by type, set and last stop: the least that the rest of the whole plan can cost


@compiled
def grow(graph: Graph, store: LabelStore, kind: int, sets: Ints, size: int, ceiling: float) -> int:
    """Adds the labels of these sets behind the first `size`. Returns the new size, or FULL."""
    stops = len(graph.stops)
    for members in sets:
        for target in range(1, stops + 1):  # the depot comes last: it continues this set's own labels
            store.first[kind, members, target - 1] = size
            stop = target if target < stops else DEPOT
            if stop == DEPOT or members >> (stop - 1) & 1:
                size = _fill_state(graph, store, kind, members, stop, size, ceiling)
                if size == FULL:
                    return FULL
        store.first[kind, members, stops] = size
    return size


@inlined
def _span(store: LabelStore, kind: int, members: int, stop: int) -> tuple[int, int]:
    slot = stop - 1 if stop != DEPOT else store.first.shape[2] - 2
    return store.first[kind, members, slot], store.first[kind, members, slot + 1]


@step
def _fill_state(graph: Graph, store: LabelStore, kind: int, members: int, stop: int, size: int, ceiling: float) -> int:
    allowed = ceiling - store.to_come[kind, members, stop]
    if not allowed >= 0:
        return size
    before = members if stop == DEPOT else members ^ 1 << (stop - 1)
    labels, first, load = store.labels, size, graph.loads[before]
    for origin in range(1 if before else 0, len(graph.stops) if before else 1):
        begin, end = _span(store, kind, before, origin) if before else (kind, kind + 1)
        for number in range(graph.first_link[kind, origin, stop], graph.first_link[kind, origin, stop + 1]):
            link = graph.links[number]
            for parent in range(begin, end if load <= link.max_load else begin):
                if size + 5 > len(labels):
                    return FULL
                arrival = labels[len(labels) - 1]
                if _drive(graph, labels[parent], link, load, allowed, arrival):
                    arrival.parent, arrival.link = parent, number
                    size = _arrive(graph, labels, link, allowed, first, size)
    return size


@inlined
def _drive(graph: Graph, label: Record, link: Record, load: float, allowed: float, arrival: Record) -> bool:
    """Writes the label at the link's end, before its window is paid for. False if it leads nowhere."""
    cost = label.cost + link.cost + link.cost_per_kg * load + link.cost_per_kwh * label.drained
    if cost + min(0.0, label.slope * (label.end - label.start)) > allowed:
        return False
    deepest = label.drained + link.need + link.need_per_kg * load
    drained = deepest if link.chain == 0 else link.drain + link.drain_per_kg * load
    if max(deepest, drained + link.reserve) > graph.reach[link.kind]:
        return False
    time = graph.stops[link.origin].service + link.time + link.time_per_kg * load + link.time_per_kwh * label.drained
    arrival.cost, arrival.slope, arrival.start, arrival.end = cost, label.slope, label.start + time, label.end + time
    arrival.drained, arrival.stations = drained, label.stations | link.stations
    return bool(arrival.start <= link.last_arrival + ROUNDING)


@inlined
def _arrive(graph: Graph, labels: Records, link: Record, allowed: float, first: int, size: int) -> int:
    """Pays for the window of the arrival, which is the last of `labels`, and offers each piece to the state."""
    arrival, stop = labels[len(labels) - 1], graph.stops[link.target]
    allowed -= graph.station_price * _count_bits(arrival.stations)
    for piece in range(3 if graph.timed_pieces else 1):
        labels[size] = arrival
        label = labels[size]
        if not graph.timed_pieces:
            label.cost += graph.late_price * max(0.0, label.start - stop.closes)
            label.start = label.end = max(label.start, stop.opens) if graph.waits else label.start
        elif not _cut_piece(graph, label, stop, piece):
            continue
        if _keep_below(label, allowed):
            if link.target == DEPOT:
                label.cost += min(0.0, label.slope * (label.end - label.start))
                label.slope = label.start = label.end = label.drained = 0.0
            size = _admit(graph, labels, first, size, graph.exact_drain[link.kind])
    return size


@inlined
def _cut_piece(graph: Graph, label: Record, stop: Record, piece: int) -> bool:
    """Keeps the early times, the punctual or the late ones. False if there are none."""
    if piece == 0:
        if label.start >= stop.opens:
            return False
        label.cost += graph.early_price * (stop.opens - label.start)
        label.slope -= graph.early_price
        label.end = min(label.end, stop.opens)
    elif piece == 1:
        _start_from(label, stop.opens)
        label.end = min(label.end, stop.closes)
    else:
        if label.end <= stop.closes:
            return False
        _start_from(label, stop.closes)
        label.cost += graph.late_price * (label.start - stop.closes)
        label.slope += graph.late_price
    return bool(label.start <= label.end)


@inlined
def _start_from(label: Record, time: float) -> None:
    if time > label.start:
        label.cost += label.slope * (time - label.start)
        label.start = time


@inlined
def _keep_below(label: Record, allowed: float) -> bool:
    at_end = label.cost + label.slope * (label.end - label.start)
    if min(label.cost, at_end) > allowed:
        return False
    if max(label.cost, at_end) > allowed:
        crossing = min(label.end, label.start + (allowed - label.cost) / label.slope)
        if at_end > allowed:
            label.end = crossing
        else:
            _start_from(label, crossing)
    return True


@step
def _admit(graph: Graph, labels: Records, first: int, size: int, exact_drain: bool) -> int:
    """The newcomer stands at `size`, behind its state's labels. Each gives up what another does as well."""
    newcomer = labels[size]
    for number in range(size - 1, first - 1, -1):
        if _beats(graph, labels[number], newcomer, exact_drain):
            return size
    kept = first
    for number in range(first, size + 1):
        if number == size or not _beats(graph, newcomer, labels[number], exact_drain):
            if kept != number:
                labels[kept] = labels[number]
            kept += 1
    return kept


@inlined
def _beats(graph: Graph, rival: Record, label: Record, exact_drain: bool) -> bool:
    """Whether the rival does as well at all of the label's times. If only at one end, the label loses that end."""
    if rival.drained > label.drained or (exact_drain and rival.drained != label.drained):
        return False
    start, end = max(rival.start, label.start), min(rival.end, label.end)
    if start > (end if graph.timed_pieces else label.start):
        return False
    excess = rival.cost - label.cost + graph.station_price * _count_bits(rival.stations & ~label.stations)
    if not graph.timed_pieces:
        return bool(excess <= 0)
    excess += rival.slope * (start - rival.start) - label.slope * (start - label.start)
    excess_at_end = excess + (rival.slope - label.slope) * (end - start)
    if min(excess, excess_at_end) > 0:
        return False
    if max(excess, excess_at_end) > 0:
        crossing = min(end, start + (end - start) * excess / (excess - excess_at_end))
        start, end = (crossing, end) if excess > 0 else (start, crossing)
    if start <= label.start:
        if end >= label.end:
            return True
        _start_from(label, end)
    elif end >= label.end:
        label.end = start
    return False


@inlined
def _count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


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
def read_labels(graph: Graph, store: LabelStore, bounds: Bounds, kind: int, sets: Ints) -> None:
    for members in sets:
        for stop in range(len(graph.stops)):
            least = np.inf
            begin, end = _span(store, kind, members, stop)
            for number in range(begin, end):
                label = store.labels[number]
                least = min(least, label.cost + min(0.0, label.slope * (label.end - label.start)))
            bounds.so_far[members, stop] = least
        bounds.route[members] = min(bounds.route[members], bounds.so_far[members, DEPOT])


@compiled
def bound_routes(graph: Graph, store: LabelStore, bounds: Bounds, kind: int, sets: Ints) -> None:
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
def bound_completions(graph: Graph, store: LabelStore, bounds: Bounds, kind: int, sets: Ints) -> None:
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
