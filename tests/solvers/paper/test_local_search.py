import subprocess
import sys

import numpy as np
import pytest

from tests.cities import CASES, case, random_city
from tests.enumeration import optimum
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.kernel.tables import fold
from voltsweep.solvers.paper import gwo, sampling, tabu
from voltsweep.solvers.paper.decoding import array_length, new_decoder, numbered_routes
from voltsweep.solvers.paper.local_search import encode

pytestmark = pytest.mark.integration

METHODS = pytest.mark.parametrize("method", [gwo, tabu], ids=["gwo", "ts"])


def run(method, problem, evaluations=None, seed=1, **values):
    return method.search(problem, method.ALGORITHM.parameters(**values), seed, Budget(evaluations=evaluations))


@METHODS
def test_each_step_up_pays_at_equal_evaluations(method):
    problem = problems_of(case("large/wide-25"))[0]
    solutions = [
        run(sampling, problem, 8000),
        run(method, problem, 8000),
        run(method, problem, 8000, local_search=True),
    ]
    plans = [price(problem, solution.routes) for solution in solutions]
    assert all(plan.feasible for plan in plans)
    assert plans[0].total > plans[1].total > 1.2 * plans[2].total


@METHODS
@pytest.mark.parametrize("evaluations", [1, 2, 3, 70, 71, 72, 150, 1234])
def test_descents_are_paid_from_the_budget_and_traced_truly(method, evaluations):
    for seed in range(6):
        problem = problems_of(random_city(seed, points=7))[0]
        solution, again = (run(method, problem, evaluations, local_search=True) for _ in range(2))
        plan = price(problem, solution.routes)
        assert (solution.evaluations, solution.routes) == (evaluations, again.routes)
        assert "coverage" not in {violation.kind for violation in plan.violations}
        assert [point.cost for point in solution.trace[-1:]] == pytest.approx([plan.total] * plan.feasible)


@METHODS
def test_it_reaches_the_optimum_of_a_small_zone(method):
    problem = problems_of(case("two-stations"))[0]
    assert price(problem, run(method, problem, local_search=True).routes).total == pytest.approx(634.759675)


@METHODS
def test_it_ends_without_a_budget_where_no_plan_is_feasible(method):
    problem = problems_of(random_city(4, points=4, stations=1))[0]
    assert optimum(problem) is None
    assert not price(problem, run(method, problem, local_search=True, iterations=3).routes).feasible


def test_a_plan_survives_the_array():
    city = load_instance(CASES / "large" / "wide-25.yaml", {"vehicle_types.*.battery": None})
    problem = problems_of(city)[0]
    tables = fold(problem)
    decoder, rng = new_decoder(problem, tables), np.random.default_rng(1)
    length = array_length(tables, decoder.lineup.pieces)
    for _ in range(20):
        routes = numbered_routes(tables, decoder, 1 + rng.permutation(length))
        array = encode(tables, decoder, routes, length)
        assert sorted(array) == list(range(1, length + 1))
        decoded = numbered_routes(tables, decoder, array)
        assert [(kind, list(stops)) for kind, stops in decoded] == [(kind, list(stops)) for kind, stops in routes]


def test_lns_is_not_loaded_unless_asked_for():
    program = (
        "import sys; from voltsweep.solvers.paper import gwo, tabu\n"
        "for method in gwo, tabu: method.ALGORITHM.warm_up(method.ALGORITHM.parameters())\n"
        "assert 'voltsweep.solvers.lns' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_pack_needs_its_three_leaders():
    with pytest.raises(ValueError, match="greater than or equal to 3"):
        gwo.GreyWolfParameters(population=2)


def test_more_samples_continue_the_same_draws():
    problem = problems_of(case("large/tight-25"))[0]
    totals = [price(problem, run(sampling, problem, evaluations).routes).total for evaluations in (200, 2000, 20000)]
    assert totals == sorted(totals, reverse=True) and totals[0] > totals[-1]
    assert run(sampling, problem, iterations=200).routes == run(sampling, problem, 200).routes
