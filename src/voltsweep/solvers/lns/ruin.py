"""Take strings of points out of neighbouring routes (Christiaens and Vanden Berghe, 2020), and now and then
make a change that reinsertion alone would never make."""

import numpy as np

from voltsweep.solvers.kernel.jit import inlined, pasted, step
from voltsweep.solvers.kernel.rng import below, uniform
from voltsweep.solvers.kernel.tables import Tables
from voltsweep.solvers.lns.crossing import Cut, any_crossing, cheap_crossing, cut_after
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
from voltsweep.solvers.lns.segments import MARGIN, battery_lasts, drive, read_head
from voltsweep.solvers.lns.state import NOWHERE, Labels, Plan, Search, Work

# In each iteration:
_STATION_CHANCE = 0.02
_CHEAP_CROSSING_CHANCE, _ANY_CROSSING_CHANCE = 0.5, 0.05
_OPEN_CHANCE = 0.03
# For each route that loses a string:
_RETYPE_CHANCE = 0.03
_EMPTY_CHANCE = 0.003
_SPLIT_CHANCE, _SPARE_MORE_CHANCE = 0.5, 0.9
_CUT_STATIONS_CHANCE = 0.1
_DROP_IDLE_CHANCE = 0.8
# For each change of stations:
_DETOUR_CHANCE = 0.3

_FEW = 3
_SHORT_ROUTE = 4
"""Up to this many stops, every station is tried."""


@pasted
def ruin(tables: Tables, plan: Plan, work: Work, labels: Labels, search: Search, allowance: float) -> None:
    """`allowance` is the most that this iteration may add to the cost."""
    stream, control = work.stream, work.control
    centre = _pick_centre(tables, plan, work)
    if tables.stations and uniform(stream) < _STATION_CHANCE:
        _change_stations(tables, plan, work, labels, centre)
        if uniform(stream) < 0.5:
            return
    elif plan.sites[centre].route != NOWHERE:
        if not control.kept_absent and uniform(stream) < _CHEAP_CROSSING_CHANCE:
            theirs = cheap_crossing(tables, plan, work, search, centre, allowance)
            if theirs.route != NOWHERE:
                _exchange_tails(tables, plan, work, labels, search, cut_after(plan, centre), theirs, False)
                return
        if uniform(stream) < _ANY_CROSSING_CHANCE:
            theirs = any_crossing(tables, plan, work, search, centre)
            if theirs.route != NOWHERE:
                _exchange_tails(tables, plan, work, labels, search, cut_after(plan, centre), theirs, True)
    longest = min(control.string_length, max(2.0, tables.points / max(1, plan.totals.routes)))
    strings = int(1 + uniform(stream) * max(1.0, 4 * control.removed / (1 + longest) - 1))
    for point in search.neighbours[centre]:
        route = plan.sites[point].route
        if route != NOWHERE and not plan.routes[route].touched:
            size = _draft_without_string(tables, plan, work, route, point, longest)
            _settle(tables, plan, work, labels, route, _pick_vehicle(plan, work, route), size)
            strings -= 1
            if strings == 0:
                break
    if uniform(stream) < _OPEN_CHANCE:
        _open_route(tables, plan, work, labels, search, centre)


@inlined
def _pick_centre(tables: Tables, plan: Plan, work: Work) -> int:
    """Any point; but while some are absent, half of the time one of those."""
    centre = 1 + below(work.stream, tables.points)
    if work.control.kept_absent and uniform(work.stream) < 0.5:
        while plan.sites[centre].route != NOWHERE:
            centre = centre % tables.points + 1
    return centre


@inlined
def _pick_vehicle(plan: Plan, work: Work, route: int) -> int:
    if len(plan.fleet) > 1 and uniform(work.stream) < _RETYPE_CHANCE:
        kind = below(work.stream, len(plan.fleet))
        if plan.fleet[kind].used < plan.fleet[kind].count:
            return kind
    return int(plan.routes[route].kind)


@inlined
def _draft_without_string(tables: Tables, plan: Plan, work: Work, route: int, point: int, longest: float) -> int:
    """The string runs through `point`, and may spare some stops in its middle."""
    stream, stops = work.stream, stops_of(plan, route)
    if uniform(stream) < _EMPTY_CHANCE:
        return 0
    length, spared = int(1 + uniform(stream) * min(len(stops), longest)), 0
    if 1 < length < len(stops) and uniform(stream) < _SPLIT_CHANCE:
        spared = 1
        while length + spared < len(stops) and uniform(stream) < _SPARE_MORE_CHANCE:
            spared += 1
    span, position = length + spared, position_of(plan, route, point)
    lowest = max(0, position - span + 1)
    start = lowest + below(stream, min(position, len(stops) - span) - lowest + 1)
    spared_from = start + 1 + below(stream, length - 1)
    keeps_stations, size = uniform(stream) > _CUT_STATIONS_CHANCE, 0
    for index, stop in enumerate(stops):
        in_string = start <= index < start + span and not spared_from <= index < spared_from + spared
        if not in_string or (stop > tables.points and keeps_stations):
            work.draft[size] = stop
            size += 1
    return size


