"""Take strings of points out of neighbouring routes (Christiaens and Vanden Berghe, 2020).

Now and then it makes a change that reinsertion alone would never make: other stations, a new route, or two routes that
exchange their ends. Reinsertion moves a few points at a time, so it hardly ever untangles long routes.
"""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.kernel.jit import extensible, inlined, pasted, step
from voltsweep.solvers.kernel.rng import below, uniform
from voltsweep.solvers.kernel.tables import Tables, is_point, is_station, leg_between, station_nodes
from voltsweep.solvers.lns.editing import (
    can_add_vehicle,
    copy_stops,
    draft_cost,
    free_slot,
    insert_stop,
    position_of,
    rewrite,
    stops_of,
)
from voltsweep.solvers.lns.labelling import QUICK, THOROUGH, place_stations, set_tolls
from voltsweep.solvers.lns.segments import MARGIN, battery_lasts, drive, joined_cost, read_head
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Labels, Search, Work, WorkingPlan

# Probabilities in each iteration:
_P_STATIONS = 0.02
_P_CHEAP_CROSSING, _P_ANY_CROSSING = 0.5, 0.05
_P_OPEN = 0.03
# For each route that loses a string:
_P_RETYPE = 0.03
_P_EMPTY = 0.003
_P_SPLIT, _P_SPARE_MORE = 0.5, 0.9
_P_CUT_STATIONS = 0.1
_P_DROP_IDLE = 0.8
# For each change of stations:
_P_DETOUR = 0.3

_FEW = 3
_SHORT_ROUTE = 4
"""Up to this many stops, every station is tried."""
# In choosing two routes to cross:
_NEAR, _WEIGHED = 10, 30
_BLINK = 0.3


class Cut(NamedTuple):
    route: int
    kept: int  # the number of stops before it


@pasted
def ruin(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, allowance: float) -> None:
    """`allowance` is the most that this iteration may add to the cost."""
    stream, control = work.stream, work.control
    centre = _pick_centre(tables, plan, work)
    if change_trips(tables, plan, work, centre):
        if uniform(stream) < 0.5:
            return
    elif tables.stations and uniform(stream) < _P_STATIONS:
        _change_stations(tables, plan, work, labels, centre)
        if uniform(stream) < 0.5:
            return
    elif plan.sites[centre].route != NOWHERE:
        if not control.kept_absent and uniform(stream) < _P_CHEAP_CROSSING:
            theirs = cheap_crossing(tables, plan, work, search, centre, allowance)
            if theirs.route != NOWHERE:
                _exchange_tails(tables, plan, work, labels, search, _cut_after(plan, centre), theirs, False)
                return
        if uniform(stream) < _P_ANY_CROSSING:
            theirs = _any_crossing(tables, plan, work, search, centre)
            if theirs.route != NOWHERE and may_cross(tables, plan, _cut_after(plan, centre), theirs):
                _exchange_tails(tables, plan, work, labels, search, _cut_after(plan, centre), theirs, True)
    longest = min(control.string_length, max(2.0, tables.points / max(1, plan.totals.routes)))
    strings = int(1 + uniform(stream) * max(1.0, 4 * control.removed / (1 + longest) - 1))
    for point in search.neighbours[centre]:
        route = plan.sites[point].route
        if route != NOWHERE and may_lose_string(tables, plan, route, point):
            size = _draft_without_string(tables, plan, work, route, point, longest)
            _settle(tables, plan, work, labels, route, _pick_vehicle(plan, work, route), size)
            strings -= 1
            if strings == 0:
                break
    if uniform(stream) < _P_OPEN:
        _open_route(tables, plan, work, labels, search, centre)


@extensible
def change_trips(tables: Tables, plan: WorkingPlan, work: Work, centre: int) -> bool:
    """Returns whether it changed the plan. Only a working day has several trips."""
    return False


@extensible
def may_cross(tables: Tables, plan: WorkingPlan, one: Cut, other: Cut) -> bool:
    return True


@extensible
def may_lose_string(tables: Tables, plan: WorkingPlan, route: int, point: int) -> bool:
    """Each trip loses at most one."""
    return not plan.routes[route].touched


@inlined
def _pick_centre(tables: Tables, plan: WorkingPlan, work: Work) -> int:
    """Any point; but while some are absent, half of the time one of those."""
    centre = 1 + below(work.stream, tables.points)
    if work.control.kept_absent and uniform(work.stream) < 0.5:
        while plan.sites[centre].route != NOWHERE:
            centre = centre % tables.points + 1
    return centre


@inlined
def _pick_vehicle(plan: WorkingPlan, work: Work, route: int) -> int:
    if len(plan.fleet) > 1 and uniform(work.stream) < _P_RETYPE:
        kind = below(work.stream, len(plan.fleet))
        if plan.fleet[kind].used < plan.fleet[kind].count:
            return kind
    return int(plan.routes[route].kind)


