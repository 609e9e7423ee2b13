"""One route under the rules of a working day: its summaries, its break, its charges and its tips.

Tips are stops of a route, as stations are. The break and the amounts to charge are not: they follow from the stops, and
`schedule_draft` finds them whenever a route is priced. So the break moves by itself as points come and go around it.
"""

import numpy as np

from voltsweep.solvers.kernel.day import NO_BREAK, price_day
from voltsweep.solvers.kernel.jit import compiled, for_day, inlined, step
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    PENALTY,
    Floats,
    Ints,
    Records,
    Tables,
    is_point,
    is_station,
    is_tip,
    leg_between,
    tip_nodes,
)
from voltsweep.solvers.lns import editing
from voltsweep.solvers.lns.day_segments import (
    break_before,
    charge_before,
    end_of_day,
    join,
    load_fits,
    take_break,
    write_tail,
)
from voltsweep.solvers.lns.editing import DETOUR_SAVING, stops_of
from voltsweep.solvers.lns.segments import (
    MARGIN,
    advance,
    battery_lasts,
    clash_cost,
    drive,
    drive_back,
    leave_depot,
    read_head,
    read_tail,
    serve_before,
    write_head,
)
from voltsweep.solvers.lns.state import GAIN, DayWork, Work, WorkingPlan

_BREAKS_TRIED = 3
_SHORT_ROUTE = 8
"""Up to this many stops, every place of the break is priced in full."""
_RELUCTANCE = (1e-9, 1e9)
"""What a tip costs beside its detour: next to nothing at first, and then more than any detour."""


@for_day(editing.draft_cost)
def _draft_cost(tables: Tables, plan: WorkingPlan, work: Work, kind: int, size: int) -> float:
    if size + 2 > plan.stops.shape[1]:
        return np.inf
    return schedule_draft(tables, plan.fleet[kind], work, work.draft[:size], False)[0]


@for_day(editing.summarise)
def _summarise(tables: Tables, plan: WorkingPlan, route: int) -> None:
    record, gaps, stops = plan.routes[route], plan.gaps[route], stops_of(plan, route)
    vehicle, last = plan.fleet[record.kind], gaps[record.size]
    _summarise_without_break(tables, vehicle, stops, gaps)
    if vehicle.break_duration:
        _summarise_with_break(tables, vehicle, stops, gaps)
    record.load, record.unloadings, record.slack = last.day_load, last.unloadings, 0.0
    for position in range(record.size + 1):
        gap, origin, stop = gaps[position], _stop_at(stops, position - 1), _stop_at(stops, position)
        gap.clash, gap.estimate, gap.estimate_with_break = 0.0, record.cost, record.cost
        if record.size and (vehicle.time_cost or not vehicle.exact):
            _estimate(tables, vehicle, gap, origin, stop)
        if is_station(tables, origin):
            detour = gaps[position - 1].length + gap.length - tables.distance[_stop_at(stops, position - 2), stop]
            record.slack += DETOUR_SAVING * vehicle.rate * max(0.0, detour)
    if tables.windows == PENALTY and record.size:  # as in `editing`
        record.slack += max(0.0, record.cost - last.estimate) + last.head.window_cost + last.clash


@inlined
def _stop_at(stops: Ints, position: int) -> int:
    return int(stops[position]) if 0 <= position < len(stops) else DEPOT


@inlined
def _estimate(tables: Tables, vehicle: Records, gap: Records, origin: int, stop: int) -> None:
    """What the summaries make of the route as it is. An insertion is estimated as the difference to that."""
    leg = leg_between(tables, vehicle, origin, stop)
    arrival = drive(vehicle, read_head(gap.head), leg)
    joint = join(vehicle, arrival, gap.tail)
    if joint.cost == np.inf:
        return
    gap.estimate, gap.clash = joint.cost, clash_cost(vehicle, arrival, gap.tail) + vehicle.time_cost * joint.idle
    if vehicle.break_duration and not vehicle.exact:
        cost = cost_with_break(vehicle, arrival, drive(vehicle, read_head(gap.head_with_break), leg), gap)
        gap.estimate_with_break = cost if cost < np.inf else gap.estimate_with_break


@step
def cost_with_break(vehicle: Records, arrival: Records, after_break: Records, gap: Records) -> float:
    """The break is taken before this arrival or after it, unless the route is back before the break is due."""
    joint = join(vehicle, arrival, gap.tail)
    if joint.back <= vehicle.break_latest + MARGIN:
        return joint.cost
    return min(_feasible_cost(vehicle, after_break, gap.tail), _feasible_cost(vehicle, arrival, gap.tail_with_break))


