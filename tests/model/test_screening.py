import random
from itertools import permutations, product

import pytest

from tests.cities import CASES, careless_route, case, random_city
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.plan import Route
from voltsweep.model.pricing import drive, price
from voltsweep.model.problem import problems_of
from voltsweep.model.screening import obstacles


def line_city(points, stations=(), fleet=None, distances=None, depot=None, rules=None, **van):
    """Places on a line, with the depot at 0. A van draws 1 kWh, and takes 1 time unit, for each unit of distance."""
    zone = {
        "name": "north",
        "depot": {"id": "depot", "x": 0, "y": 0, "window": depot},
        "fleet": {"van": None} if fleet is None else fleet,
        "points": [{"id": f"p{n}", "x": 1, "y": 0, "waste": 10, **point} for n, point in enumerate(points, 1)],
        "stations": [{"id": f"s{n}", "x": x, "y": 0} for n, x in enumerate(stations, 1)],
        "distances": distances,
    }
    types = {
        "van": {"capacity": 100, "speed": 1, "consumption": {"per_distance": 1}, **van},
        "tanker": {"capacity": 1000, "speed": 1, "classes": ["oil"]},
    }
    return problems_of(load_instance({"rules": rules or {}, "vehicle_types": types, "zones": [zone]}))[0]


def only(problem):
    (violation,) = obstacles(problem)
    return violation.kind, violation.stop, violation.message


def test_a_point_too_heavy_is_named_with_its_excess():
    kind, stop, message = only(line_city([{}, {"waste": 130}]))
    assert (kind, stop) == ("capacity", "p2")
    assert "30 kg more" in message


def test_beta_decides_whether_a_fuzzy_amount_fits():
    points = [{"waste": [80, 100, 120]}]
    assert obstacles(line_city(points, rules={"beta": 0.5})) == []
    assert only(line_city(points, rules={"beta": 0.6}))[0] == "capacity"


def test_classes_must_fit_one_vehicle():
    problem = line_city([{"waste": {"oil": 1, "glass": 1}}], fleet={"van": 1, "tanker": 1}, classes=["glass"])
    assert only(problem)[:2] == ("class", "p1")


def test_a_point_out_of_reach_is_named_with_the_energy_needed():
    kind, stop, message = only(line_city([{}, {"x": 16}], stations=[10], battery=10))
    assert (kind, stop) == ("battery", "p2")
    assert "at least 12 kWh" in message


def test_the_way_back_carries_the_load():
    consumption = {"per_distance": 1, "per_distance_per_kg": 0.01}
    assert "at least 10.5 kWh" in only(line_city([{"x": 5}], battery=10, consumption=consumption))[2]


@pytest.mark.parametrize(
    ("charge_first", "in_a_row", "servable"), [(True, 2, True), (True, 1, False), (False, 2, False), (True, 0, False)]
)
def test_a_chain_of_stations_counts_only_where_the_rules_allow_it(charge_first, in_a_row, servable):
    rules = {"charge_first": charge_first, "stations_in_a_row": in_a_row}
    assert (obstacles(line_city([{"x": 25}], stations=[10, 20], battery=10, rules=rules)) == []) == servable


def test_a_window_that_closes_too_soon_matters_only_when_hard():
    points = [{"x": 8, "window": [0, 9]}]
    assert obstacles(line_city(points, depot=[2, None])) == []
    kind, stop, message = only(line_city(points, depot=[2, None], rules={"windows": "hard"}))
    assert (kind, stop) == ("window", "p1")
    assert "ends at 9" in message
    assert "before 10" in message


def test_a_point_that_opens_too_late_for_the_return():
    problem = line_city([{"x": 3, "window": [15, 30], "service": 4}], depot=[0, 20], rules={"windows": "hard"})
    assert "back from it before 22" in only(problem)[2]


def test_a_way_past_other_points_can_beat_the_direct_leg():
    ids = ["depot", "p1", "p2", "p3"]
    ring = {"ids": ids, "rows": [[1 if (i + 1) % 4 == j else 50 for j in range(4)] for i in range(4)]}
    problem = line_city([{}, {}, {"window": [0, 3]}], distances=ring, battery=4, rules={"windows": "hard"})
    assert price(problem, [Route("van", ids[1:])]).feasible
    assert obstacles(problem) == []