@step
def _settle(tables: Tables, plan: Plan, work: Work, labels: Labels, route: int, kind: int, size: int) -> None:
    """Make the draft the route, with other stations if it needs them. Failing that, empty the route."""
    size = _tidy_draft(tables, plan, work, kind, size)
    cost = draft_cost(tables, plan, work, kind, size)
    if cost == np.inf and tables.stations:
        set_tolls(tables, plan, route)
        breadth = THOROUGH if size <= _SHORT_ROUTE else QUICK
        size, cost, _ = place_stations(tables, plan, work, labels, kind, size, np.inf, breadth)
    if cost == np.inf:
        size, cost = 0, 0.0
    rewrite(tables, plan, route, kind, work.draft[:size], cost)
    if tables.stations and uniform(work.stream) < _DROP_IDLE_CHANCE:
        _drop_idle_stations(tables, plan, work, route)


@inlined
def _tidy_draft(tables: Tables, plan: Plan, work: Work, kind: int, size: int) -> int:
    """Leave out the points that the vehicle cannot take, and the stations that may not stand where they do."""
    draft, room = work.draft, plan.fleet[kind].capacity + MARGIN
    kept = points = in_a_row = 0
    for stop in draft[:size]:
        if stop <= tables.points:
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
def _drop_idle_stations(tables: Tables, plan: Plan, work: Work, route: int) -> None:
    record, stops, gaps = plan.routes[route], plan.stops[route], plan.gaps[route]
    vehicle = plan.fleet[record.kind]
    shift, count = below(work.stream, record.size), record.size  # which go depends on which is looked at first
    for turn in range(count):
        position = count - (turn + shift) % count
        if position > record.size or stops[position] <= tables.points:
            continue
        origin, stop = stops[position - 1], stops[position + 1]
        leg = tables.legs[record.kind, origin, stop]
        arrival = drive(vehicle, read_head(gaps[position - 1].head), tables.distance[origin, stop], leg)
        if battery_lasts(vehicle, arrival, gaps[position].tail):
            size = copy_stops(
                stops[position + 1 : record.size + 1], work.draft, copy_stops(stops[1:position], work.draft, 0)
            )
            cost = draft_cost(tables, plan, work, record.kind, size)
            if cost < np.inf:
                rewrite(tables, plan, route, record.kind, work.draft[:size], cost)


@pasted
def _exchange_tails(
    tables: Tables, plan: Plan, work: Work, labels: Labels, search: Search, one: Cut, other: Cut, loosen: bool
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
def _open_route(tables: Tables, plan: Plan, work: Work, labels: Labels, search: Search, centre: int) -> None:
    """Start a vehicle with a few absent points: for a single one it would seldom pay."""
    kind, wanted = below(work.stream, len(plan.fleet)), 1 + below(work.stream, _FEW)
    size = int(np.int64(0))  # a plain 0 has a type of its own, for which `_settle` would be compiled once more
    if not can_add_vehicle(plan, kind):
        return
    for point in search.neighbours[centre]:
        if plan.sites[point].route == NOWHERE and size < wanted:
            size = insert_stop(work.draft, size, below(work.stream, size + 1), point)
    if size:
        _settle(tables, plan, work, labels, free_slot(plan), kind, size)


@pasted
def _change_stations(tables: Tables, plan: Plan, work: Work, labels: Labels, centre: int) -> None:
    """Close a station, offer one for free, or both; or send the centre's route past one."""
    stream, totals, home = work.stream, plan.totals, plan.sites[centre].route
    station = tables.points + 1 + below(stream, tables.stations)
    if tables.station_price == 0 or uniform(stream) < _DETOUR_CHANCE:
        if home != NOWHERE:
            size = copy_stops(stops_of(plan, home), work.draft, 0)
            size = insert_stop(work.draft, size, position_of(plan, home, centre) + below(stream, 2), station)
            _settle(tables, plan, work, labels, home, plan.routes[home].kind, size)
        return
    for drawn in (station, tables.points + 1 + below(stream, tables.stations)):
        if plan.sites[drawn].visits:
            totals.closed = drawn
        else:
            totals.opened = drawn
    for route in range(len(plan.fleet), totals.slots):
        if totals.closed in stops_of(plan, route):
            size = copy_stops(stops_of(plan, route), work.draft, 0)
            _settle(tables, plan, work, labels, route, plan.routes[route].kind, size)
