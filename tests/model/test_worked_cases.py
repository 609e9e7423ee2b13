"""The expected figures come from a separate implementation of the model."""

import json

import pytest

from tests.cities import CASES, case
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan

EXPECTED = json.loads((CASES / "expected.json").read_text())
CARELESS = [json.loads(line) for line in (CASES / "random.jsonl").read_text().splitlines()]


def routing(plan):
    def routes(part):
        return [Route(route["vehicle"], route["stops"]) for route in part["routes"]]

    return Routing({zone["name"]: routes(zone) for zone in plan["zones"]}, routes(plan.get("haul") or {"routes": []}))


def assert_agrees(plan, expected):
    assert plan.feasible == expected["feasible"]
    assert plan.total == pytest.approx(expected["total"], abs=1e-6)
    assert plan.costs.model_dump() == pytest.approx({"time": 0, **expected["costs"]}, abs=1e-6)
    assert sorted({violation.kind for violation in plan.violations}) == expected["violations"]


@pytest.mark.parametrize("name", EXPECTED)
def test_named_plan(name):
    plan = price_plan(case(name.split(".")[0]), routing(json.loads((CASES / name).read_text())))
    assert_agrees(plan, EXPECTED[name])


@pytest.mark.parametrize("line", CARELESS, ids=lambda line: line["instance"]["name"])
def test_careless_plan(line):
    assert_agrees(price_plan(Instance.model_validate(line["instance"]), routing(line["plan"])), line["expected"])


@pytest.mark.parametrize("row", (CASES / "large" / "best.csv").read_text().split()[1:])
def test_large_plan(row):
    name, total = row.split(",")
    plan = price_plan(case(f"large/{name}"), routing(json.loads((CASES / f"large/{name}.best.json").read_text())))
    assert plan.feasible
    assert plan.total == pytest.approx(float(total), abs=1e-6)
