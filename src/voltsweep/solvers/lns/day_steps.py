"""The steps of the search that differ under the rules of a working day. Each replaces the one that `for_day` names."""

import numpy as np

from voltsweep.solvers.kernel.jit import for_day, inlined, pasted, step
from voltsweep.solvers.kernel.rng import below, uniform
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    Ints,
    Records,
    Tables,
    driving_time,
    is_point,
    is_station,
    is_tip,
    leg_between,
    tip_nodes,
)
from voltsweep.solvers.lns import labelling, recreate, ruin
from voltsweep.solvers.lns.day_routes import cost_with_break, detour_cost, place_tips
from voltsweep.solvers.lns.day_segments import join, load_fits, take_break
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
from voltsweep.solvers.lns.labelling import QUICK
from voltsweep.solvers.lns.recreate import NO_STATION, SOME_STATION, first_open_after, offer
from voltsweep.solvers.lns.ruin import Cut, joined, tidy_draft
from voltsweep.solvers.lns.segments import MARGIN, advance, battery_lasts, drive, joined_cost, read_head
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Labels, Work, WorkingPlan

# Probabilities in each iteration:
_P_MOVE_TIP, _P_MOVE_TRIP = 0.03, 0.05
_SHORT_ROUTES = 30
"""Two routes with no more stops than this are crossed whatever comes of it, since rebuilding them is quick."""

_plain_beats = inlined(labelling.beats)


# Ruin


@for_day(ruin.may_lose_string)
def _may_lose_string(tables: Tables, plan: WorkingPlan, route: int, point: int) -> bool:
    if plan.sites[point].cut_in == plan.totals.iteration:
        return False
    stops = stops_of(plan, route)
    start, end = _trip_around(tables, stops, position_of(plan, route, point))
    for stop in stops[start:end]:
        plan.sites[stop].cut_in = plan.totals.iteration
    return True


@inlined
def _trip_around(tables: Tables, stops: Ints, position: int) -> tuple[int, int]:
    """Its first position, and the one after its tip or after the route's last stop."""
    start = end = position
    while start and not is_tip(tables, stops[start - 1]):
        start -= 1
    while end < len(stops) and not is_tip(tables, stops[end]):
        end += 1
    return start, min(end + 1, len(stops))


@for_day(ruin.tidy_draft)
def _tidy_draft(tables: Tables, plan: WorkingPlan, work: Work, kind: int, size: int) -> int:
    return _mend_draft(tables, plan.fleet[kind], work, size, plan.totals.closed)


@step
def _mend_draft(tables: Tables, vehicle: Records, work: Work, size: int, closed: int) -> int:
    """Also leaves out the tips with nothing to unload, and places all tips anew if a load does not fit."""
    draft, room, load, needs_tips = work.draft, vehicle.day_load + MARGIN, 0.0, False
    kept = points = in_a_row = in_this_load = unloadings = last_tip = 0
    for stop in draft[:size]:
        if is_point(tables, stop):
            kg = tables.nodes[stop].load
            too_much = kg > min(room, vehicle.capacity + MARGIN) or points == vehicle.day_points
            if too_much or not tables.carries[vehicle.kind, stop]:
                continue
            room, load, points, in_this_load, in_a_row = room - kg, load + kg, points + 1, in_this_load + 1, 0
            needs_tips |= load > vehicle.capacity + MARGIN
        elif is_tip(tables, stop):
            if in_this_load == 0:
                continue
            load, in_this_load, in_a_row, unloadings, last_tip = 0.0, 0, 0, unloadings + 1, kept
        else:
            misplaced = draft[kept - 1] == stop if kept else not tables.charge_first
            if misplaced or in_a_row == tables.stations_in_a_row or stop == closed:
                continue
            in_a_row += 1
        draft[kept] = stop
        kept += 1
    if points == 0:
        return 0
    if in_this_load == 0 and not vehicle.needs_tip:  # the return is the last unloading
        kept, unloadings = copy_stops(draft[last_tip + 1 : kept], draft, last_tip), unloadings - 1
    if needs_tips or unloadings > vehicle.unloadings or (in_this_load > 0 and vehicle.needs_tip):
        return place_tips(tables, vehicle, work, kept)
    return kept


