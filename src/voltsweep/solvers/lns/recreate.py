"""Put the absent points back, and then give the changed routes their best stations and vehicles.

To insert a point, every position is estimated from the summaries in `segments`. The options are then taken up from
the cheapest on, and priced in full, until no estimate is below the best true price.
"""

import numpy as np

from voltsweep.solvers.kernel.jit import extensible, inlined, pasted, step
from voltsweep.solvers.kernel.rng import uniform
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    PENALTY,
    Records,
    Tables,
    driving_time,
    is_station,
    leg_between,
    point_nodes,
    station_nodes,
)
from voltsweep.solvers.lns.editing import (
    can_add_vehicle,
    copy_stops,
    draft_cost,
    free_slot,
    insert_stop,
    rewrite,
    stops_of,
)
from voltsweep.solvers.lns.labelling import QUICK, THOROUGH, place_stations, set_tolls
from voltsweep.solvers.lns.segments import (
    MARGIN,
    Head,
    Tail,
    advance,
    battery_lasts,
    drive,
    drive_back,
    joined_cost,
    read_head,
    read_tail,
    serve_before,
)
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Labels, Search, Work, WorkingPlan

_RETRIED = 10
"""About how many of the points that were absent already are tried again in one iteration."""
_P_THOROUGH = 0.01
_P_RESCUE = 0.1
"""How often a point that fits nowhere gets a second try, with all the stations of a route placed anew."""
_P_ABSENT_FIRST = 0.3
_NEVER = 1e7  # finite, so that ties between open windows can be broken
_HASH_FACTOR = 6364136223846793005
NO_STATION, SOME_STATION = 0, -1
_MOST_TRIES = 12
_ESTIMATE_ERROR = 0.3
"""By how much an inexact estimate is taken to be off at most, in running costs per point."""


@pasted
def recreate(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, threshold: float) -> float:
    """Returns the prizes of the points that stay out, or inf once the plan cannot get below the threshold."""
    count, prizes = _queue_absent(tables, plan, work, search, threshold == np.inf)
    for point in search.queue[:count]:
        allowance = threshold + plan.totals.slack - plan.totals.cost - prizes
        route, size, cost = draft_insertion(tables, plan, work, point, allowance)
        record = plan.routes[route]
        rescuable = cost == np.inf and route != NOWHERE and tables.stations > 0
        if rescuable and (record.size == 0 or uniform(work.stream) < _P_RESCUE):
            ceiling = allowance + record.cost + set_tolls(tables, plan, route)
            breadth = _breadth(work) if record.size else THOROUGH
            size, cost, _ = place_stations(tables, plan, work, labels, record.kind, size, ceiling, breadth)
        if cost < np.inf:
            rewrite(tables, plan, route if record.size else free_slot(plan), record.kind, work.draft[:size], cost)
        elif plan.sites[point].prize < allowance or threshold == np.inf:
            prizes += plan.sites[point].prize
        else:
            return np.inf
    return prizes


@inlined
def _breadth(work: Work) -> int:
    return THOROUGH if uniform(work.stream) < _P_THOROUGH else QUICK


@inlined
def _queue_absent(tables: Tables, plan: WorkingPlan, work: Work, search: Search, everyone: bool) -> tuple[int, float]:
    """Queue the absent points in one of several orders. Returns their number, and the prizes of those passed over."""
    queue, ranks, order = search.queue, search.ranks, uniform(work.stream)
    count, prizes, absent_first = 0, 0.0, uniform(work.stream) < _P_ABSENT_FIRST
    for point in point_nodes(tables):
        site = plan.sites[point]
        if site.route != NOWHERE:
            continue
        if site.was_absent and not everyone and uniform(work.stream) * work.control.kept_absent > _RETRIED:
            prizes += site.prize
            continue
        rank, index = _rank(tables, work, point, order), count
        if site.was_absent and absent_first:
            rank = -np.inf
        while index and ranks[index - 1] > rank:
            queue[index], ranks[index] = queue[index - 1], ranks[index - 1]
            index -= 1
        queue[index], ranks[index] = point, rank
        count += 1
    return count, prizes


