"""The compiled loop: ruin, recreate, and accept or undo."""

import math

import numpy as np

from voltsweep.solvers.kernel.jit import compiled, inlined, pasted
from voltsweep.solvers.kernel.rng import uniform
from voltsweep.solvers.kernel.tables import DEPOT, Tables, point_nodes, station_nodes
from voltsweep.solvers.lns.editing import copy_stops, rewrite, stops_of
from voltsweep.solvers.lns.recreate import polish, recreate
from voltsweep.solvers.lns.ruin import ruin
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Labels, Search, Snapshot, Work, WorkingPlan


@compiled
def anneal(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, iterations: int) -> int:
    """Returns the number of iterations made. On an empty plan, the first one builds it whatever it costs."""
    control, totals = work.control, plan.totals
    for iteration in range(iterations):
        threshold, routes = np.inf, totals.routes
        totals.iteration += 1
        if totals.routes:
            threshold = totals.cost + _raise_prizes(tables, plan, work)
            threshold -= control.temperature * math.log(1 - uniform(work.stream))
        ruin(tables, plan, work, labels, search, threshold - totals.cost)
        subsidy = control.subsidy * control.temperature
        prizes = recreate(tables, plan, work, labels, search, threshold + subsidy * (totals.routes - routes))
        threshold += subsidy * (totals.routes - routes)
        if (tables.stations or tables.tips or len(plan.fleet) > 1) and prizes < np.inf:
            for route in range(len(plan.fleet), totals.slots):
                record, hopeful = plan.routes[route], totals.cost + prizes - totals.slack < threshold
                if record.size and ((record.touched and hopeful) or totals.opened):
                    polish(tables, plan, work, labels, search, route)
        # A vehicle is not saved by leaving its points out.
        only_drops_points = totals.routes < routes and tables.points - totals.served > control.kept_absent
        if (totals.cost + prizes < threshold and not only_drops_points) or threshold == np.inf:
            _accept(tables, plan, work, search)
        else:
            _undo(tables, plan, work, search.kept)
        totals.opened = totals.closed = DEPOT
        control.temperature *= control.cooling
        if control.stop_when_complete and control.kept_absent == 0:
            return iteration + 1
    return iterations


@compiled
def adopt(tables: Tables, plan: WorkingPlan, work: Work, search: Search, source: Snapshot) -> None:
    """Go on from other routes, which must be feasible."""
    for route in range(len(plan.routes)):
        record = source.routes[route]
        if record.size or plan.routes[route].size or route < len(plan.fleet):
            kind = route if route < len(plan.fleet) else record.kind
            rewrite(tables, plan, route, kind, source.stops[route, : record.size], record.cost)
    _accept(tables, plan, work, search)


@inlined
def _raise_prizes(tables: Tables, plan: WorkingPlan, work: Work) -> float:
    """A point grows dearer while it is absent, until it pays to leave others out for it. Returns the sum."""
    prizes = 0.0
    if work.control.kept_absent:
        for point in point_nodes(tables):
            site = plan.sites[point]
            if site.route == NOWHERE:
                site.prize += work.control.prize_step
                prizes += site.prize
    return prizes


@pasted
def _undo(tables: Tables, plan: WorkingPlan, work: Work, kept: Snapshot) -> None:
    for route in range(plan.totals.slots):
        if plan.routes[route].touched:
            record = kept.routes[route]
            rewrite(tables, plan, route, record.kind, kept.stops[route, : record.size], record.cost)
            plan.routes[route].touched = False
    plan.totals.cost, plan.totals.slack = work.control.kept_cost, 0.0


@inlined
def _accept(tables: Tables, plan: WorkingPlan, work: Work, search: Search) -> None:
    control, totals = work.control, plan.totals
    for route in range(totals.slots):
        if plan.routes[route].touched:
            plan.routes[route].touched = False
            _save_route(plan, route, search.kept)
    absent, cost = tables.points - totals.served, _summed_cost(tables, plan)
    if absent or control.kept_absent:
        for point in point_nodes(tables):
            plan.sites[point].was_absent = plan.sites[point].route == NOWHERE
    if absent < control.best_absent or (absent == control.best_absent and cost < control.best_cost - GAIN):
        control.best_absent, control.best_cost = absent, cost
        for route in range(totals.slots):
            _save_route(plan, route, search.best)
    if absent == 0 and abs(cost - control.kept_cost) > GAIN and cost < control.best_cost + control.pool_margin:
        _pool_routes(plan, search, cost)
    control.kept_absent, control.kept_cost, totals.cost, totals.slack = absent, cost, cost, 0.0


@inlined
def _summed_cost(tables: Tables, plan: WorkingPlan) -> float:
    """Summed afresh, so that rounding errors do not pile up in the running total."""
    cost = 0.0
    for route in range(plan.totals.slots):
        cost += plan.routes[route].cost
    for station in station_nodes(tables):
        cost += plan.sites[station].price if plan.sites[station].visits else 0.0
    return cost


@inlined
def _save_route(plan: WorkingPlan, route: int, snapshot: Snapshot) -> None:
    snapshot.routes[route] = plan.routes[route]
    copy_stops(stops_of(plan, route), snapshot.stops[route], 0)


@inlined
def _pool_routes(plan: WorkingPlan, search: Search, plan_cost: float) -> None:
    """A slot holds the cheapest order of one set of stops. Between two sets, that of the better plan stays."""
    pool = search.pool
    for route in range(len(plan.fleet), plan.totals.slots):
        record = plan.routes[route]
        slot = record.key % len(pool.columns)
        column = pool.columns[slot]
        if record.size == 0:
            continue
        if column.size == 0 or (column.key != record.key and plan_cost < column.plan_cost):
            column.key, column.kind, column.cost, column.plan_cost = record.key, record.kind, np.inf, plan_cost
        if column.key == record.key:
            column.plan_cost = min(column.plan_cost, plan_cost)
            if record.cost < column.cost - GAIN:
                column.cost, column.size = record.cost, copy_stops(stops_of(plan, route), pool.stops[slot], 0)