@for_day(ruin.joined)
def _joined(tables: Tables, plan: WorkingPlan, start: Cut, end: Cut) -> float:
    vehicle, record = plan.fleet[plan.routes[start.route].kind], plan.routes[end.route]
    before, after = plan.gaps[start.route, start.kept], plan.gaps[end.route, end.kept]
    if (
        before.day_load + record.load - after.day_load > vehicle.day_load + MARGIN
        or before.points + record.points - after.points > vehicle.day_points
        or before.unloadings + record.unloadings - after.unloadings > vehicle.unloadings
    ):
        return np.inf
    origin, stop = plan.stops[start.route, start.kept], plan.stops[end.route, end.kept + 1]
    cost, lasts = _cost_through(tables, vehicle, before, after, origin, DEPOT, DEPOT, stop)
    return cost if lasts else np.inf


@for_day(ruin.may_cross)
def _may_cross(tables: Tables, plan: WorkingPlan, one: Cut, other: Cut) -> bool:
    if plan.routes[one.route].size + plan.routes[other.route].size <= _SHORT_ROUTES:
        return True
    return bool(joined(tables, plan, one, other) + joined(tables, plan, other, one) < np.inf)


@for_day(ruin.change_trips)
def _change_trips(tables: Tables, plan: WorkingPlan, work: Work, centre: int) -> bool:
    """Reinsertion hardly ever moves a tip, or a whole trip. Such a move is made if it is feasible as it stands."""
    drawn = uniform(work.stream)
    if drawn >= _P_MOVE_TIP + _P_MOVE_TRIP or tables.tips == 0 or plan.sites[centre].route == NOWHERE:
        return False
    route = other = plan.sites[centre].route
    stops, position = stops_of(plan, route), position_of(plan, route, centre)
    other_size, other_cost = 0, 0.0
    if drawn < _P_MOVE_TIP:
        size = _draft_with_tip(tables, work, stops, position)
    else:
        other = _any_route(tables, plan, work, route)
        size, other_size = _draft_trip_move(tables, work, stops, position, stops_of(plan, other), other == route)
    for changed in (route, other):
        size = tidy_draft(tables, plan, work, plan.routes[changed].kind, size)
        cost = draft_cost(tables, plan, work, plan.routes[changed].kind, size)
        if cost == np.inf:
            return False
        if changed == other:
            break
        for index in range(max(size, other_size)):
            work.draft[index], work.day.spare_draft[index] = work.day.spare_draft[index], work.draft[index]
        size, other_size, other_cost = other_size, size, cost
    slot = other if plan.routes[other].size else free_slot(plan)
    rewrite(tables, plan, slot, plan.routes[other].kind, work.draft[:size], cost)
    if other != route:
        rewrite(tables, plan, route, plan.routes[route].kind, work.day.spare_draft[:other_size], other_cost)
    return True


@inlined
def _draft_with_tip(tables: Tables, work: Work, stops: Ints, position: int) -> int:
    """Some tip comes next to this position: as one more, or in place of the one before or after."""
    start, end = _trip_around(tables, stops, position)
    replaced, size = (NOWHERE, start - 1, end - 1)[below(work.stream, 3)], 0
    beside = position + below(work.stream, 2)
    for index in range(len(stops) + 1):
        if index == beside:
            size = insert_stop(work.draft, size, size, tip_nodes(tables).start + below(work.stream, tables.tips))
        if index < len(stops) and not (index == replaced and is_tip(tables, stops[index])):
            size = insert_stop(work.draft, size, size, stops[index])
    return size