@inlined
def _rank(tables: Tables, work: Work, point: int, order: float) -> float:
    """At random, or the heaviest, farthest, nearest, most pressed, first or last point first."""
    place, tie_break = tables.nodes[point], uniform(work.stream)
    if order < 0.3:
        rank = 0.0
    elif order < 0.5:
        rank = -place.load
    elif order < 0.68:
        rank = -tables.distance[DEPOT, point]
    elif order < 0.75:
        rank = tables.distance[DEPOT, point]
    elif order < 0.86:
        rank = min(place.latest - place.earliest, _NEVER)
    elif order < 0.93:
        rank = place.earliest
    else:
        rank = -min(place.latest, _NEVER)
    return float(rank + 1e-6 * tie_break)


@pasted
def polish(tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, search: Search, route: int) -> None:
    """Give a route the vehicle and the stations that serve its points, in their order, for least."""
    record = plan.routes[route]
    polish_tips(tables, plan, work, route)
    for kind in range(len(plan.fleet)):
        vehicle = plan.fleet[kind]
        if kind != record.kind and (vehicle.used == vehicle.count or record.load > vehicle.day_load + MARGIN):
            continue
        size = draft_for_vehicle(tables, plan, work, route, kind)
        if size == 0:
            continue
        if tables.stations:
            ceiling, breadth = record.cost + set_tolls(tables, plan, route) - GAIN, _breadth(work)
            key = _sequence_key(tables, plan, route, kind)
            memo = search.memo[key & (len(search.memo) - 1)]
            if memo.key == key and memo.cost >= ceiling - GAIN and breadth == QUICK:
                continue
            size, cost, tolls = place_stations(tables, plan, work, labels, kind, size, ceiling, breadth)
            memo.key, memo.cost = key, min(ceiling, cost + tolls)
        else:
            cost = np.inf if kind == record.kind else draft_cost(tables, plan, work, kind, size)
            cost = cost if cost < record.cost - GAIN else np.inf
        if cost < np.inf:
            rewrite(tables, plan, route, kind, work.draft[:size], cost)


@extensible
def polish_tips(tables: Tables, plan: WorkingPlan, work: Work, route: int) -> None:
    """Only a working day has any."""


@extensible
def draft_for_vehicle(tables: Tables, plan: WorkingPlan, work: Work, route: int, kind: int) -> int:
    """Draft the route as a vehicle of this type would drive it. Returns its size, or 0 if it cannot."""
    return copy_stops(stops_of(plan, route), work.draft, 0)


@inlined
def _sequence_key(tables: Tables, plan: WorkingPlan, route: int, kind: int) -> int:
    """A hash of all that labelling depends on: the vehicle, the order of the other stops, and the tolls."""
    key = kind
    for stop in stops_of(plan, route):
        if not is_station(tables, stop):
            key = key * _HASH_FACTOR + plan.sites[stop].key
    for station in station_nodes(tables):
        if plan.sites[station].toll:
            key += plan.sites[station].key * (2 if station == plan.totals.closed else 1)
    return key


@step
def draft_insertion(
    tables: Tables, plan: WorkingPlan, work: Work, point: int, allowance: float
) -> tuple[int, int, float]:
    """Draft the cheapest insertion that adds less than `allowance`; return its route, size and cost.

    If there is none the cost is inf, and the draft is one that other stations might save, or the route `NOWHERE`.
    """
    control, options = work.control, work.options
    control.options, control.cutoff = 0, allowance
    home, slots = plan.sites[point].home, plan.totals.slots
    for turn in range(home, home + slots):  # its last route comes first, as that soon brings the cutoff down
        route = turn if turn < slots else turn - slots
        if _may_take(tables, plan, route, point):
            scan_route(tables, plan, work, route, point)
    chosen, chosen_cost = NOWHERE, np.inf
    for _ in range(_MOST_TRIES):
        index = _cheapest_option(options, control.options, allowance)
        if index == NOWHERE:
            break
        option, cost = options[index], np.inf
        if option.station == SOME_STATION:
            _offer_with_stations(tables, plan, work, option, point)
        else:
            cost = _true_cost(tables, plan, work, option, point)
        added = cost - plan.routes[option.route].cost + _toll(tables, plan, option.station)
        if added < allowance:
            chosen, chosen_cost, allowance, control.cutoff = index, cost, added, min(control.cutoff, added)
        elif chosen == NOWHERE and cost == np.inf:
            chosen = index
        option.estimate = np.inf
    if chosen == NOWHERE:
        return NOWHERE, 0, np.inf
    return options[chosen].route, _draft_option(plan, work, options[chosen], point), chosen_cost


