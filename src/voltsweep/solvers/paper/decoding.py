"""Turn the array into routes, repairing as it goes, and price them.

An entry is a node's number, and any larger number is a separator. The vehicles stand in a fixed order. Each is driven
stop by stop, looking one stop ahead so that it is never stranded, and passes on the points that it cannot take.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.kernel.jit import compiled, inlined, step
from voltsweep.solvers.kernel.route import SLACK, Kinks, new_kinks, price_route
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    Floats,
    Ints,
    Tables,
    is_point,
    is_station,
    leg_between,
    named_routes,
    station_nodes,
)

NO_STATION = -1
INFEASIBLE = 1e12
"""A fitness below this is a feasible plan's true cost; one above it includes a penalty."""


class VehicleOrder(NamedTuple):
    kinds: Ints  # the type of each vehicle
    pieces: int  # how many have a piece of the array; the others are reserves, which take what is left over
    fewest: int  # the fewest of those, counted from the last, that can carry the waste
    last_able: Ints  # by node: the last vehicle that could serve it
    escapes: Ints  # by type and node: the depot or the station that takes the least energy to reach


class VehicleState(NamedTuple):
    """A vehicle as it leaves a node. `feasible` turns false once it has run flat or, under hard windows, been late."""

    node: int
    load: float
    drain: float
    clock: float
    feasible: bool


class Decoder(NamedTuple):
    lineup: VehicleOrder
    queue: Ints  # the entries before the current vehicle: those passed on to it, then its own piece
    stops: Ints  # the decoded routes, end to end
    ends: Ints  # by vehicle: where its route ends in `stops`
    built: NDArray[np.bool_]  # by node
    kinks: Kinks


def new_decoder(problem: Problem, tables: Tables) -> Decoder:
    lineup, nodes = _order_vehicles(problem, tables), len(tables.nodes)
    return Decoder(
        lineup=lineup,
        queue=np.zeros(nodes, np.int64),
        stops=np.zeros(3 * tables.points, np.int64),
        ends=np.zeros(len(lineup.kinds), np.int64),
        built=np.zeros(nodes, np.bool_),
        kinks=new_kinks(tables),
    )


def array_length(tables: Tables, routes: int) -> int:
    return tables.points + tables.stations + routes - 1


@step
def copy_entries(source: Ints | Floats, target: Ints | Floats) -> None:
    """A kernel cannot assign to a slice, as that may allocate."""
    for position in range(len(source)):
        target[position] = source[position]


def true_cost(fitness: float) -> float:
    """Infinite for an infeasible plan, so that no penalty reaches a trace."""
    return float(fitness) if fitness < INFEASIBLE else np.inf


def routes_of(problem: Problem, tables: Tables, decoder: Decoder, array: Ints) -> list[Route]:
    return named_routes(problem, numbered_routes(tables, decoder, array))


def numbered_routes(tables: Tables, decoder: Decoder, array: Ints) -> list[tuple[int, Ints]]:
    """The type and the stops of each vehicle that has some."""
    decoder.ends[:] = 0
    decode(tables, decoder, array)
    ends = np.maximum.accumulate(decoder.ends)
    starts = np.concatenate([[0], ends[:-1]])
    used = np.flatnonzero(ends > starts)
    return [(int(decoder.lineup.kinds[at]), decoder.stops[starts[at] : ends[at]].copy()) for at in used]


@compiled
def decode(tables: Tables, decoder: Decoder, array: Ints) -> float:
    """The array's fitness. One with fewer separators than the lineup has room for uses the last vehicles."""
    lineup, nodes = decoder.lineup, tables.points + tables.stations
    first = lineup.pieces - (len(array) - nodes + 1)
    for station in station_nodes(tables):
        decoder.built[station] = False
    queued = _queue_misplaced_points(tables, decoder, array, first)
    position = start = 0
    cost = excess = 0.0
    for vehicle in range(first, len(lineup.kinds)):
        while position < len(array) and array[position] <= nodes:
            if lineup.last_able[array[position]] >= vehicle:
                decoder.queue[queued] = array[position]
                queued += 1
            position += 1
        position += 1
        if queued == 0 and position >= len(array):
            break
        queued, end = _fill_route(tables, decoder, vehicle, queued, start)
        decoder.ends[vehicle] = end
        route_cost, route_excess = price_route(tables, lineup.kinds[vehicle], decoder.stops[start:end], decoder.kinks)
        cost, excess, start = cost + route_cost, excess + route_excess, end
    for station in station_nodes(tables):
        cost += tables.station_price * decoder.built[station]
    return cost + INFEASIBLE * (1 + excess) if excess > 0 else cost