@step
def _feasible_cost(vehicle: Records, arrival: Records, tail: Records) -> float:
    if arrival.cost + tail.cost == np.inf or not battery_lasts(vehicle, arrival, tail):
        return np.inf
    return join(vehicle, arrival, tail).cost


@step
def _summarise_without_break(tables: Tables, vehicle: Records, stops: Ints, gaps: Records) -> None:
    head, origin = leave_depot(vehicle, tables.nodes[DEPOT]), DEPOT
    points, unloadings, day_load = 0, 0, 0.0
    for position in range(len(stops) + 1):
        gap = gaps[position]
        write_head(gap.head, head)
        gap.points, gap.unloadings, gap.day_load = points, unloadings, day_load
        if position < len(stops):
            stop = stops[position]
            head, origin = advance(tables, vehicle, head, origin, stop), stop
            points, unloadings = points + is_point(tables, stop), unloadings + is_tip(tables, stop)
            day_load += tables.nodes[stop].load
    tail = end_of_day(vehicle, tables.nodes[DEPOT], head.load)
    for position in range(len(stops), -1, -1):
        gap, origin = gaps[position], _stop_at(stops, position - 1)
        leg = leg_between(tables, vehicle, origin, _stop_at(stops, position))
        write_tail(gap.tail, tail)
        gap.length, gap.time = leg.length, leg.time
        if position:
            tail = _stop_before(tables, vehicle, drive_back(vehicle, tail, leg, gap.head.load), origin, gap, False)


@inlined
def _stop_before(tables: Tables, vehicle: Records, tail: Records, stop: int, gap: Records, with_break: bool) -> Records:
    """The tail from the arrival at `stop`, after which `gap` lies. The break, if any, is taken on leaving it."""
    place = tables.nodes[stop]
    if not is_station(tables, stop):
        return serve_before(vehicle, break_before(vehicle, tail) if with_break else tail, place)
    pace = vehicle.timed_charging * gap.head.reserve.time_per_kwh
    drain = gap.head.drain if vehicle.partial or pace == 0 else gap.head.shift.charging / pace
    return charge_before(vehicle, tail, place, drain, with_break)


@step
def _summarise_with_break(tables: Tables, vehicle: Records, stops: Ints, gaps: Records) -> None:
    """Of the places that the break could have before and after each gap, keep the one that suits the route best."""
    head = take_break(vehicle, read_head(gaps[0].head))
    write_head(gaps[0].head_with_break, head)
    for position in range(1, len(stops) + 1):
        gap, origin = gaps[position], stops[position - 1]
        head = advance(tables, vehicle, head, _stop_at(stops, position - 2), origin)
        here = take_break(vehicle, read_head(gap.head))
        if here.cost < np.inf:
            gain = np.inf if head.cost == np.inf else 0.0
            if vehicle.weighs_break and not gain:
                leg = leg_between(tables, vehicle, origin, _stop_at(stops, position))
                gain = _feasible_cost(vehicle, drive(vehicle, head, leg), gap.tail)
                gain -= _feasible_cost(vehicle, drive(vehicle, here, leg), gap.tail)
            if gain > GAIN or (not gain < -GAIN and _ready_at(vehicle, here) <= _ready_at(vehicle, head) + MARGIN):
                head = here
        write_head(gap.head_with_break, head)
    tail = read_tail(gaps[len(stops)].tail)
    for position in range(len(stops), 0, -1):
        gap, before, origin = gaps[position], gaps[position - 1], stops[position - 1]
        write_tail(gap.tail_with_break, tail)
        if position == len(stops):
            gap.tail_with_break.cost = np.inf  # no break follows the return
            tail = read_tail(gap.tail_with_break)
        leg = leg_between(tables, vehicle, origin, _stop_at(stops, position))
        tail = _stop_before(tables, vehicle, drive_back(vehicle, tail, leg, gap.head.load), origin, gap, False)
        here = drive_back(vehicle, read_tail(gap.tail), leg, gap.head.load)
        here = _stop_before(tables, vehicle, here, origin, gap, True)
        if here.cost < np.inf:
            gain = np.inf if tail.cost == np.inf else 0.0
            if vehicle.weighs_break and not gain:
                approach = leg_between(tables, vehicle, _stop_at(stops, position - 2), origin)
                arrival = drive(vehicle, read_head(before.head), approach)
                gain = _feasible_cost(vehicle, arrival, tail) - _feasible_cost(vehicle, arrival, here)
            if gain > GAIN or (not gain < -GAIN and here.latest >= tail.latest - MARGIN):
                tail = here
    write_tail(gaps[0].tail_with_break, tail)
    if len(stops) == 0:
        gaps[0].tail_with_break.cost = np.inf


