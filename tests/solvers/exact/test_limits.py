"""Budgets, interruption and refusal."""

import os
import signal
import threading

import pytest

from tests.cities import CASES, case
from tests.command import wait_until
from tests.solvers.exact.awkward import zone
from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.tables.references import read_references
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.exact import ALGORITHM
from voltsweep.solvers.exact.search import ExactParameters, search

pytestmark = pytest.mark.integration

HARD_ZONE = problems_of(case("large/wide-25"))[0]


def first_points(count):
    return HARD_ZONE.model_validate({**dict(HARD_ZONE), "points": HARD_ZONE.points[:count]})


@pytest.mark.parametrize(("model", "points", "evaluations"), [("auto", 13, 1), ("auto", 13, 6), ("links", 9, 2)])
def test_a_spent_budget_leaves_a_true_bound_and_no_proof(model, points, evaluations, capfd):
    problem = first_points(points)
    solution, again = (search(problem, ExactParameters(model=model), 1, Budget(evaluations=evaluations)) for _ in "12")
    assert (solution.routes, solution.proof, solution.evaluations) == (again.routes, again.proof, again.evaluations)
    assert solution.evaluations <= evaluations
    assert not solution.proof.optimal and not solution.proof.infeasible
    assert 0 < solution.proof.bound < search(problem, ExactParameters(), 1, Budget()).proof.bound
    assert capfd.readouterr() == ("", "")


def test_nothing_found_in_time_is_not_infeasible():
    solution = search(HARD_ZONE, ExactParameters(warm_start=False), 1, Budget(seconds=0.01))
    assert not price(HARD_ZONE, solution.routes).feasible
    assert not solution.proof.infeasible
    assert 0 < solution.proof.bound < read_references(CASES / "large" / "best.csv")["wide-25"]


def test_ctrl_c_stops_highs():
    """Without a budget this zone would run for many minutes."""

    def highs_runs():
        return any(thread.name == "HiGHS" for thread in threading.enumerate())

    problem = problems_of(case("large/wide-50"))[0]
    threading.Thread(target=lambda: wait_until(highs_runs) and os.kill(os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        search(problem, ExactParameters(warm_start=False), 1, Budget())
    wait_until(lambda: not highs_runs())


def test_a_large_zone_is_refused_with_the_limit_and_the_remedy():
    with pytest.raises(InputError, match=r"zone 'z1' is too large .* limit is 100,000\. Use the algorithm lns"):
        ALGORITHM.admit(problems_of(load_instance(CASES / "large" / "wide-100.yaml"))[0])


def test_endless_chains_of_stations_are_refused():
    def with_price(early):
        rules = {"windows": "penalty", "stations_in_a_row": 50}
        return zone([{"x": 1, "window": [9, 9]}], [{"x": x} for x in range(5)], rules=rules, prices={"early": early})

    ALGORITHM.admit(with_price(0))
    with pytest.raises(InputError, match=r"a lower rules\.stations_in_a_row"):
        ALGORITHM.admit(with_price(1))
