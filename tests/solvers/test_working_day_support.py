"""The working day outside `lns`: the screening, the simulation, the other algorithms and a study's results."""

import json
import random
import re

import pytest

import voltsweep
from tests.cities import careless_route, day_cases, random_day
from tests.formats.test_day_files import AT_THE_DEPOT, DAY, PLAN, RELOADING
from tests.ledgers import solving_here
from tests.solvers.programs.shell import program
from tests.solvers.programs.test_running import writing
from voltsweep.engine.jobs import plan_figures
from voltsweep.engine.records import completed, measure
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.model.screening import obstacles, vehicles_bound
from voltsweep.solvers.programs.inputs import FORMATS
from voltsweep.solvers.registry import make_solver
from voltsweep.solvers.run import admit
from voltsweep.studies.simulation.risk import Sampling, simulate_plan

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")]
TRUCK = "vehicle_types.truck."


def zone(changes=None, city=DAY):
    return problems_of(voltsweep.load(city, set=changes))[0]


def careless_day(problem, rng):
    route = careless_route(problem, rng)
    stops, unloading = list(route.stops), [tip.id for tip in problem.tips] or [problem.depot.id]
    for extra in (rng.choice(unloading), "break"):
        if rng.random() < 0.6:
            stops.insert(rng.randint(1, len(stops)), extra)
    return Route(route.vehicle, stops + unloading[: bool(problem.tips)])


def test_no_proof_and_no_bound_contradicts_a_feasible_plan():
    """Each drawn route is the plan of a zone of its points, whose limits are cut to what it just needs."""
    feasible = 0
    for seed in range(250):
        city, rng = random_day(seed, points=3).to_dict(), random.Random(seed)
        (problem,) = problems_of(voltsweep.Instance.model_validate(city))
        route = careless_day(problem, rng)
        (priced,) = price(problem, [route]).routes
        vehicle, own = city["vehicle_types"][route.vehicle], city["zones"][0]
        own |= {"fleet": {route.vehicle: 1}, "points": [point for point in own["points"] if point["id"] in route.stops]}
        vehicle |= {"classes": None, "capacity": max(visit.load for visit in priced.timetable) + 1e-9}
        vehicle |= {"shift": max(priced.duration, 15), "trips": priced.trips}
        if vehicle.get("battery") and problem.rules.charging == "full":
            vehicle["battery"] += 1e-9 - min(visit.battery for visit in priced.timetable)
        (problem,) = problems_of(voltsweep.Instance.model_validate(city))
        if price(problem, [route]).feasible:
            feasible += 1
            assert (obstacles(problem), vehicles_bound(problem)) == ([], 1), seed
    assert feasible >= 30


def test_the_bound_is_at_most_the_fleet_of_each_optimum():
    for case in (case for case in day_cases("optima") if case["total"] is not None):
        assert 1 <= vehicles_bound(zone(city=case["instance"])) <= len(case["plan"]["zones"][0]["routes"])


@pytest.mark.parametrize(
    ("changes", "vehicles"),
    [({}, 1), ({"trips": 1}, 2), ({"day_load": 3600}, 4), ({"day_points": 2}, 2), ({"shift": 2.5}, 2)],
)
def test_the_bound_counts_loads_points_and_time(changes, vehicles):
    assert vehicles_bound(zone({TRUCK + key: value for key, value in changes.items()})) == vehicles


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"zones.0.tips.0.x": 110}, "shift", "tip 'transfer' cannot be reached within a shift"),
        ({"zones.0.tips.0.window": [0, 6.1]}, "window", "tip 'transfer' closes too soon"),
        ({"zones.0.points.0.waste": 7000}, "capacity", "point 'market' has 7000 kg, which is 1000 kg more"),
        ({"zones.0.points.0.service": 7.2}, "shift", "point 'market' cannot be reached .* by way of 'transfer'"),
        ({TRUCK + "day_load": 5000}, "fleet", "too small by 1000 kg"),
        ({TRUCK + "shift": 2.5, "zones.0.fleet.truck": 1}, "fleet", "at least 2 vehicles, and there are 1"),
    ],
)
def test_a_zone_that_cannot_be_served_says_why(changes, kind, message):
    changes = changes | ({"zones.0.depot.window": None} if kind == "shift" else {})
    (found,) = obstacles(zone(changes))
    assert found.kind == kind and re.search(message, found.message)


