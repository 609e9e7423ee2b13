"""The summaries of `segments` under the rules of a working day.

A head and a tail also know their time on the shift, their load between tips, and what partial charging leaves open.
The break is no stop of a route: `take_break` and `break_before` add it to a summary, wherever the search tries it.

A partial charge is put off until it is needed, or until it costs no time because the vehicle would wait (Desaulniers,
Errico, Irnich and Schneider, 2016). Where charging and a duration both count, estimates err on the low side.
"""

from typing import Any, NamedTuple, get_type_hints

import numpy as np

from voltsweep.solvers.kernel.jit import for_day, inlined, step
from voltsweep.solvers.kernel.tables import HARD, PENALTY, WAIT, Records, TabledLeg, Tables, is_station, leg_between
from voltsweep.solvers.lns import segments
from voltsweep.solvers.lns.segments import MARGIN, Head, clash_cost, overlap, serve


class ShiftSoFar(NamedTuple):
    busy: float  # the time without waiting, whose price is in the cost
    last_start: float  # the latest departure that makes no stop late, or later if it is late
    charging: float  # at the stop that is being left; a break overlaps it
    had_break: float


class Reserve(NamedTuple):
    """What the last station can still add, where charging is partial."""

    kwh: float
    time_per_kwh: float
    plugged_in: float  # whether the vehicle is still there


class DayHead(NamedTuple):
    cost: float  # this and the next six are those of `Head`
    window_cost: float
    clock: float
    soonest: float
    latest: float
    drain: float
    load: float
    collected: float  # the points in this load
    shift: ShiftSoFar
    reserve: Reserve


class ShiftToCome(NamedTuple):
    busy: float
    finish: float  # the earliest return, however early the vehicle arrives
    deadline: float  # `wait`: the latest arrival from which the break starts in time


class NextCharge(NamedTuple):
    charged_by: float  # as in `Tail`
    drain_per_kg: float  # up to the next charge or tip
    time_per_kwh: float  # 0 where no station follows
    surplus: float  # what a full battery would have left at the end, with no more charging


class Room(NamedTuple):
    kg: float  # the most load with which the vehicle may arrive
    may_be_empty: float  # whether it may arrive with no point since it unloaded


class DayTail(NamedTuple):
    cost: float  # this and the next five are as in `Tail`
    soonest: float
    latest: float
    spare: float
    load: float
    cost_per_kg: float
    shift: ShiftToCome
    charge: NextCharge
    room: Room


class Joint(NamedTuple):
    """Of a head and a tail together."""

    cost: float  # inf if it breaks a window or the shift; the load and the battery are checked apart
    back: float  # at the depot
    idle: float  # the waiting that no later departure can save


def _dtype(summary: Any) -> Any:
    return np.dtype([(name, "f8" if kind is float else _dtype(kind)) for name, kind in get_type_hints(summary).items()])


DAY_HEAD, DAY_TAIL = _dtype(DayHead), _dtype(DayTail)
_plain_start, _plain_drive = inlined(segments.leave_depot), inlined(segments.drive)


@inlined
def _head(base: Records, collected: float, shift: ShiftSoFar, reserve: Reserve) -> DayHead:
    return DayHead(
        base.cost, base.window_cost, base.clock, base.soonest, base.latest, base.drain, base.load, collected, shift,
        reserve,
    )  # fmt: skip


@inlined
def _later(base: Records, time: float, cost: float, drain: float, load: float) -> Head:
    return Head(
        base.cost + cost, base.window_cost, base.clock + time, base.soonest + time, base.latest + time, drain, load
    )


@for_day(segments.read_head)
def _read_head(at: Records) -> DayHead:
    shift = ShiftSoFar(at.shift.busy, at.shift.last_start, at.shift.charging, at.shift.had_break)
    return _head(at, at.collected, shift, Reserve(at.reserve.kwh, at.reserve.time_per_kwh, at.reserve.plugged_in))