@inlined
def _any_route(tables: Tables, plan: WorkingPlan, work: Work, own: int) -> int:
    """Often `own`, and now and then the empty route that stands for a new vehicle."""
    drawn, kind = uniform(work.stream), plan.routes[own].kind
    if drawn < 0.05 and can_add_vehicle(plan, kind):
        return int(kind)
    route = plan.sites[1 + below(work.stream, tables.points)].route
    return own if drawn > 0.7 or route == NOWHERE else int(route)


@inlined
def _draft_trip_move(
    tables: Tables, work: Work, ours: Ints, position: int, theirs: Ints, same: bool
) -> tuple[int, int]:
    """The trip at this position goes before or after one of theirs, or trades places with it; perhaps reversed.

    Ours is left in the draft and theirs, if it is another route, in the spare one. Returns their sizes.
    """
    stream, draft, target = work.stream, work.draft, work.draft if same else work.day.spare_draft
    start, end = _trip_around(tables, ours, position)
    first, last = _trip_around(tables, theirs, below(stream, len(theirs))) if len(theirs) else (0, 0)
    way, reverse = below(stream, 2 if same else 3), uniform(stream) < 0.3
    if way < 2:
        first = last = last if way else first
    size = other_size = 0
    if not same:
        size = _append_trips(tables, theirs[first:last], draft, copy_stops(ours[:start], draft, 0), False)
        size = copy_stops(ours[end:], draft, size)
    gone, back = (start, end) if same else (0, 0)  # within one route the trip leaves a hole
    for stops in (theirs[: min(gone, first)], theirs[back:first]):
        other_size = _append_trips(tables, stops, target, other_size, False)
    other_size = _append_trips(tables, ours[start:end], target, other_size, reverse)
    for stops in (theirs[last:gone], theirs[max(back, last) :]):
        other_size = _append_trips(tables, stops, target, other_size, False)
    return (other_size, 0) if same else (size, other_size)


@step
def _append_trips(tables: Tables, stops: Ints, target: Ints, size: int, reverse: bool) -> int:
    """They end with a tip, also if they ended their route without one."""
    if len(stops) == 0:
        return size
    has_tip = is_tip(tables, stops[-1])
    count: int = len(stops) - has_tip
    for index in range(count):
        target[size + index] = stops[count - 1 - index if reverse else index]
    target[size + count] = stops[-1] if has_tip else tip_nodes(tables).start
    return size + count + 1


# Recreate


@for_day(recreate.scan_route)
def _scan_route(tables: Tables, plan: WorkingPlan, work: Work, route: int, point: int) -> None:
    record, stops, gaps, control = plan.routes[route], plan.stops[route], plan.gaps[route], work.control
    vehicle, place = plan.fleet[record.kind], tables.nodes[point]
    arriving, leaving = work.arriving[point], tables.distance[point]
    times_there, times_onward = work.day.arriving[point], tables.durations[point]
    shortcut, may_unload = vehicle.rate * plan.sites[point].shortcut, record.unloadings < vehicle.unloadings
    closes, done = (
        (place.latest + MARGIN, place.earliest + place.service) if tables.windows == HARD else (np.inf, -np.inf)
    )
    for position in range(first_open_after(gaps, record.size + 1, done - MARGIN), record.size + 1):
        gap = gaps[position]
        if gap.head.clock > closes:
            break
        origin, stop = np.uint64(stops[position]), np.uint64(stops[position + 1])  # unsigned, which spares a test
        there, onward = driving_time(vehicle, times_there[origin]), driving_time(vehicle, times_onward[stop])
        least = vehicle.rate * (arriving[origin] + leaving[stop] - gap.length) - gap.clash - shortcut
        if least + vehicle.time_cost * (there + place.service + onward - gap.time) >= control.cutoff:
            continue
        reached, fits = gap.head.clock + there, gap.head.load + place.load <= gap.tail.room.kg + MARGIN
        in_time = reached <= closes and max(reached + place.service, done) + onward <= gap.tail.latest + MARGIN
        if (fits or may_unload) and (in_time or tables.windows != HARD) and uniform(work.stream) >= control.blink:
            if fits:
                _weigh_position(tables, work, vehicle, gap, route, position, stops, point, shortcut)
            else:
                _weigh_with_tips(tables, work, vehicle, gap, route, position, stops, point)


