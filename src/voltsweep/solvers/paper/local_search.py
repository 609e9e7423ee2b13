"""`local_search`: each iteration of a method ends in a descent, whose plan goes back into the method as an array.

The descent makes the moves of `lns`, but accepts no worse plan and uses nothing else of its schedule.
"""

import math
from typing import Protocol

import numpy as np

from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Solution
from voltsweep.solvers.kernel.route import new_kinks, price_route
from voltsweep.solvers.kernel.tables import Ints, Tables, is_station, named_routes, station_nodes
from voltsweep.solvers.lns.partition import Column
from voltsweep.solvers.lns.state import simplified
from voltsweep.solvers.lns.walk import LnsParameters, Walk
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.array_search import ArraySearch, longest_slice
from voltsweep.solvers.paper.decoding import Decoder, decode, numbered_routes, true_cost

Routes = list[tuple[int, Ints]]

PATIENCE = 3
"""A descent ends after about this many moves for each point without a gain."""
FROZEN = 1e-9
GAIN = 1e-6
POINTS_PER_SLICE = 50_000


class Method(ArraySearch, Protocol):
    """A search over the array, taken one iteration at a time."""

    iterations: int
    """How many it makes without a budget."""

    def begin_iteration(self) -> int:
        """Returns its number of evaluations."""

    def outcome(self) -> Ints:
        """The array that the iteration ended with."""

    def replace_outcome(self, array: Ints, fitness: float) -> None: ...


def search_with_descents(problem: Problem, method: Method, seed: int, meter: Meter) -> Solution:
    tables, decoder = method.tables, method.decoder
    descent = _Descent(tables, seed + 1, meter)  # not the method's own stream
    fitness, made = math.inf, 0
    while not meter.spent and (meter.budget.is_set or made < method.iterations):
        left, made = method.begin_iteration(), made + 1
        while left and not meter.spent:
            evaluations = meter.next_slice(min(left, longest_slice(tables)))
            fitness, left = method.run(evaluations), left - evaluations
            meter.count(evaluations, true_cost(fitness))
        improved = None if meter.spent else descent.improve(numbered_routes(tables, decoder, method.outcome()))
        if improved and not meter.spent:
            array = encode(tables, decoder, improved, len(method.outcome()))
            method.replace_outcome(array, decode(tables, decoder, array))
            meter.count(1)
    by_descent = descent.best_cost < true_cost(fitness)
    routes = descent.best_routes if by_descent else numbered_routes(tables, decoder, method.best_array())
    return Solution(named_routes(problem, routes), meter.evaluations, meter.trace)


def encode(tables: Tables, decoder: Decoder, routes: Routes, length: int) -> Ints:
    """The array nearest to a plan. It may decode to another, as it has each station once and repair has its own say."""
    nodes, lineup = tables.points + tables.stations, decoder.lineup
    kinds = lineup.kinds[lineup.pieces - (length - nodes + 1) : lineup.pieces].tolist()
    pieces: list[list[int]] = [[] for _ in kinds]
    without_vehicle: list[int] = []
    for kind, stops in routes:
        free = (piece for piece, own in zip(pieces, kinds, strict=True) if own == kind and not piece)
        next(free, without_vehicle).extend(stops.tolist())
    entries = [entry for separator, piece in enumerate(pieces, start=nodes + 1) for entry in (*piece, separator)]
    unvisited_last = [*entries[:-1], *without_vehicle, *station_nodes(tables)]
    return np.array(list(dict.fromkeys(unvisited_last)), np.int64)


class _Descent:
    def __init__(self, tables: Tables, seed: int, meter: Meter) -> None:
        self.tables, self.meter = tables, meter
        self.best_routes: Routes = []
        self.best_cost = math.inf
        self._walk = Walk(simplified(tables), LnsParameters(), seed)
        self._kinks = new_kinks(tables)

    def improve(self, routes: Routes) -> Routes | None:
        """Each move is one evaluation. None if it ends, or the budget does, before the plan is feasible."""
        self._adopt(routes)
        points, meter = self.tables.points, self.meter
        improved, absent, idle = routes, points, 0
        standing = (points + 1, math.inf)
        while idle < PATIENCE * points and not meter.spent:
            size = meter.next_slice(max(1, min(points, POINTS_PER_SLICE // points)))
            moves = self._walk.run(size, FROZEN, FROZEN, False)
            improved, absent, cost = self._read()
            idle = 0 if (absent, cost + GAIN) < standing else idle + moves
            standing = min(standing, (absent, cost))
            meter.count(moves, math.inf if absent else cost)
            if not absent and cost < self.best_cost:
                self.best_routes, self.best_cost = improved, cost
        return None if absent else improved

    def _adopt(self, routes: Routes) -> None:
        """The moves keep routes feasible, so one that is not gives up its points, and they are inserted anew."""
        longest = self._walk.plan.stops.shape[1] - 2
        priced = [(kind, stops, *price_route(self.tables, kind, stops, self._kinks)) for kind, stops in routes]
        self._walk.adopt(
            [Column(kind, stops, cost) for kind, stops, cost, excess in priced if not excess and len(stops) <= longest]
        )
        dearer_than_any_plan = 1 + 10 * sum(cost for _, _, cost, _ in priced)
        self._walk.set_prizes(dearer_than_any_plan, dearer_than_any_plan / 100)

    def _read(self) -> tuple[Routes, int, float]:
        """The routes as they stand, how many points they leave out, and their cost."""
        tables, columns = self.tables, self._walk.current()
        visited = np.unique(np.concatenate([np.zeros(0, np.int64), *(column.stops for column in columns)]))
        built = int(is_station(tables, visited).sum())
        cost = math.fsum(column.cost for column in columns) + tables.station_price * built
        return [(column.kind, column.stops) for column in columns], tables.points - len(visited) + built, cost
