"""Summaries of the start and the end of a route, from which a change is estimated in constant time.

Under `hard` the estimate is exact unless energy depends on the load. Under `wait` it counts a delay once,
however many stops it makes late. Under `penalty` each part of a route is taken to cost least within one
interval of time, and to grow dearer at one rate on both sides of it.
"""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.kernel.jit import extensible, inlined
from voltsweep.solvers.kernel.route import SLACK
from voltsweep.solvers.kernel.tables import HARD, PENALTY, WAIT, Records, TabledLeg, Tables, is_station, leg_between

MARGIN = SLACK / 2
"""Summaries add up in another order than `price_route`, so they allow less than it does."""


class Head(NamedTuple):
    """A route from the depot up to some moment."""

    cost: float  # inf if it breaks a hard window or reaches a station with a flat battery
    window_cost: float  # a part of `cost`
    clock: float  # for a vehicle that left as the depot opened
    soonest: float  # `penalty`: the interval in which this moment is cheapest
    latest: float
    drain: float
    load: float


class Tail(NamedTuple):
    """A route from the arrival at some stop to its end."""

    cost: float
    soonest: float  # arriving within this interval adds no cost
    latest: float
    charged_by: float  # `hard`: the limit on the arrival time plus the time to make up the drain
    spare: float  # the most drain with which the vehicle may arrive
    load: float  # on arrival; the other fields assume it
    drain_per_kg: float  # up to the next charge
    cost_per_kg: float
    cost_per_kwh: float


HEAD = np.dtype([(name, "f8") for name in Head._fields])
TAIL = np.dtype([(name, "f8") for name in Tail._fields])


@extensible
def read_head(at: Records) -> Head:
    return Head(at.cost, at.window_cost, at.clock, at.soonest, at.latest, at.drain, at.load)


@extensible
def write_head(at: Records, head: Head) -> None:
    at.cost, at.window_cost, at.clock, at.soonest, at.latest, at.drain, at.load = head


@extensible
def read_tail(at: Records) -> Tail:
    return Tail(
        at.cost, at.soonest, at.latest, at.charged_by, at.spare, at.load, at.drain_per_kg, at.cost_per_kg,
        at.cost_per_kwh,
    )  # fmt: skip


@inlined
def write_tail(at: Records, tail: Tail) -> None:
    at.cost, at.soonest, at.latest, at.charged_by, at.spare, at.load = tail[:6]
    at.drain_per_kg, at.cost_per_kg, at.cost_per_kwh = tail[6:]


@extensible
def leave_depot(vehicle: Records, depot: Records) -> Head:
    return Head(vehicle.fixed_cost, 0.0, depot.earliest, depot.earliest, np.inf, 0.0, 0.0)


@inlined
def end_at_depot(vehicle: Records, depot: Records, load: float) -> Tail:
    return Tail(0.0, -np.inf, depot.latest, np.inf, vehicle.battery, load, 0.0, 0.0, 0.0)


@inlined
def overlap(soonest: float, latest: float, opens: float, closes: float) -> tuple[float, float, float]:
    """What two intervals share. If that is nothing, the time between them, and its length."""
    start, end = max(soonest, opens), min(latest, closes)
    return min(start, end), max(start, end), max(0.0, start - end)


@extensible
def drive(vehicle: Records, head: Head, leg: TabledLeg) -> Head:
    length, time = leg.length, leg.time
    cost, drain = head.cost + vehicle.distance_cost * length, head.drain
    if vehicle.uses_energy:
        cost += vehicle.energy_price * (leg.energy + leg.energy_per_kg * head.load)
        drain += leg.drain + leg.drain_per_kg * head.load
    return Head(cost, head.window_cost, head.clock + time, head.soonest + time, head.latest + time, drain, head.load)


@inlined
def serve(vehicle: Records, arrival: Head, place: Records) -> Head:
    clock, soonest, latest, penalty = arrival.clock, arrival.soonest, arrival.latest, 0.0
    if clock > place.latest + MARGIN:
        penalty = vehicle.late_price * (clock - place.latest)
    if vehicle.windows == PENALTY:
        soonest, latest, clash = overlap(soonest, latest, place.earliest, max(place.latest, clock))
        penalty += vehicle.clash_price * clash
    else:
        clock = max(clock, place.earliest)
    stay, load = place.service, arrival.load + place.load
    cost, window_cost = arrival.cost + penalty, arrival.window_cost + penalty
    return Head(cost, window_cost, clock + stay, soonest + stay, latest + stay, arrival.drain, load)


