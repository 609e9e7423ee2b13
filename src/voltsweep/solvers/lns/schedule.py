"""How a search spends its time: a first plan, fewer vehicles, rounds of annealing, and recombination."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from voltsweep.solvers.kernel.day import NO_BREAK, price_day
from voltsweep.solvers.kernel.route import Kinks, new_kinks, price_route
from voltsweep.solvers.kernel.tables import DEPOT, Ints, Tables, is_tip, tip_nodes
from voltsweep.solvers.lns.partition import Column, recombine
from voltsweep.solvers.lns.state import has_day_rules
from voltsweep.solvers.lns.walk import LnsParameters, Walk
from voltsweep.solvers.meter import Meter

_SETTLED_BY, _ROUNDS_END = 0.02, 0.93
_SETTLING_PER_POINT = 20
_SHORTEST_ROUND = 1000
_ROUND_PER_SQUARED_POINT = 2
_RECOMBINE_AFTER = (3, 6, 12, 24, 48)
_RECOMBINE_SHARE = 0.05
_NEAREST_ROUTES = 4
_LEAST_TRY = 0.05  # of a round, to empty one route
_HOPELESS = 0.8
"""A try is given up with more than this share of a route's points absent. The share falls to 0 as time runs out."""
_REMOVALS_PER_SLICE = 10_000
"""At 100 points. So many take about a twentieth of a second, after which Python can hear Ctrl-C."""

# These are in the units of `Walk.run`.
_PACKING_TEMPERATURE = 0.5
_PACKING_PRIZE = 10.0
_ANNEALING_PRIZE = 3.0

_PRIZE_GROWTH = 0.007
"""For each iteration that a point is absent, as a share of its first prize."""
_PRIZE_MEMORY = 10_000
"""While annealing, the iterations in which a prize falls most of the way back."""