@inlined
def _ready_at(vehicle: Records, head: Records) -> float:
    """The clock, plus the time that it would take to make up the drain."""
    return float(head.clock + vehicle.timed_charging * head.reserve.time_per_kwh * head.drain)


@compiled
def schedule_draft(tables: Tables, vehicle: Records, work: Work, stops: Ints, keep_charges: bool) -> tuple[float, int]:
    """The least cost of these stops, or inf, and the number of them that come before the break."""
    gaps, best, best_at = work.day.gaps, np.inf, NO_BREAK
    if vehicle.break_duration == 0 or len(stops) == 0:
        return _priced(tables, vehicle, work, stops, best_at), best_at
    _summarise_without_break(tables, vehicle, stops, gaps)
    if gaps[len(stops)].head.clock <= vehicle.break_latest + MARGIN:
        best = _priced(tables, vehicle, work, stops, best_at)
        if best < np.inf:
            return best, best_at
    places = _estimate_breaks(tables, vehicle, stops, gaps)
    tries_all, best_at = len(stops) <= _SHORT_ROUTE and not vehicle.exact, places - 1
    for turn in range(places if tries_all else _BREAKS_TRIED):
        position = turn
        if not tries_all:
            position = 0
            for other in range(places):
                position = other if gaps[other].estimate < gaps[position].estimate else position
            if places == 0 or gaps[position].estimate >= best - GAIN:
                break
            gaps[position].estimate = np.inf
        cost = _priced(tables, vehicle, work, stops, position)
        if cost < best - GAIN:
            best, best_at = cost, position
    if keep_charges:
        _priced(tables, vehicle, work, stops, best_at)
    return best, best_at


@inlined
def _estimate_breaks(tables: Tables, vehicle: Records, stops: Ints, gaps: Records) -> int:
    """Note in each gap the cost with the break there. Returns the number of gaps that are early enough for it."""
    for position in range(len(stops) + 1):
        gap = gaps[position]
        if gap.head.clock - gap.head.shift.charging > vehicle.break_latest + MARGIN:
            return position
        leg = leg_between(tables, vehicle, _stop_at(stops, position - 1), _stop_at(stops, position))
        arrival = drive(vehicle, take_break(vehicle, read_head(gap.head)), leg)
        joint = join(vehicle, arrival, gap.tail)
        feasible = battery_lasts(vehicle, arrival, gap.tail) and load_fits(arrival, gap.tail)
        gap.estimate = joint.cost + 1e-9 * joint.back if feasible else np.inf  # of equal ones, the first to be back
    return len(stops) + 1


@step
def _priced(tables: Tables, vehicle: Records, work: Work, stops: Ints, break_at: int) -> float:
    """With the break in this place, and the best of up to three ways to charge, whose amounts are left in `charges`."""
    day, best = work.day, np.inf
    visits = _charge_while_waiting(tables, vehicle, day, stops, break_at) if vehicle.partial else 0
    for way in range(3 if visits and not vehicle.exact else 1):
        if way and not _charge_for_need(vehicle, day, visits, way == 2):
            break
        cost, excess = price_day(tables, vehicle.kind, stops, break_at, day.spare_charges, work.kinks)
        if way == 0 or (excess == 0 and cost < best - GAIN):
            best = np.inf if excess else cost
            for visit in range(visits):
                day.charges[visit] = day.spare_charges[visit]
    return best


@inlined
def _charge_while_waiting(tables: Tables, vehicle: Records, day: DayWork, stops: Ints, break_at: int) -> int:
    """The amounts that the heads of a route decide on. Returns the number of visits to stations."""
    charges, used, visits = day.spare_charges, day.used, 0
    head: Records = leave_depot(vehicle, tables.nodes[DEPOT])
    origin, used[0] = DEPOT, 0.0
    for position in range(len(stops) + 1):
        stop, before = _stop_at(stops, position), head.drain
        leg = leg_between(tables, vehicle, origin, stop)
        drain = leg.drain + leg.drain_per_kg * head.load
        head = advance(tables, vehicle, take_break(vehicle, head) if position == break_at else head, origin, stop)
        origin, used[visits] = stop, used[visits] + drain
        if visits:
            charges[visits - 1] += before + drain - head.drain
        if is_station(tables, stop):
            charges[visits], day.time_per_kwh[visits] = 0.0, head.reserve.time_per_kwh
            visits += 1
            used[visits] = 0.0
    _give_back_surplus(vehicle, charges, used, visits, head.drain)
    return visits


