"""Drive a vehicle stop by stop, looking one stop ahead so that it is never stranded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.solvers.kernel.jit import inlined, step
from voltsweep.solvers.kernel.route import SLACK
from voltsweep.solvers.kernel.tables import DEPOT, HARD, Tables

NO_STATION = -1


class Stand(NamedTuple):
    """A vehicle as it leaves a node. `sound` turns false once it has run flat or, under hard windows, been late."""

    node: int
    load: float
    drain: float
    clock: float
    sound: bool


@inlined
def advance(tables: Tables, kind: int, stand: Stand, node: int) -> Stand:
    vehicle, leg, place = tables.vehicles[kind], tables.legs[kind, stand.node, node], tables.nodes[node]
    drain = stand.drain + leg.drain + leg.drain_per_kg * stand.load
    sound = stand.sound and drain <= vehicle.battery + SLACK
    charges = node > tables.points
    clock = stand.clock
    if tables.windows == HARD:
        clock += vehicle.pace * tables.distance[stand.node, node]
        sound = sound and clock <= place.latest + SLACK
        clock = max(clock, place.earliest) + (vehicle.charge_time * drain if charges else place.service)
    return Stand(node, stand.load + place.load, 0.0 if charges else drain, clock, sound)


@inlined
def can_get_home(tables: Tables, kind: int, stand: Stand, escape: int) -> bool:
    if advance(tables, kind, stand, DEPOT).sound:
        return True
    return escape != DEPOT and advance(tables, kind, advance(tables, kind, stand, escape), DEPOT).sound


@inlined
def may_charge(tables: Tables, stand: Stand) -> bool:
    return tables.stations_in_a_row > 0 and (stand.node != DEPOT or tables.charge_first)


@inlined
def works_via(tables: Tables, kind: int, stand: Stand, station: int, node: int, escape: int) -> bool:
    arrived = advance(tables, kind, advance(tables, kind, stand, station), node)
    return arrived.sound and (node == DEPOT or can_get_home(tables, kind, arrived, escape))


@step
def best_station(tables: Tables, kind: int, stand: Stand, node: int, escape: int, built: NDArray[np.bool_]) -> int:
    """Of the stations that get the vehicle safely to `node`, the one whose detour and building cost least."""
    best, least = NO_STATION, np.inf
    for station in range(tables.points + 1, tables.points + tables.stations + 1):
        length = tables.distance[stand.node, station] + tables.distance[station, node]
        energy = tables.legs[kind, stand.node, station].energy + tables.legs[kind, station, node].energy
        cost = tables.vehicles[kind].distance_cost * length + tables.energy_price * energy
        cost += 0.0 if built[station] else tables.station_price
        if cost < least and works_via(tables, kind, stand, station, node, escape):
            best, least = station, cost
    return best