def test_a_small_fleet_is_told_by_how_much():
    kind, _, message = only(line_city([{"waste": 45}] * 7, fleet={"van": 2}))
    assert kind == "fleet"
    assert "too small by 115 kg" in message
    assert "at least 2 of 'van'" in message


def test_room_in_a_vehicle_of_another_class_does_not_help():
    assert "too small by 20 kg" in only(line_city([{"waste": 40}] * 3, fleet={"van": 1, "tanker": 5}))[2]


def test_heavy_points_each_need_a_vehicle():
    assert "too small by 1 of 'van'" in only(line_city([{"waste": 60}] * 3, fleet={"van": 2}))[2]
    assert obstacles(line_city([{"waste": 50}] * 4, fleet={"van": 2})) == []


def test_no_vehicle_is_an_obstacle_only_with_points():
    assert only(line_city([{}], fleet={"van": 0}))[0] == "fleet"
    assert obstacles(line_city([], fleet={})) == []


@pytest.mark.parametrize("path", sorted(CASES.glob("*.optimal.json")), ids=lambda path: path.stem)
def test_worked_cases_pass(path):
    assert not any(map(obstacles, problems_of(case(path.name.split(".")[0]))))


def tightened_around(problem, route):
    """The route's points alone, with one vehicle and with every limit just met."""
    rules = problem.rules.model_copy(update={"windows": "hard"})
    vehicle = problem.vehicle_types[route.vehicle].model_copy(update={"battery": 1e6, "classes": None})
    visits = drive(problem.model_copy(update={"rules": rules, "vehicle_types": {route.vehicle: vehicle}}), route)[0]
    closes = {visit.stop: visit.arrival + visit.early for visit in visits.timetable}
    limits = {"battery": 1e6 - min(visit.battery for visit in visits.timetable), "capacity": visits.timetable[-1].load}

    def closed(place):
        return place.model_copy(update={"window": (place.earliest, closes[place.id])})

    return type(problem).model_construct(
        **{name: getattr(problem, name) for name in ("name", "units", "prices", "stations", "distances")},
        rules=rules,
        vehicle_types={route.vehicle: vehicle.model_copy(update=limits)},
        fleet={route.vehicle: 1},
        depot=closed(problem.depot),
        points=tuple(closed(point) for point in problem.points if point.id in closes),
    )


def test_a_zone_with_a_barely_feasible_plan_is_never_refused():
    tried = 0
    for seed in range(600):
        problem = problems_of(random_city(seed, points=4, stations=3))[0]
        route = careless_route(problem, random.Random(seed))
        tight = tightened_around(problem, route)
        if price(tight, [route]).feasible:
            tried += 1
            assert obstacles(tight) == [], seed
    assert tried > 300


def test_a_lone_point_without_stations_is_refused_exactly_when_its_round_trip_fails():
    refused = 0
    for seed in range(300):
        problem = problems_of(random_city(seed, points=1, stations=0))[0]
        servable = any(price(problem, [Route(name, ["p1"])]).feasible for name in problem.fleet)
        assert servable == (obstacles(problem) == []), seed
        refused += not servable
    assert refused > 10


def test_no_route_serves_a_point_that_is_named():
    named = 0
    for seed in range(150):
        problem = problems_of(random_city(seed, points=2, stations=1))[0]
        for point in {violation.stop for violation in obstacles(problem)} - {None}:
            named += 1
            orders = [order for size in (1, 2) for order in permutations(("p1", "p2"), size) if point in order]
            for order, name in product(orders, problem.fleet):
                for gaps in product(([], ["s1"]), repeat=len(order) + 1):
                    stops = gaps[0] + [stop for at, gap in zip(order, gaps[1:], strict=True) for stop in (at, *gap)]
                    assert drive(problem, Route(name, stops))[1], seed
    assert named > 5
