"""What every algorithm promises, a user's own included."""

import math
from pathlib import Path

import pytest

import voltsweep
from tests.cities import case, random_city
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.registry import BUILT_IN, installed_names, make_solver
from voltsweep.solvers.run import solve_problem, warm_up

OWN = f"{Path(__file__).parents[2] / 'sweeps' / 'own' / 'nearest.py'}:search"
SETTINGS = {
    **{name: (name, {}) for name in BUILT_IN if name in installed_names()},
    **{f"{name} with local search": (name, {"local_search": True}) for name in ("gwo", "ts")},
    "own": (OWN, {}),
}
CITIES = [random_city(seed, points=5, haul=seed < 2) for seed in range(9)]
FOR_PYVRP = {"vehicle_types.*.battery": None, "prices.energy": 0, "prices.late": 0}


@pytest.fixture(params=SETTINGS.values(), ids=SETTINGS)
def solver(request):
    made = make_solver(*request.param)
    warm_up(made)
    return made


def suited(city, solver):
    """Without what the algorithm refuses."""
    if solver.name != "pyvrp":
        return city
    return voltsweep.load(city, set=FOR_PYVRP | ({"haul.penalty": 0} if city.haul else {}))


def problems(solver):
    return [problem for city in CITIES for problem in problems_of(suited(city, solver))]


def one_zone(solver):
    return problems_of(suited(case("paper-fuzzy"), solver))[0]


def some_evaluations(solver):
    return Budget(evaluations=5 if solver.plugin else 400)


def test_the_trace_holds_true_costs_and_ends_at_the_plan(solver):
    feasible = 0
    for problem in problems(solver):
        solution = solver.algorithm.search(problem, solver.parameters, 1, some_evaluations(solver))
        plan = price(problem, solution.routes)
        costs = [point.cost for point in solution.trace]
        assert costs == sorted(costs, reverse=True)
        assert [point.evaluations for point in solution.trace] == sorted(point.evaluations for point in solution.trace)
        assert (costs[-1] if costs else None) == (pytest.approx(plan.total, abs=1e-6) if plan.feasible else None)
        feasible += plan.feasible
    assert feasible >= len(problems(solver)) / 2


def test_the_same_seed_gives_the_same_plan(solver):
    for problem in problems(solver)[:4]:
        first, second = (solve_problem(problem, solver, 7, some_evaluations(solver)).plan for _ in range(2))
        assert (first.routes, first.evaluations) == (second.routes, second.evaluations)


@pytest.mark.parametrize("evaluations", [1, 7, 50])
def test_a_budget_of_evaluations_is_kept(solver, evaluations):
    plan = solve_problem(one_zone(solver), solver, 1, Budget(evaluations=evaluations)).plan
    assert 1 <= plan.evaluations <= evaluations
    assert plan.routes


def test_a_budget_of_seconds_ends_the_search(solver, monkeypatch):
    """On a clock that jumps at every reading, so that the machine's speed does not matter."""
    readings = []

    def seconds(meter):
        readings.append(meter)
        return 100.0 * len(readings)

    monkeypatch.setattr(Meter, "seconds", property(seconds))
    plan = solve_problem(one_zone(solver), solver, 1, Budget(seconds=1000)).plan
    assert plan.routes
    assert 0 < len(readings) < 40


def test_a_zone_with_nothing_to_collect_costs_nothing(solver):
    plan = voltsweep.solve(case("paper-fuzzy"), solver.name, solver.values, set={"zones.0.points": []})
    assert (plan.feasible, plan.total) == (True, 0)


def test_solve_reports_what_check_finds(solver):
    city = suited(case("three-zones-and-haul"), solver)
    plan = voltsweep.solve(city, solver.name, solver.values, evaluations=some_evaluations(solver).evaluations)
    checked = voltsweep.check(city, plan.to_dict())
    assert (checked.feasible, checked.costs) == (plan.feasible, plan.costs)
    assert math.isclose(plan.total, sum(part.total for part in plan.parts))


def test_the_algorithms_that_use_lns_change_their_version_with_it():
    """`exact` starts from its plan and `local_search` uses its moves: each that a change reaches needs a new one."""
    versions = {name: make_solver(name).algorithm.version for name in ("lns", "exact", "gwo", "ts")}
    assert versions == {"lns": "5", "exact": "3", "gwo": "2", "ts": "2"}