@extensible
def advance(tables: Tables, vehicle: Records, head: Head, origin: int, stop: int) -> Head:
    """The head on leaving `stop`. At a point the battery may be overdrawn: the caller may yet add a station."""
    leg = leg_between(tables, vehicle, origin, stop)
    arrival = drive(vehicle, head, leg)
    if not is_station(tables, stop):
        return serve(vehicle, arrival, tables.nodes[stop])
    cost = arrival.cost + vehicle.charge_cost * (head.drain + leg.energy + leg.energy_per_kg * head.load)
    if arrival.drain > vehicle.battery + MARGIN:
        cost = np.inf
    stay = vehicle.charge_time * arrival.drain
    return Head(
        cost, head.window_cost, arrival.clock + stay, arrival.soonest + stay, arrival.latest + stay, 0.0, head.load
    )


@extensible
def drive_back(vehicle: Records, tail: Tail, leg: TabledLeg, load: float) -> Tail:
    """The tail from the start of a leg on which the vehicle carries `load`."""
    length, time = leg.length, leg.time
    cost, drain = tail.cost + vehicle.distance_cost * length, 0.0
    drain_per_kg, cost_per_kg = tail.drain_per_kg, tail.cost_per_kg
    if vehicle.uses_energy:
        drain = leg.drain + leg.drain_per_kg * load + drain_per_kg * (load - tail.load)
        cost += vehicle.energy_price * (leg.energy + leg.energy_per_kg * load)
        cost += cost_per_kg * (load - tail.load) + tail.cost_per_kwh * drain
        drain_per_kg += leg.drain_per_kg
        cost_per_kg += vehicle.energy_price * leg.energy_per_kg
    charged_by, spare = tail.charged_by - time - vehicle.charge_time * drain, tail.spare - drain
    soonest, latest = tail.soonest - time, tail.latest - time
    return Tail(cost, soonest, latest, charged_by, spare, load, drain_per_kg, cost_per_kg, tail.cost_per_kwh)


@extensible
def serve_before(vehicle: Records, tail: Tail, place: Records) -> Tail:
    cost, spare = tail.cost, tail.spare
    soonest, latest = tail.soonest - place.service, tail.latest - place.service
    charged_by = tail.charged_by - place.service
    if vehicle.windows == PENALTY:
        soonest, latest, clash = overlap(soonest, latest, place.earliest, place.latest)
        cost += vehicle.clash_price * clash
    elif vehicle.windows == WAIT:
        cost += vehicle.late_price * max(0.0, place.earliest - latest)
        latest = min(place.latest, max(place.earliest, latest))
    else:
        latest = min(place.latest, latest)
        if vehicle.charge_time > 0:
            spare = min(spare, (charged_by - place.earliest) / vehicle.charge_time)
    load = tail.load - place.load
    return Tail(cost, soonest, latest, charged_by, spare, load, tail.drain_per_kg, tail.cost_per_kg, tail.cost_per_kwh)


@inlined
def charge_before(vehicle: Records, tail: Tail, planned_stay: float) -> Tail:
    if vehicle.windows == HARD:
        soonest = tail.soonest
        latest = charged_by = min(tail.latest, tail.charged_by)
    else:
        soonest, latest, charged_by = tail.soonest - planned_stay, tail.latest - planned_stay, np.inf
    battery, cost_per_kwh = vehicle.battery, vehicle.charge_cost
    return Tail(tail.cost, soonest, latest, charged_by, battery, tail.load, 0.0, tail.cost_per_kg, cost_per_kwh)


@inlined
def clash_cost(vehicle: Records, arrival: Head, tail: Records) -> float:
    """What it costs that the head ends at another time than the tail would like to start."""
    if vehicle.windows == PENALTY:
        clash = max(arrival.soonest - tail.latest, tail.soonest - arrival.latest)
    else:
        clash = arrival.clock - tail.latest
    return float(vehicle.clash_price * clash) if clash > MARGIN else 0.0


@extensible
def joined_cost(vehicle: Records, arrival: Head, tail: Records) -> float:
    """The cost of the whole route, if its battery lasts."""
    carried = tail.cost_per_kg * (arrival.load - tail.load) + tail.cost_per_kwh * arrival.drain
    return float(arrival.cost + tail.cost + carried + clash_cost(vehicle, arrival, tail))


@extensible
def battery_lasts(vehicle: Records, arrival: Head, tail: Records) -> bool:
    """Whether the vehicle reaches its next charge, and is done there in time."""
    drain = arrival.drain + tail.drain_per_kg * (arrival.load - tail.load)
    in_time = arrival.clock + vehicle.charge_time * drain <= tail.charged_by + MARGIN
    return bool(drain <= tail.spare + MARGIN and in_time)
