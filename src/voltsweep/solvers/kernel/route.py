"""The compiled price of one route. Property tests hold it equal to `model.pricing`."""

from typing import NamedTuple

import numpy as np

from voltsweep.solvers.kernel.jit import compiled, inlined
from voltsweep.solvers.kernel.tables import DEPOT, HARD, PENALTY, Floats, Ints, Tables, is_station, leg_between

SLACK = 9e-7
"""Just inside the model's tolerance, so that rounding cannot make `check` refuse what a search accepted."""


class Kinks(NamedTuple):
    """Working space: for each timed stop, the departures at which it would be reached as it opens and closes."""

    opens: Floats
    closes: Floats


def new_kinks(tables: Tables) -> Kinks:
    return Kinks(np.empty(2 * tables.points + 2), np.empty(2 * tables.points + 2))


@compiled
def price_route(tables: Tables, kind: int, stops: Ints, kinks: Kinks) -> tuple[float, float]:
    """The route's cost without the building of stations, and a measure of its faults that is 0 when feasible."""
    if len(stops) == 0:
        return 0.0, 0.0
    vehicle = tables.vehicles[kind]
    waits = tables.windows != PENALTY
    clock = tables.nodes[DEPOT].earliest if waits else 0.0
    cost, excess = vehicle.fixed_cost, 0.0
    load = drain = lateness = 0.0
    previous = timed = in_a_row = 0
    for position in range(len(stops) + 1):
        node = stops[position] if position < len(stops) else DEPOT
        leg = leg_between(tables, vehicle, previous, node)
        energy = leg.energy + leg.energy_per_kg * load
        arrival_drain = drain + leg.drain + leg.drain_per_kg * load
        cost += vehicle.distance_cost * leg.length + tables.energy_price * energy
        clock += leg.time
        if arrival_drain > vehicle.battery + SLACK:
            excess += arrival_drain / vehicle.battery - 1
        if is_station(tables, node):
            in_a_row += 1
            if in_a_row > tables.stations_in_a_row or node == previous or (position == 0 and not tables.charge_first):
                excess += 1
            cost += vehicle.charge_cost * (drain + energy)
            clock += vehicle.charge_time * arrival_drain
            drain = 0.0
        else:
            place = tables.nodes[node]
            if not waits:
                kinks.opens[timed], kinks.closes[timed] = place.earliest - clock, place.latest - clock
                timed += 1
            elif clock > place.latest:
                lateness += clock - place.latest
                if tables.windows == HARD and clock > place.latest + SLACK:
                    excess += 1 - place.latest / clock
            else:
                clock = max(clock, place.earliest)
            if not tables.carries[kind, node]:
                excess += 1
            clock += place.service
            load += place.load
            drain, in_a_row = arrival_drain, 0
        previous = node
    if load > vehicle.capacity + SLACK:
        excess += load / vehicle.capacity - 1
    return cost + (tables.late_price * lateness if waits else cheapest_window_cost(tables, kinks, timed)), excess


@inlined
def cheapest_window_cost(tables: Tables, kinks: Kinks, count: int) -> float:
    """The cost is convex in the departure, so the sign of its slope at a kink tells on which side the least lies."""
    too_soon = tables.nodes[DEPOT].earliest
    departure = too_soon if _slope(tables, kinks, count, too_soon) >= 0 else np.inf
    for index in range(count):
        for kink in (kinks.opens[index], kinks.closes[index]):
            if too_soon < kink < departure:
                if _slope(tables, kinks, count, kink) >= 0:
                    departure = kink
                else:
                    too_soon = kink
    earliness = lateness = 0.0
    for index in range(count):
        earliness += max(0.0, kinks.opens[index] - departure)
        lateness += max(0.0, departure - kinks.closes[index])
    return tables.early_price * earliness + tables.late_price * lateness


@inlined
def _slope(tables: Tables, kinks: Kinks, count: int, departure: float) -> float:
    early = late = 0
    for index in range(count):
        early += kinks.opens[index] > departure
        late += kinks.closes[index] <= departure
    return tables.late_price * late - tables.early_price * early
