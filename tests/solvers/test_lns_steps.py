"""The parts of lns, held against the model's own pricing."""

import math

import numba
import numpy as np
import pytest

from tests.cities import random_city
from tests.solvers.test_lns import zone
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.kernel.tables import fold, named_routes
from voltsweep.solvers.lns.partition import Column, recombine
from voltsweep.solvers.lns.ruin import cheap_crossing
from voltsweep.solvers.lns.state import NOWHERE, nearest_points, simplified
from voltsweep.solvers.lns.walk import LnsParameters, Walk


def new_walk(problem):
    return Walk(simplified(fold(problem)), LnsParameters(), seed=1)


@pytest.mark.parametrize("seed", range(60))
def test_every_accepted_plan_keeps_the_rules_and_has_its_true_cost(seed):
    """Hot, and with points cheap to leave out, so that it accepts plans of all kinds."""
    (problem,) = problems_of(random_city(seed, points=14, stations=4))
    walk = new_walk(problem)
    for _ in range(15):
        walk.set_prizes(5 * walk.scale, walk.scale)
        walk.run(40, 10.0, 10.0, False)
        plan = price(problem, named_routes(problem, [route[:2] for route in walk.current()]))
        assert [violation.kind for violation in plan.violations] == ["coverage"] * walk.absent
        assert walk.control["kept_cost"] == pytest.approx(plan.total, abs=1e-6)


@pytest.mark.parametrize(
    ("window", "order"), [([10, 20], [1, 2, 3]), ([0, 1000], [1, 2, 3]), ([500, 510], [1, 3, 2])], ids=str
)
def test_a_point_that_is_served_much_later_is_no_near_neighbour(window, order):
    points = [{"x": 1, "window": [10, 20]}, {"x": 2, "window": window}, {"x": 9, "window": [15, 30]}]
    assert nearest_points(fold(zone(points, {}, rules={"windows": "hard"})))[1].tolist() == order


@numba.njit
def draw_crossing(tables, plan, work, search, centre, allowance):
    return cheap_crossing(tables, plan, work, search, centre, allowance)


def crossings_after_the_first_point(problem, routes, allowance=0.0):
    """All that come up in many draws: the stops of the other route, and how many of them it keeps."""
    walk = new_walk(problem)
    totals = [price(problem, named_routes(problem, [(0, np.array(stops))])).total for stops in routes]
    walk.adopt([column(total, *stops) for total, stops in zip(totals, routes, strict=True)])
    cuts = {draw_crossing(walk.tables, walk.plan, walk.work, walk.search, 1, allowance) for _ in range(50)}
    stops, records = walk.plan.stops, walk.plan.routes
    return {(tuple(stops[route, 1 : records[route]["size"] + 1]), kept) for route, kept in cuts if route != NOWHERE}


@pytest.mark.parametrize(
    ("first", "last", "found"),
    [({}, {}, {((3, 4), 1)}), ({"waste": 6}, {"waste": 6}, set()), ({"window": [99, 99]}, {"window": [0, 99]}, set())],
    ids=["free", "too heavy", "too late"],
)
def test_routes_that_cross_exchange_their_ends_where_the_rules_allow(first, last, found):
    points = [{"x": 10, "y": 10, **first}, {"x": 11, "y": -10}, {"x": 10, "y": -10}, {"x": 11, "y": 10, **last}]
    problem = zone(points, {"distance_cost": 1}, 2, rules={"windows": "hard"})
    assert crossings_after_the_first_point(problem, [(1, 2), (3, 4)]) == found


@pytest.mark.parametrize(("count", "allowance", "found"), [(2, 5.1, {((), 0)}), (2, 4.9, set()), (1, 5.1, set())])
def test_a_route_is_split_if_a_vehicle_is_left_and_its_price_is_allowed(count, allowance, found):
    problem = zone([{"x": 10}, {"x": -10}], {"distance_cost": 1, "fixed_cost": 5}, count)
    assert crossings_after_the_first_point(problem, [(1, 2)], allowance) == found


def pool_of(problem, routes):
    pool = new_walk(problem).search.pool
    for slot, (_, stops, cost) in enumerate(routes):
        pool.columns[slot]["size"], pool.columns[slot]["cost"] = len(stops), cost
        pool.stops[slot, : len(stops)] = stops
    return pool


def column(cost, *stops):
    return Column(0, np.array(stops), cost)


@pytest.mark.parametrize(
    ("count", "station_price", "chosen"),
    [(3, 0, [[1, 5], [2], [3, 4]]), (2, 0, [[1, 2], [3, 4]]), (3, 9, [[1, 2], [3, 4]])],
)
def test_recombination_minds_the_fleet_and_the_price_of_stations(count, station_price, chosen):
    stations, prices = [{"id": "s", "x": 0, "y": 1}], {"station": station_price}
    problem = zone([{"x": x} for x in range(4)], {}, count, stations=stations, prices=prices)
    pool = pool_of(problem, [column(8, 1, 2), column(8, 3, 4), column(3, 1, 5), column(3, 2)])
    routes = recombine(fold(problem), pool, [column(10, 1, 3), column(10, 2, 4)], math.inf)
    assert sorted(route.stops.tolist() for route in routes) == chosen


def test_recombination_offers_nothing_where_only_a_fraction_of_routes_would_be_cheaper():
    problem = zone([{"x": x} for x in range(3)], {})
    pool = pool_of(problem, [column(2, 1, 2), column(2, 2, 3), column(2, 1, 3)])
    assert recombine(fold(problem), pool, [column(5, 1, 2, 3)], math.inf) is None
