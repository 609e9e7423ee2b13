import json

import pytest

from tests.cities import CASES, case
from tests.enumeration import optimum
from voltsweep.model.problem import problems_of

EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("name", ["paper-fuzzy", "station-twice", "two-stations", "hard-windows"])
def test_enumeration_finds_the_worked_optimum(name):
    total = sum(optimum(problem).total for problem in problems_of(case(name)))
    assert total == pytest.approx(EXPECTED[f"{name}.optimal.json"]["total"], abs=1e-6)
