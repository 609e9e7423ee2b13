"""The Python side of the compiled search: its parameters, one plan that moves, and the best that it has been."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from voltsweep.model.fields import Number, PositiveCount
from voltsweep.solvers.contract import Parameters
from voltsweep.solvers.kernel.day import NO_BREAK
from voltsweep.solvers.kernel.tables import Ints, Tables, is_station
from voltsweep.solvers.lns import annealing, day_steps  # noqa: F401 (the second registers its steps)
from voltsweep.solvers.lns.day_routes import schedule_draft
from voltsweep.solvers.lns.partition import Column
from voltsweep.solvers.lns.state import Snapshot, has_day_rules, new_labels, new_plan, new_search, new_work

_USUAL_ROUTE = 10
_SUBSIDY = 4.0
"""Reinsertion closes long routes more readily than it opens them, so without this a plan cools with too few."""
_POOL_MARGIN = 0.05
"""Routes are pooled from plans that are no further above the best than this share of its running costs."""


class LnsParameters(Parameters):
    iterations: PositiveCount | None = Field(
        default=None,
        description="Ruin-and-recreate steps in one search. By default the budget, or a number to suit the size.",
    )
    removed: Annotated[Number, Field(ge=1, le=100)] = Field(
        default=10.0, description="The mean number of points that a step takes out."
    )
    string_length: Annotated[Number, Field(ge=1, le=100)] = Field(
        default=10.0, description="The most stops that a step takes out of one route."
    )
    blink: Annotated[Number, Field(ge=0, le=0.5)] = Field(
        default=0.01, description="The probability that an insertion overlooks a place."
    )
    start_temperature: Annotated[Number, Field(gt=0, le=100)] = Field(
        default=2.0, description="The mean worsening that is accepted at first, in running costs per point."
    )
    end_temperature: Annotated[Number, Field(gt=0, le=100)] = Field(
        default=0.04, description="The same at the end of a round of annealing."
    )
    fleet_share: Annotated[Number, Field(ge=0, le=0.9)] = Field(
        default=0.35, description="The most of the search that goes into saving vehicles before annealing."
    )
    set_partitioning: bool = Field(default=True, description="Whether HiGHS recombines the routes of good plans.")


class Walk:
    def __init__(self, tables: Tables, params: LnsParameters, seed: int) -> None:
        self.tables = tables
        self.plan = new_plan(tables)
        self.work = new_work(tables, self.plan, seed)
        self.labels = new_labels(tables, self.plan)
        self.search = new_search(tables, self.plan)
        self.control = control = self.work.control
        control["removed"], control["string_length"] = params.removed, params.string_length
        control["blink"], control["best_absent"] = params.blink, tables.points + 1
        self._service_cost = 0.0  # what every plan pays for the time at its points
        if has_day_rules(tables):
            self._service_cost = (
                tables.vehicles["time_cost"].min() * tables.nodes["service"][1 : tables.points + 1].sum()
            )
        self.adopt([])

    @property
    def best_cost(self) -> float:
        """inf until some plan has served every point."""
        return np.inf if self.control["best_absent"] else float(self.control["best_cost"])

    @property
    def absent(self) -> int:
        return int(self.control["kept_absent"])

    @property
    def complete(self) -> bool:
        return self.absent == 0

    @property
    def fixed_costs(self) -> float:
        """Of the best plan."""
        routes = self.search.best.routes
        return float(self.tables.vehicles["fixed_cost"][routes["kind"][routes["size"] > 0]].sum())

    @property
    def scale(self) -> float:
        """The best plan's running costs per point."""
        cost, served = self.control["best_cost"], self.tables.points - self.control["best_absent"]
        unavoidable = self.fixed_costs + self._service_cost * served / self.tables.points
        return float(max(cost - unavoidable, 1e-4 * cost, 1e-9) / max(1, served))

    @property
    def unit(self) -> float:
        """Of temperatures and prizes. It grows with the routes, since longer ones take more heat to rearrange."""
        return self.scale * math.sqrt(self._stretch)

    @property
    def _stretch(self) -> float:
        """How many times longer than usual the trips of the best plan are; 1 if they are shorter."""
        routes = self.search.best.routes
        trips = int(routes["unloadings"].sum() + self._unloads_at_home * np.count_nonzero(routes["size"]))
        return max(1.0, self.tables.points / max(1, trips) / _USUAL_ROUTE)

    @property
    def _unloads_at_home(self) -> bool:
        return not (has_day_rules(self.tables) and self.tables.vehicles["needs_tip"].any())

    @property
    def vehicles_are_dear(self) -> bool:
        """Whether they make up most of the cost of the best plan."""
        return self.fixed_costs > self.best_cost / 2

    @property
    def has_long_routes(self) -> bool:
        """Longer than a step takes out of one route."""
        return bool(self.tables.points > _USUAL_ROUTE * np.count_nonzero(self.search.best.routes["size"]))

    @property
    def more_vehicles_cannot_pay(self) -> bool:
        return bool((len(self.best()) + 1) * self.tables.vehicles["fixed_cost"].min() >= self.best_cost)

    @property
    def overriding_prize(self) -> float:
        """A price for leaving a point out, beside which the cost of the routes hardly counts."""
        fleet = self.plan.fleet
        dearest_trip = (fleet["fixed_cost"] + 2 * fleet["rate"] * self.tables.distance.max()).max()
        return float(10 * (1 + self.control["kept_cost"] + dearest_trip))

    def best(self) -> list[Column]:
        return _columns(self.search.best)

    def current(self) -> list[Column]:
        return _columns(self.search.kept)

    def schedule(self, kind: int, stops: Ints) -> tuple[int, tuple[float, ...] | None]:
        """The number of a route's stops that come before its break, and its charges where they are chosen."""
        if not has_day_rules(self.tables) or len(stops) >= len(self.work.draft):
            return NO_BREAK, None
        vehicle, visits = self.plan.fleet[kind], int(is_station(self.tables, stops).sum())
        _, break_at = schedule_draft(self.tables, vehicle, self.work, stops, True)
        return break_at, tuple(self.work.day.charges[:visits].tolist()) if vehicle["partial"] else None

    def adopt(self, routes: Sequence[Column]) -> None:
        """Go on from these routes, which must be feasible. They need not serve every point."""
        source = Snapshot(np.zeros_like(self.plan.routes), np.zeros(self.plan.stops.shape, np.int64))
        for slot, (kind, stops, cost) in enumerate(routes, start=len(self.plan.fleet)):
            record = source.routes[slot]
            record["kind"], record["size"], record["cost"] = kind, len(stops), cost
            source.stops[slot, : len(stops)] = stops
        annealing.adopt(self.tables, self.plan, self.work, self.search, source)

    def set_prizes(self, prize: float, step: float) -> None:
        """What it costs to leave a point out, and by how much that rises in each iteration that it stays out."""
        self.plan.sites["prize"], self.control["prize_step"] = prize, step

    def ease_prizes(self, towards: float, share: float) -> None:
        self.plan.sites["prize"] += share * (towards - self.plan.sites["prize"])

    def limit_routes(self, limit: int) -> None:
        self.plan.totals["route_limit"] = limit

    def run(self, iterations: int, start: float, end: float, until_complete: bool) -> int:
        """Anneal between two temperatures, given in `unit`s. Returns the number of iterations made."""
        control, scale = self.control, self.scale
        control["scale"], control["pool_margin"] = scale, _POOL_MARGIN * scale * self.tables.points
        control["temperature"], control["cooling"] = start * self.unit, (end / start) ** (1 / iterations)
        control["subsidy"], control["stop_when_complete"] = _SUBSIDY * (1 - 1 / self._stretch), until_complete
        return annealing.anneal(self.tables, self.plan, self.work, self.labels, self.search, iterations)


def _columns(snapshot: Snapshot) -> list[Column]:
    return [
        Column(int(record["kind"]), stops[: record["size"]].copy(), float(record["cost"]))
        for record, stops in zip(snapshot.routes, snapshot.stops, strict=True)
        if record["size"]
    ]
