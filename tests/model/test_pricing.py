import json

import pytest

import voltsweep
from tests.cities import CASES, case
from voltsweep.model.problem import problems_of


def plan_of(*routes, zone="z1"):
    return {"zones": [{"name": zone, "routes": [{"vehicle": vehicle, "stops": stops} for vehicle, stops in routes]}]}


def test_a_violation_names_its_route_and_stop():
    plan = plan_of(("small", []), ("small", ["s1", "p1", "p2"]), ("large", ["p3", "s2", "s2", "p4", "p1"]))
    found = {(fault.kind, fault.route, fault.stop) for fault in voltsweep.check(case("paper-fuzzy"), plan).violations}
    assert found >= {
        ("station_order", 2, "s1"),
        ("class", 2, "p2"),
        ("station_order", 3, "s2"),
        ("coverage", 3, "p1"),
        ("coverage", None, "p5"),
    }
    assert "fleet" not in {kind for kind, _, _ in found}  # a route with no stop uses no vehicle


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (plan_of(("larg", ["p1"])), "Did you mean 'large'"),
        (plan_of(("large", ["p77"])), "no stop 'p77'"),
        (plan_of(zone="z9"), "zone 'z9'"),
    ],
)
def test_an_unknown_name_is_bad_input(plan, message):
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.check(case("paper-fuzzy"), plan)


@pytest.mark.parametrize("stops", [["depot", "p1"], ["p1", "depot"], ["p1", "depot", "p2"]])
def test_the_depot_among_the_stops_of_a_single_trip_is_explained(stops):
    violations = voltsweep.check(case("paper-fuzzy"), plan_of(("large", stops))).violations
    assert any(fault.kind == "trips" and "so leave it out" in fault.message for fault in violations)


@pytest.mark.parametrize("missing", ["haul", "zones"])
def test_a_missing_zone_or_haul_breaks_coverage(missing):
    plan = json.loads((CASES / "three-zones-and-haul.optimal.json").read_text())
    plan = {"zones": plan["zones"]} if missing == "haul" else plan | {"zones": plan["zones"][1:]}
    assert {fault.kind for fault in voltsweep.check(case("three-zones-and-haul"), plan).violations} == {"coverage"}


@pytest.mark.parametrize(("waste", "loads"), [(0, []), (30, [150]), (60, [150, 150]), (61, [150, 150, 5])])
def test_the_haul_is_cut_into_full_loads_and_the_rest(waste, loads):
    city = voltsweep.load(case("three-zones-and-haul"), set={"zones.0.points.*.waste": waste})
    haul = problems_of(city)[-1]
    assert {point.id: haul.load(point) for point in haul.points if point.id.startswith("z1")} == {
        f"z1#{number}": kg for number, kg in enumerate(loads, start=1)
    }


def test_a_degree_of_latitude_is_111_km_before_the_detour():
    city = {
        "rules": {"detour": 1.5},
        "vehicle_types": {"van": {"capacity": 9, "speed": 50}},
        "zones": [
            {
                "name": "z1",
                "depot": {"id": "depot", "lat": 10, "lon": 20},
                "fleet": {"van": 1},
                "points": [{"id": "p", "lat": 11, "lon": 20, "waste": 1}],
            }
        ],
    }
    assert voltsweep.check(city, plan_of(("van", ["p"]))).total == pytest.approx(2 * 1.5 * 111.194927)


def test_every_published_solomon_solution_has_its_published_cost(benchmark_files):
    solutions = sorted((benchmark_files / "solomon").glob("*.sol"))
    assert solutions
    for solution in solutions:
        plan = voltsweep.check(solution.with_suffix(".txt"), solution, set={"rules.rounding": "dimacs"})
        assert plan.feasible, solution
        assert plan.total == pytest.approx(float(solution.read_text().split()[-1]), abs=1e-6), solution
