"""Both models against enumeration, with no starting plan that could hide a lost optimum."""

import json
from functools import cache

import pytest

from tests.cities import CASES, case, random_city
from tests.enumeration import optimum
from tests.solvers.exact.awkward import awkward_zone, zone
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.tables.references import read_references
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.exact import route_model
from voltsweep.solvers.exact.search import ExactParameters, search

pytestmark = pytest.mark.integration

EXPECTED = json.loads((CASES / "expected.json").read_text())
MODELS = pytest.mark.parametrize("model", ["auto", "links"])
BATTERY = {"battery": 10, "consumption": {"per_distance": 1}}


def proved(problem, model="auto", warm_start=False):
    """The optimal plan, or None if it is proved that there is none."""
    solution = search(problem, ExactParameters(model=model, warm_start=warm_start), 1, Budget())
    plan = price(problem, solution.routes)
    assert (solution.proof.optimal, solution.proof.infeasible) == (plan.feasible, not plan.feasible)
    assert solution.proof.bound == (plan.total if plan.feasible else None)
    return plan if plan.feasible else None


def cost(plan):
    return plan and pytest.approx(plan.total, rel=1e-9, abs=2e-6)


@cache
def enumerated(family, seed):
    points, stations = [(3, 2), (4, 1), (3, 2), (5, 0), (2, 3), (1, 2)][seed % 6]
    if family == "awkward":
        problem = awkward_zone(seed, points, stations)
    else:
        problem = problems_of(random_city(seed, points, stations, zones=3, haul=True))[-(family == "haul")]
    return problem, optimum(problem)


@MODELS
@pytest.mark.parametrize(
    ("family", "seeds"), [("random", [*range(30), 162]), ("awkward", [*range(50), 198]), ("haul", range(8))]
)
def test_equals_enumeration(model, family, seeds):
    for seed in seeds:  # on 162 and 198, HiGHS's presolve is wrong unless it is held back
        problem, expected = enumerated(family, seed)
        for warm_start in (False, True):
            plan = proved(problem, model, warm_start)
            assert (plan and plan.total) == cost(expected), (seed, warm_start)


@pytest.mark.parametrize("name", [name.split(".")[0] for name in EXPECTED if name.endswith(".optimal.json")])
def test_worked_case(name):
    total = sum(proved(problem).total for problem in problems_of(case(name)))
    assert total == pytest.approx(EXPECTED[f"{name}.optimal.json"]["total"], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_models_agree_beyond_enumeration(seed):
    problem = problems_of(random_city(seed, points=7))[0]
    assert proved(problem, "links", warm_start=True).total == cost(proved(problem))


@pytest.mark.parametrize("name", ["c101C5", "rc108C5", "r203C10", "c103C15", "r209C15"])
def test_published_optimum(data, name):
    problem = problems_of(load_instance(data / "schneider-small" / f"{name}.txt"))[0]
    assert proved(problem).total == pytest.approx(read_references(data / "schneider-small/best.csv")[name], abs=1e-3)


@MODELS
def test_a_detour_passes_time(model):
    points = [{"x": 1, "window": [1, 1]}, {"x": 2, "window": [20, 20]}]
    rules = {"windows": "penalty", "stations_in_a_row": 3}
    problem = zone(points, [{"x": 6}, {"x": 1.5}], {"van": 1}, rules=rules, prices={"early": 50, "late": 50})
    plan = proved(problem, model)
    assert (plan.routes[0].stops, plan.total) == (("p1", "s1", "s2", "s1", "p2"), pytest.approx(71))


@MODELS
def test_a_chain_of_stations_bridges_a_long_way(model):
    stations = [{"x": 9}, {"x": 18}, {"x": 27}]
    rules = {"charge_first": True, "stations_in_a_row": 3}
    assert proved(zone([{"x": 30}], stations, vehicle=BATTERY, rules=rules), model).total == 60
    assert proved(zone([{"x": 30}], stations, vehicle=BATTERY, rules=rules | {"stations_in_a_row": 2}), model) is None


@MODELS
def test_points_without_waste_at_one_place_form_no_subtour(model):
    assert proved(zone([{"x": 50, "waste": 0}] * 3 + [{"x": 1}]), model).total == 100


@MODELS
@pytest.mark.parametrize(("excess", "vehicles"), [(0, 1), (5e-7, 1), (2e-5, 2)])
def test_a_limit_has_the_tolerance_of_the_model(model, excess, vehicles):
    """The last lies within the margin of the model of links, so its solution must be found out and cut off."""
    points = [{"x": 5, "waste": 3}, {"x": 5, "waste": 3}, {"x": 5, "waste": 4 + excess}]
    assert len(proved(zone(points), model).routes) == vehicles


@MODELS
def test_a_dear_vehicle_hides_no_distance(model):
    points = [{"x": 1 + n * 7 % 5 / 100, "y": n * 3 % 7 / 100} for n in range(6)]
    problem = zone(points, vehicle={"fixed_cost": 10_000})
    assert proved(problem, model).total == cost(optimum(problem))


def test_links_take_over_when_the_routes_are_too_many(monkeypatch):
    monkeypatch.setattr(route_model, "MAX_LABELS", 20)
    problem, expected = enumerated("random", 3)
    assert proved(problem).total == cost(expected)


def test_a_haul_of_many_equal_truckloads():
    changes = {"haul.truck.capacity": 4, "haul.truck.count": None}
    haul = problems_of(load_instance(CASES / "three-zones-and-haul.yaml", changes))[-1]
    assert len(haul.points) > 100
    assert len(proved(haul).routes) >= len(haul.points) - 2