@pasted
def _weigh_position(
    tables: Tables,
    work: Work,
    vehicle: Records,
    gap: Records,
    route: int,
    position: int,
    stops: Ints,
    point: int,
    shortcut: float,
) -> None:
    origin, stop = stops[position], stops[position + 1]
    head = advance(tables, vehicle, read_head(gap.head), origin, point)
    arrival = drive(vehicle, head, leg_between(tables, vehicle, point, stop))
    added = joined_cost(vehicle, arrival, gap.tail) - gap.estimate
    if added - shortcut >= work.control.cutoff:
        return
    lasts, hoped = battery_lasts(vehicle, arrival, gap.tail), added - shortcut
    if lasts and vehicle.break_duration:
        added = _cost_through(tables, vehicle, gap, gap, origin, point, DEPOT, stop)[0] - gap.estimate_with_break
    if lasts:
        offer(work, vehicle, added, route, position, NO_STATION, 0)
    if tables.stations and (shortcut > 0 or not lasts):
        offer(work, vehicle, hoped, route, position, SOME_STATION, 0)


@pasted
def _weigh_with_tips(
    tables: Tables, work: Work, vehicle: Records, gap: Records, route: int, position: int, stops: Ints, point: int
) -> None:
    """The point does not fit this load, so a tip comes just before or just after it."""
    origin, stop, control = stops[position], stops[position + 1], work.control
    least = detour_cost(tables, vehicle, origin, point, stop) - gap.clash
    for tip in tip_nodes(tables):
        for after in range(2):
            first, second = (point, tip) if after else (tip, point)
            start, end = (point, stop) if after else (origin, point)
            if least + detour_cost(tables, vehicle, start, tip, end) >= control.cutoff:
                continue
            cost, lasts = _cost_through(tables, vehicle, gap, gap, origin, first, second, stop)
            added, cutoff = cost - (gap.estimate_with_break if vehicle.break_duration else gap.estimate), control.cutoff
            if lasts or tables.stations:
                offer(work, vehicle, added, route, position, tip, position + after)
            if not lasts:  # only other stations can save it, so it must not keep the rest from being tried
                control.cutoff = cutoff


@step
def _cost_through(
    tables: Tables, vehicle: Records, before: Records, after: Records, origin: int, first: int, second: int, stop: int
) -> tuple[float, bool]:
    """The cost of one gap's head, up to two stops, and another gap's tail; and whether the battery lasts."""
    head, rested = read_head(before.head), read_head(before.head_with_break)
    for between in (first, second):
        if between != DEPOT:
            head = advance(tables, vehicle, head, origin, between)
            if vehicle.break_duration:
                rested, here = advance(tables, vehicle, rested, origin, between), take_break(vehicle, head)
                if rested.cost == np.inf or (here.cost < np.inf and here.clock < rested.clock - MARGIN):
                    rested = here
            origin = between
    leg = leg_between(tables, vehicle, origin, stop)
    arrival: Records = drive(vehicle, head, leg)
    if arrival.cost == np.inf or not load_fits(arrival, after.tail):
        return np.inf, True
    lasts = battery_lasts(vehicle, arrival, after.tail)
    if lasts and vehicle.break_duration:
        return cost_with_break(vehicle, arrival, drive(vehicle, rested, leg), after), True
    return join(vehicle, arrival, after.tail).cost, lasts


