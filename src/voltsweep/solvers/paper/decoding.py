"""Turn the array into routes, repairing as it goes, and price them.

An entry is a node's number, and any larger number is a separator.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.kernel.jit import compiled, inlined, step
from voltsweep.solvers.kernel.route import SLACK, Kinks, new_kinks, price_route
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Tables, named_routes
from voltsweep.solvers.paper.lineup import Lineup, line_up
from voltsweep.solvers.paper.repair import NO_STATION, Stand, advance, best_station, can_get_home, may_charge, works_via

INFEASIBLE = 1e12
"""A fitness below this is a feasible plan's true cost; one above it includes a penalty."""


class Decoder(NamedTuple):
    lineup: Lineup
    queue: Ints  # the entries before the current vehicle: those passed on to it, then its own piece
    stops: Ints  # the decoded routes, end to end
    ends: Ints  # by vehicle: where its route ends in `stops`
    built: NDArray[np.bool_]  # by node
    kinks: Kinks


def new_decoder(problem: Problem, tables: Tables) -> Decoder:
    lineup, nodes = line_up(problem, tables), len(tables.nodes)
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
    for station in range(tables.points + 1, nodes + 1):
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
    for station in range(tables.points + 1, nodes + 1):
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
    stand = Stand(DEPOT, 0.0, 0.0, tables.nodes[DEPOT].earliest, True)
    passed, planned = 0, NO_STATION
    for index in range(queued):
        node = decoder.queue[index]
        if node > tables.points:
            planned = node
            continue
        room = tables.vehicles[kind].capacity + SLACK - stand.load
        taken, station = False, NO_STATION
        if tables.carries[kind, node] and tables.nodes[node].load <= room:
            taken, station = _way_to(tables, decoder, kind, stand, node, planned)
        if not taken and vehicle < decoder.lineup.last_able[node]:
            decoder.queue[passed] = node
            passed += 1
            continue
        if station != NO_STATION:
            stand, end = advance(tables, kind, stand, station), _visit(decoder, end, station)
        stand, end, planned = advance(tables, kind, stand, node), _visit(decoder, end, node), NO_STATION
    if stand.node != DEPOT and not advance(tables, kind, stand, DEPOT).sound and may_charge(tables, stand):
        station = best_station(tables, kind, stand, DEPOT, DEPOT, decoder.built)
        if station != NO_STATION:
            end = _visit(decoder, end, station)
    return passed, end


@inlined
def _way_to(tables: Tables, decoder: Decoder, kind: int, stand: Stand, node: int, planned: int) -> tuple[bool, int]:
    """Whether the vehicle can safely go on to `node`, and the station to call at first."""
    escape = decoder.lineup.escapes[kind, node]
    half_empty = 2 * stand.drain > tables.vehicles[kind].battery and may_charge(tables, stand)
    if half_empty and planned != NO_STATION and works_via(tables, kind, stand, planned, node, escape):
        return True, planned
    if can_get_home(tables, kind, advance(tables, kind, stand, node), escape):
        return True, NO_STATION
    if not may_charge(tables, stand):
        return False, NO_STATION
    station = best_station(tables, kind, stand, node, escape, decoder.built)
    return station != NO_STATION, station


@inlined
def _visit(decoder: Decoder, end: int, node: int) -> int:
    decoder.stops[end], decoder.built[node] = node, True
    return end + 1
