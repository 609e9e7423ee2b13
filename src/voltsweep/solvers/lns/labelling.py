"""Place stations along a fixed sequence of points, by labelling.

A label is one way to reach a stop. Only those are kept that no other beats in cost, time and charge.
"""

import numpy as np

from voltsweep.solvers.kernel.jit import extensible, inlined, pasted, step
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    PENALTY,
    Records,
    Tables,
    is_point,
    is_station,
    leg_between,
    station_nodes,
)
from voltsweep.solvers.lns.editing import draft_cost, stops_of
from voltsweep.solvers.lns.segments import MARGIN, Head, advance, drive, leave_depot, read_head, write_head
from voltsweep.solvers.lns.state import FRONT, LABELS_PER_GAP, NOWHERE, Labels, Work, WorkingPlan

QUICK, THOROUGH = 4, 32
"""How many stations are tried on each leg."""


@step
def set_tolls(tables: Tables, plan: WorkingPlan, route: int) -> float:
    """Note what each station would cost this route to build, and return what its present ones do."""
    sites, totals, owed = plan.sites, plan.totals, 0.0
    for stop in stops_of(plan, route):
        sites[stop].visits -= is_station(tables, stop)
    for station in station_nodes(tables):
        free = sites[station].visits > 0 or station == totals.opened
        sites[station].toll = np.inf if station == totals.closed else 0.0 if free else sites[station].price
    for stop in stops_of(plan, route):
        if is_station(tables, stop):
            owed += 0.0 if sites[stop].visits else sites[stop].toll
            sites[stop].visits += 1
    return owed


@step
def place_stations(
    tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, kind: int, size: int, ceiling: float, breadth: int
) -> tuple[int, float, float]:
    """Give the draft the best stations for its points, at the tolls last set.

    Returns its size, its cost and its tolls. The cost is inf unless the two together are below the ceiling.
    """
    vehicle = plan.fleet[kind]
    legs = lay_out(tables, vehicle, work, labels, size, breadth)
    if legs == 0:
        return 0, np.inf, 0.0
    _write_label(labels.front[0], leave_depot(vehicle, tables.nodes[DEPOT]), DEPOT, NOWHERE, 0, 0)
    waiting, settled = 1, 0
    for leg in range(legs):
        first = settled
        for index in range(waiting):
            labels.settled[settled] = labels.front[index]
            settled += 1
        origin, stage = labels.stages[leg].node, labels.stages[leg + 1]
        allowed = ceiling - stage.rest
        if leg or tables.charge_first:
            spare = allowed - labels.front[0].head.cost
            stations = _nearby_stations(tables, plan, labels, vehicle.rate, origin, stage.node, spare, breadth)
            settled = _reach_stations(tables, plan, labels, vehicle, first, settled, stations, stage, allowed)
        waiting = _reach_point(tables, labels, vehicle, first, settled, stage, allowed)
        if waiting == 0:
            return 0, np.inf, 0.0
    return _best_finalist(tables, plan, work, labels, kind, waiting, ceiling)


@extensible
def lay_out(tables: Tables, vehicle: Records, work: Work, labels: Labels, size: int, breadth: int) -> int:
    """Make the draft's points the stages, and return the number of legs; 0 if no stations could help."""
    stages, legs, load = labels.stages, 1, 0.0
    for stop in work.draft[:size]:
        if is_point(tables, stop):
            stages[legs].node = stop
            legs += 1
            load += tables.nodes[stop].load
            if not tables.carries[vehicle.kind, stop] or load > vehicle.capacity + MARGIN:
                return 0
    last = stages[legs]
    last.node, last.rest, last.deadline = DEPOT, 0.0, np.inf
    for leg in range(legs - 1, 0, -1):
        stage, following = stages[leg], stages[leg + 1]
        stage.rest, stage.deadline = 0.0, np.inf
        if breadth == QUICK:  # these bounds assume that no way past a station is a shortcut
            place, start = tables.nodes[following.node], Head(following.rest, 0.0, 0.0, 0.0, 0.0, 0.0, load)
            direct = drive(vehicle, start, leg_between(tables, vehicle, stage.node, following.node))
            stage.rest = direct.cost
            if tables.windows == HARD:
                stage.deadline = min(place.latest, following.deadline - place.service) - direct.clock
        load -= tables.nodes[stage.node].load
    return legs


@inlined
def _nearby_stations(
    tables: Tables, plan: WorkingPlan, labels: Labels, rate: float, origin: int, stop: int, spare: float, breadth: int
) -> int:
    """List the stations that are least out of the way and cost less than `spare`; return how many."""
    nearby, detours, count = labels.nearby, labels.detours, 0
    for station in station_nodes(tables):
        length, toll = tables.distance[origin, station] + tables.distance[station, stop], plan.sites[station].toll
        if toll == np.inf or (breadth == QUICK and rate * length + toll >= spare):
            continue
        index = count
        while index and detours[index - 1] > length:
            nearby[index], detours[index] = nearby[index - 1], detours[index - 1]
            index -= 1
        nearby[index], detours[index] = station, length
        count = min(count + 1, breadth)
    return count


