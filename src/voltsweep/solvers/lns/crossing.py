"""Choose two routes that exchange their ends, and where.

Reinsertion moves a few points at a time, so it hardly ever untangles long routes with tight windows.
"""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.kernel.jit import inlined
from voltsweep.solvers.kernel.rng import below, uniform
from voltsweep.solvers.kernel.tables import Tables
from voltsweep.solvers.lns.editing import can_add_vehicle, position_of
from voltsweep.solvers.lns.segments import MARGIN, battery_lasts, drive, joined_cost, read_head
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Plan, Search, Work

_NEAR, _WEIGHED = 10, 30
_BLINK = 0.3


class Cut(NamedTuple):
    route: int
    kept: int  # the number of stops before it


@inlined
def cut_after(plan: Plan, point: int) -> Cut:
    route = plan.sites[point].route
    return Cut(route, position_of(plan, route, point) + 1)


@inlined
def any_crossing(tables: Tables, plan: Plan, work: Work, search: Search, centre: int) -> Cut:
    """A cut before some point near the centre, whatever it costs to go on there. Its route may be `NOWHERE`."""
    for point in search.neighbours[centre, below(work.stream, min(tables.points, _NEAR)) :]:
        other = plan.sites[point].route
        if other not in (plan.sites[centre].route, NOWHERE):
            return Cut(other, position_of(plan, other, point))
    return Cut(NOWHERE, 0)


@inlined
def cheap_crossing(tables: Tables, plan: Plan, work: Work, search: Search, centre: int, allowance: float) -> Cut:
    """The cut that adds least, if less than `allowance`. One in an empty route splits the centre's route in two."""
    ours, chosen = cut_after(plan, centre), Cut(NOWHERE, 0)
    record = plan.routes[ours.route]
    for point in search.neighbours[centre, :_WEIGHED]:
        other = plan.sites[point].route
        if point == centre and ours.kept < record.size and can_add_vehicle(plan, record.kind):
            theirs = Cut(record.kind, 0)
        elif other not in (ours.route, NOWHERE) and plan.routes[other].kind == record.kind:
            theirs = Cut(other, position_of(plan, other, point))
        else:
            continue
        cost = _joined(tables, plan, ours, theirs)
        if cost < np.inf:
            added = cost + _joined(tables, plan, theirs, ours) - record.cost - plan.routes[theirs.route].cost
            if point == centre:
                added -= work.control.subsidy * work.control.temperature
            if added < allowance - GAIN and uniform(work.stream) > _BLINK:
                chosen, allowance = theirs, added
    return chosen


@inlined
def _joined(tables: Tables, plan: Plan, start: Cut, end: Cut) -> float:
    """The estimated cost of what lies before one cut, followed by what lies after the other."""
    vehicle = plan.fleet[plan.routes[start.route].kind]
    before, after = plan.gaps[start.route, start.kept], plan.gaps[end.route, end.kept]
    if before.head.load + plan.routes[end.route].load - after.head.load > vehicle.capacity + MARGIN:
        return np.inf
    origin, stop = plan.stops[start.route, start.kept], plan.stops[end.route, end.kept + 1]
    leg = tables.legs[vehicle.kind, origin, stop]
    arrival = drive(vehicle, read_head(before.head), tables.distance[origin, stop], leg)
    return joined_cost(vehicle, arrival, after.tail) if battery_lasts(vehicle, arrival, after.tail) else np.inf
