"""The mixed-integer model with a binary for each link, along which load, drain and time flow.

A flow is zero on a link that is not used, and is handed on at each point. That needs no big-M rows between stops,
keeps every quantity exact, and has a far tighter relaxation than the paper's variables for each stop.
`solve_links` adds capacity cuts and drops links at the root, and then lets HiGHS branch.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.solvers.exact.incumbent import Incumbent, branch
from voltsweep.solvers.exact.mip import NONE, Highs, Mip, Relaxed, Term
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
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, named_routes

LIGHT = 1e-3
"""A point with less than this share of the largest load cannot be trusted to break a subtour."""

MARGIN = 1e-4
"""Limits are widened by this. Left at the model's 1e-6, so near HiGHS's own tolerances, presolve loses plans."""

WORTH_ADDING = 0.02
CUT_ROUNDS = 30
SETUP_SECONDS_PER_LINK = 3e-5
"""Building a model and loading it into HiGHS cannot be cut short, so they do not begin at the end of a budget."""
DUAL_ERROR = 1e-6
"""The share by which a relaxation's cost and reduced costs are distrusted."""


class LinkGroups(NamedTuple):
    """Groups of links of which a plan uses one at most, and which can therefore share a column or a row."""

    labels: Ints  # by group
    of: Ints  # by link; NONE for a link in no group
    leads: Mask  # by link: whether it is the first of its group


class Flow(NamedTuple):
    columns: Ints  # by link; NONE but for the first of each group, so that a sum over links counts it once

    def term(self, rows: Ints, factors: Floats | float = 1.0) -> Term:
        return Term(rows, self.columns, factors)


def _groups(*keys: Ints, among: Mask | bool = True) -> LinkGroups:
    members = np.flatnonzero(np.broadcast_to(among, keys[0].shape))
    labels = np.column_stack(keys)[members]
    codes = np.ravel_multi_index(tuple(labels.T), labels.max(axis=0, initial=0) + 1)
    _, first, numbers = np.unique(codes, return_index=True, return_inverse=True)
    of, leads = np.full(len(keys[0]), NONE), np.zeros(len(keys[0]), bool)
    of[members], leads[members[first]] = numbers, True
    return LinkGroups(labels[first], of, leads)


def _widened(limit: Floats) -> Floats:
    return limit * (1 + MARGIN / 10) + MARGIN


