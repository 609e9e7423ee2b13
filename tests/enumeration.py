"""The optimum of a tiny problem, by trying every route. It rests on `model` alone, and knows no dominance.

It takes under a second for 4 points and 2 stations, or for 6 points without stations.
"""

import math
from functools import cache

from voltsweep.model.plan import Route
from voltsweep.model.pricing import drive, price
from voltsweep.model.problem import Problem


class _OneWay(Problem):
    """The way home is free, so a route's price and faults are those of every route that begins like it, or fewer."""

    def distance(self, origin, destination):
        return 0.0 if destination is self.depot else super().distance(origin, destination)


def optimum(problem):
    """The cheapest feasible `ZonePlan`, or None if there is none."""
    best = None
    # Plans with fewer stations come first: they are few, and their cost cuts the later passes short.
    for in_a_row in range(problem.rules.stations_in_a_row + 1 if problem.stations else 1):
        routes = _cheapest_cover(problem, _cheapest_routes(problem, in_a_row, best.total if best else math.inf))
        if routes is not None:
            plan = price(problem, routes)
            assert plan.feasible
            best = plan if best is None or plan.total < best.total else best
    return best


def _cheapest_routes(problem, in_a_row, ceiling):
    """By vehicle type, points and stations: the cost and the route, if a plan under `ceiling` may use it."""
    one_way = _OneWay.model_construct(**{name: getattr(problem, name) for name in Problem.model_fields})
    points = frozenset(point.id for point in problem.points)
    stations = [station.id for station in problem.stations]
    cheapest_km = min((problem.vehicle_types[name].distance_cost for name in problem.fleet), default=0)
    least_to_reach = {
        point.id: cheapest_km * min(problem.distance(at, point) for at in problem.places.values() if at is not point)
        for point in problem.points
    }
    found = {}

    def extend(route, trailing_stations):
        served, built = points.intersection(route.stops), frozenset(route.stops) - points
        if route.stops:
            begun, faults = drive(one_way, route)
            still_to_pay = problem.prices.station * len(built) + sum(least_to_reach[name] for name in points - served)
            if faults or begun.costs.total + still_to_pay > ceiling + 1e-6:
                return
        if served:
            whole, faults = drive(problem, route)
            key = (route.vehicle, served, built)
            if not faults and whole.costs.total < found.get(key, (math.inf,))[0]:
                found[key] = (whole.costs.total, route)
        for point in sorted(points - served):
            extend(Route(route.vehicle, (*route.stops, point)), 0)
        for station in stations if trailing_stations < in_a_row else ():
            extend(Route(route.vehicle, (*route.stops, station)), trailing_stations + 1)

    for vehicle in problem.fleet:
        extend(Route(vehicle, ()), 0)
    return found


def _cheapest_cover(problem, found):
    @cache
    def cover(unserved, vehicles_used, built):
        if not unserved:
            return problem.prices.station * len(built), ()
        best, first = (math.inf, None), min(unserved)
        for (vehicle, served, stations), (cost, route) in found.items():
            if first in served and served <= unserved and vehicles_used.count(vehicle) != problem.fleet[vehicle]:
                rest, routes = cover(unserved - served, tuple(sorted((*vehicles_used, vehicle))), built | stations)
                if cost + rest < best[0]:
                    best = (cost + rest, (route, *routes))
        return best

    return cover(frozenset(point.id for point in problem.points), (), frozenset())[1]
