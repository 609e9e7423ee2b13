"""`simulate` against cases known in closed form, and against `check`."""

import json
import math
import random

import pytest
from scipy import stats

import voltsweep
from tests import command
from tests.cities import CASES, careless_route, random_city
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.studies.simulation.risk import RISKS, Sampling, simulate_plan

pytestmark = pytest.mark.integration

SAMPLES = 200_000


def town(points, rules=None, prices=None, **van):
    return {
        "rules": {"beta": 0, **(rules or {})},
        "prices": prices or {},
        "vehicle_types": {"van": {"capacity": 1000, "speed": 20, **van}},
        "zones": [
            {
                "name": "z",
                "depot": {"id": "depot", "x": 0, "y": 0},
                "fleet": {"van": None},
                "points": [{"id": f"p{n}", "x": 20, "y": 0, "waste": 1, **point} for n, point in enumerate(points, 1)],
                "stations": [{"id": "s", "x": 20, "y": 0}],
            }
        ],
    }


def simulated(city, *routes, samples=SAMPLES, seed=1):
    plan = {"zones": [{"name": "z", "routes": [{"vehicle": "van", "stops": stops.split()} for stops in routes]}]}
    return voltsweep.simulate(city, plan, samples=samples, seed=seed)


def about(chance):
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / SAMPLES))


def test_overload_is_the_tail_of_the_triangle():
    risk = simulated(town([{"waste": [80, 100, 140]}], capacity=120), "p1")
    assert (risk.p_overload, risk.p_flat_battery, risk.p_late) == (about(20**2 / (60 * 40)), 0, 0)


@pytest.mark.parametrize("points", [[{"waste": [0, 1, 2]}] * 2, [{"waste": {1: [0, 1, 2], 2: [0, 1, 2]}}]])
def test_points_and_classes_are_drawn_independently(points):
    # Two symmetric triangles add up to four uniform numbers, whose sum passes 3 with a chance of 1/4!.
    risk = simulated(town(points, capacity=3), " ".join(f"p{n + 1}" for n in range(len(points))))
    assert risk.p_overload == about(1 / 24)


def test_each_leg_has_its_own_energy_factor():
    city = town([{}], battery=25, energy_factor=[0.5, 1, 1.5], consumption={"per_distance": 0.5})
    risk = simulated(city, "p1")
    assert (risk.p_overload, risk.p_flat_battery, risk.p_late) == (0, about(1 / 24), 0)


def test_a_station_fills_the_battery_and_can_itself_be_out_of_reach():
    city = town([{}], battery=12.5, energy_factor=[0.5, 1, 1.5], consumption={"per_distance": 0.5})
    assert simulated(city, "p1 s").p_flat_battery == about(1 - (1 - 1 / 8) ** 2)


def test_the_drawn_waste_weighs_on_the_battery():
    city = town([{"waste": [80, 100, 140]}], battery=24, consumption={"per_distance": 0, "per_distance_per_kg": 0.01})
    assert simulated(city, "p1").p_flat_battery == about(1 / 6)


def test_the_drawn_speed_sets_the_air_drag():
    physics = {"mass": 1, "efficiency": 1, "acceleration": 0, "frontal_area": 2, "rolling": 0, "drag": 1}
    city = town([{}], prices={"energy": 1}, speed=[36, 72, 108], distance_cost=0, physics=physics)
    mean_square = 20**2 + 10**2 / 6  # of the triangle [10, 20, 30] m/s
    assert simulated(city, "p1").cost.mean == pytest.approx(1.2041 * mean_square * 40_000 / 3.6e6, rel=3e-3)


@pytest.mark.parametrize("windows", ["penalty", "wait", "hard"])
def test_lateness_is_the_chance_of_too_low_a_speed(windows):
    risk = simulated(town([{"window": [0, 20 / 15]}], {"windows": windows}, speed=[10, 20, 30]), "p1")
    assert (risk.p_overload, risk.p_flat_battery, risk.p_late) == (0, 0, about(5**2 / (20 * 10)))


def test_the_vehicle_leaves_when_the_plan_says_and_not_when_hindsight_would():
    # At β = 0 the plan expects a speed of 25, and leaves so as to arrive at 5 sharp.
    city = town([{"window": [5, 5]}], {"windows": "penalty"}, {"early": 1, "late": 1}, speed=[10, 20, 30])
    assert simulated(city, "p1").p_late == about(7 / 8)


