"""The plans that lns finds. What it promises like every algorithm is in test_contract.py."""

import json

import pytest

import voltsweep
from benchmarks.working_day import city as made_up_city
from tests.cities import CASES, case, random_city
from tests.enumeration import optimum
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.tables.references import read_references
from voltsweep.model.instance import Instance
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers import lns
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.lns.walk import LnsParameters

pytestmark = pytest.mark.integration

EXPECTED = json.loads((CASES / "expected.json").read_text())


def search(problem, evaluations=None, seed=1, **params):
    return lns.search(problem, LnsParameters(**params), seed, Budget(evaluations=evaluations))


def solve(problem, evaluations=None, **params):
    return price(problem, search(problem, evaluations, **params).routes)


def zone(points, van, count=None, **more):
    """One zone with its depot at the origin and one type of vehicle. `more` holds stations, rules and the like."""
    places = {"points": [{"id": f"p{n}", "y": 0, "waste": 1, **point} for n, point in enumerate(points, start=1)]}
    places |= {name: more.pop(name) for name in ("stations", "distances") if name in more}
    only = {"name": "z", "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": count}, **places}
    city = {"name": "test", "vehicle_types": {"van": {"capacity": 10, "speed": 1, **van}}, "zones": [only], **more}
    return problems_of(Instance.model_validate(city))[0]


@pytest.mark.parametrize(
    "name", [path.name.removesuffix(".optimal.json") for path in sorted(CASES.glob("*.optimal.*"))]
)
def test_it_finds_the_optimum_of_each_worked_case(name):
    plans = [solve(problem, 10_000) for problem in problems_of(case(name))]
    assert all(plan.feasible for plan in plans)
    assert sum(plan.total for plan in plans) == pytest.approx(EXPECTED[f"{name}.optimal.json"]["total"], abs=1e-5)


@pytest.mark.parametrize("windows", ["penalty", "wait", "hard"])
@pytest.mark.parametrize(("points", "stations"), [(3, 2), (4, 1), (5, 0)])
def test_it_equals_enumeration_under_every_rule(windows, points, stations):
    for seed in range(6):
        (problem,) = problems_of(random_city(seed, points, stations, windows=windows))
        best, plan = optimum(problem), solve(problem, 5_000)
        assert (plan.total if plan.feasible else None) == (best and pytest.approx(best.total, abs=1e-6)), seed


@pytest.mark.parametrize("name", ["wide-25", "tight-25"])
def test_it_comes_close_to_the_best_known_plans_of_the_papers_model(name):
    plan = solve(problems_of(case(f"large/{name}"))[0], 20_000)
    assert plan.feasible
    assert plan.total <= 1.005 * read_references(CASES / "large" / "best.csv")[name]


@pytest.mark.parametrize(
    ("file", "changes", "gap"),
    [
        ("solomon/R107.txt", {"rules.rounding": "dimacs"}, 0.01),
        ("schneider-small/r209C15.txt", {}, 1e-8),
        ("schneider-large/r103_21.txt", {}, 0.001),  # one more vehicle would be 0.076
        ("wcci/E-n51-k5.evrp", {}, 0.01),
    ],
)
def test_it_comes_close_to_published_plans(data, file, changes, gap):
    path = data / file
    plan = solve(problems_of(load_instance(path, changes))[0], 80_000)
    assert plan.feasible
    assert plan.total <= (1 + gap) * read_references(path.parent / "best.csv")[path.stem]


def test_one_evaluation_gives_a_feasible_plan_of_a_hundred_points():
    assert solve(problems_of(case("large/tight-100"))[0], 1).feasible


def test_it_crosses_a_chain_of_stations():
    stations = [{"id": f"s{n}", "x": 10 * n, "y": 0} for n in (1, 2, 3)]
    van = {"battery": 11, "consumption": {"per_distance": 1}}
    problem = zone([{"x": 35}], van, stations=stations, rules={"charge_first": True, "stations_in_a_row": 3})
    assert [route.stops for route in search(problem, 1).routes] == [("s1", "s2", "s3", "p1", "s3", "s2", "s1")]


def test_it_finds_a_route_whose_points_cannot_be_served_alone():
    one_way = {"ids": ["depot", "p1", "p2"], "rows": [[0, 1, 50], [50, 0, 1], [1, 50, 0]]}
    problem = zone([{"x": 1}, {"x": 2}], {"battery": 5, "consumption": {"per_distance": 1}}, distances=one_way)
    plan = solve(problem)
    assert (plan.feasible, plan.total) == (True, 3)


def test_it_packs_a_fleet_that_has_no_room_to_spare():
    weights = [5, 3, 2, 4, 4, 2, 7, 3, 6, 2, 2, 9, 1]
    assert solve(zone([{"x": 3 * n, "waste": kg} for n, kg in enumerate(weights)], {}, count=5)).feasible


def test_it_takes_another_dear_vehicle_where_that_pays():
    points = [{"x": x, "window": [0, 10]} for x in (10, -10)]
    plan = solve(zone(points, {"fixed_cost": 500}, prices={"late": 30}))
    assert (len(plan.routes), plan.total) == (2, 1040)


def test_without_a_feasible_plan_it_serves_every_point_and_overloads_one_vehicle():
    problem = zone([{"x": x, "waste": 6} for x in (1, 2, 3)], {}, count=2)
    solution = search(problem, 200)
    assert [violation.kind for violation in price(problem, solution.routes).violations] == ["capacity"]
    assert not solution.trace


def test_it_solves_a_zone_in_which_nothing_costs_anything():
    plan = solve(zone([{"x": 0, "waste": 4}] * 5, {"distance_cost": 0}))
    assert (plan.feasible, plan.total) == (True, 0)


@pytest.mark.parametrize(("evaluations", "made"), [(None, 300), (1_000, 1_000), (100, 100)])
def test_iterations_end_a_search_and_a_budget_starts_it_afresh(evaluations, made):
    assert search(problems_of(case("large/wide-25"))[0], evaluations, iterations=300).evaluations == made


def test_the_seed_decides_the_plan_with_set_partitioning_too():
    (problem,) = problems_of(case("large/tight-50"))
    first, again, other = (search(problem, 3_000, seed=seed) for seed in (1, 1, 2))
    assert first.routes == again.routes != other.routes


def test_it_passes_a_station_that_is_only_a_shortcut():
    matrix = {"ids": ["depot", "p1", "s"], "rows": [[0, 5, 50], [40, 0, 1], [1, 50, 0]]}
    problem = zone([{"x": 1}], {}, stations=[{"id": "s", "x": 2, "y": 0}], distances=matrix)
    assert solve(problem, 1).total == 7


def test_long_routes_are_emptied_early():
    """Time binds here, not load, and the vehicles are under half of the cost."""
    city = made_up_city(300, 8, capacity=30_000, fixed_cost=80, distance_cost=1.5)
    plans = {
        share: [voltsweep.solve(city, params={"fleet_share": share}, seed=seed, evaluations=6000) for seed in (1, 2, 3)]
        for share in (0, 0.35)
    }
    fleets = {share: [len(plan.zones[0].routes) for plan in found] for share, found in plans.items()}
    assert all(plan.feasible for plan in plans[0.35])
    assert len(set(fleets[0.35])) == 1 and sum(fleets[0.35]) < sum(fleets[0])
    assert sum(plan.total for plan in plans[0.35]) < sum(plan.total for plan in plans[0])
