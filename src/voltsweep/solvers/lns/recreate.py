"""Put the absent points back, and then give the changed routes their best stations and vehicles."""

import numpy as np

from voltsweep.solvers.kernel.jit import inlined, pasted
from voltsweep.solvers.kernel.rng import uniform
from voltsweep.solvers.kernel.tables import DEPOT, Tables
from voltsweep.solvers.lns.editing import copy_stops, draft_cost, free_slot, rewrite, stops_of
from voltsweep.solvers.lns.insertion import draft_insertion
from voltsweep.solvers.lns.labelling import QUICK, THOROUGH, place_stations, set_tolls
from voltsweep.solvers.lns.segments import MARGIN
from voltsweep.solvers.lns.state import GAIN, NOWHERE, Labels, Plan, Search, Work

_RETRIED = 10
"""About how many of the points that were absent already are tried again in one iteration."""
_THOROUGH_CHANCE = 0.01
_RESCUE_CHANCE = 0.1
"""How often a point that fits nowhere gets a second try, with all the stations of a route placed anew."""
_ABSENT_FIRST_CHANCE = 0.3
_NEVER = 1e7  # finite, so that ties between open windows can be broken
_HASH_FACTOR = 6364136223846793005


@pasted
def recreate(tables: Tables, plan: Plan, work: Work, labels: Labels, search: Search, threshold: float) -> float:
    """Returns the prizes of the points that stay out, or inf once the plan cannot get below the threshold."""
    count, prizes = _queue_absent(tables, plan, work, search, threshold == np.inf)
    for point in search.queue[:count]:
        allowance = threshold + plan.totals.slack - plan.totals.cost - prizes
        route, size, cost = draft_insertion(tables, plan, work, point, allowance)
        record = plan.routes[route]
        rescuable = cost == np.inf and route != NOWHERE and tables.stations > 0
        if rescuable and (record.size == 0 or uniform(work.stream) < _RESCUE_CHANCE):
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
    return THOROUGH if uniform(work.stream) < _THOROUGH_CHANCE else QUICK


@inlined
def _queue_absent(tables: Tables, plan: Plan, work: Work, search: Search, everyone: bool) -> tuple[int, float]:
    """Queue the absent points in one of several orders. Returns their number, and the prizes of those passed over."""
    queue, ranks, order = search.queue, search.ranks, uniform(work.stream)
    count, prizes, absent_first = 0, 0.0, uniform(work.stream) < _ABSENT_FIRST_CHANCE
    for point in range(1, tables.points + 1):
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
def polish(tables: Tables, plan: Plan, work: Work, labels: Labels, search: Search, route: int) -> None:
    """Give a route the vehicle and the stations that serve its points, in their order, for least."""
    record = plan.routes[route]
    for kind in range(len(plan.fleet)):
        vehicle = plan.fleet[kind]
        if kind != record.kind and (vehicle.used == vehicle.count or record.load > vehicle.capacity + MARGIN):
            continue
        size = copy_stops(stops_of(plan, route), work.draft, 0)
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


@inlined
def _sequence_key(tables: Tables, plan: Plan, route: int, kind: int) -> int:
    """A hash of all that labelling depends on: the vehicle, the order of the points, and the tolls."""
    key = kind
    for stop in stops_of(plan, route):
        if stop <= tables.points:
            key = key * _HASH_FACTOR + plan.sites[stop].key
    for station in range(tables.points + 1, tables.points + tables.stations + 1):
        if plan.sites[station].toll:
            key += plan.sites[station].key * (2 if station == plan.totals.closed else 1)
    return key
