"""Set partitioning: the cheapest plan that can be put together from routes of different plans."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import highspy
import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.kernel.tables import Ints, Tables, building_prices, is_point, is_station, point_nodes
from voltsweep.solvers.lns.state import RoutePool

_RELAXED_COLUMNS = 6000
_INTEGER_COLUMNS = 450
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 50,  # a limit that, unlike time, is the same on every machine
    "mip_find_analytic_centre": False,  # it ignores the time limit
    "mip_heuristic_run_feasibility_jump": False,
}


class Column(NamedTuple):
    kind: int
    stops: Ints
    cost: float


def recombine(tables: Tables, pool: RoutePool, best: Sequence[Column], seconds: float) -> list[Column] | None:
    """A cheaper plan than `best`, or None. With `seconds` infinite the answer never depends on the clock."""
    deadline = time.perf_counter() + seconds
    cost = sum(column.cost for column in best)
    columns = [*best, *_pooled_columns(pool)]
    relaxation = _model(tables, columns, len(best))
    relaxation.setOptionValue("presolve", "off")
    if _solve(relaxation, deadline) != highspy.HighsModelStatus.kOptimal:
        return None
    room = cost - relaxation.getObjectiveValue() - TOLERANCE
    if room <= 0:
        return None
    # A column whose reduced cost exceeds the room cannot be part of a better plan.
    reduced = np.array(relaxation.getSolution().col_dual)[len(best) : len(columns)]
    promising = np.argsort(reduced, kind="stable")[: min(_INTEGER_COLUMNS, int((reduced < room).sum()))]
    columns = [*best, *(columns[len(best) + index] for index in promising)]
    model = _model(tables, columns, len(best))
    count = model.getNumCol()
    model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))
    model.setOptionValue("objective_bound", cost - TOLERANCE)
    _solve(model, deadline)
    solution = model.getSolution()
    if not solution.value_valid or model.getObjectiveValue() > cost - TOLERANCE:
        return None
    chosen = [column for column, share in zip(columns, solution.col_value, strict=False) if share > 0.5]
    served = sorted(stop for column in chosen for stop in column.stops[is_point(tables, column.stops)].tolist())
    return chosen if served == list(point_nodes(tables)) else None


def _pooled_columns(pool: RoutePool) -> list[Column]:
    filled = np.flatnonzero(pool.columns["size"])
    slots = filled[np.argsort(pool.columns["plan_cost"][filled], kind="stable")[:_RELAXED_COLUMNS]]
    kinds, sizes, costs = (pool.columns[field][slots].tolist() for field in ("kind", "size", "cost"))
    return [
        Column(kind, pool.stops[slot, :size], cost)
        for slot, kind, size, cost in zip(slots.tolist(), kinds, sizes, costs, strict=True)
    ]


def _model(tables: Tables, columns: Sequence[Column], routes: int) -> Any:
    """A row for each point and for each vehicle type. The first `routes` columns are the best plan."""
    points, kinds = tables.points, len(tables.vehicles)
    lower = np.concatenate((np.ones(points), np.zeros(kinds)))
    upper = np.concatenate((np.ones(points), tables.vehicles["count"]))
    if kinds == 1 and tables.vehicles["fixed_cost"][0] * routes > 0.5 * sum(column.cost for column in columns[:routes]):
        lower[-1] = routes  # or the relaxation saves a fraction of a dear vehicle, and bounds nothing
    count, numbers = len(columns), np.arange(len(columns))
    stops = np.concatenate([column.stops for column in columns])
    owners = np.repeat(numbers, [len(column.stops) for column in columns])
    # The best plan's stations count as built. Every route pays in full for others, which keeps the bound tight.
    unbuilt = is_station(tables, stops) & ~np.isin(stops, stops[owners < routes])
    costs = np.array([column.cost for column in columns]) + np.bincount(
        owners, unbuilt * building_prices(tables)[stops]
    )
    serves = is_point(tables, stops)
    rows = np.concatenate((stops[serves] - 1, [points + column.kind for column in columns]))
    owners = np.concatenate((owners[serves], numbers))
    by_column = np.argsort(owners, kind="stable")
    starts, rows = np.searchsorted(owners[by_column], numbers).astype(np.int32), rows[by_column].astype(np.int32)

    model = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        model.setOptionValue(name, value)
    model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.empty(0, np.int32), np.empty(0))
    model.addCols(count, costs, np.zeros(count), np.ones(count), len(rows), starts, rows, np.ones(len(rows)))
    return model


def _solve(model: Any, deadline: float) -> Any:
    """On a thread of its own, so that this one hears Ctrl-C."""
    model.setOptionValue("time_limit", max(0.0, deadline - time.perf_counter()))
    with ThreadPoolExecutor(1) as executor:
        try:
            executor.submit(model.run).result()
        finally:
            model.setOptionValue("time_limit", 0.0)  # which ends a run that is still going
    return model.getModelStatus()