@inlined
def _may_take(tables: Tables, plan: WorkingPlan, route: int, point: int) -> bool:
    record = plan.routes[route]
    if record.size == 0 and not (route < len(plan.fleet) and can_add_vehicle(plan, route)):
        return False
    vehicle = plan.fleet[record.kind]
    has_room = (
        record.load + tables.nodes[point].load <= vehicle.day_load + MARGIN and record.points < vehicle.day_points
    )
    return bool(has_room and tables.carries[record.kind, point] and record.size + 3 <= plan.stops.shape[1])


@extensible
def scan_route(tables: Tables, plan: WorkingPlan, work: Work, route: int, point: int) -> None:
    record, stops, gaps, control = plan.routes[route], plan.stops[route], plan.gaps[route], work.control
    vehicle, place = plan.fleet[record.kind], tables.nodes[point]
    arriving, leaving, rate = work.arriving[point], tables.distance[point], vehicle.rate
    shortcut = rate * plan.sites[point].shortcut
    closes, done, stay = np.inf, -np.inf, place.service - MARGIN
    if tables.windows == HARD:
        closes, done = place.latest + MARGIN, place.earliest + stay
    for position in range(first_open_after(gaps, record.size + 1, done), record.size + 1):
        gap = gaps[position]
        if gap.head.clock > closes:
            break
        origin, stop = stops[position], stops[position + 1]
        there, onward = arriving[np.uint64(origin)], leaving[np.uint64(stop)]  # unsigned, which spares a test
        if rate * (there + onward - gap.length) - gap.clash - shortcut >= control.cutoff:
            continue
        reached = gap.head.clock + driving_time(vehicle, there)
        if tables.windows != HARD or (
            reached <= closes and max(reached + stay, done) + driving_time(vehicle, onward) <= gap.tail.latest
        ):
            _weigh_position(tables, work, vehicle, gap, route, position, origin, point, stop, shortcut)


@inlined
def first_open_after(gaps: Records, count: int, moment: float) -> int:
    """The first position whose tail may start at `moment`, or else the last. Deadlines only rise along a route."""
    first = 0
    if gaps[0].tail.latest < moment:
        while count > 1:
            half = count >> 1
            first += half * (gaps[np.uint64(first + half - 1)].tail.latest < moment)
            count -= half
    return first


@inlined
def _weigh_position(
    tables: Tables,
    work: Work,
    vehicle: Records,
    gap: Records,
    route: int,
    position: int,
    origin: int,
    point: int,
    stop: int,
    shortcut: float,
) -> None:
    head = advance(tables, vehicle, read_head(gap.head), origin, point)
    arrival = drive(vehicle, head, leg_between(tables, vehicle, point, stop))
    added, control = joined_cost(vehicle, arrival, gap.tail) - gap.estimate, work.control
    hoped = added - shortcut
    if tables.windows == PENALTY and tables.stations:  # a detour may pass the time for less than being early costs
        reached = gap.head.latest + leg_between(tables, vehicle, origin, point).time
        early = max(0.0, tables.nodes[point].earliest - reached, gap.tail.soonest - arrival.latest)
        hoped -= early * max(0.0, vehicle.clash_price - vehicle.rate / driving_time(vehicle, 1.0))
    if hoped >= control.cutoff or uniform(work.stream) < control.blink:
        return
    lasts = battery_lasts(vehicle, arrival, gap.tail)
    if lasts:
        offer(work, vehicle, added, route, position, NO_STATION, 0)
    if tables.stations and (hoped < added or not lasts):
        offer(work, vehicle, hoped, route, position, SOME_STATION, 0)