@for_day(segments.write_head)
def _write_head(at: Records, head: DayHead) -> None:
    at.cost, at.window_cost, at.clock, at.soonest, at.latest, at.drain, at.load, at.collected = head[:8]
    at.shift.busy, at.shift.last_start, at.shift.charging, at.shift.had_break = head.shift
    at.reserve.kwh, at.reserve.time_per_kwh, at.reserve.plugged_in = head.reserve


@for_day(segments.read_tail)
def _read_tail(at: Records) -> DayTail:
    shift, room = ShiftToCome(at.shift.busy, at.shift.finish, at.shift.deadline), Room(at.room.kg, at.room.may_be_empty)
    charge = NextCharge(at.charge.charged_by, at.charge.drain_per_kg, at.charge.time_per_kwh, at.charge.surplus)
    return DayTail(at.cost, at.soonest, at.latest, at.spare, at.load, at.cost_per_kg, shift, charge, room)


@inlined
def write_tail(at: Records, tail: Records) -> None:
    at.cost, at.soonest, at.latest, at.spare, at.load, at.cost_per_kg = tail[:6]
    at.shift.busy, at.shift.finish, at.shift.deadline = tail.shift
    at.charge.charged_by, at.charge.drain_per_kg, at.charge.time_per_kwh, at.charge.surplus = tail.charge
    at.room.kg, at.room.may_be_empty = tail.room


@inlined
def _charging_price(vehicle: Records) -> float:
    """Of a unit of time at a station."""
    return float(vehicle.recharge_price + vehicle.time_cost * vehicle.timed_charging)


@for_day(segments.leave_depot)
def _leave_depot(vehicle: Records, depot: Records) -> DayHead:
    return _head(_plain_start(vehicle, depot), 0.0, ShiftSoFar(0.0, np.inf, 0.0, 0.0), Reserve(0.0, 0.0, 0.0))


@for_day(segments.drive)
def _drive(vehicle: Records, head: Records, leg: TabledLeg) -> DayHead:
    arrival, reserve = _plain_drive(vehicle, head, leg), head.reserve
    needed = min(reserve.kwh, max(0.0, arrival.drain - vehicle.battery))
    charging = needed * reserve.time_per_kwh
    time, cost = vehicle.timed_charging * charging, vehicle.time_cost * leg.time + _charging_price(vehicle) * charging
    base = _later(arrival, time, cost, arrival.drain - needed, head.load)
    shift = ShiftSoFar(head.shift.busy + leg.time + time, head.shift.last_start, 0.0, head.shift.had_break)
    return _head(base, head.collected, shift, Reserve(reserve.kwh - needed, reserve.time_per_kwh, 0.0))


@inlined
def _charge_meanwhile(vehicle: Records, reserve: Reserve, waiting: float, leeway: float) -> tuple[float, Reserve]:
    """The kWh that the last station adds in place of waiting, and what it can add after that within the leeway."""
    time_per_kwh = vehicle.timed_charging * reserve.time_per_kwh
    if reserve.kwh == 0 or time_per_kwh == 0:
        return 0.0, reserve
    free = min(reserve.kwh, max(0.0, waiting) / time_per_kwh)
    return free, Reserve(min(reserve.kwh - free, max(0.0, leeway) / time_per_kwh), reserve.time_per_kwh, 0.0)


@for_day(segments.advance)
def _advance(tables: Tables, vehicle: Records, head: Records, origin: int, stop: int) -> DayHead:
    return _visit(
        vehicle, head, leg_between(tables, vehicle, origin, stop), tables.nodes[stop], is_station(tables, stop)
    )