@inlined
def _give_back_surplus(vehicle: Records, charges: Floats, used: Floats, visits: int, drain: float) -> None:
    """What was charged in passing and is never needed would cost time or money."""
    surplus = vehicle.battery - drain
    for visit in range(visits - 1, -1, -1):
        drain += charges[visit] - used[visit + 1]  # on arrival there
        unneeded = min(charges[visit], max(0.0, surplus))
        charges[visit] = max(0.0, charges[visit] - unneeded)
        surplus = min(surplus - unneeded, vehicle.battery - drain)


@inlined
def _charge_for_need(vehicle: Records, day: DayWork, visits: int, past_slower: bool) -> bool:
    """Each visit adds enough to reach the next station, or the next that is no slower. False if that is nothing new."""
    drain, is_new = 0.0, not past_slower
    for visit in range(visits):
        drain += day.used[visit]
        following, needed = visit + 1, day.used[visit + 1]
        while past_slower and following < visits and day.time_per_kwh[following] > day.time_per_kwh[visit]:
            following += 1
            needed, is_new = needed + day.used[following], True
        day.spare_charges[visit] = min(drain, max(0.0, drain + needed - vehicle.battery))
        drain -= day.spare_charges[visit]
    return is_new


@step
def place_tips(tables: Tables, vehicle: Records, work: Work, size: int) -> int:
    """Give the draft the tips that add least to its legs, whatever the time (Beasley, 1983). Returns its size.

    Each of its points must fit the vehicle alone. Those that its trips do not suffice for are cut off its end.
    """
    splits, draft, count, last = work.day.splits, work.draft, 0, 0
    for stop in draft[:size]:
        if not is_tip(tables, stop):
            count += 1
            splits[count].node, splits[count].load = stop, splits[count - 1].load + tables.nodes[stop].load
            last = count if is_point(tables, stop) else last
    for reluctance in _RELUCTANCE:
        end, unloadings = _cheapest_split(tables, vehicle, splits, count, last, reluctance), 0
        for index in range(count + 1):
            splits[index].cost = 0.0  # from here on it marks the ends of trips
        while end:
            splits[end].cost, end, unloadings = 1.0, splits[end].previous, unloadings + 1
        if unloadings <= vehicle.unloadings:
            break
    size = unloadings = 0
    for split in splits[1 : count + 1]:
        draft[size] = split.node
        size += 1
        if split.cost:
            if unloadings == vehicle.unloadings:
                break
            draft[size] = split.tip
            size, unloadings = size + 1, unloadings + 1
            if vehicle.needs_tip and unloadings == vehicle.unloadings and split.node != splits[last].node:
                break
    return size


@inlined
def _cheapest_split(tables: Tables, vehicle: Records, splits: Records, count: int, last: int, reluctance: float) -> int:
    """Returns the last stop that a tip follows, from which `previous` leads to the others; 0 for none."""
    first = cheapest = 0  # of the stops after which the present load can have begun
    for index in range(1, last + 1):
        split = splits[index]
        while split.load - splits[first].load > vehicle.capacity + MARGIN:
            first += 1
        if cheapest < first:
            cheapest = first
            for other in range(first, index):
                cheapest = other if splits[other].cost <= splits[cheapest].cost else cheapest
        split.previous, split.cost = cheapest, np.inf
        if is_point(tables, split.node):
            following = splits[index + 1].node if index < count else DEPOT
            for tip in tip_nodes(tables):
                cost = splits[cheapest].cost + detour_cost(tables, vehicle, split.node, tip, following) + reluctance
                if cost < split.cost:
                    split.cost, split.tip = cost, tip
            cheapest = index if split.cost <= splits[cheapest].cost else cheapest
    return last if vehicle.needs_tip or last == 0 else int(splits[last].previous)


@inlined
def detour_cost(tables: Tables, vehicle: Records, origin: int, stop: int, destination: int) -> float:
    """What a stop adds between two others for an empty vehicle, with no regard to windows."""
    there, onward = leg_between(tables, vehicle, origin, stop), leg_between(tables, vehicle, stop, destination)
    direct = leg_between(tables, vehicle, origin, destination)
    cost = vehicle.distance_cost * (there.length + onward.length - direct.length)
    cost += vehicle.time_cost * (there.time + onward.time - direct.time + tables.nodes[stop].service)
    return float(
        cost + vehicle.energy_price * (there.energy + onward.energy - direct.energy) if vehicle.uses_energy else cost
    )