@inlined
def _draft_without_string(tables: Tables, plan: WorkingPlan, work: Work, route: int, point: int, longest: float) -> int:
    """The string runs through `point`, and may spare some stops in its middle."""
    stream, stops = work.stream, stops_of(plan, route)
    if uniform(stream) < _P_EMPTY:
        return 0
    length, spared = int(1 + uniform(stream) * min(len(stops), longest)), 0
    if 1 < length < len(stops) and uniform(stream) < _P_SPLIT:
        spared = 1
        while length + spared < len(stops) and uniform(stream) < _P_SPARE_MORE:
            spared += 1
    span, position = length + spared, position_of(plan, route, point)
    lowest = max(0, position - span + 1)
    start = lowest + below(stream, min(position, len(stops) - span) - lowest + 1)
    spared_from = start + 1 + below(stream, length - 1)
    keeps_stations, size = uniform(stream) > _P_CUT_STATIONS, 0
    for index, stop in enumerate(stops):
        in_string = start <= index < start + span and not spared_from <= index < spared_from + spared
        if not in_string or (keeps_stations and not is_point(tables, stop)):
            work.draft[size] = stop
            size += 1
    return size


@step
def _settle(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, route: int, kind: int, size: int) -> None:
    """Make the draft the route, with other stations if it needs them. Failing that, empty the route."""
    size = tidy_draft(tables, plan, work, kind, size)
    cost = draft_cost(tables, plan, work, kind, size)
    if cost == np.inf and tables.stations:
        set_tolls(tables, plan, route)
        breadth = THOROUGH if size <= _SHORT_ROUTE else QUICK
        size, cost, _ = place_stations(tables, plan, work, labels, kind, size, np.inf, breadth)
    if cost == np.inf:
        size, cost = 0, 0.0
    rewrite(tables, plan, route, kind, work.draft[:size], cost)
    if tables.stations and uniform(work.stream) < _P_DROP_IDLE:
        _drop_idle_stations(tables, plan, work, route)


@extensible
def tidy_draft(tables: Tables, plan: WorkingPlan, work: Work, kind: int, size: int) -> int:
    """Leave out the points that the vehicle cannot take, and the stations that may not stand where they do."""
    draft, room = work.draft, plan.fleet[kind].capacity + MARGIN
    kept = points = in_a_row = 0
    for stop in draft[:size]:
        if is_point(tables, stop):
            if not tables.carries[kind, stop] or tables.nodes[stop].load > room:
                continue
            room -= tables.nodes[stop].load
            points, in_a_row = points + 1, 0
        else:
            misplaced = draft[kept - 1] == stop if kept else not tables.charge_first
            if misplaced or in_a_row == tables.stations_in_a_row or stop == plan.totals.closed:
                continue
            in_a_row += 1
        draft[kept] = stop
        kept += 1
    return kept if points else 0


@pasted
def _drop_idle_stations(tables: Tables, plan: WorkingPlan, work: Work, route: int) -> None:
    record, stops, gaps = plan.routes[route], plan.stops[route], plan.gaps[route]
    vehicle = plan.fleet[record.kind]
    shift, count = below(work.stream, record.size), record.size  # which go depends on which is looked at first
    for turn in range(count):
        position = count - (turn + shift) % count
        if position > record.size or not is_station(tables, stops[position]):
            continue
        origin, stop = stops[position - 1], stops[position + 1]
        arrival = drive(vehicle, read_head(gaps[position - 1].head), leg_between(tables, vehicle, origin, stop))
        if battery_lasts(vehicle, arrival, gaps[position].tail):
            size = copy_stops(
                stops[position + 1 : record.size + 1], work.draft, copy_stops(stops[1:position], work.draft, 0)
            )
            cost = draft_cost(tables, plan, work, record.kind, size)
            if cost < np.inf:
                rewrite(tables, plan, route, record.kind, work.draft[:size], cost)


@pasted
def _exchange_tails(
    tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, one: Cut, other: Cut, loosen: bool
) -> None:
    """With `loosen` a few points are left out at each joint, so that reinsertion can mend it."""
    # Both routes are as last accepted, so their stops can be read there while the plan changes.
    ours = search.kept.stops[one.route, : plan.routes[one.route].size]
    theirs = search.kept.stops[other.route, : plan.routes[other.route].size]
    second, spread = other.route if len(theirs) else free_slot(plan), _FEW + 1 if loosen else 1
    for route, kind, start, end in (
        (one.route, plan.routes[one.route].kind, ours[: one.kept], theirs[other.kept :]),
        (second, plan.routes[other.route].kind, theirs[: other.kept], ours[one.kept :]),
    ):
        size = copy_stops(start[: max(0, len(start) - below(work.stream, spread))], work.draft, 0)
        size = copy_stops(end[below(work.stream, spread) :], work.draft, size)
        _settle(tables, plan, work, labels, route, kind, size)


