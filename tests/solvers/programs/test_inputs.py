"""A program that solves its input well has solved the zone well: read back, each file poses the same problem."""

import json
import random

import pytest

import voltsweep
from tests.cities import careless_route, random_city
from tests.solvers.programs.shell import CITY
from voltsweep import Route, price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.programs.inputs import FORMATS

LINEAR = {"vehicle_types.*.physics": None, "vehicle_types.*.consumption": {"per_distance": 0.2}}
SUITED = {
    "json": {},
    "vrplib": {"vehicle_types.*.battery": None, "zones.0.fleet.light": 0, "prices": {}, "haul.penalty": 0},
    "schneider": LINEAR
    | {"zones.0.fleet": {"heavy": None}, "prices": {}, "haul.penalty": 0, "rules.rounding": "none"}
    | {"rules.charge_first": True, "rules.stations_in_a_row": 2},
}
ROUTE_LIMIT = {"rules.windows": "hard", "zones.0.depot.window": [0, 90]}
ROUTE_LIMIT |= {"zones.0.points.*.window": None, "zones.0.points.*.service": 5}


def read_back(problem, name, folder):
    kind = FORMATS[name]
    kind.supports.require(problem)
    written = kind.write(problem)
    (folder / kind.instance_file).write_text(written.text)
    (seen,) = problems_of(voltsweep.load(folder / kind.instance_file))
    return seen, written


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
@pytest.mark.parametrize("name", FORMATS)
def test_any_route_is_as_long_and_as_feasible_in_the_file(name, tmp_path):
    rng, broken = random.Random(1), []
    for seed in range(36):
        changes = SUITED[name] | (ROUTE_LIMIT if seed % 6 == 0 else {})
        for problem in problems_of(voltsweep.load(random_city(seed, haul=True), set=changes)):
            if name == "schneider" and (problem.distances or problem.depot.geographic):
                continue
            seen, written = read_back(problem, name, tmp_path)
            assert [written.stops[point.id] for point in seen.points] == [point.id for point in problem.points]
            routes = [careless_route(seen, rng) for _ in range(6)]
            for routed in [*([route] for route in routes), routes]:
                vehicles = [route.vehicle if name == "json" else next(iter(problem.fleet)) for route in routed]
                stops = [[written.stops[stop] for stop in route.stops] for route in routed]
                there, here = price(seen, routed), price(problem, list(map(Route, vehicles, stops)))
                assert there.distance == pytest.approx(here.distance, rel=1e-9), seed
                assert name != "json" or there.costs == here.costs
                kinds = [{(fault.kind, fault.route) for fault in plan.violations} for plan in (there, here)]
                if problem.fleet[vehicles[0]] and problem.fleet[vehicles[0]] >= len(problem.points):
                    kinds[1] = {fault for fault in kinds[1] if fault[0] != "fleet"}  # no plan needs more
                assert kinds[0] == kinds[1], seed
                broken.append({kind for kind, _ in kinds[0]} - {"coverage"})
    assert set() in broken
    assert {"capacity", "window", *([] if name == "vrplib" else ["battery"])} <= set().union(*broken)


def test_a_plain_zone_has_only_the_keys_that_every_reader_knows():
    (problem,) = problems_of(voltsweep.load(CITY, set={"rules.rounding": "round"}))
    assert FORMATS["vrplib"].write(problem).text.split("\n") == [
        *("NAME : town", "COMMENT : (written by voltsweep)", "TYPE : CVRP", "DIMENSION : 4"),
        *("EDGE_WEIGHT_TYPE : EUC_2D", "CAPACITY : 30", "NODE_COORD_SECTION", "1 0 0", "2 3 0", "3 3 4", "4 0 4"),
        *("DEMAND_SECTION", "1 0", "2 10", "3 10", "4 10", "DEPOT_SECTION", "1", "-1", "EOF", ""),
    ]