@inlined
def _queue_misplaced_points(tables: Tables, decoder: Decoder, array: Ints, vehicle: int) -> int:
    """A point that stands behind every vehicle able to serve it is offered to them all, from the first on."""
    queued = 0
    for entry in array:
        if entry > tables.points + tables.stations:
            vehicle += 1
        elif decoder.lineup.last_able[entry] < vehicle:
            decoder.queue[queued] = entry
            queued += 1
    return queued


@inlined
def _fill_route(tables: Tables, decoder: Decoder, vehicle: int, queued: int, end: int) -> tuple[int, int]:
    """Serve what the vehicle can of the queue. Returns how many points it passes on, and where its route ends."""
    kind = decoder.lineup.kinds[vehicle]
    state = VehicleState(DEPOT, 0.0, 0.0, tables.nodes[DEPOT].earliest, True)
    passed, planned = 0, NO_STATION
    for index in range(queued):
        node = decoder.queue[index]
        if is_station(tables, node):
            planned = node
            continue
        room = tables.vehicles[kind].capacity + SLACK - state.load
        taken, station = False, NO_STATION
        if tables.carries[kind, node] and tables.nodes[node].load <= room:
            taken, station = _way_to(tables, decoder, kind, state, node, planned)
        if not taken and vehicle < decoder.lineup.last_able[node]:
            decoder.queue[passed] = node
            passed += 1
            continue
        if station != NO_STATION:
            state, end = _advance(tables, kind, state, station), _visit(decoder, end, station)
        state, end, planned = _advance(tables, kind, state, node), _visit(decoder, end, node), NO_STATION
    if state.node != DEPOT and not _advance(tables, kind, state, DEPOT).feasible and _may_charge(tables, state):
        station = _best_station(tables, kind, state, DEPOT, DEPOT, decoder.built)
        if station != NO_STATION:
            end = _visit(decoder, end, station)
    return passed, end


@inlined
def _way_to(
    tables: Tables, decoder: Decoder, kind: int, state: VehicleState, node: int, planned: int
) -> tuple[bool, int]:
    """Whether the vehicle can safely go on to `node`, and the station to call at first."""
    escape = decoder.lineup.escapes[kind, node]
    half_empty = 2 * state.drain > tables.vehicles[kind].battery and _may_charge(tables, state)
    if half_empty and planned != NO_STATION and _works_via(tables, kind, state, planned, node, escape):
        return True, planned
    if _can_get_home(tables, kind, _advance(tables, kind, state, node), escape):
        return True, NO_STATION
    if not _may_charge(tables, state):
        return False, NO_STATION
    station = _best_station(tables, kind, state, node, escape, decoder.built)
    return station != NO_STATION, station


@inlined
def _visit(decoder: Decoder, end: int, node: int) -> int:
    decoder.stops[end], decoder.built[node] = node, True
    return end + 1


@inlined
def _advance(tables: Tables, kind: int, state: VehicleState, node: int) -> VehicleState:
    vehicle, place = tables.vehicles[kind], tables.nodes[node]
    leg = leg_between(tables, vehicle, state.node, node)
    drain = state.drain + leg.drain + leg.drain_per_kg * state.load
    feasible = state.feasible and drain <= vehicle.battery + SLACK
    charges = is_station(tables, node)
    clock = state.clock
    if tables.windows == HARD:
        clock += leg.time
        feasible = feasible and clock <= place.latest + SLACK
        clock = max(clock, place.earliest) + (vehicle.charge_time * drain if charges else place.service)
    return VehicleState(node, state.load + place.load, 0.0 if charges else drain, clock, feasible)


@inlined
def _can_get_home(tables: Tables, kind: int, state: VehicleState, escape: int) -> bool:
    if _advance(tables, kind, state, DEPOT).feasible:
        return True
    return escape != DEPOT and _advance(tables, kind, _advance(tables, kind, state, escape), DEPOT).feasible


@inlined
def _may_charge(tables: Tables, state: VehicleState) -> bool:
    return tables.stations_in_a_row > 0 and (state.node != DEPOT or tables.charge_first)