@for_day(recreate.polish_tips)
def _polish_tips(tables: Tables, plan: WorkingPlan, work: Work, route: int) -> None:
    record, stops = plan.routes[route], stops_of(plan, route)
    if record.unloadings == 0:
        return
    size = place_tips(tables, plan.fleet[record.kind], work, copy_stops(stops, work.draft, 0))
    differs = size != len(stops)
    for index in range(min(size, len(stops))):
        differs |= work.draft[index] != stops[index]
    if differs and _points_in(tables, work.draft[:size]) == record.points:
        cost = draft_cost(tables, plan, work, record.kind, size)
        if cost < record.cost - GAIN:
            rewrite(tables, plan, route, record.kind, work.draft[:size], cost)


@for_day(recreate.draft_for_vehicle)
def _draft_for_vehicle(tables: Tables, plan: WorkingPlan, work: Work, route: int, kind: int) -> int:
    size = copy_stops(stops_of(plan, route), work.draft, 0)
    if kind == plan.routes[route].kind:
        return size
    size = tidy_draft(tables, plan, work, kind, size)
    if tables.tips and size:
        size = place_tips(tables, plan.fleet[kind], work, size)
    return size if _points_in(tables, work.draft[:size]) == plan.routes[route].points else 0


@inlined
def _points_in(tables: Tables, stops: Ints) -> int:
    points = 0
    for stop in stops:
        points += is_point(tables, stop)
    return points


# Labelling, which places the stations and the break between the points and the tips


@for_day(labelling.lay_out)
def _lay_out(tables: Tables, vehicle: Records, work: Work, labels: Labels, size: int, breadth: int) -> int:
    stages, legs = labels.stages, 1
    for stop in work.draft[:size]:
        if not is_station(tables, stop):
            stages[legs].node = stop
            legs += 1
    last = stages[legs]
    last.node, last.rest, last.deadline = DEPOT, 0.0, np.inf
    for index in range(legs - 1, 0, -1):
        stage, following = stages[index], stages[index + 1]
        stage.rest, stage.deadline = 0.0, np.inf
        if breadth == QUICK:  # these bounds assume that no way past a station is a shortcut
            place, leg = tables.nodes[following.node], leg_between(tables, vehicle, stage.node, following.node)
            stage.rest = following.rest + vehicle.distance_cost * leg.length + vehicle.energy_price * leg.energy
            stage.rest += vehicle.time_cost * (leg.time + place.service)
            if tables.windows == HARD:
                stage.deadline = min(place.latest, following.deadline - place.service) - leg.time
    return legs


@for_day(labelling.ways_to_leave)
def _ways_to_leave(vehicle: Records) -> int:
    return 2 if vehicle.break_duration else 1


@for_day(labelling.leaving)
def _leaving(vehicle: Records, head: Records, way: int) -> Records:
    """Once the break is overdue, going on without it is as infeasible as taking it."""
    overdue = not head.shift.had_break and head.clock - head.shift.charging > vehicle.break_latest + MARGIN
    return take_break(vehicle, head) if way or overdue else head


@for_day(labelling.beats)
def _beats(vehicle: Records, one: Records, other: Records, station_price: float) -> bool:
    ours, theirs = one.head, other.head
    if ours.shift.had_break < theirs.shift.had_break:
        return False
    if vehicle.time_cost or vehicle.shift < np.inf:
        elapsed = max(ours.shift.busy, ours.clock - ours.shift.last_start)
        if elapsed > max(theirs.shift.busy, theirs.clock - theirs.shift.last_start) + MARGIN:
            return False
    if not vehicle.partial:
        return _plain_beats(vehicle, one, other, station_price)
    cheaper = ours.cost + (station_price if other.paid & ~one.paid else 0.0) <= theirs.cost
    reaches_as_far = ours.drain - ours.reserve.kwh <= theirs.drain - theirs.reserve.kwh + MARGIN
    catch_up = vehicle.timed_charging * ours.reserve.time_per_kwh * max(0.0, ours.drain - theirs.drain)
    return bool(cheaper and reaches_as_far and (ours.clock + catch_up <= theirs.clock + MARGIN or not vehicle.timed))
