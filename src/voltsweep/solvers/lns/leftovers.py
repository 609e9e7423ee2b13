"""Where no feasible plan was found, put the absent points where they break the rules least."""

import numpy as np

from voltsweep.solvers.kernel.route import Kinks, price_route
from voltsweep.solvers.kernel.tables import DEPOT, Ints, Tables

_NEAREST_ROUTES = 4


def serve_leftovers(tables: Tables, routes: list[tuple[int, Ints]]) -> list[tuple[int, Ints]]:
    routes = list(routes)
    owners = np.full(len(tables.nodes), -1)
    for number, (_, stops) in enumerate(routes):
        owners[stops] = number
    kinks = Kinks(np.empty(tables.points + 1), np.empty(tables.points + 1))
    unused = tables.vehicles["count"] - np.bincount([kind for kind, _ in routes], minlength=len(tables.vehicles))
    for point in (1 + np.flatnonzero(owners[1 : tables.points + 1] < 0)).tolist():
        choices = [(number, *routes[number]) for number in _nearest_routes(tables, owners, point)]
        choices += [(len(routes), int(kind), np.empty(0, np.int64)) for kind in np.flatnonzero(unused)]
        number, kind, stops = min(choices, key=lambda choice: _harm(tables, kinks, choice[1], choice[2], point))
        unused[kind] -= number == len(routes)
        routes[number : number + 1] = [(kind, _with_point(tables, stops, point))]
        owners[point] = number
    return routes


def _nearest_routes(tables: Tables, owners: Ints, point: int) -> list[int]:
    by_distance = owners[1 + np.argsort(tables.distance[point, 1 : tables.points + 1], kind="stable")]
    return list(dict.fromkeys(by_distance[by_distance >= 0].tolist()))[:_NEAREST_ROUTES]


def _with_point(tables: Tables, stops: Ints, point: int) -> Ints:
    path = np.concatenate(([DEPOT], stops, [DEPOT]))
    origins, ends = path[:-1], path[1:]
    detours = tables.distance[origins, point] + tables.distance[point, ends] - tables.distance[origins, ends]
    return np.insert(stops, detours.argmin(), point)


def _harm(tables: Tables, kinks: Kinks, kind: int, stops: Ints, point: int) -> tuple[float, float]:
    cost, excess = price_route(tables, kind, stops, kinks)
    new_cost, new_excess = price_route(tables, kind, _with_point(tables, stops, point), kinks)
    return new_excess - excess, new_cost - cost
