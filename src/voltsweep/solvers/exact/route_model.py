"""The set-partitioning model of a small zone.

It lists every route that a better plan could have, shortest first. HiGHS then chooses those that serve each point
once, within the fleet.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import append_fields

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.exact.incumbent import Incumbent, branch
from voltsweep.solvers.exact.labels import (
    FULL,
    LABEL,
    STEP,
    STOP,
    Bounds,
    Graph,
    LabelStore,
    bound_completions,
    bound_covers,
    bound_routes,
    grow,
    read_labels,
)
from voltsweep.solvers.exact.mip import Highs, Mip, Term
from voltsweep.solvers.exact.network import (
    DIRECT,
    Mask,
    Network,
    Ranges,
    clock_matters,
    earliness_costs,
    narrow,
    windows,
)
from voltsweep.solvers.kernel.tables import DEPOT, PENALTY, Floats, Ints, Records, Tables, named_routes, station_nodes

MAX_POINTS = 18
MAX_STATES = 15_000_000  # 12 bytes each
MAX_LABELS = 8_000_000  # 56 bytes each
MAX_PRICED_STATIONS = 62

LABELS_PER_EVALUATION = 1_000
"""They take about as long as a node of HiGHS."""
SETS_PER_CALL = 16
FIRST_RISE, FIRST_RISE_WITH_PLAN, LAST_RISE = 0.05, 0.4, 100.0
"""How far the ceiling stands above the bound, as a share of it. From the last on there is no ceiling."""
FEW_LABELS = 1_000
BOUND_STEPS_PER_LABEL = 1_000
"""The bounds are renewed once the labels have taken about as long as that does."""
ROUTE = np.dtype([("label", "i8"), ("kind", "i8"), ("members", "i8"), ("stations", "i8"), ("cost", "f8")])
FIRST_CHOICE = 200
GROWTH = 5


class _Listed(NamedTuple):
    network: Network
    graph: Graph
    store: LabelStore
    cover: Floats  # by set: the least cost of routes that serve it
    ceiling: float  # if a plan costs less, the listed routes make one that is as good


class _Stopped(Exception):
    """The budget or the store is at its end, or the bounds alone have settled the matter."""


def can_list_routes(tables: Tables) -> bool:
    states = len(tables.vehicles) * (tables.points + 1) * 2**tables.points
    bits_suffice = tables.stations <= MAX_PRICED_STATIONS or tables.station_price == 0
    return tables.points <= MAX_POINTS and states <= MAX_STATES and bits_suffice


def solve_routes(network: Network, best: Incumbent) -> bool:
    """False if the routes are too many to hold.

    The labels multiply with the cost up to which plans are sought. So where the best plan is far above the bound, or
    there is none, that ceiling rises in steps. Each step that finds no plan proves its ceiling a bound.
    """
    rise, labels = FIRST_RISE if best.cost == math.inf else FIRST_RISE_WITH_PLAN, 0
    while best.goes_on:
        listing = _Listing(network, best, rise)
        with suppress(_Stopped):
            _choose_routes(listing.run(), best)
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
        self.graph = _new_graph(self.network, ranges)
        self.store, self.bounds = _new_store(network.tables, self.graph), _new_bounds(self.graph)
        self.kinds = range(len(network.reach))
        self.size = len(self.kinds)
        sizes = np.bitwise_count(np.arange(len(self.graph.loads)))
        self.sets = [np.flatnonzero(sizes == size) for size in range(len(self.graph.stops))]

    def run(self) -> _Listed:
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
        return _Listed(self.network, self.graph, self.store, self.bounds.cover, self.ceiling)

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


def _new_graph(network: Network, ranges: Ranges) -> Graph:
    tables, stops = network.tables, network.tables.points + 1
    links = _links(network, ranges)
    shape = (len(tables.vehicles), stops, stops + 1)
    order = np.ravel_multi_index((links["kind"], links["origin"], links["target"]), shape)
    timed = np.zeros(stops, STOP)
    timed["opens"], timed["closes"] = windows(network)
    timed["service"] = tables.nodes["service"][:stops]
    loads = np.zeros(1)
    for load in tables.nodes["load"][1:stops]:
        loads = np.concatenate([loads, loads + load])
    pieces = earliness_costs(tables)
    if not clock_matters(tables):
        _stop_the_clock(links, timed)
    return Graph(
        links=links,
        first_link=np.searchsorted(order, np.arange(np.prod(shape))).reshape(shape),
        stops=timed,
        loads=loads,
        reach=network.reach,
        exact_drain=pieces & (tables.vehicles["charge_time"] > 0),
        timed_pieces=pieces,
        waits=tables.windows != PENALTY,
        early_price=float(tables.early_price),
        late_price=float(tables.late_price),
        station_price=float(tables.station_price),
    )


def _links(network: Network, ranges: Ranges) -> Records:
    tables = network.tables
    priced = [set(chain) if tables.station_price else set() for chain in network.chains]
    bits = np.array([sum(1 << station_nodes(tables).index(station) for station in chain) for chain in priced], np.int64)
    more = (ranges.reserve, ranges.last_arrival, bits[network.links["chain"]])
    links: Records = append_fields(network.links, ("reserve", "last_arrival", "stations"), more, usemask=False)
    # A drain that nothing depends on would only keep labels from beating one another.
    charging = np.isin(links["kind"], links["kind"][links["chain"] != DIRECT])
    for field in ("need", "need_per_kg", "drain", "drain_per_kg", "reserve"):
        links[field][~charging & np.isinf(tables.vehicles["battery"])[links["kind"]]] = 0
    return links


def _stop_the_clock(links: Records, stops: Records) -> None:
    """Likewise a time."""
    for field in ("time", "time_per_kg", "time_per_kwh"):
        links[field] = 0
    stops["opens"] = stops["service"] = 0


def _new_store(tables: Tables, graph: Graph) -> LabelStore:
    """Its first labels are the vehicles at the depot, one of each type."""
    kinds, stops = len(tables.vehicles), len(graph.stops)
    labels = np.zeros(MAX_LABELS, LABEL)  # the system backs only the pages that get written
    labels["cost"][:kinds] = tables.vehicles["fixed_cost"]
    labels["end"][:kinds] = graph.stops["opens"].max() if graph.timed_pieces else 0
    states = (kinds, len(graph.loads))
    return LabelStore(labels, np.zeros((*states, stops + 1), np.int32), np.zeros((*states, stops)))


def _new_bounds(graph: Graph) -> Bounds:
    links, stops, sets = graph.links, len(graph.stops), len(graph.loads)
    steps = np.zeros((len(graph.reach), stops, stops), STEP)
    steps["cost"], steps["cost_per_kg"], steps["max_load"] = np.inf, np.inf, -1
    for field, best in (("cost", np.minimum), ("cost_per_kg", np.minimum), ("max_load", np.maximum)):
        best.at(steps[field], (links["kind"], links["origin"], links["target"]), links[field])
    return Bounds(steps, np.zeros((sets, stops)), np.zeros(sets), np.zeros(sets))


def _choose_routes(listed: _Listed, best: Incumbent) -> None:
    """Tries the most promising routes first. Their best plan is optimal if no other route can be in a cheaper one."""
    routes = _finished(listed.store)
    building = listed.graph.station_price * np.bitwise_count(routes["stations"])
    least_cost = routes["cost"] + building + listed.cover[(len(listed.cover) - 1) ^ routes["members"]]
    order = np.argsort(least_cost, kind="stable")
    routes, least_cost, count = routes[order], least_cost[order], FIRST_CHOICE
    while best.goes_on:
        cap = min(listed.ceiling, best.cutoff, float(least_cost[count]) if count < len(routes) else np.inf)
        chosen = routes[: np.searchsorted(least_cost, cap)]
        if len(chosen):
            solver = partial(Highs, _program(listed, chosen), presolve=False)
            branch(solver, np.arange(len(chosen)), partial(_plan, best.problem, listed, chosen), best, cap)
        else:
            best.raise_bound(cap)
        if cap >= min(listed.ceiling, best.cutoff):
            return
        count *= GROWTH


def _finished(store: LabelStore) -> Records:
    begin, counts = store.first[:, :, -2].ravel(), np.diff(store.first[:, :, -2:]).ravel()
    states = np.repeat(np.arange(len(counts)), counts)
    routes = np.zeros(len(states), ROUTE)
    routes["label"] = begin[states] + np.arange(len(states)) - (np.cumsum(counts) - counts)[states]
    routes["kind"], routes["members"] = np.divmod(states, store.first.shape[1])
    for field in ("stations", "cost"):
        routes[field] = store.labels[field][routes["label"]]
    return routes


def _bits(sets: Ints) -> tuple[Ints, Ints]:
    """Each set's number beside each of its members."""
    numbers, members = np.nonzero(sets[:, None] >> np.arange(int(sets.max()).bit_length()) & 1)
    return numbers, members


