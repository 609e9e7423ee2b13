import numpy as np
import pytest

import voltsweep
from tests.cities import case, random_city
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.kernel.tables import fold
from voltsweep.solvers.paper.decoding import INFEASIBLE, array_length, decode, new_decoder, routes_of
from voltsweep.solvers.registry import make_solver
from voltsweep.solvers.run import solve_problem

pytestmark = pytest.mark.integration


def solved(problem, name, seed=1, evaluations=None, **parameters):
    return solve_problem(problem, make_solver(name, parameters), seed, Budget(evaluations=evaluations)).plan


@pytest.mark.parametrize("name", ["gwo", "ts"])
@pytest.mark.parametrize("points", [25, 50, 100])
def test_the_defaults_are_feasible_for_thirty_seeds(name, points):
    for seed in range(1, 31):
        zone = problems_of(voltsweep.generate(1, points, seed=seed))[0]
        assert solved(zone, name, seed).feasible, seed


def test_any_array_decodes_to_a_plan_that_serves_each_point_once_at_its_true_cost():
    verdicts = []
    for seed in range(120):
        [problem] = problems_of(random_city(seed, points=9, stations=3))
        tables, rng = fold(problem), np.random.default_rng(seed)
        decoder = new_decoder(problem, tables)
        for _ in range(5):
            array = rng.permutation(array_length(tables, rng.integers(1, decoder.lineup.pieces + 1))) + 1
            fitness, plan = decode(tables, decoder, array), price(problem, routes_of(problem, tables, decoder, array))
            assert not {violation.kind for violation in plan.violations} & {"coverage", "fleet", "station_order"}
            assert plan.feasible == (fitness < INFEASIBLE)
            assert not plan.feasible or fitness == pytest.approx(plan.total)
            verdicts.append(plan.feasible)
    assert 0.3 < np.mean(verdicts) < 1


def test_vehicles_whose_classes_do_not_nest_each_get_their_own_points():
    changes = {f"vehicle_types.{name}.classes": [number] for number, name in enumerate(["small", "medium", "large"], 1)}
    city = voltsweep.load(voltsweep.generate(1, 60), set=changes | {"vehicle_types.*.battery": None, "haul": None})
    assert solved(problems_of(city)[0], "gwo", evaluations=100).feasible


def test_the_defaults_are_the_papers():
    assert make_solver("gwo").values.items() >= {"population": 70, "iterations": 75}.items()
    assert make_solver("ts").values.items() >= {"iterations": 10, "tabu_length": 0.75, "neighbours": 500}.items()


def test_without_a_budget_a_search_does_its_iterations():
    [zone] = problems_of(case("paper-fuzzy"))
    assert solved(zone, "gwo", population=10, iterations=4).evaluations == 10 * 5
    assert solved(zone, "ts", iterations=4, neighbours=10).evaluations == 3 * 41  # one, two and three routes


@pytest.mark.parametrize(("name", "parameters"), [("gwo", {"population": 5}), ("ts", {"neighbours": 5})])
def test_with_a_budget_a_short_search_starts_afresh_and_keeps_its_best(name, parameters):
    [zone] = problems_of(case("large/wide-25"))
    once, again = (solved(zone, name, 1, budget, iterations=2, **parameters) for budget in (None, 5000))
    assert again.evaluations == 5000
    assert again.total < once.total


def test_the_tabu_length_matters_in_a_long_walk():
    [zone] = problems_of(case("large/wide-25"))
    assert len({solved(zone, "ts", 1, 200 * 500, iterations=200, tabu_length=share).total for share in (0, 0.75)}) == 2


@pytest.mark.parametrize(("name", "version", "total"), [("gwo", "2", 2401.193296), ("ts", "2", 2465.232559)])
def test_a_result_changes_only_with_the_version(name, version, total):
    """Stored jobs are reused for as long as the version stays, so a change of result needs a new one."""
    plan = solved(problems_of(case("large/wide-25"))[0], name, evaluations=3000)
    assert (make_solver(name).algorithm.version, plan.total) == (version, pytest.approx(total))