class Schedule:
    """One search, over `iterations` or else the whole budget. Its phases end at shares of that span."""

    def __init__(
        self, walk: Walk, params: LnsParameters, meter: Meter, iterations: int | None, fewest: Callable[[], int]
    ) -> None:
        """`fewest` gives a lower bound on the vehicles."""
        self.walk, self.params, self.meter, self.iterations, self.fewest = walk, params, meter, iterations, fewest
        self.first_evaluation = meter.evaluations
        self.points = walk.tables.points

    @property
    def made(self) -> int:
        return self.meter.evaluations - self.first_evaluation

    @property
    def progress(self) -> float:
        spent = self.meter.progress
        return max(self.made / self.iterations, float(spent >= 1)) if self.iterations else spent

    def run(self) -> None:
        walk, params = self.walk, self.params
        walk.limit_routes(self.points)
        self._build(until=1.0)
        settling = min(_SETTLED_BY, self._share_of(_SETTLING_PER_POINT * self.points))
        self._anneal(min(1.0, self.progress + settling), _PACKING_TEMPERATURE)
        self._save_vehicles()
        for number, (halfway, until) in enumerate(self._rounds()):
            if number in _RECOMBINE_AFTER:
                self._recombine()
            capped = walk.vehicles_are_dear and (number % 2 == 0 or walk.more_vehicles_cannot_pay)
            walk.limit_routes(len(walk.best()) if capped else self.points)
            if number:
                self._build(halfway)
            if number == 0 or not walk.complete:
                walk.adopt(walk.best())
            start = params.start_temperature
            if walk.fixed_costs and walk.has_long_routes and (number == 0 or (number % 2 == 0 and not capped)):
                start = self._empty_routes(until)
            self._anneal(until, start, _ANNEALING_PRIZE if capped else math.inf)
        self._recombine()
        walk.adopt(walk.best())
        self._anneal(1.0, 3 * params.end_temperature)

    def _rounds(self) -> Iterator[tuple[float, float]]:
        """The middle and the end of each. Several short ones, recombined, beat one that is longer than it need be."""
        length = max(_SHORTEST_ROUND, _ROUND_PER_SQUARED_POINT * self.points**2)
        while (now := self.progress) < _ROUNDS_END:
            left = _ROUNDS_END - now
            share = left / max(1, int(left / self._share_of(length)))
            yield now + share / 2, now + share

    def _share_of(self, iterations: float) -> float:
        """The share of the span that so many iterations take, at the pace so far."""
        return iterations * max(self.progress, 1e-12) / max(1, self.made)

    def _slice(self, until: float, start: float, end: float, until_complete: bool = False) -> int:
        """The next iterations of a phase that cools from `start` now to `end` at `until`. Returns their number."""
        left = max(1.0, (until - self.progress) / self._share_of(1))
        longest = _REMOVALS_PER_SLICE / max(5.0, self.params.removed) / min(5.0, max(1.0, self.points / 100))
        size = max(1, min(round(left), self.meter.next_slice(int(longest))))
        made = self.walk.run(size, start, start * (end / start) ** min(1.0, size / left), until_complete)
        self.meter.count(made, self.walk.best_cost)
        return made

    def _build(self, until: float) -> None:
        """Start from nothing, and search until no point is absent."""
        walk = self.walk
        if self.made and self.progress >= 1:
            return
        walk.adopt([])
        self.meter.count(walk.run(1, 1.0, 1.0, False), walk.best_cost)
        self._set_prizes(_PACKING_PRIZE * walk.unit if walk.vehicles_are_dear else walk.overriding_prize)
        while not walk.complete and self.progress < until:
            self._slice(until, _PACKING_TEMPERATURE, _PACKING_TEMPERATURE, until_complete=True)

    def _set_prizes(self, prize: float) -> None:
        self.walk.set_prizes(prize, _PRIZE_GROWTH * prize)

    def _anneal(self, until: float, start: float, prize: float = math.inf) -> None:
        """With a finite prize the search may pass through plans that leave points out, which a tight fleet needs."""
        walk, end, began = self.walk, self.params.end_temperature, self.progress
        prize *= walk.unit
        self._set_prizes(prize)
        while (now := self.progress) < until:
            made = self._slice(until, start * (end / start) ** ((now - began) / (until - began)), end)
            if prize < math.inf:
                walk.ease_prizes(prize, 1 - math.exp(-made / _PRIZE_MEMORY))

    def _drop_shortest_route(self, routes: list[Column], prize: float) -> None:
        self.walk.adopt(sorted(routes, key=lambda route: len(route.stops))[1:])
        self.walk.limit_routes(len(routes) - 1)
        self._set_prizes(prize)

    def _save_vehicles(self) -> None:
        """Take out the shortest route and search until its points have found room, for as long as that pays."""
        walk, last = self.walk, self.params.fleet_share
        while walk.vehicles_are_dear and len(routes := walk.best()) > self.fewest() and (began := self.progress) < last:
            cost, closest, until = walk.best_cost, self.points, began + (last - began) / 10
            self._drop_shortest_route(routes, _PACKING_PRIZE * walk.unit)
            while not walk.complete and self.progress < until:
                self._slice(until, _PACKING_TEMPERATURE, _PACKING_TEMPERATURE, until_complete=True)
                closest = min(closest, walk.absent)  # the nearer it has come, the longer it may try
                until = max(until, began + (last - began) / 2 ** min(closest - 1, 9))
            if walk.best_cost >= cost:
                return

    def _empty_routes(self, until: float) -> float:
        """Begin a round with one route fewer each time that all points have room. Returns the temperature to go on at.

        Annealing never empties a long route, since each step on the way costs more and only the last saves a vehicle.
        It does open one where that pays, so this need not ask whether a smaller fleet is cheaper.
        """
        walk, began, limit = self.walk, self.progress, int(self.walk.plan.totals["route_limit"])
        start, end, prize = self.params.start_temperature, self.params.end_temperature, _ANNEALING_PRIZE * walk.unit
        last = began + (until - began) * min(_ROUNDS_END, 2 * self.params.fleet_share)
        routes, tried_from = walk.current(), began

        def temperature(at: float) -> float:
            return float(start * (end / start) ** ((at - began) / (until - began)))

        while (now := self.progress) < last:
            most_absent = _HOPELESS * self.points / len(routes) * (last - now) / (last - began)
            if walk.complete:
                if len(routes := walk.current()) <= self.fewest():
                    break
                self._drop_shortest_route(routes, prize)
                tried_from = now
            elif now - tried_from > _LEAST_TRY * (until - began) and walk.absent > most_absent:
                break
            pause = now + _LEAST_TRY / 2 * (until - began)
            made = self._slice(pause, temperature(now), temperature(pause), until_complete=True)
            walk.ease_prizes(prize, 1 - math.exp(-made / _PRIZE_MEMORY))
        if not walk.complete:
            walk.adopt(routes)
        walk.limit_routes(limit)
        return max(temperature(min(until, self.progress)), min(start, _PACKING_TEMPERATURE))

    def _recombine(self) -> None:
        walk, meter, budget = self.walk, self.meter, self.meter.budget.seconds
        if not self.params.set_partitioning or walk.best_cost == math.inf or self.progress >= 1:
            return
        seconds = math.inf if budget is None else min(_RECOMBINE_SHARE * budget, budget - meter.seconds)
        if routes := recombine(walk.tables, walk.search.pool, walk.best(), seconds):
            walk.adopt(routes)
        meter.count(1, walk.best_cost)


