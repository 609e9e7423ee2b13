"""The Python face of the compiled search: one plan that moves, and the best that it has been."""

from collections.abc import Sequence

import numpy as np

from voltsweep.solvers.kernel.tables import Tables
from voltsweep.solvers.lns import annealing
from voltsweep.solvers.lns.parameters import LnsParameters
from voltsweep.solvers.lns.partition import Column
from voltsweep.solvers.lns.state import Snapshot, new_labels, new_plan, new_search, new_work

X = {"x0": 1.0, "x1": 1.0, "x2": 0.1, "x3": 0.3, "x4": 0.02, "x5": 0.05, "x6": 0.03, "x7": 0.1, "x8": 0.8, "x9": 0.0}
Y = {"round": 10.0, "prize": 3.0, "step": 0.01, "margin": 0.03, "fresh": 0, "sp": 0.1, "log": 0}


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
        for name, value in X.items():
            control[name] = value
        self.adopt([])

    @property
    def best_cost(self) -> float:
        """inf until some plan has served every point."""
        return np.inf if self.control["best_absent"] else float(self.control["best_cost"])

    @property
    def complete(self) -> bool:
        return bool(self.control["kept_absent"] == 0)

    @property
    def fixed_costs(self) -> float:
        """Of the best plan."""
        routes = self.search.best.routes
        return float(self.tables.vehicles["fixed_cost"][routes["kind"][routes["size"] > 0]].sum())

    @property
    def scale(self) -> float:
        """The best plan's running costs per point: the unit of temperatures and prizes."""
        cost, served = self.control["best_cost"], self.tables.points - self.control["best_absent"]
        return float(max(cost - self.fixed_costs, 1e-4 * cost, 1e-9) / max(1, served))

    def best(self) -> list[Column]:
        return _columns(self.search.best)

    def current(self) -> list[Column]:
        return _columns(self.search.kept)

    def adopt(self, routes: Sequence[Column]) -> None:
        source = Snapshot(np.zeros_like(self.plan.routes), np.zeros(self.plan.stops.shape, np.int64))
        for slot, (kind, stops, cost) in enumerate(routes, start=len(self.plan.fleet)):
            record = source.routes[slot]
            record["kind"], record["size"], record["cost"] = kind, len(stops), cost
            source.stops[slot, : len(stops)] = stops
        annealing.adopt(self.tables, self.plan, self.work, self.search, source)

    def set_prizes(self, prize: float, step: float) -> None:
        self.plan.sites["prize"], self.control["prize_step"] = prize, step

    def limit_routes(self, limit: int) -> None:
        self.plan.totals["route_limit"] = limit

    def run(self, iterations: int, start: float, end: float, until_complete: bool) -> int:
        """Anneal between two temperatures, given in units of `scale`. Returns the number of iterations made."""
        control, scale = self.control, self.scale
        control["scale"], control["pool_margin"] = scale, Y["margin"] * scale * self.tables.points
        control["temperature"], control["cooling"] = start * scale, (end / start) ** (1 / iterations)
        control["stop_when_complete"] = until_complete
        return annealing.anneal(self.tables, self.plan, self.work, self.labels, self.search, iterations)


def _columns(snapshot: Snapshot) -> list[Column]:
    return [
        Column(int(record["kind"]), stops[: record["size"]].copy(), float(record["cost"]))
        for record, stops in zip(snapshot.routes, snapshot.stops, strict=True)
        if record["size"]
    ]