@step
def _visit(vehicle: Records, head: Records, leg: TabledLeg, place: Records, charges: bool) -> DayHead:
    arrival: Records = segments.drive(vehicle, head, leg)
    if charges:
        return _charge(vehicle, arrival, place, head.drain + leg.energy + leg.energy_per_kg * head.load)
    served, so_far = serve(vehicle, arrival, place), arrival.shift
    waiting = 0.0 if vehicle.windows == PENALTY else place.earliest - arrival.clock
    leeway = place.latest - max(arrival.clock, place.earliest) if vehicle.windows == HARD else np.inf
    free, reserve = _charge_meanwhile(vehicle, arrival.reserve, waiting, leeway)
    last_start = min(so_far.last_start, max(place.latest, arrival.clock) - so_far.busy)
    busy, cost = so_far.busy + place.service, vehicle.time_cost * place.service
    load, collected = served.load, arrival.collected + 1
    if place.unloads:
        cost = cost if arrival.collected and load <= vehicle.capacity + MARGIN else np.inf
        load = collected = 0.0
    if max(busy, served.clock - last_start) > vehicle.shift + MARGIN:
        cost = np.inf
    base = _later(served, 0.0, cost, served.drain - free, load)
    return _head(base, collected, ShiftSoFar(busy, last_start, 0.0, so_far.had_break), reserve)


@inlined
def _charge(vehicle: Records, arrival: Records, station: Records, paid_kwh: float) -> DayHead:
    time_per_kwh, so_far = max(vehicle.time_per_kwh, station.time_per_kwh), arrival.shift
    cost = np.inf if arrival.drain > vehicle.battery + MARGIN else 0.0
    stay, drain = 0.0, arrival.drain
    if not vehicle.partial:
        stay, drain = vehicle.timed_charging * time_per_kwh * drain, 0.0
        cost += vehicle.recharge_price * time_per_kwh * paid_kwh + vehicle.time_cost * stay
    shift = ShiftSoFar(so_far.busy + stay, so_far.last_start, stay, so_far.had_break)
    base = _later(arrival, stay, cost, drain, arrival.load)
    return _head(base, arrival.collected, shift, Reserve(drain, time_per_kwh, 1.0))


@inlined
def take_break(vehicle: Records, head: Records) -> Records:
    so_far, duration = head.shift, vehicle.break_duration
    start, added = head.clock - so_far.charging, max(0.0, duration - so_far.charging)
    done = max(head.clock + added, vehicle.break_earliest + duration)
    waiting, leeway = done - start, np.inf
    if not head.reserve.plugged_in:
        waiting, leeway = vehicle.break_earliest - start, vehicle.break_latest - max(start, vehicle.break_earliest)
    free, reserve = _charge_meanwhile(vehicle, head.reserve, waiting, leeway)
    cost = np.inf if so_far.had_break or start > vehicle.break_latest + MARGIN else vehicle.time_cost * added
    last_start = min(so_far.last_start, vehicle.break_latest - (so_far.busy - so_far.charging))
    base = _later(head, done - head.clock, cost, head.drain - free, head.load)
    return _head(base, head.collected, ShiftSoFar(so_far.busy + added, last_start, 0.0, 1.0), reserve)


@inlined
def end_of_day(vehicle: Records, depot: Records, load: float) -> Records:
    room = Room(-np.inf, 1.0) if vehicle.needs_tip else Room(vehicle.capacity, 0.0)
    shift, charge = ShiftToCome(0.0, -np.inf, np.inf), NextCharge(np.inf, 0.0, 0.0, vehicle.battery)
    return DayTail(0.0, -np.inf, depot.latest, vehicle.battery, load, 0.0, shift, charge, room)


@for_day(segments.drive_back)
def _drive_back(vehicle: Records, tail: DayTail, leg: TabledLeg, load: float) -> DayTail:
    charged_by, drain_per_kg, time_per_kwh, surplus = tail.charge
    cost, cost_per_kg = tail.cost + vehicle.distance_cost * leg.length + vehicle.time_cost * leg.time, tail.cost_per_kg
    busy, drain = tail.shift.busy + leg.time, 0.0
    if vehicle.uses_energy:
        drain = leg.drain + leg.drain_per_kg * load + drain_per_kg * (load - tail.load)
        cost += vehicle.energy_price * (leg.energy + leg.energy_per_kg * load) + cost_per_kg * (load - tail.load)
        drain_per_kg += leg.drain_per_kg
        cost_per_kg += vehicle.energy_price * leg.energy_per_kg
        if not vehicle.partial:
            cost += _charging_price(vehicle) * time_per_kwh * drain
            busy += vehicle.timed_charging * time_per_kwh * drain
    charged_by -= leg.time + vehicle.timed_charging * time_per_kwh * drain
    shift = ShiftToCome(busy, tail.shift.finish, tail.shift.deadline - leg.time)
    charge = NextCharge(charged_by, drain_per_kg, time_per_kwh, surplus - drain)
    soonest, latest = tail.soonest - leg.time, tail.latest - leg.time
    return DayTail(cost, soonest, latest, tail.spare - drain, load, cost_per_kg, shift, charge, tail.room)


