"""How a search spends its time: a first plan, fewer vehicles, rounds of annealing, and recombination."""

import math

import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.lns.parameters import LnsParameters
from voltsweep.solvers.lns.partition import recombine
from voltsweep.solvers.lns.walk import Walk, Y
from voltsweep.solvers.meter import Meter

_POINTS_PER_SLICE = 100_000
"""Divided by the size, the iterations between two returns to Python."""


class Schedule:
    """One search, over `iterations` or else the whole budget. Its phases end at shares of that span."""

    def __init__(self, walk: Walk, params: LnsParameters, meter: Meter, iterations: int | None) -> None:
        self.walk, self.params, self.meter, self.iterations = walk, params, meter, iterations
        self.first_evaluation = meter.evaluations
        self.points = walk.tables.points

    @property
    def made(self) -> int:
        return self.meter.evaluations - self.first_evaluation

    @property
    def progress(self) -> float:
        if self.meter.spent:
            return 1.0
        return self.made / self.iterations if self.iterations else self.meter.progress

    def run(self) -> None:
        self._build()
        self._anneal(min(0.02, self._share_of(20 * self.points)), self.params.start_temperature / 3)
        self._save_vehicles(self.params.fleet_share)
        rounds = 0
        while self.progress < 0.93:
            left = 0.93 - self.progress
            count = max(1, int(left / self._share_of(max(1000, Y["round"] * self.points**2))))
            self._anneal(self.progress + left / count, self.params.start_temperature)
            rounds += 1
            self._log(f"round {self.walk.control['kept_cost']:.2f}")
            if count == 1:
                break
            if rounds & (rounds - 1) == 0 and rounds > 1:
                self._recombine(Y["sp"] / 2)
            if not self._vehicles_are_dear() or self.points < 30:
                self._build()
                self._save_vehicles(self.progress + left / count / 3)
        self._recombine(0.06)
        self.walk.adopt(self.walk.best())
        self._anneal(1.0, 3 * self.params.end_temperature)

    def _log(self, text: str) -> None:
        if Y["log"]:
            print(f"  {self.meter.seconds:.2f} {self.made} {text} best {self.walk.best_cost:.2f}")

    def _share_of(self, iterations: float) -> float:
        """The share of the span that so many iterations take, at the pace so far."""
        return iterations * max(self.progress, 1e-9) / max(1, self.made)

    def _step(self, until: float, start: float, end: float, until_complete: bool = False) -> None:
        """One slice of a phase that cools from `start` now to `end` at `until`."""
        left = max(1.0, (until - self.progress) / self._share_of(1))
        size = min(round(left), self.meter.next_slice(max(10, _POINTS_PER_SLICE // max(50, self.points))))
        made = self.walk.run(size, start, start * (end / start) ** min(1.0, size / left), until_complete)
        self.meter.count(made, self.walk.best_cost)

    def _build(self) -> None:
        if self.meter.evaluations and self.progress >= 1:
            return
        self.walk.adopt([])
        self.walk.set_prizes(0.0, 0.0)
        self.meter.count(self.walk.run(1, 1.0, 1.0, False), self.walk.best_cost)

    def _anneal(self, until: float, start: float) -> None:
        walk, end = self.walk, self.params.end_temperature
        if not walk.complete:
            dearer_than_any_plan = 1 + 10 * float(walk.control["kept_cost"])
            walk.set_prizes(dearer_than_any_plan, dearer_than_any_plan / 100)
            while not walk.complete and self.progress < until:
                self._step(until, start, start, until_complete=True)
        walk.set_prizes(np.inf, 0.0)
        began = self.progress
        while (now := self.progress) < until:
            self._step(until, start * (end / start) ** ((now - began) / (until - began)), end)

    def _vehicles_are_dear(self) -> bool:
        return self.walk.fixed_costs > self.walk.scale * self.points

    def _save_vehicles(self, until: float) -> None:
        """Take out a route and search until its points have found room, for as long as that pays."""
        walk, tables = self.walk, self.walk.tables
        fewest = max(1, math.ceil(tables.nodes["load"].sum() / (tables.vehicles["capacity"].max() + TOLERANCE)))
        while walk.complete and self._vehicles_are_dear() and self.progress < until:
            routes, cost = walk.current(), walk.control["kept_cost"]
            if len(routes) <= fewest:
                return
            walk.adopt(sorted(routes, key=lambda route: len(route.stops))[1:])
            walk.limit_routes(len(routes) - 1)
            walk.set_prizes(Y["prize"] * walk.scale, Y["step"] * walk.scale)
            heat = Y.get("heat", 0.5)
            while not walk.complete and self.progress < until:
                self._step(until, heat, heat, until_complete=True)
            walk.limit_routes(self.points)
            self._log(f"fleet {len(routes) - 1} absent {walk.control['kept_absent']}")
            if not walk.complete or walk.control["kept_cost"] >= cost:
                walk.adopt(routes)
                return

    def _recombine(self, share: float) -> None:
        walk, meter, budget = self.walk, self.meter, self.meter.budget.seconds
        if not self.params.set_partitioning or walk.best_cost == np.inf or self.progress >= 1:
            return
        seconds = math.inf if budget is None else min(share * budget, budget - meter.seconds)
        routes = recombine(walk.tables, walk.search.pool, walk.best(), walk.best_cost, seconds)
        if routes:
            walk.adopt(routes)
        meter.count(1, walk.best_cost)
        self._log("sp")