class LinkModel:
    def __init__(self, network: Network, ranges: Ranges) -> None:
        self.network, self.tables, self.links, self.ranges = network, network.tables, network.links, ranges
        self.program = Mip()
        self.kind, self.origin, self.target, self.chain = (
            self.links[field] for field in ("kind", "origin", "target", "chain")
        )
        self.points = np.arange(1, self.tables.points + 1)[:, None]
        self.used = self._flow("x", _groups(self.kind, self.origin, self.target, self.chain), 1, integer=True)
        self.program.add_cost(self.used.columns, self.links["cost"])
        self._add_routing()
        self._add_stations()
        self.load = self._add_load()
        self.drained = self._add_battery()
        if clock_matters(self.tables):
            self._add_clock()
        self._add_order()

    def _flow(self, name: str, shared: LinkGroups, upper: float = np.inf, *, integer: bool = False) -> Flow:
        columns = np.full(len(self.links), NONE)
        columns[shared.leads] = self.program.add_columns(name, shared.labels, upper, integer=integer)[
            shared.of[shared.leads]
        ]
        return Flow(columns)

    def _rows(self, name: str, rows: LinkGroups, *parts: tuple[Flow, Floats | float], upper: float = np.inf) -> None:
        """For each group, the sum of the parts over its links is at least 0."""
        self.program.add_rows(name, rows.labels, [flow.term(rows.of, factor) for flow, factor in parts], 0, upper)

    def _hand_on(
        self, name: str, leaving: Flow, arriving: list[tuple[Flow, Floats | float]], among: Mask | bool = True
    ) -> None:
        """For each vehicle type and point, what leaves is what arrives."""
        ends = np.concatenate([self.origin, self.target])
        members = np.tile(np.broadcast_to(among, self.kind.shape), 2) & (ends != DEPOT)
        visits = _groups(np.tile(self.kind, 2), ends, among=members)
        out_of, into = np.split(visits.of, 2)
        terms = [leaving.term(out_of, -1.0), *(flow.term(into, factor) for flow, factor in arriving)]
        self.program.add_rows(name, visits.labels, terms, 0, 0)

    def _add_routing(self) -> None:
        program, vehicles = self.program, self.tables.vehicles
        program.add_rows("serve", self.points, [self.used.term(self.target - 1)], 1, 1)
        self._hand_on("go_on", self.used, [(self.used, 1.0)])
        kinds = np.arange(len(vehicles))
        self.fleet = program.add_columns("vehicles", kinds[:, None], vehicles["count"], integer=True)
        program.add_cost(self.fleet, vehicles["fixed_cost"])
        departures = self.used.term(np.where(self.origin == DEPOT, self.kind, NONE))
        program.add_rows("fleet", kinds[:, None], [departures, Term(kinds, self.fleet, -1.0)], 0, 0)
        # Redundant, but cuts on these are sparse, and a branch on one settles a whole pair of stops.
        pairs = _groups(self.origin, self.target)
        self.paired = self._flow("next", pairs, 1, integer=True)
        self._rows("pair", pairs, (self.paired, 1.0), (self.used, -1.0), upper=0)

    def _add_stations(self) -> None:
        chains = self.network.chains
        passes = [(link, station) for link, chain in enumerate(self.chain.tolist()) for station in set(chains[chain])]
        if not passes or self.tables.station_price == 0:
            return
        link, station = np.array(passes).T
        sites, site = np.unique(station, return_inverse=True)
        built = self.program.add_columns("built", sites[:, None], 1, integer=True)
        self.program.add_cost(built, self.tables.station_price)
        for name, stop in (("built_after", self.origin[link]), ("built_before", self.target[link])):
            rows = _groups(station, stop, among=stop != DEPOT)  # a point has one link out and one in
            terms = [Term(rows.of, built[site], rows.leads.astype(float)), Term(rows.of, self.used.columns[link], -1.0)]
            self.program.add_rows(name, rows.labels, terms, 0)

    def _kinds_where(self, links: Mask) -> Mask:
        return np.isin(self.kind, self.kind[links])

    def _add_load(self) -> Flow:
        links = self.links
        matters = self._kinds_where((links["cost_per_kg"] > 0) | (links["need_per_kg"] + links["drain_per_kg"] > 0))
        matters |= self._kinds_where(links["time_per_kg"] > 0)
        shared = _groups(self.kind, self.origin, self.target, self.chain * matters, among=self.origin != DEPOT)
        load = self._flow("load", shared)
        self.program.add_cost(load.columns, links["cost_per_kg"])
        self._rows("min_load", shared, (load, 1.0), (self.used, -links["min_load"]))
        self._rows("max_load", shared, (load, -1.0), (self.used, _widened(links["max_load"])))
        self._hand_on("collect", load, [(load, 1.0), (self.used, self.tables.nodes["load"][self.target])])
        return load

    def _add_battery(self) -> Flow:
        links, direct = self.links, self.chain == DIRECT
        tracked = np.isfinite(self.tables.vehicles["battery"])[self.kind]
        tracked |= self._kinds_where(links["cost_per_kwh"] + links["time_per_kwh"] > 0)
        tracked &= self._kinds_where(links["need"] + links["need_per_kg"] + links["drain"] + links["drain_per_kg"] > 0)
        shared = _groups(self.kind, self.origin, self.target, 1 * ~direct, among=tracked & (self.origin != DEPOT))
        drained = self._flow("drained", shared)
        self.program.add_cost(drained.columns, links["cost_per_kwh"])
        room = _widened(self.network.reach[self.kind]) - links["need"] - self.ranges.reserve * direct
        self._rows("battery", shared, (self.used, room), (drained, -1.0), (self.load, -links["need_per_kg"]))
        self._rows("min_drained", shared, (drained, 1.0), (self.used, -self.ranges.least_drained))
        arriving: list[tuple[Flow, Floats | float]]
        arriving = [(drained, 1.0 * direct), (self.used, links["drain"]), (self.load, links["drain_per_kg"])]
        self._hand_on("drain", drained, arriving, tracked)
        return drained

    def _add_clock(self) -> None:
        tables, links, ranges = self.tables, self.links, self.ranges
        opens, closes = (limit[self.target] for limit in windows(self.network))
        can_be_late = (tables.late_price > 0) & (_widened(ranges.last_arrival) > closes)
        can_be_early = earliness_costs(tables) & (ranges.first_arrival < opens)
        pairs = _groups(self.origin, self.target)
        arrival = self._flow("arrival", pairs)
        self._rows("first_arrival", pairs, (arrival, 1.0), (self.used, -ranges.first_arrival))
        self._rows("last_arrival", pairs, (arrival, -1.0), (self.used, _widened(ranges.last_arrival)))
        departure: list[tuple[Flow, Floats | float]] = [
            (arrival, 1.0),
            (self.used, -links["time"]),
            (self.load, -links["time_per_kg"]),
            (self.drained, -links["time_per_kwh"]),
        ]
        charging = np.isin(pairs.of, pairs.of[(links["time_per_kwh"] > 0) & (self.origin != DEPOT)])
        ready = (self.used, -ranges.first_departure)
        self._rows("first_departure", _groups(self.origin, self.target, among=charging), *departure, ready)
        terms = [arrival.term(self.target - 1, -1.0), *(flow.term(self.origin - 1, by) for flow, by in departure)]
        service = tables.nodes["service"][self.points[:, 0]]
        cannot_wait = earliness_costs(tables)
        self.program.add_rows("clock", self.points, terms, service, service if cannot_wait else np.inf)
        for name, possible, price, sign, limit in (
            ("late", can_be_late, tables.late_price, 1.0, closes),
            ("early", can_be_early, tables.early_price, -1.0, opens),
        ):
            risky = _groups(self.origin, self.target, among=np.isin(pairs.of, pairs.of[possible]))
            miss = self._flow(name, risky)
            self.program.add_cost(miss.columns, price)
            self._rows(f"too_{name}", risky, (miss, 1.0), (arrival, -sign), (self.paired, sign * limit))

    def _add_order(self) -> None:
        """Load breaks every subtour that has some. The points without get a flow that counts them."""
        load = self.tables.nodes["load"][: self.tables.points + 1]
        light = load <= LIGHT * max(1.0, self.links["max_load"].max(initial=0))
        light[DEPOT] = False
        if light.sum() < 2:
            return
        pairs = _groups(self.origin, self.target, among=light[self.origin])
        count = self._flow("count", pairs)
        self._rows("max_count", pairs, (count, -1.0), (self.paired, float(light.sum())))
        row = np.where(light, np.cumsum(light) - 1, NONE)
        terms = [count.term(row[self.origin]), count.term(row[self.target], -1.0)]
        self.program.add_rows("count_on", np.flatnonzero(light)[:, None], terms, 1, 1)