@inlined
def _stay_before(vehicle: Records, tail: Records, opens: float, closes: float, stay: float, deadline: float) -> DayTail:
    """A stop with a window. `deadline` is an end to it that holds under `wait` too."""
    cost, spare, charged_by = tail.cost + vehicle.time_cost * stay, tail.spare, tail.charge.charged_by - stay
    soonest, latest, finish = tail.soonest - stay, tail.latest - stay, tail.shift.finish
    busy, deadline = tail.shift.busy + stay, min(deadline, tail.shift.deadline - stay)
    if vehicle.windows == PENALTY:
        soonest, latest, clash = overlap(soonest, latest, opens, closes)
        cost += vehicle.clash_price * clash
    elif vehicle.windows == WAIT:
        cost += vehicle.late_price * max(0.0, opens - latest) if opens <= deadline + MARGIN else np.inf
        latest, finish = min(closes, max(opens, latest)), max(finish, opens + busy)
    else:
        cost = cost if opens <= latest + MARGIN else np.inf
        latest, finish, deadline = min(closes, deadline, latest), max(finish, opens + busy), np.inf
        time_per_kwh = vehicle.timed_charging * tail.charge.time_per_kwh
        if time_per_kwh > 0:
            spare = min(spare, (charged_by - opens) / time_per_kwh)
    charge = NextCharge(charged_by, tail.charge.drain_per_kg, tail.charge.time_per_kwh, tail.charge.surplus)
    shift = ShiftToCome(busy, finish, deadline)
    return DayTail(cost, soonest, latest, spare, tail.load, tail.cost_per_kg, shift, charge, tail.room)


@for_day(segments.serve_before)
def _serve_before(vehicle: Records, tail: DayTail, place: Records) -> DayTail:
    timed = _stay_before(vehicle, tail, place.earliest, place.latest, place.service, np.inf)
    cost, cost_per_kg, charge = timed.cost, timed.cost_per_kg, timed.charge
    if place.unloads:  # what the vehicle brings then matters no further
        cost, cost_per_kg, room = cost if tail.room.may_be_empty else np.inf, 0.0, Room(vehicle.capacity, 0.0)
        charge = NextCharge(charge.charged_by, 0.0, charge.time_per_kwh, charge.surplus)
    else:
        room = Room(tail.room.kg - place.load, 1.0 if place.load <= tail.room.kg + MARGIN else 0.0)
    load = tail.load - place.load
    return DayTail(cost, timed.soonest, timed.latest, timed.spare, load, cost_per_kg, timed.shift, charge, room)


@inlined
def break_before(vehicle: Records, tail: Records) -> Records:
    return _stay_before(vehicle, tail, vehicle.break_earliest, np.inf, vehicle.break_duration, vehicle.break_latest)