@pasted
def _open_route(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, centre: int) -> None:
    """Start a vehicle with a few absent points: for a single one it would seldom pay."""
    kind, wanted = below(work.stream, len(plan.fleet)), 1 + below(work.stream, _FEW)
    size = 0
    if not can_add_vehicle(plan, kind):
        return
    for point in search.neighbours[centre]:
        if plan.sites[point].route == NOWHERE and size < wanted:
            size = insert_stop(work.draft, size, below(work.stream, size + 1), point)
    if size:
        _settle(tables, plan, work, labels, free_slot(plan), kind, size)


@pasted
def _change_stations(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, centre: int) -> None:
    """Close a station, offer one for free, or both; or send the centre's route past one."""
    stream, totals, home = work.stream, plan.totals, plan.sites[centre].route
    station = _any_station(tables, work)
    if tables.station_price == 0 or uniform(stream) < _P_DETOUR:
        if home != NOWHERE:
            size = copy_stops(stops_of(plan, home), work.draft, 0)
            size = insert_stop(work.draft, size, position_of(plan, home, centre) + below(stream, 2), station)
            _settle(tables, plan, work, labels, home, plan.routes[home].kind, size)
        return
    for drawn in (station, _any_station(tables, work)):
        if plan.sites[drawn].visits:
            totals.closed = drawn
        else:
            totals.opened = drawn
    for route in range(len(plan.fleet), totals.slots):
        if totals.closed in stops_of(plan, route):
            size = copy_stops(stops_of(plan, route), work.draft, 0)
            _settle(tables, plan, work, labels, route, plan.routes[route].kind, size)


@inlined
def _any_station(tables: Tables, work: Work) -> int:
    return station_nodes(tables).start + below(work.stream, tables.stations)


@inlined
def _cut_after(plan: WorkingPlan, point: int) -> Cut:
    route = plan.sites[point].route
    return Cut(route, position_of(plan, route, point) + 1)


@inlined
def _any_crossing(tables: Tables, plan: WorkingPlan, work: Work, search: Search, centre: int) -> Cut:
    """A cut before some point near the centre, whatever it costs to go on there. Its route may be `NOWHERE`."""
    for point in search.neighbours[centre, below(work.stream, min(tables.points, _NEAR)) :]:
        other = plan.sites[point].route
        if other not in (plan.sites[centre].route, NOWHERE):
            return Cut(other, position_of(plan, other, point))
    return Cut(NOWHERE, 0)


@inlined
def cheap_crossing(tables: Tables, plan: WorkingPlan, work: Work, search: Search, centre: int, allowance: float) -> Cut:
    """The cut that adds least, if less than `allowance`. One in an empty route splits the centre's route in two."""
    ours, chosen = _cut_after(plan, centre), Cut(NOWHERE, 0)
    record = plan.routes[ours.route]
    for point in search.neighbours[centre, :_WEIGHED]:
        other = plan.sites[point].route
        if point == centre and ours.kept < record.size and can_add_vehicle(plan, record.kind):
            theirs = Cut(record.kind, 0)
        elif other not in (ours.route, NOWHERE) and plan.routes[other].kind == record.kind:
            theirs = Cut(other, position_of(plan, other, point))
        else:
            continue
        cost = joined(tables, plan, ours, theirs)
        if cost < np.inf:
            added = cost + joined(tables, plan, theirs, ours) - record.cost - plan.routes[theirs.route].cost
            if point == centre:
                added -= work.control.subsidy * work.control.temperature
            if added < allowance - GAIN and uniform(work.stream) > _BLINK:
                chosen, allowance = theirs, added
    return chosen


@extensible
def joined(tables: Tables, plan: WorkingPlan, start: Cut, end: Cut) -> float:
    """The estimated cost of what lies before one cut, followed by what lies after the other."""
    vehicle = plan.fleet[plan.routes[start.route].kind]
    before, after = plan.gaps[start.route, start.kept], plan.gaps[end.route, end.kept]
    if before.head.load + plan.routes[end.route].load - after.head.load > vehicle.capacity + MARGIN:
        return np.inf
    origin, stop = plan.stops[start.route, start.kept], plan.stops[end.route, end.kept + 1]
    arrival = drive(vehicle, read_head(before.head), leg_between(tables, vehicle, origin, stop))
    return joined_cost(vehicle, arrival, after.tail) if battery_lasts(vehicle, arrival, after.tail) else np.inf