class CapacityCut(NamedTuple):
    """At least `vehicles` enter the set. With a `kind`: one of that type does, if that type serves `point`."""

    points: tuple[int, ...]
    vehicles: int = 0
    kind: int = NONE
    point: int = NONE

    def row(self, model: LinkModel) -> tuple[Ints, Floats, float]:
        """Columns, factors and lower limit."""
        enters = np.isin(model.target, self.points) & ~np.isin(model.origin, self.points)
        if self.kind == NONE:
            columns, factors = model.paired.columns, 1.0 * enters
        else:
            columns, factors = (
                model.used.columns,
                (1.0 * enters - (model.target == self.point)) * (model.kind == self.kind),
            )
        present = (columns != NONE) & (factors != 0)
        return columns[present], factors[present], self.vehicles


def _violated_cuts(model: LinkModel, values: Floats) -> list[CapacityCut]:
    tables, stops = model.tables, model.tables.points + 1
    used = values[model.used.columns]
    # A point that can only be served alone is in no cut.
    shared = np.union1d(
        *(end[(model.origin != DEPOT) & (model.target != DEPOT)] for end in (model.origin, model.target))
    )
    position = np.zeros(stops, int)
    position[shared] = np.arange(1, len(shared) + 1)
    flows = np.zeros((len(tables.vehicles), len(shared) + 1, len(shared) + 1))
    np.add.at(flows, (model.kind, position[model.origin], position[model.target]), used)
    loads, capacity = tables.nodes["load"][shared], tables.vehicles["capacity"].max() + 2 * TOLERANCE
    found: dict[CapacityCut, float] = {}
    for sets, entering in _growing_sets(flows.sum(axis=0)):
        needed = np.maximum(1, np.ceil((sets * loads).sum(axis=1) / capacity))
        for row in np.flatnonzero(needed - entering > WORTH_ADDING):
            found[CapacityCut(tuple(shared[sets[row]].tolist()), int(needed[row]))] = needed[row] - entering[row]
    for kind, flow in enumerate(flows if len(flows) > 1 else ()):
        served = flow.sum(axis=0)[1:]
        for sets, entering in _growing_sets(flow):
            busiest = (sets * served).argmax(axis=1)
            for row in np.flatnonzero(served[busiest] - entering > WORTH_ADDING):
                if sets[row, busiest[row]]:
                    cut = CapacityCut(tuple(shared[sets[row]].tolist()), 0, kind, int(shared[busiest[row]]))
                    found[cut] = served[busiest[row]] - entering[row]
    return sorted(found, key=lambda cut: (-round(found[cut], 6), len(cut.points)))[: 2 * len(shared)]