def test_one_tip_out_of_reach_is_only_a_warning():
    tips = [{"id": "near", "x": 1, "y": 1}, {"id": "far", "x": 110, "y": 0}]
    with pytest.warns(voltsweep.VoltsweepWarning, match="tip 'far' cannot be reached within a shift"):
        assert obstacles(zone({"zones.0.tips": tips})) == []


def test_where_nothing_varies_the_simulation_is_the_pricing():
    for seed in range(120):
        (problem,) = problems_of(random_day(seed, fuzzy=False))
        plan = price(problem, [careless_day(problem, random.Random(seed))])
        risk, (route,) = simulate_plan([problem], [plan], Sampling(samples=2)), plan.routes
        broken = " ".join(f"{fault.kind}: {fault.message}" for fault in plan.violations)
        late = any(visit.late > 1e-6 for visit in route.timetable) or "shift:" in broken or "without a break" in broken
        assert risk.cost.mean == pytest.approx(plan.total), seed
        assert risk.p_overload == ("capacity:" in broken or "day_load" in broken), seed
        assert (risk.p_flat_battery, risk.p_late) == ("battery:" in broken, late), seed


@pytest.mark.parametrize("name", ["gwo", "ts", "random", "exact"])
def test_the_papers_algorithms_refuse_by_name(name):
    with pytest.raises(voltsweep.InputError, match=rf"{name} cannot model .*tips.*a shift \(vehicle_types.truck.shift"):
        admit([zone()], make_solver(name))


def test_the_model_is_not_exported(tmp_path):
    with pytest.raises(voltsweep.InputError, match=r"cannot model .*a break"):
        voltsweep.export_model(DAY, tmp_path / "day.lp")


@pytest.mark.parametrize("changes", [None, {TRUCK + "trips": None} | AT_THE_DEPOT, {TRUCK + "trips": "auto"}])
def test_a_programs_input_carries_everything(changes):
    problem = zone(changes)
    document = json.loads(FORMATS["json"].write(problem).text)
    trips = document["vehicle_types"]["truck"]["trips"]
    assert trips == (None if changes else 3)
    assert zone(city=document).key == zone((changes or {}) | {TRUCK + "trips": trips}).key


@pytest.mark.parametrize(("changes", "plan"), [(None, PLAN), (AT_THE_DEPOT, RELOADING)])
def test_a_program_opts_in_and_answers_with_a_whole_day(changes, plan, tmp_path):
    city = voltsweep.load(DAY, set=changes)
    with pytest.raises(voltsweep.InputError, match=r"add reloading, .* to its `supports`"):
        voltsweep.solve(city, program(tmp_path, writing(plan), "{solution}"))
    found = voltsweep.solve(city, program(tmp_path, writing(plan), "{solution}", supports="all"))
    assert found.feasible and found.routing() == voltsweep.check(city, plan).routing()


def test_a_study_has_the_new_figures_a_report_and_an_archive_that_verifies(tmp_path):
    (route,) = PLAN["zones"][0]["routes"]
    (tmp_path / "own.py").write_text(
        "from voltsweep import Route, Solution\n"
        f"def search(problem, parameters, seed, budget): return Solution([Route(**{route})])\n"
        "search.supports = 'all'\n"
    )
    study = {"name": "day", "instances": [voltsweep.load(DAY)], "algorithms": [f"{tmp_path / 'own.py'}:search"]}
    study |= {"vary": {TRUCK + "break.duration": ["30 min", "1 h"]}, "simulate": {"samples": 5}}
    with solving_here():
        runs = voltsweep.sweep(study, store=tmp_path / "runs", mlflow=False)
    duration = voltsweep.check(DAY, PLAN).zones[0].routes[0].duration
    assert runs["trips"].tolist() == [2, 2] and runs["duration"].tolist() == pytest.approx([duration, duration + 0.5])
    assert runs["cost_time"].tolist() == pytest.approx((62 * runs["duration"]).tolist())
    voltsweep.archive("day", tmp_path / "day.zip", store=tmp_path / "runs")
    assert not voltsweep.verify(tmp_path / "day.zip").differences


def test_a_job_of_an_earlier_release_has_a_trip_for_each_vehicle_and_no_duration():
    problem = zone(AT_THE_DEPOT)
    summary = plan_figures(problem, price(problem, [Route("truck", ["market"]), Route("truck", ["mall"])]))
    del summary["trips"], summary["duration"], summary["costs"]["time"]
    metrics = measure([summary])
    assert (metrics["trips"], metrics["cost_time"], "duration" in metrics) == (2, 0, False)
    assert completed({name: metrics[name] for name in metrics.keys() - {"trips", "cost_time"}}) == metrics