def _program(listed: _Listed, routes: Records) -> Mip:
    tables, program = listed.network.tables, Mip()
    driven = program.add_columns("route", routes["label"][:, None], 1, integer=True)
    program.add_cost(driven, routes["cost"])
    route, point = _bits(routes["members"])
    program.add_rows("serve", np.arange(1, tables.points + 1)[:, None], [Term(point, driven[route], 1.0)], 1, 1)
    kinds = np.arange(len(tables.vehicles))[:, None]
    program.add_rows("fleet", kinds, [Term(routes["kind"], driven, 1.0)], 0, tables.vehicles["count"])
    points = np.arange(tables.points)
    for station in np.unique(_bits(routes["stations"])[1]):
        built = program.add_columns("built", np.array([[station]]), 1, integer=True)
        program.add_cost(built, tables.station_price)
        passes = routes["stations"][route] >> station & 1
        terms = [Term(points, built, 1.0), Term(point, driven[route], -1.0 * passes)]
        program.add_rows(f"built_{station}_for", points[:, None] + 1, terms, 0)
    return program


def _plan(problem: Problem, listed: _Listed, routes: Records, driven: Mask) -> list[Route]:
    return named_routes(problem, [(route["kind"], _nodes(listed, route["label"])) for route in routes[driven]])


def _nodes(listed: _Listed, number: int) -> list[int]:
    label = listed.store.labels[number]
    link = listed.graph.links[label["link"]]
    before = [] if link["origin"] == DEPOT else [*_nodes(listed, label["parent"]), int(link["origin"])]
    return [*before, *listed.network.chains[link["chain"]]]