@inlined
def offer(work: Work, vehicle: Records, added: float, route: int, position: int, station: int, at: int) -> None:
    control = work.control
    if added < control.cutoff and control.options < len(work.options):
        option = work.options[control.options]
        option.estimate, option.route, option.position = added, route, position
        option.station, option.station_position = station, at
        control.options += 1
        if station != SOME_STATION:  # an inexact estimate leaves room for rivals that look a little dearer
            control.cutoff = min(control.cutoff, added if vehicle.exact else added + _ESTIMATE_ERROR * control.scale)


@inlined
def _cheapest_option(options: Records, count: int, limit: float) -> int:
    cheapest = NOWHERE
    for index in range(count):
        if options[index].estimate < limit:
            cheapest, limit = index, options[index].estimate
    return cheapest


@inlined
def _offer_with_stations(tables: Tables, plan: WorkingPlan, work: Work, option: Records, point: int) -> None:
    """Try a station on each leg between the charge before the point and the charge after it."""
    record, stops, gaps = plan.routes[option.route], plan.stops[option.route], plan.gaps[option.route]
    vehicle, start = plan.fleet[record.kind], option.position
    origin, head = point, advance(tables, vehicle, read_head(gaps[start].head), stops[start], point)
    load = head.load
    for position in range(start, record.size + 1):
        stop = stops[position + 1]
        if head.drain > vehicle.battery or head.cost == np.inf:
            break
        _offer_on_leg(tables, plan, work, option, head, origin, stop, read_tail(gaps[position].tail), position + 1)
        if is_station(tables, stop):
            break
        origin, head = stop, advance(tables, vehicle, head, origin, stop)
    origin, stop, tail = point, stops[start + 1], read_tail(gaps[start].tail)
    for position in range(start, -1 if tables.charge_first else 0, -1):
        tail = drive_back(vehicle, tail, leg_between(tables, vehicle, origin, stop), load)
        tail = serve_before(vehicle, tail, tables.nodes[origin])
        origin, stop, load = stops[position], origin, tail.load
        if tail.spare < 0:
            break
        _offer_on_leg(tables, plan, work, option, read_head(gaps[position].head), origin, stop, tail, position)
        if is_station(tables, origin):
            break


@inlined
def _offer_on_leg(
    tables: Tables,
    plan: WorkingPlan,
    work: Work,
    option: Records,
    head: Head,
    origin: int,
    stop: int,
    tail: Tail,
    at: int,
) -> None:
    if (is_station(tables, origin) or is_station(tables, stop)) and tables.stations_in_a_row < 2:
        return
    vehicle = plan.fleet[plan.routes[option.route].kind]
    before = plan.gaps[option.route, option.position].estimate
    least = head.cost + tail.cost - before
    longest = (tail.latest + MARGIN - head.clock) / vehicle.least_pace if tables.windows == HARD else np.inf
    for station in station_nodes(tables):
        length = tables.distance[origin, station] + work.arriving[stop, station]
        if least + vehicle.rate * length >= work.control.cutoff or length > longest or station in (origin, stop):
            continue
        charged = advance(tables, vehicle, head, origin, station)
        arrival = drive(vehicle, charged, leg_between(tables, vehicle, station, stop))
        if battery_lasts(vehicle, arrival, tail):
            added = joined_cost(vehicle, arrival, tail) - before + _toll(tables, plan, station)
            offer(work, vehicle, added, option.route, option.position, station, at)


@inlined
def _toll(tables: Tables, plan: WorkingPlan, station: int) -> float:
    if station <= DEPOT or station == plan.totals.opened:
        return 0.0
    return np.inf if station == plan.totals.closed else 0.0 if plan.sites[station].visits else plan.sites[station].price


@pasted
def _true_cost(tables: Tables, plan: WorkingPlan, work: Work, option: Records, point: int) -> float:
    record = plan.routes[option.route]
    if plan.fleet[record.kind].exact and option.station == NO_STATION:
        return float(record.cost + option.estimate)
    return draft_cost(tables, plan, work, record.kind, _draft_option(plan, work, option, point))


@inlined
def _draft_option(plan: WorkingPlan, work: Work, option: Records, point: int) -> int:
    size = insert_stop(work.draft, copy_stops(stops_of(plan, option.route), work.draft, 0), option.position, point)
    return insert_stop(work.draft, size, option.station_position, option.station) if option.station > DEPOT else size
