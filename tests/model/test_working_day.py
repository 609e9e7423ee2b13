"""The plain pricing of a working day, against cases that a separate implementation priced."""

import pytest

import voltsweep
from tests.cities import day_cases

PRICED, OPTIMA = day_cases("priced"), day_cases("optima")


@pytest.mark.parametrize("number", range(len(PRICED)))
def test_a_careless_plan_has_its_costs_and_its_violations(number):
    case = PRICED[number]
    plan = voltsweep.check(case["instance"], case["plan"])
    assert plan.costs.model_dump() == pytest.approx(case["costs"], abs=1e-6)
    assert plan.total == pytest.approx(case["total"], abs=1e-6)
    assert sorted({violation.kind for violation in plan.violations}) == case["violations"]


@pytest.mark.parametrize("number", [number for number, case in enumerate(OPTIMA) if case["total"] is not None])
def test_an_optimal_plan_is_feasible_at_its_total(number):
    case = OPTIMA[number]
    plan = voltsweep.check(case["instance"], case["plan"])
    assert plan.feasible
    assert plan.total == pytest.approx(case["total"], abs=1e-6)