def _growing_sets(flow: Floats) -> Iterator[tuple[Mask, Floats]]:
    """From each point, a set that takes in the point most tied to it, again and again; and what enters each set."""
    between, served = (flow + flow.T)[1:, 1:], flow.sum(axis=0)[1:]
    seeds = np.arange(len(served))
    sets, ties, entering = np.eye(len(served), dtype=bool), between.copy(), served.copy()
    for _ in seeds[1:]:
        newcomer = np.where(sets, -math.inf, ties).argmax(axis=1)
        entering = entering + served[newcomer] - ties[seeds, newcomer]
        sets[seeds, newcomer] = True
        ties += between[newcomer]
        yield sets, entering


def solve_links(network: Network, best: Incumbent) -> None:
    cuts: list[CapacityCut] = []
    window_cost = best.cost
    priced_windows = network.tables.early_price or network.tables.late_price
    if _worth_building(network, best) and best.cost < math.inf and priced_windows:
        # What the rest of a plan must cost limits how early or late a better plan can be.
        network = narrow(network, window_cost)[0]
        free = network._replace(tables=network.tables._replace(early_price=0.0, late_price=0.0))
        without_windows, least = _shrink(LinkModel(*narrow(free)), best, cuts)
        network, window_cost = without_windows._replace(tables=network.tables), window_cost - least
    if _worth_building(network, best):
        network, _ = _shrink(LinkModel(*narrow(network, window_cost)), best, cuts)
    if _worth_building(network, best):
        model = LinkModel(*narrow(network, window_cost))
        solver, routes = partial(_started_solver, model, cuts, best), partial(_routes, best.problem, model)
        branch(solver, model.used.columns, routes, best, math.inf)


def _worth_building(network: Network, best: Incumbent) -> bool:
    return best.goes_on and best.seconds_left > SETUP_SECONDS_PER_LINK * len(network.links)


def _solver(model: LinkModel, cuts: list[CapacityCut], *, relaxed: bool = False) -> Highs:
    solver = Highs(model.program, relaxed=relaxed)
    for cut in cuts:
        solver.add_row(*cut.row(model))
    return solver


def _started_solver(model: LinkModel, cuts: list[CapacityCut], best: Incumbent) -> Highs:
    """The best plan's stations are left for HiGHS to fill in, as better links may have replaced its own."""
    solver, problem = _solver(model, cuts), best.problem
    if best.cost < math.inf:
        stops = {point.id: node for node, point in enumerate(problem.points, start=1)}
        driven = np.zeros((len(problem.fleet), len(stops) + 1, len(stops) + 1), bool)
        for route in best.routes:
            path = [DEPOT, *(stops[stop] for stop in route.stops if stop in stops), DEPOT]
            driven[list(problem.fleet).index(route.vehicle), path[:-1], path[1:]] = True
        solver.start_without(model.used.columns[~driven[model.kind, model.origin, model.target]])
    return solver


def _shrink(model: LinkModel, best: Incumbent, cuts: list[CapacityCut]) -> tuple[Network, float]:
    """Adds to `cuts`. Returns the links that by their reduced costs a better plan may have, and the model's bound."""
    solver = _solver(model, cuts, relaxed=True)
    solved: Relaxed | None = None
    for _ in range(CUT_ROUNDS):
        relaxed = solver.relax(best.seconds_left, best.meter.budget.clock)
        if relaxed is None:
            break
        solved = relaxed
        best.raise_bound(relaxed.cost * (1 - DUAL_ERROR))
        new = _violated_cuts(model, relaxed.values) if best.goes_on else []
        if not new:
            break
        cuts += new
        for cut in new:
            solver.add_row(*cut.row(model))
    if solved is None or best.settled:
        return model.network, 0.0
    least_with_link = (solved.cost + solved.reduced_costs[model.used.columns]) * (1 - DUAL_ERROR)
    return model.network.only(least_with_link <= best.cost), solved.cost * (1 - DUAL_ERROR)


def _routes(problem: Problem, model: LinkModel, used: Mask) -> list[Route]:
    chosen = model.links[used]
    leaving = {int(link["origin"]): link for link in chosen}
    routes = []
    for link in chosen[chosen["origin"] == DEPOT]:
        nodes = list(model.network.chains[link["chain"]])
        while link["target"] != DEPOT:
            link = leaving[int(link["target"])]
            nodes += [int(link["origin"]), *model.network.chains[link["chain"]]]
        routes.append((int(link["kind"]), nodes))
    return named_routes(problem, routes)
