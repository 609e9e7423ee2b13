import itertools
import sys

import pytest

import voltsweep
from tests.cities import random_city, random_day
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.registry import installed_names, make_solver

pytestmark = pytest.mark.integration

pyvrp = pytest.importorskip("pyvrp")
PLAIN = {"vehicle_types.*.battery": None, "prices.energy": 0, "rules.windows": "hard"}


def plain(seed, **changes):
    return voltsweep.load(random_city(seed, points=6, haul=True), set=PLAIN | changes)


def test_it_finds_the_proved_optimum_of_small_mixed_fleets():
    """With classes, fuzzy loads and speeds, matrices, priced energy and a haul."""
    by_distance = {"vehicle_types.*.physics": None, "vehicle_types.*.consumption": {"per_distance": 0.3}}
    feasible = mixed = 0
    for seed in range(14):
        city = plain(seed, **by_distance, **{"prices.energy": 2, "zones.0.stations": []})
        optimum, found = voltsweep.solve(city, "exact"), voltsweep.solve(city, "pyvrp", evaluations=300)
        assert found.feasible == optimum.feasible, seed
        if optimum.feasible:
            assert found.total == pytest.approx(optimum.total, rel=1e-4), seed
            feasible += 1
            mixed += len({route.vehicle for route in found.zones[0].routes}) > 1
    assert feasible >= 8 and mixed


@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
def test_units_do_not_matter_and_an_exact_fit_is_kept(unit):
    points = [
        {"id": f"p{n}", "x": n * 0.1 * unit, "y": 0, "waste": 0.1 * unit, "window": [n * 0.1 * unit] * 2}
        for n in (1, 2, 3)
    ]
    zone = {"name": "z", "depot": {"id": "d", "x": 0, "y": 0}, "fleet": {"van": 1}, "points": points}
    city = {"rules": {"windows": "hard"}, "vehicle_types": {"van": {"capacity": 0.3 * unit, "speed": 1}}}
    solver = make_solver("pyvrp")
    (problem,) = problems_of(voltsweep.load(city | {"zones": [zone]}))
    solution = solver.algorithm.search(problem, solver.parameters, 1, voltsweep.Budget(evaluations=20))
    assert solution.routes == [voltsweep.Route("van", ("p1", "p2", "p3"))]
    assert solution.trace[-1].cost == pytest.approx(0.6 * unit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vehicle_types.large.battery": 30}, r"zone 'z1', which has a battery \(vehicle_types.large.battery\)"),
        ({"prices.energy": 1}, "zone 'z1', which has a price on energy that depends on the load"),
        ({"rules.windows": "wait"}, "zone 'z1', which has soft windows"),
        ({"rules.windows": "penalty", "prices.late": 0}, "the haul, which has soft windows.*haul.penalty"),
    ],
)
def test_it_refuses_what_it_cannot_model(change, message):
    with pytest.raises(voltsweep.InputError, match=f"PyVRP cannot model {message}"):
        voltsweep.solve(voltsweep.generate(1, 10), "pyvrp", set=PLAIN | change)


def test_windows_that_cost_nothing_are_left_out():
    free = PLAIN | {"rules.windows": "penalty", "prices.late": 0, "haul.penalty": 0}
    plan = voltsweep.solve(voltsweep.generate(1, 25), "pyvrp", set=free, evaluations=50)
    assert plan.feasible and plan.costs.windows == pytest.approx(0, abs=1e-9)


def test_its_defaults_are_those_of_pyvrp_and_each_parameter_reaches_it(monkeypatch):
    seen, solve = [], pyvrp.solve
    monkeypatch.setattr(pyvrp, "solve", lambda *given, params: seen.append(params) or solve(*given, params=params))
    defaults = make_solver("pyvrp").values
    changed = {name: type(value)(value * 0.9) for name, value in defaults.items() if name != "iterations"}
    changed["exhaustive_on_best"] = False
    for values in ({}, changed):
        voltsweep.solve(voltsweep.generate(1, 5), "pyvrp", values, set=PLAIN | {"haul": None}, evaluations=2)
    assert seen[0] == pyvrp.SolveParams()
    groups = (seen[1].ils, seen[1].penalty, seen[1].neighbourhood, seen[1].perturbation)
    assert {name: getattr(group, name) for group in groups for name in changed if hasattr(group, name)} == changed


def test_without_the_extra_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvrp", None)
    assert "pyvrp" not in installed_names()
    with pytest.raises(voltsweep.InputError, match=r"pip install 'voltsweep\[pyvrp\]'"):
        make_solver("pyvrp")


def day_of_one_vehicle(seed, **changes):
    heavy = {"break": None, "day_load": None, "day_points": None, "capacity": 70}
    changes = {f"vehicle_types.heavy.{key}": value for key, value in heavy.items()} | changes
    city = random_day(seed, points=4, stations=0).to_dict()
    city["vehicle_types"]["light"].pop("break", None)
    for tip in city["zones"][0].get("tips", []):
        tip.pop("window", None)
    return voltsweep.load(city, set=PLAIN | {"zones.0.fleet": {"heavy": 1}} | changes)


def every_day(problem):
    tips = [[tip.id] for tip in problem.tips]
    for order in itertools.permutations(point.id for point in problem.points):
        for after in itertools.product(*[[[], *(tips or [[problem.depot.id]])]] * (len(order) - 1), tips or [[]]):
            stops = [stop for point, more in zip(order, after, strict=True) for stop in (point, *more)]
            yield price(problem, [voltsweep.Route("heavy", stops)])


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
def test_it_finds_the_best_working_day_of_one_vehicle():
    """With reloading at the depot or at tips, shifts, a price on time, durations and a grid."""
    solver, days, missed = make_solver("pyvrp"), [], 0
    for seed in range(24):
        (problem,) = problems_of(day_of_one_vehicle(seed))
        best = min((plan.total for plan in every_day(problem) if plan.feasible), default=None)
        solution = solver.algorithm.search(problem, solver.parameters, 1, voltsweep.Budget(evaluations=300))
        found = price(problem, solution.routes)
        assert found.feasible == (best is not None), seed
        if best:
            assert solution.trace[-1].cost == pytest.approx(found.total, rel=1e-3), seed
            missed += found.total > best * 1.001
            days.append((bool(problem.tips), found.routes[0].trips > 1, found.costs.time > 0))
    assert {(True, True, True), (False, True, True)} <= set(days)
    assert missed <= 1  # on one, it has the best trips in the dearer order


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vehicle_types.large.break": {"duration": 1, "window": [5, 9]}}, "a break"),
        ({"vehicle_types.large.day_points": 9}, "a limit on a day's points"),
        ({"zones.0.tips": [{"id": "t", "x": 0, "y": 0, "window": [1, None]}]}, "a tip with shorter hours"),
        ({"rules.windows": "wait", "prices.late": 0, "vehicle_types.large.shift": 999}, "a shift or a price on time"),
    ],
)
def test_it_refuses_the_days_that_it_cannot_time(change, message):
    with pytest.raises(voltsweep.InputError, match=f"PyVRP cannot model zone 'z1', which has {message}"):
        voltsweep.solve(voltsweep.generate(1, 10), "pyvrp", set=PLAIN | change)
