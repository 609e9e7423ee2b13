"""Change the routes of a plan, and keep its totals and summaries true."""

import numpy as np

from voltsweep.solvers.kernel.jit import extensible, inlined, pasted, step
from voltsweep.solvers.kernel.route import price_route
from voltsweep.solvers.kernel.tables import DEPOT, PENALTY, Ints, Records, Tables, is_point, is_station, leg_between
from voltsweep.solvers.lns.segments import (
    advance,
    charge_before,
    clash_cost,
    drive,
    drive_back,
    end_at_depot,
    joined_cost,
    leave_depot,
    read_head,
    serve_before,
    write_head,
    write_tail,
)
from voltsweep.solvers.lns.state import NOWHERE, Work, WorkingPlan

DETOUR_SAVING = 0.5
"""The share of the detours to stations that placing them anew is hoped to save."""


@pasted
def stops_of(plan: WorkingPlan, route: int) -> Ints:
    return plan.stops[route, 1 : plan.routes[route].size + 1]


@inlined
def position_of(plan: WorkingPlan, route: int, point: int) -> int:
    """Counted among the stops from 0."""
    position = 0
    while plan.stops[route, position + 1] != point:
        position += 1
    return position


@inlined
def copy_stops(source: Ints, target: Ints, start: int) -> int:
    """Returns the position after the last stop written."""
    for index in range(len(source)):
        target[start + index] = source[index]
    return start + len(source)


@inlined
def insert_stop(stops: Ints, size: int, position: int, stop: int) -> int:
    for index in range(size, position, -1):
        stops[index] = stops[index - 1]
    stops[position] = stop
    return size + 1


@inlined
def can_add_vehicle(plan: WorkingPlan, kind: int) -> bool:
    vehicle = plan.fleet[kind]
    return bool(vehicle.used < vehicle.count and plan.totals.routes < plan.totals.route_limit)


@inlined
def free_slot(plan: WorkingPlan) -> int:
    route = len(plan.fleet)
    while plan.routes[route].size:
        route += 1
    return route


@extensible
def draft_cost(tables: Tables, plan: WorkingPlan, work: Work, kind: int, size: int) -> float:
    """Without the building of stations; inf if the draft breaks a rule."""
    cost, excess = price_route(tables, kind, work.draft[:size], work.kinks)
    return np.inf if excess > 0 or size + 2 > plan.stops.shape[1] else cost


@step
def rewrite(tables: Tables, plan: WorkingPlan, route: int, kind: int, stops: Ints, cost: float) -> None:
    """Give a route new stops, which must be feasible at that cost. Points that it loses become absent."""
    record, totals = plan.routes[route], plan.totals
    _withdraw(tables, plan, route)
    record.kind, record.size, record.cost, record.touched = kind, len(stops), cost, True
    plan.stops[route, copy_stops(stops, plan.stops[route], 1)] = DEPOT
    _enrol(tables, plan, route)
    totals.slots = max(totals.slots, route + 1)
    summarise(tables, plan, route)
    totals.slack += record.slack


@inlined
def _withdraw(tables: Tables, plan: WorkingPlan, route: int) -> None:
    record, totals = plan.routes[route], plan.totals
    for stop in stops_of(plan, route):
        site = plan.sites[stop]
        if is_station(tables, stop):
            site.visits -= 1
            totals.cost -= 0.0 if site.visits else site.price
        elif site.route == route:
            site.route = NOWHERE
    _count(plan.fleet[record.kind], record, totals, -1)
    if record.touched:
        totals.slack -= record.slack


@inlined
def _enrol(tables: Tables, plan: WorkingPlan, route: int) -> None:
    record, totals = plan.routes[route], plan.totals
    points, key = 0, record.kind
    for stop in stops_of(plan, route):
        site = plan.sites[stop]
        if is_station(tables, stop):
            totals.cost += 0.0 if site.visits else site.price
            site.visits += 1
            key += site.key if site.price else 0
        elif is_point(tables, stop):
            site.route = site.home = route
            points += 1
            key += site.key
    record.points, record.key = points, key
    _count(plan.fleet[record.kind], record, totals, 1)


@inlined
def _count(vehicle: Records, record: Records, totals: Records, sign: int) -> None:
    if record.size:
        vehicle.used += sign
        totals.routes += sign
        totals.served += sign * record.points
        totals.cost += sign * record.cost


@extensible
def summarise(tables: Tables, plan: WorkingPlan, route: int) -> None:
    """Give each gap of a route its head and its tail, and the route its load and its slack."""
    _summarise_heads(tables, plan, route)
    _summarise_tails(tables, plan, route)


@inlined
def _summarise_heads(tables: Tables, plan: WorkingPlan, route: int) -> None:
    record, stops, gaps = plan.routes[route], plan.stops[route], plan.gaps[route]
    vehicle = plan.fleet[record.kind]
    head = leave_depot(vehicle, tables.nodes[DEPOT])
    for position in range(record.size + 1):
        write_head(gaps[position].head, head)
        record.load = head.load
        head = advance(tables, vehicle, head, stops[position], stops[position + 1])
    # Under `penalty` a point that is inserted later can take up the time by which others are early.
    record.slack = record.cost - head.cost + head.window_cost if tables.windows == PENALTY and record.size else 0.0


@inlined
def _summarise_tails(tables: Tables, plan: WorkingPlan, route: int) -> None:
    record, stops, gaps = plan.routes[route], plan.stops[route], plan.gaps[route]
    vehicle = plan.fleet[record.kind]
    tail = end_at_depot(vehicle, tables.nodes[DEPOT], record.load)
    for position in range(record.size, -1, -1):
        gap, origin, stop = gaps[position], stops[position], stops[position + 1]
        leg = leg_between(tables, vehicle, origin, stop)
        write_tail(gap.tail, tail)
        gap.length, gap.clash, gap.estimate = leg.length, 0.0, record.cost
        if record.size and not vehicle.exact:
            arrival = drive(vehicle, read_head(gap.head), leg)
            if vehicle.clash_price < np.inf:
                gap.clash, gap.estimate = (
                    clash_cost(vehicle, arrival, gap.tail),
                    joined_cost(vehicle, arrival, gap.tail),
                )
        tail = drive_back(vehicle, tail, leg, gap.head.load)
        if not is_station(tables, origin):
            tail = serve_before(vehicle, tail, tables.nodes[origin])
        else:
            before = stops[position - 1]
            approach = leg_between(tables, vehicle, before, origin)
            tail = charge_before(vehicle, tail, gap.head.clock - gaps[position - 1].head.clock - approach.time)
            detour = approach.length + leg.length - tables.distance[before, stop]
            record.slack += DETOUR_SAVING * vehicle.rate * max(0.0, detour)
