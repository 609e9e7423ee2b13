"""Set partitioning: the cheapest plan that can be put together from routes of different plans."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from voltsweep.solvers.kernel.tables import Floats, Ints, Tables
from voltsweep.solvers.lns.state import Pool

_RELAXED_COLUMNS = 6000
_INTEGER_COLUMNS = 1000
_NODES = 50


class Column(NamedTuple):
    kind: int
    stops: Ints
    cost: float


def recombine(tables: Tables, pool: Pool, best: Sequence[Column], cost: float, seconds: float) -> list[Column] | None:
    """A plan below `cost`, that of `best`, or None. With `seconds` infinite the answer never depends on the clock."""
    deadline = time.perf_counter() + seconds
    columns = [*best, *_pooled_columns(pool)]
    relaxation = _model(tables, columns, len(best))
    if _solve(relaxation, deadline) != highspy.HighsModelStatus.kOptimal:
        return None
    room = cost - relaxation.getObjectiveValue() - 1e-6
    if room <= 0:
        return None
    # A column whose reduced cost exceeds the room cannot be part of a better plan.
    reduced = np.array(relaxation.getSolution().col_dual)[len(best) : len(columns)]
    promising = np.argsort(reduced, kind="stable")[: min(_INTEGER_COLUMNS, int((reduced < room).sum()))]
    columns = [*best, *(columns[len(best) + index] for index in promising)]
    model = _model(tables, columns, len(best))
    count = model.getNumCol()
    model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))
    model.setOptionValue("objective_bound", cost - 1e-6)
    _solve(model, deadline)
    solution = model.getSolution()
    if not solution.value_valid or model.getObjectiveValue() > cost - 1e-6:
        return None
    chosen = [column for column, share in zip(columns, solution.col_value, strict=False) if share > 0.5]
    served = sorted(stop for column in chosen for stop in column.stops.tolist() if stop <= tables.points)
    return chosen if served == list(range(1, tables.points + 1)) else None


def _pooled_columns(pool: Pool) -> list[Column]:
    filled = np.flatnonzero(pool.columns["size"])
    slots = filled[np.argsort(pool.columns["plan_cost"][filled], kind="stable")[:_RELAXED_COLUMNS]]
    kinds, sizes, costs = (pool.columns[field][slots].tolist() for field in ("kind", "size", "cost"))
    return [
        Column(kind, pool.stops[slot, :size], cost)
        for slot, kind, size, cost in zip(slots.tolist(), kinds, sizes, costs, strict=True)
    ]


def _model(tables: Tables, columns: Sequence[Column], routes: int) -> Any:
    """Rows: one for each node but the depot, then one for each vehicle type. Columns: routes, then stations."""
    points, stations, kinds = tables.points, tables.stations, len(tables.vehicles)
    model = highspy.Highs()  # type: ignore[no-untyped-call]
    options: dict[str, Any] = {
        "output_flag": False,
        "threads": 1,
        "presolve": "off",
        "mip_rel_gap": 0.0,
        "mip_max_nodes": _NODES,
    }
    for name, value in options.items():
        model.setOptionValue(name, value)
    lower = np.concatenate((np.ones(points), np.full(stations, -np.inf), np.zeros(kinds)))
    upper = np.concatenate((np.ones(points), np.zeros(stations), tables.vehicles["count"]))
    if kinds == 1 and tables.vehicles["fixed_cost"][0] * routes > 0.5 * sum(column.cost for column in columns[:routes]):
        lower[-1] = routes  # or the relaxation saves a fraction of a dear vehicle, and bounds nothing
    model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.empty(0, np.int32), np.empty(0))
    numbers = np.arange(len(columns))
    owners = np.concatenate((np.repeat(numbers, [len(column.stops) for column in columns]), numbers))
    fleet_rows = points + stations + np.array([column.kind for column in columns])
    rows = np.concatenate((np.concatenate([column.stops for column in columns]) - 1, fleet_rows))
    needed = (rows < points) | (rows >= points + stations) | (tables.station_price > 0)
    owners, rows = np.divmod(np.unique((owners * len(lower) + rows)[needed]), len(lower))
    costs = np.array([column.cost for column in columns])
    _add_columns(model, costs, np.searchsorted(owners, numbers), rows, np.ones(len(rows)))
    if tables.station_price:
        each = np.arange(stations)
        _add_columns(
            model, np.full(stations, tables.station_price), each, points + each, np.full(stations, -routes - 1.0)
        )
    return model


def _add_columns(model: Any, costs: Floats, starts: Ints, rows: Ints, values: Floats) -> None:
    count = len(costs)
    model.addCols(
        count, costs, np.zeros(count), np.ones(count), len(rows), starts.astype(np.int32), rows.astype(np.int32), values
    )


def _solve(model: Any, deadline: float) -> Any:
    if math.isfinite(deadline):
        model.setOptionValue("time_limit", max(1e-3, deadline - time.perf_counter()))
    model.run()
    return model.getModelStatus()