def test_json_spells_out_the_defaults():
    city = json.loads(FORMATS["json"].write(problems_of(voltsweep.load(CITY))[0]).text)
    assert (city["rules"]["beta"], city["vehicle_types"]["van"]["distance_cost"]) == (0.5, 1)
    assert city["zones"][0]["fleet"] == {"van": None}


def test_a_public_file_comes_out_as_it_went_in(benchmark_files, tmp_path):
    (file,) = benchmark_files.glob("schneider-small/[ct]101C[45].txt")
    (problem,) = problems_of(voltsweep.load(file))
    seen, _ = read_back(problem, "schneider", tmp_path)
    assert seen.model_dump(exclude={"name"}) == problem.model_dump(exclude={"name"})


ELECTRIC = {"vehicle_types.van.battery": 9, "vehicle_types.van.consumption": {"per_distance": 1}}
CHARGING = ELECTRIC | {"zones.0.stations": [{"id": name, "x": 1, "y": 1} for name in "st"]}
FREELY = CHARGING | {"rules.charge_first": True, "rules.stations_in_a_row": 2}
BY_LOAD = {"vehicle_types.van.consumption": {"per_distance": 1, "per_distance_per_kg": 1}}
MIXED = {"vehicle_types.cart": {"capacity": 10, "speed": 1}, "zones.0.fleet.cart": 1}
SOFT = {"zones.0.points.0.window": [0, 5], "prices.late": 1}


@pytest.mark.parametrize(
    ("name", "changes", "feature"),
    [
        ("vrplib", ELECTRIC, r"a battery \(vehicle_types.van.battery\)"),
        ("vrplib", MIXED, r"a mixed fleet \(cart, van\)"),
        ("vrplib", SOFT, "soft windows"),
        ("vrplib", BY_LOAD | {"prices.energy": 1}, "a price on energy that depends on the load"),
        ("schneider", MIXED, "a mixed fleet"),
        ("schneider", SOFT, "soft windows"),
        ("schneider", {"rules.rounding": "round"}, "rounded distances"),
        ("schneider", {"zones.0.fleet.van": 2}, "a limit on its vehicles"),
        ("schneider", {"zones.0.distances": {"ids": ["yard", *"abc"], "rows": [[1] * 4] * 4}}, "a distance matrix"),
        ("schneider", ELECTRIC | BY_LOAD, "a battery whose use depends on the load"),
        ("schneider", FREELY | {"prices.station": 1}, "a price on stations"),
        ("schneider", FREELY | {"prices.recharge": 1, "vehicle_types.van.charge_rate": 1}, "a price on charging"),
        ("schneider", CHARGING, "no charging at a route's first stop .* and at most 1 station in a row"),
    ],
)
def test_what_a_format_cannot_express_is_refused_by_name(name, changes, feature):
    (problem,) = problems_of(voltsweep.load(CITY, set=changes))
    with pytest.raises(voltsweep.InputError, match=f"cannot express zone 'town', which has {feature}"):
        FORMATS[name].supports.require(problem)


@pytest.mark.parametrize("name", ["vrplib", "schneider"])
@pytest.mark.parametrize(
    "changes",
    [
        {"vehicle_types.van.fixed_cost": 50, "vehicle_types.van.distance_cost": 3},
        {"vehicle_types.van.battery": 1, "prices": {"energy": 1, "station": 1, "recharge": 1}},  # it draws nothing
        {"zones.0.points.0.window": [0, 1], "rules.windows": "penalty"},
        {"zones.0.points.0.window": [7, None], "prices": {"early": 1, "late": 1}},
        MIXED | {"zones.0.fleet.cart": 0, "zones.0.fleet.van": 3},
        BY_LOAD,
    ],
)
def test_what_has_no_effect_is_not_refused(name, changes, tmp_path):
    (problem,) = problems_of(voltsweep.load(CITY, set=changes))
    seen, _ = read_back(problem, name, tmp_path)
    plan = price(seen, [Route("vehicle", [point.id for point in seen.points])])
    assert (plan.feasible, plan.distance) == (True, 14)