@inlined
def _works_via(tables: Tables, kind: int, state: VehicleState, station: int, node: int, escape: int) -> bool:
    arrived = _advance(tables, kind, _advance(tables, kind, state, station), node)
    return arrived.feasible and (node == DEPOT or _can_get_home(tables, kind, arrived, escape))


@step
def _best_station(
    tables: Tables, kind: int, state: VehicleState, node: int, escape: int, built: NDArray[np.bool_]
) -> int:
    """Of the stations that get the vehicle safely to `node`, the one whose detour and building cost least."""
    vehicle, best, least = tables.vehicles[kind], NO_STATION, np.inf
    for station in station_nodes(tables):
        there, onward = leg_between(tables, vehicle, state.node, station), leg_between(tables, vehicle, station, node)
        length, energy = there.length + onward.length, there.energy + onward.energy
        cost = vehicle.distance_cost * length + tables.energy_price * energy
        cost += 0.0 if built[station] else tables.station_price
        if cost < least and _works_via(tables, kind, state, station, node, escape):
            best, least = station, cost
    return best


def _order_vehicles(problem: Problem, tables: Tables) -> VehicleOrder:
    """The least capable vehicles come first, because repair passes points on and never back."""
    escapes = _escapes(tables)
    able = _able(tables, escapes)
    order = np.lexsort((tables.vehicles["battery"], tables.vehicles["capacity"], able.sum(axis=1)))
    unlimited = [count is None for count in problem.fleet.values()]
    counts = tables.vehicles["count"].copy()
    for kind in np.flatnonzero(unlimited):
        needed = math.ceil(tables.nodes["load"][able[kind]].sum() / tables.vehicles["capacity"][kind])
        counts[kind] = min(tables.points, needed + max(needed, math.ceil(tables.points / 5)))
    regulars = np.repeat(order, counts[order])
    reserves = np.repeat(order[::-1], np.where(unlimited, tables.points, 0)[order[::-1]])
    kinds = np.concatenate([regulars, reserves])
    last_able = len(kinds) - 1 - able[kinds[::-1]].argmax(axis=0)  # the very last, where none is able
    return VehicleOrder(kinds, len(regulars), _fewest(tables, able, regulars), last_able, escapes)


def _escapes(tables: Tables) -> Ints:
    escapes = np.zeros((len(tables.vehicles), len(tables.nodes)), np.int64)
    stations = np.array(station_nodes(tables) if tables.stations_in_a_row else (), np.int64)
    for kind, vehicle in enumerate(tables.vehicles):
        drain = tables.kwh["drain"][kind] + tables.kwh["drain_per_kg"][kind] * vehicle["capacity"]
        chargers = np.concatenate([[DEPOT], stations[drain[stations, DEPOT] <= vehicle["battery"]]])
        escapes[kind] = chargers[drain[:, chargers].argmin(axis=1)]
    return escapes


def _able(tables: Tables, escapes: Ints) -> NDArray[np.bool_]:
    """By type and node: whether an empty vehicle could serve the point."""
    loads, nodes = tables.nodes["load"], np.arange(len(tables.nodes))
    able: NDArray[np.bool_] = tables.carries & (loads <= tables.vehicles["capacity"][:, None] + SLACK)
    for kind, legs in enumerate(tables.kwh):
        origins = [DEPOT, *station_nodes(tables)] if tables.charge_first else [DEPOT]
        onward = legs[nodes, escapes[kind]]
        drain = legs["drain"][origins].min(axis=0) + onward["drain"] + onward["drain_per_kg"] * loads
        able[kind] &= drain <= tables.vehicles["battery"][kind] + SLACK
    able[:, ~is_point(tables, nodes)] = False
    return able


def _fewest(tables: Tables, able: NDArray[np.bool_], kinds: Ints) -> int:
    """The points that only some types can serve must fit into the vehicles of those types."""
    fewest = 1
    for types in np.unique(able[:, able.any(axis=0)], axis=1).T:
        waste = tables.nodes["load"][~able[~types].any(axis=0)].sum()
        room = np.cumsum((tables.vehicles["capacity"] * types)[kinds[::-1]])
        fewest = max(fewest, int(np.searchsorted(room, waste - SLACK)) + 1)
    return min(fewest, len(kinds))