@inlined
def charge_before(vehicle: Records, tail: Records, station: Records, drain: float, with_break: bool) -> Records:
    """`drain` is that with which the vehicle arrives now, from which the length of its stay is estimated."""
    time_per_kwh, after = max(vehicle.time_per_kwh, station.time_per_kwh), tail.charge
    pace, next_pace = vehicle.timed_charging * time_per_kwh, vehicle.timed_charging * after.time_per_kwh
    stay = pace * (min(drain, max(0.0, drain - after.surplus)) if vehicle.partial else drain)
    cost = tail.cost if tail.spare >= -MARGIN else np.inf
    soonest, latest, (busy, finish, deadline) = tail.soonest, min(tail.latest, after.charged_by), tail.shift
    charged_by = left_by = latest
    if vehicle.windows != HARD:
        soonest, latest, deadline, charged_by = soonest - stay, latest - stay, deadline - stay, np.inf
    elif vehicle.partial:  # it may leave lacking `spare`, and make that up at the next station
        uncharged = min(tail.spare, np.finfo(np.float32).max)
        charged_by = min(tail.latest, after.charged_by - next_pace * uncharged) + pace * uncharged
    if with_break:
        done, added = vehicle.break_earliest + vehicle.break_duration, max(0.0, vehicle.break_duration - stay)
        if done > left_by + MARGIN:
            cost += vehicle.late_price * (done - left_by)
        cost, busy, finish = cost + vehicle.time_cost * added, busy + added, max(finish, done + busy)
        latest, deadline = min(latest, left_by - vehicle.break_duration), vehicle.break_latest
        if vehicle.windows == HARD:
            latest, deadline = min(latest, deadline), np.inf
    shift, charge = ShiftToCome(busy, finish, deadline), NextCharge(charged_by, 0.0, time_per_kwh, after.surplus)
    return DayTail(cost, soonest, latest, vehicle.battery, tail.load, tail.cost_per_kg, shift, charge, tail.room)


@inlined
def _topped_up(arrival: Records, tail: Records) -> tuple[float, float]:
    """The drain once the last station has added what the tail needs, and the time of that charging."""
    drain = arrival.drain + tail.charge.drain_per_kg * (arrival.load - tail.load)
    needed = min(arrival.reserve.kwh, max(0.0, drain - tail.spare))
    return drain - needed, needed * arrival.reserve.time_per_kwh


@step
def join(vehicle: Records, arrival: Records, tail: Records) -> Joint:
    drain, charged_before = _topped_up(arrival, tail)
    charged_after = tail.charge.time_per_kwh * (max(0.0, drain - tail.charge.surplus) if vehicle.partial else drain)
    delay, to_come = vehicle.timed_charging * charged_before, tail.shift.busy + vehicle.timed_charging * charged_after
    clock, so_far = arrival.clock + delay, arrival.shift.busy + delay
    limit = min(tail.latest, tail.shift.deadline, _to_charge_in_time(vehicle, tail, drain))
    last_start, back = (
        min(arrival.shift.last_start, max(limit, clock) - so_far),
        max(clock + to_come, tail.shift.finish),
    )
    idle = max(0.0, back - last_start - so_far - to_come)
    cost = arrival.cost + tail.cost + tail.cost_per_kg * (arrival.load - tail.load) + clash_cost(vehicle, arrival, tail)
    cost += _charging_price(vehicle) * (charged_before + charged_after) + vehicle.time_cost * idle
    if so_far + to_come + idle > vehicle.shift + MARGIN or clock > tail.shift.deadline + MARGIN:
        cost = np.inf
    return Joint(cost, back, idle)


@inlined
def _to_charge_in_time(vehicle: Records, tail: Records, drain: float) -> float:
    """The latest arrival with this drain from which the next charge ends in time."""
    return float(tail.charge.charged_by - vehicle.timed_charging * tail.charge.time_per_kwh * drain)


@inlined
def load_fits(arrival: Records, tail: Records) -> bool:
    return bool(arrival.load <= tail.room.kg + MARGIN if arrival.collected else tail.room.may_be_empty > 0)


@for_day(segments.joined_cost)
def _joined_cost(vehicle: Records, arrival: DayHead, tail: Records) -> float:
    return join(vehicle, arrival, tail).cost if load_fits(arrival, tail) else np.inf


@for_day(segments.battery_lasts)
def _battery_lasts(vehicle: Records, arrival: DayHead, tail: Records) -> bool:
    drain, charging = _topped_up(arrival, tail)
    limit = _to_charge_in_time(vehicle, tail, drain)
    if charging and vehicle.windows == HARD:
        limit = min(limit, tail.latest)
    return bool(drain <= tail.spare + MARGIN and arrival.clock + vehicle.timed_charging * charging <= limit + MARGIN)
