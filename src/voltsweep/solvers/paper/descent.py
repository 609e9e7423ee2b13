"""The moves of `lns` as a plain descent: no worse plan is accepted, and nothing else of its schedule is used."""

import math

import numpy as np

from voltsweep.solvers.kernel.route import new_kinks, price_route
from voltsweep.solvers.kernel.tables import Ints, Tables
from voltsweep.solvers.lns.parameters import LnsParameters
from voltsweep.solvers.lns.partition import Column
from voltsweep.solvers.lns.state import simplified
from voltsweep.solvers.lns.walk import Walk
from voltsweep.solvers.meter import Meter

Routes = list[tuple[int, Ints]]

PATIENCE = 3
"""A descent ends after about this many moves for each point without a gain."""
FROZEN = 1e-9
GAIN = 1e-6
POINTS_PER_SLICE = 50_000


class Descent:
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
        built = int((visited > tables.points).sum())
        cost = math.fsum(column.cost for column in columns) + tables.station_price * built
        return [(column.kind, column.stops) for column in columns], tables.points - len(visited) + built, cost