def serve_leftovers(tables: Tables, routes: list[tuple[int, Ints]]) -> list[tuple[int, Ints]]:
    """Where no feasible plan was found, put the absent points where they break the rules least."""
    routes = list(routes)
    owners = np.full(len(tables.nodes), -1)
    for number, (_, stops) in enumerate(routes):
        owners[stops] = number
    kinks = new_kinks(tables)
    unused = tables.vehicles["count"] - np.bincount([kind for kind, _ in routes], minlength=len(tables.vehicles))
    for point in (1 + np.flatnonzero(owners[1 : tables.points + 1] < 0)).tolist():
        choices = [(number, *routes[number]) for number in _nearest_routes(tables, owners, point)]
        choices += [(len(routes), int(kind), np.empty(0, np.int64)) for kind in np.flatnonzero(unused)]
        number, kind, stops = min(choices, key=lambda choice: _harm(tables, kinks, choice[1], choice[2], point))
        unused[kind] -= number == len(routes)
        routes[number : number + 1] = [(kind, _with_point(tables, stops, point))]
        owners[point] = number
    return routes


def _nearest_routes(tables: Tables, owners: Ints, point: int) -> list[int]:
    by_distance = owners[1 + np.argsort(tables.distance[point, 1 : tables.points + 1], kind="stable")]
    return list(dict.fromkeys(by_distance[by_distance >= 0].tolist()))[:_NEAREST_ROUTES]


def _with_point(tables: Tables, stops: Ints, point: int) -> Ints:
    path = np.concatenate(([DEPOT], stops, [DEPOT]))
    origins, ends = path[:-1], path[1:]
    if has_day_rules(tables) and tables.vehicles["needs_tip"].any():  # it goes before the last tip, or gets one
        if len(stops) == 0:
            return np.array([point, min(tip_nodes(tables), key=lambda tip: tables.distance[point, tip])])
        last_tip = np.flatnonzero(is_tip(tables, ends))[-1]
        origins, ends = origins[: last_tip + 1], ends[: last_tip + 1]
    detours = tables.distance[origins, point] + tables.distance[point, ends] - tables.distance[origins, ends]
    return np.insert(stops, detours.argmin(), point)


def _harm(tables: Tables, kinks: Kinks, kind: int, stops: Ints, point: int) -> tuple[float, float]:
    (cost, excess), (new_cost, new_excess) = (
        price_day(tables, kind, route, NO_BREAK, np.zeros(len(route)), kinks)
        if has_day_rules(tables)
        else price_route(tables, kind, route, kinks)
        for route in (stops, _with_point(tables, stops, point))
    )
    return new_excess - excess, new_cost - cost
