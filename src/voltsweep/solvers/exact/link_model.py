"""The mixed-integer model: a binary for each link, along which load, drain and time flow.

A flow is zero on a link that is not used, and is handed on at each point. That needs no big-M rows between stops,
keeps every quantity exact, and has a far tighter relaxation than the paper's variables for each stop.
"""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.exact.chains import earliness_costs
from voltsweep.solvers.exact.links import DIRECT, Mask, Network
from voltsweep.solvers.exact.narrowing import Ranges, clock_matters, windows
from voltsweep.solvers.exact.program import NONE, Program, Term
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints

LIGHT = 1e-3
"""A point with less than this share of the largest load cannot be trusted to break a subtour."""

MARGIN = 1e-4
"""Limits are widened by this. Left at the model's 1e-6, so near HiGHS's own tolerances, presolve loses plans."""


class Pools(NamedTuple):
    """Groups of links of which a plan uses one at most, and which can therefore share a column or a row."""

    labels: Ints  # by pool
    of: Ints  # by link; NONE for a link in no pool
    leads: Mask  # by link: whether it is the first of its pool


class Flow(NamedTuple):
    columns: Ints  # by link; NONE but for the first of each pool, so that a sum over links counts it once

    def term(self, rows: Ints, factors: Floats | float = 1.0) -> Term:
        return Term(rows, self.columns, factors)


def pools(*keys: Ints, among: Mask | bool = True) -> Pools:
    members = np.flatnonzero(np.broadcast_to(among, keys[0].shape))
    labels = np.column_stack(keys)[members]
    codes = np.ravel_multi_index(tuple(labels.T), labels.max(axis=0, initial=0) + 1)
    _, first, numbers = np.unique(codes, return_index=True, return_inverse=True)
    of, leads = np.full(len(keys[0]), NONE), np.zeros(len(keys[0]), bool)
    of[members], leads[members[first]] = numbers, True
    return Pools(labels[first], of, leads)


def _widened(limit: Floats) -> Floats:
    return limit * (1 + MARGIN / 10) + MARGIN


class LinkModel:
    def __init__(self, network: Network, ranges: Ranges) -> None:
        self.network, self.tables, self.links, self.ranges = network, network.tables, network.links, ranges
        self.program = Program()
        self.kind, self.origin, self.target, self.chain = (
            self.links[field] for field in ("kind", "origin", "target", "chain")
        )
        self.points = np.arange(1, self.tables.points + 1)[:, None]
        self.used = self._flow("x", pools(self.kind, self.origin, self.target, self.chain), 1, integer=True)
        self.program.add_cost(self.used.columns, self.links["cost"])
        self._add_routing()
        self._add_stations()
        self.load = self._add_load()
        self.drained = self._add_battery()
        if clock_matters(self.tables):
            self._add_clock()
        self._add_order()

    def _flow(self, name: str, shared: Pools, upper: float = np.inf, *, integer: bool = False) -> Flow:
        columns = np.full(len(self.links), NONE)
        columns[shared.leads] = self.program.add_columns(name, shared.labels, upper, integer=integer)[
            shared.of[shared.leads]
        ]
        return Flow(columns)

    def _rows(self, name: str, rows: Pools, *parts: tuple[Flow, Floats | float], upper: float = np.inf) -> None:
        """For each pool, the sum of the parts over its links is at least 0."""
        self.program.add_rows(name, rows.labels, [flow.term(rows.of, factor) for flow, factor in parts], 0, upper)

    def _hand_on(
        self, name: str, leaving: Flow, arriving: list[tuple[Flow, Floats | float]], among: Mask | bool = True
    ) -> None:
        """For each vehicle type and point, what leaves is what arrives."""
        ends = np.concatenate([self.origin, self.target])
        members = np.tile(np.broadcast_to(among, self.kind.shape), 2) & (ends != DEPOT)
        visits = pools(np.tile(self.kind, 2), ends, among=members)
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
        pairs = pools(self.origin, self.target)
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
            rows = pools(station, stop, among=stop != DEPOT)  # a point has one link out and one in
            terms = [Term(rows.of, built[site], rows.leads.astype(float)), Term(rows.of, self.used.columns[link], -1.0)]
            self.program.add_rows(name, rows.labels, terms, 0)

    def _kinds_where(self, links: Mask) -> Mask:
        return np.isin(self.kind, self.kind[links])

    def _add_load(self) -> Flow:
        links = self.links
        matters = self._kinds_where((links["cost_per_kg"] > 0) | (links["need_per_kg"] + links["drain_per_kg"] > 0))
        matters |= self._kinds_where(links["time_per_kg"] > 0)
        shared = pools(self.kind, self.origin, self.target, self.chain * matters, among=self.origin != DEPOT)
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
        shared = pools(self.kind, self.origin, self.target, 1 * ~direct, among=tracked & (self.origin != DEPOT))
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
        pairs = pools(self.origin, self.target)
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
        self._rows("first_departure", pools(self.origin, self.target, among=charging), *departure, ready)
        terms = [arrival.term(self.target - 1, -1.0), *(flow.term(self.origin - 1, by) for flow, by in departure)]
        service = tables.nodes["service"][self.points[:, 0]]
        cannot_wait = earliness_costs(tables)
        self.program.add_rows("clock", self.points, terms, service, service if cannot_wait else np.inf)
        for name, possible, price, sign, limit in (
            ("late", can_be_late, tables.late_price, 1.0, closes),
            ("early", can_be_early, tables.early_price, -1.0, opens),
        ):
            risky = pools(self.origin, self.target, among=np.isin(pairs.of, pairs.of[possible]))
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
        pairs = pools(self.origin, self.target, among=light[self.origin])
        count = self._flow("count", pairs)
        self._rows("max_count", pairs, (count, -1.0), (self.paired, float(light.sum())))
        row = np.where(light, np.cumsum(light) - 1, NONE)
        terms = [count.term(row[self.origin]), count.term(row[self.target], -1.0)]
        self.program.add_rows("count_on", np.flatnonzero(light)[:, None], terms, 1, 1)