def test_the_plan_is_in_trouble_if_any_route_is():
    risk = simulated(town([{"waste": [80, 100, 140]}] * 2 + [{}], capacity=120), "p1", "p2", "p3")
    assert [route.p_overload for route in risk.routes] == [about(1 / 6), about(1 / 6), 0]
    assert risk.p_overload == about(1 - (5 / 6) ** 2)


def test_the_cost_has_the_mean_and_quantiles_of_its_triangle():
    consumption = {"per_distance": 0, "per_distance_per_kg": 0.05}
    cost = simulated(town([{"waste": [80, 100, 140]}], prices={"energy": 1}, consumption=consumption), "p1").cost
    exact = stats.triang(c=1 / 3, loc=80 + 40, scale=60)
    assert cost.planned == pytest.approx(40 + 90)  # the plan reserves at(0, waste) = 90 kg
    assert (cost.mean, cost.std) == pytest.approx((exact.mean(), exact.std()), abs=0.15)
    assert cost.quantiles == pytest.approx({share: exact.ppf(float(share)) for share in cost.quantiles}, abs=0.4)


def test_intervals_are_wilsons():
    risk = simulated(town([{"waste": [80, 100, 140]}], capacity=120), "p1", samples=300)
    for name in RISKS:
        wilson = stats.binomtest(round(300 * getattr(risk, name)), 300).proportion_ci(method="wilson")
        assert getattr(risk, f"{name}_interval") == pytest.approx(tuple(wilson))


def test_a_seed_fixes_the_draws_and_two_plans_meet_the_same_waste():
    city = town([{"waste": [80, 100, 140]}] * 2, capacity=120)
    first, again, other = (simulated(city, "p1", "p2", samples=2000, seed=seed) for seed in (1, 1, 2))
    assert first == again and first.p_overload != other.p_overload
    assert simulated(city, "p2", "p1", samples=2000).p_overload == first.p_overload


def test_with_plain_numbers_it_equals_check():
    seen = set()
    for seed in range(150):
        problems, rng = problems_of(random_city(seed, haul=True, fuzzy=False)), random.Random(seed)
        parts = [price(problem, [careless_route(problem, rng) for _ in range(2)]) for problem in problems]
        risk = simulate_plan(problems, parts, Sampling(samples=3))
        total, kinds = sum(part.total for part in parts), {found.kind for part in parts for found in part.violations}
        late = any(visit.late > 1e-6 for part in parts for route in part.routes for visit in route.timetable)
        assert [risk.cost.mean, *risk.cost.quantiles.values()] == pytest.approx([total] * 7, rel=1e-9)
        assert risk.cost.std == 0
        assert (risk.p_overload, risk.p_flat_battery, risk.p_late) == ("capacity" in kinds, "battery" in kinds, late)
        seen |= {(name, getattr(risk, name)) for name in RISKS}
    assert len(seen) == 6


def test_it_says_when_nothing_can_vary_or_the_plan_is_infeasible():
    with pytest.warns(voltsweep.VoltsweepWarning, match="rules.fuzzy is off"):
        assert simulated(town([{"waste": [80, 100, 140]}], {"fuzzy": False}, capacity=120), "p1").p_overload == 0
    with pytest.warns(voltsweep.VoltsweepWarning, match="'p2' is not served"):
        assert not simulated(town([{}, {}]), "p1", samples=1).feasible


@pytest.mark.parametrize("samples", [0, 10**9])
def test_an_unusable_number_of_samples_is_refused(samples):
    with pytest.raises(voltsweep.InputError, match="samples"):
        simulated(town([{}]), "p1", samples=samples)


def test_the_command_prints_what_the_api_returns():
    files = CASES / "three-zones-and-haul.yaml", CASES / "three-zones-and-haul.optimal.json"
    risk = voltsweep.simulate(*files, samples=500, seed=3, set={"prices.late": 7})
    arguments = ("simulate", *files, "--samples", 500, "--seed", 3, "--set", "prices.late=7")
    assert json.loads(command.voltsweep(*arguments, "--json").stdout) == risk.to_dict()
    assert f"{risk.cost.mean:,.2f}" in command.voltsweep(*arguments).stdout