@inlined
def _reach_stations(
    tables: Tables,
    plan: WorkingPlan,
    labels: Labels,
    vehicle: Records,
    first: int,
    settled: int,
    stations: int,
    stage: Records,
    allowed: float,
) -> int:
    """Extend the labels from `first` on to stations, and the new ones in turn. Returns the new count."""
    parent, at_stations = first, settled
    while parent < settled and labels.settled[parent].in_a_row < tables.stations_in_a_row:
        label = labels.settled[parent]
        for station in labels.nearby[:stations]:
            if station == label.node or settled == at_stations + LABELS_PER_GAP:
                continue
            new, toll, bit = labels.settled[settled], plan.sites[station].toll, 1 << (station & 63)
            head = advance(tables, vehicle, read_head(label.head), label.node, station)
            _write_label(new, head, station, parent, label.in_a_row + 1, label.paid | (bit if toll else 0))
            new.head.cost += 0.0 if label.paid & bit else toll
            onward = vehicle.rate * tables.distance[station, stage.node] if stage.rest else 0.0
            if new.head.cost + onward < allowed:
                settled += not _is_beaten(vehicle, labels.settled[at_stations:settled], new, tables.station_price)
        parent += 1
    return settled


@inlined
def _reach_point(
    tables: Tables, labels: Labels, vehicle: Records, first: int, settled: int, stage: Records, allowed: float
) -> int:
    """Extend the labels from `first` on to the next point. Returns the size of the front there."""
    front, waiting, new = labels.front, 0, labels.settled[settled]
    for parent in range(first, settled):
        label = labels.settled[parent]
        for way in range(ways_to_leave(vehicle)):
            head = advance(tables, vehicle, leaving(vehicle, read_head(label.head), way), label.node, stage.node)
            if head.cost < allowed and head.drain <= vehicle.battery + MARGIN and head.clock <= stage.deadline + MARGIN:
                _write_label(new, head, stage.node, parent, 0, label.paid)
                if not _is_beaten(vehicle, front[:waiting], new, tables.station_price):
                    waiting = _join_front(vehicle, front, waiting, new, tables.station_price)
    return waiting


@extensible
def ways_to_leave(vehicle: Records) -> int:
    """A vehicle with a break may leave a stop at once, or after it."""
    return 1


@extensible
def leaving(vehicle: Records, head: Head, way: int) -> Head:
    return head


@step
def _join_front(vehicle: Records, front: Records, waiting: int, new: Records, station_price: float) -> int:
    """The front stays sorted by cost, and loses the labels that the new one beats."""
    count = 0
    for index in range(waiting):
        if not beats(vehicle, new, front[index], station_price):
            front[count] = front[index]
            count += 1
    index = count
    while index and front[index - 1].head.cost > new.head.cost:
        front[index] = front[index - 1]
        index -= 1
    front[index] = new
    return min(count + 1, FRONT)


@inlined
def _is_beaten(vehicle: Records, rivals: Records, label: Records, station_price: float) -> bool:
    for index in range(len(rivals)):
        if rivals[index].node == label.node and beats(vehicle, rivals[index], label, station_price):
            return True
    return False


@extensible
def beats(vehicle: Records, one: Records, other: Records, station_price: float) -> bool:
    ours, theirs = one.head, other.head
    handicap = station_price if other.paid & ~one.paid else 0.0
    if vehicle.windows == PENALTY:
        ends_sooner_by = theirs.latest - ours.latest if theirs.latest > ours.latest else 0.0
        handicap += vehicle.late_price * max(ours.soonest - theirs.soonest, ends_sooner_by)
    elif ours.clock > theirs.clock and vehicle.timed:
        return False
    return bool(ours.cost + handicap <= theirs.cost and ours.drain <= theirs.drain)


@inlined
def _write_label(label: Records, head: Head, node: int, parent: int, in_a_row: int, paid: int) -> None:
    write_head(label.head, head)
    label.node, label.parent, label.in_a_row, label.paid = node, parent, in_a_row, paid


@pasted
def _best_finalist(
    tables: Tables, plan: WorkingPlan, work: Work, labels: Labels, kind: int, waiting: int, ceiling: float
) -> tuple[int, float, float]:
    """Where a label's cost is only an estimate, the cheapest few are priced in full."""
    best, best_cost, best_tolls = 0, np.inf, 0.0
    for index in range(min(waiting, plan.fleet[kind].finalists)):
        size, tolls = _trace_back(plan, work, labels, labels.front[index])
        cost = draft_cost(tables, plan, work, kind, size)
        if cost + tolls < ceiling:
            best, best_cost, best_tolls, ceiling = index, cost, tolls, cost + tolls
    return _trace_back(plan, work, labels, labels.front[best])[0], best_cost, best_tolls


@inlined
def _trace_back(plan: WorkingPlan, work: Work, labels: Labels, last: Records) -> tuple[int, float]:
    """Write the stops that led to a label into the draft; return their number and their tolls."""
    draft, size, tolls, label = work.draft, 0, 0.0, labels.settled[last.parent]
    while label.parent != NOWHERE and size < len(draft):
        draft[size] = label.node
        size += 1
        before = labels.settled[label.parent]
        tolls += plan.sites[label.node].toll if label.paid != before.paid else 0.0
        label = before
    for index in range(size // 2):
        draft[index], draft[size - 1 - index] = draft[size - 1 - index], draft[index]
    return size, tolls
