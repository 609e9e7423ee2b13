"""The compiled price of one route under the rules of a working day. Property tests hold it equal to `model.pricing`."""

import numpy as np

from voltsweep.solvers.kernel.jit import compiled
from voltsweep.solvers.kernel.route import SLACK, Kinks, cheapest_window_cost
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    PENALTY,
    Floats,
    Ints,
    Tables,
    is_point,
    is_station,
    leg_between,
)

NO_BREAK = -1


@compiled
def price_day(
    tables: Tables, kind: int, stops: Ints, break_at: int, charges: Floats, kinks: Kinks
) -> tuple[float, float]:
    """As `price_route`. The break comes after `break_at` stops, and `charges` count only where charging is partial."""
    if len(stops) == 0:
        return 0.0, 0.0
    vehicle, waits = tables.vehicles[kind], tables.windows != PENALTY
    clock = tables.nodes[DEPOT].earliest if waits else 0.0
    cost, excess = vehicle.fixed_cost, 0.0
    load = day_load = drain = lateness = charging = 0.0
    busy, last_start = 0.0, np.inf  # the time without waiting, and the latest departure that makes nothing later
    previous = timed = in_a_row = visits = points = in_this_load = unloadings = 0
    for position in range(len(stops) + 1):
        if position == break_at:  # straight after a station it overlaps the charging
            start, stay = clock - charging, max(vehicle.break_duration, charging)
            excess += start > vehicle.break_latest + SLACK
            last_start = min(last_start, vehicle.break_latest - (busy - charging))
            busy += stay - charging
            clock = max(start + stay, vehicle.break_earliest + vehicle.break_duration)
        node = stops[position] if position < len(stops) else DEPOT
        leg, place = leg_between(tables, vehicle, previous, node), tables.nodes[node]
        energy = leg.energy + leg.energy_per_kg * load
        arrival_drain = drain + leg.drain + leg.drain_per_kg * load
        cost += vehicle.distance_cost * leg.length + tables.energy_price * energy
        clock, busy, charging = clock + leg.time, busy + leg.time, 0.0
        if arrival_drain > vehicle.battery + SLACK:
            excess += arrival_drain / vehicle.battery - 1
        if is_station(tables, node):
            in_a_row += 1
            if in_a_row > tables.stations_in_a_row or node == previous or (position == 0 and not tables.charge_first):
                excess += 1
            amount, paid = (charges[visits], charges[visits]) if vehicle.partial else (arrival_drain, drain + energy)
            excess += amount > arrival_drain + SLACK
            time_per_kwh = max(vehicle.time_per_kwh, place.time_per_kwh)
            cost += vehicle.recharge_price * time_per_kwh * paid
            charging = vehicle.timed_charging * time_per_kwh * amount
            clock, busy, drain, visits = clock + charging, busy + charging, max(0.0, arrival_drain - amount), visits + 1
        else:
            last_start = min(last_start, max(place.latest, clock) - busy)
            if not waits:
                kinks.opens[timed], kinks.closes[timed] = place.earliest - clock, place.latest - clock
                timed += 1
            elif clock > place.latest:
                lateness += clock - place.latest
                if tables.windows == HARD and clock > place.latest + SLACK:
                    excess += 1 - place.latest / clock
            else:
                clock = max(clock, place.earliest)
            clock, busy, drain, in_a_row = clock + place.service, busy + place.service, arrival_drain, 0
            if is_point(tables, node):
                excess += not tables.carries[kind, node]
                load, day_load = load + place.load, day_load + place.load
                points, in_this_load = points + 1, in_this_load + 1
            else:
                excess += load / vehicle.capacity - 1 if load > vehicle.capacity + SLACK else 0.0
                excess += (in_this_load > 0) != (node != DEPOT or not vehicle.needs_tip)
                load, in_this_load, unloadings = 0.0, 0, unloadings + (node != DEPOT)
        previous = node
    duration = max(busy, clock - last_start) if waits else busy
    excess += duration / vehicle.shift - 1 if duration > vehicle.shift + SLACK else 0.0
    excess += unloadings > vehicle.unloadings or points > vehicle.day_points or day_load > vehicle.day_load + SLACK
    excess += break_at == NO_BREAK and clock > vehicle.break_latest + SLACK
    cost += vehicle.time_cost * duration
    return cost + (tables.late_price * lateness if waits else cheapest_window_cost(tables, kinks, timed)), excess
