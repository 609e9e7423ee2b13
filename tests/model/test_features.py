"""Nothing that a problem asks for is ignored in silence, whatever is added to the model later."""

import re
from functools import partial
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel, create_model

import voltsweep
from tests.cities import random_city
from tests.solvers.programs.shell import BEST, CITY, program, solve
from voltsweep.hashing import digest
from voltsweep.model.features import CORE_FIELDS, FEATURES, PAPER_MODEL, Feature, Support, accounted_fields
from voltsweep.model.instance import Haul, Instance, Rules, Truck, Zone
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem, problems_of
from voltsweep.model.screening import obstacles
from voltsweep.model.vehicles import VehicleType
from voltsweep.solvers.programs.inputs import FORMATS, alone
from voltsweep.solvers.registry import BUILT_IN, installed_names, make_solver
from voltsweep.solvers.run import admit
from voltsweep.studies.simulation.risk import Sampling, simulate_plan
from voltsweep.studies.sweep import expansion

ELECTRIC = {"vehicle_types.van.battery": 50, "vehicle_types.van.consumption": {"per_distance": 1}}


def keys_of(annotation, key=""):
    """Every field below a type, and every word that one may choose."""
    if get_origin(annotation) is Literal:
        yield from (f"{key}={word}" for word in get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (inner := f"{key}.{field.alias or name}".lstrip("."))
            yield from keys_of(field.annotation, inner)
    else:
        for argument in get_args(annotation):
            yield from keys_of(argument, key)


def test_every_field_of_a_problem_is_accounted_for():
    """A new field or word belongs in the `fields` of a new entry of `FEATURES`."""
    assert set(keys_of(Problem)) == accounted_fields()


def test_what_all_are_taken_to_support_never_grows():
    """Or every algorithm, format and proof would claim a new rule without knowing it."""
    fields = {name: sorted(FEATURES[name].fields) for name in PAPER_MODEL}
    assert digest([sorted(CORE_FIELDS), fields]) == "ed50bb195c53ff03e9ff"


def test_every_field_of_an_instance_reaches_its_problems():
    """A new field must be handed on by `problems_of`. Of the rules, only those that touch trucks go to the haul."""
    not_routed = {"format"}
    turned_into_others = {"zones", "waste_spread", "haul", "haul_window"}
    given = {*Instance.model_fields, *Zone.model_fields} - not_routed - turned_into_others
    zone, haul = problems_of(random_city(1, haul=True))
    assert given == zone.model_fields_set
    assert set(Haul.model_fields) == {"centre", "truck", "penalty", "service", "distances", "durations"}
    assert set(Truck.model_fields) - {"count"} == haul.vehicle_types["truck"].model_fields_set
    for_collecting = {"fuzzy", "beta", "charge_first", "stations_in_a_row", "charging_takes_time", "charging"}
    assert set(Rules.model_fields) - for_collecting == haul.rules.model_fields_set


def test_a_json_input_is_given_every_field_of_a_problem():
    instance = alone(problems_of(random_city(1))[0])
    written = instance.model_fields_set | instance.zones[0].model_fields_set
    assert set(Problem.model_fields) - written == {"is_haul"}


def grown(section, name, default, value):
    """The section as a later model might have it, with one more field."""
    later = create_model("Later", __base__=type(section), **{name: (object, default)})
    fields = {field: getattr(section, field) for field in type(section).model_fields}
    return later.model_construct(**{**fields, name: value})


def later_problems(value):
    """By the name of what is new. Point `a` is too heavy for today's model."""
    station = {"id": "s", "x": 1, "y": 1}
    (now,) = problems_of(voltsweep.load(CITY, set={"zones.0.points.0.waste": 99, "zones.0.stations": [station]}))

    def having(**fields):
        return Problem.model_construct(**{name: getattr(now, name) for name in Problem.model_fields} | fields)

    return {
        "ferries": grown(now, "ferries", 0, value),
        "rules.tolls": having(rules=grown(now.rules, "tolls", 0, value)),
        "rules.windows: strict": having(rules=now.rules.model_copy(update={"windows": "strict" if value else "hard"})),
        "depot.gates": having(depot=grown(now.depot, "gates", 0, value)),
        "points.volume": having(points=(*now.points[:2], grown(now.points[2], "volume", 0, value))),
        "stations.plugs": having(stations=(grown(now.stations[0], "plugs", 0, value),)),
        "vehicle_types.crew": having(vehicle_types={"van": grown(now.vehicle_types["van"], "crew", 0, value)}),
    }


def undeclared(problem, parameters, seed, budget):
    return voltsweep.Solution([voltsweep.Route("van", "abc")])


@pytest.fixture(scope="module")
def checks(tmp_path_factory):
    built_in = [name for name in BUILT_IN if name in installed_names()]
    algorithms = [*built_in, undeclared, program(tmp_path_factory.mktemp("program"), BEST)]
    return [
        *(lambda problem, name=name: admit([problem], make_solver(name)) for name in algorithms),
        *(writer.supports.require for writer in FORMATS.values()),
        lambda problem: simulate_plan([problem], [price(problem, [])], Sampling(samples=2)),
    ]


@pytest.mark.parametrize(("name", "problem"), later_problems(1).items(), ids=list(later_problems(1)))
def test_what_is_added_later_is_refused_by_name_and_proves_nothing(name, problem, checks):
    for check in checks:
        with pytest.raises(voltsweep.InputError, match=f"zone 'town', which has {name}$"):
            check(problem)
    assert obstacles(problem) == []


@pytest.mark.parametrize("problem", later_problems(0).values(), ids=list(later_problems(0)))
def test_left_at_its_default_it_changes_nothing(problem, checks):
    for check in checks:
        check(problem)
    assert [obstacle.stop for obstacle in obstacles(problem)] == ["a"]


def test_a_vehicle_type_that_the_zone_does_not_use_asks_for_nothing():
    (problem,) = problems_of(voltsweep.load(CITY))
    problem.vehicle_types["unused"] = grown(VehicleType(capacity=1, speed=1), "crew", 1, 3)
    assert Support(frozenset()).covers(problem)


def test_a_new_feature_is_refused_until_it_is_declared(monkeypatch, checks):
    problem = later_problems(1)["ferries"]
    monkeypatch.setitem(FEATURES, "ferries", Feature(lambda _: "ferries", ("ferries",)))
    for check in checks:
        with pytest.raises(voltsweep.InputError, match="which has ferries"):
            check(problem)
    assert obstacles(problem) == []
    Support(PAPER_MODEL | {"ferries"}).require(problem)


def test_a_sweep_that_could_not_be_simulated_is_refused_before_it_solves(monkeypatch, tmp_path):
    monkeypatch.setattr(expansion, "SIMULATION_SUPPORTS", Support(frozenset(), "the simulation cannot model"))
    study = {"name": "risky", "instances": [voltsweep.load(CITY, set=ELECTRIC)], "algorithms": {"lns": {}}}
    voltsweep.sweep(study, store=tmp_path, dry_run=True)
    with pytest.raises(voltsweep.InputError, match="the simulation cannot model zone 'town', which has a battery"):
        voltsweep.sweep(study | {"simulate": {"samples": 9}}, store=tmp_path, dry_run=True)


def declaring(supports):
    def search(problem, parameters, seed, budget, stops="abc"):
        return voltsweep.Solution([voltsweep.Route("van", list(stops))])

    search.supports = supports
    return partial(search, stops="abc")


@pytest.mark.parametrize("supports", [None, "all", "battery", ["battery", "rounding"]], ids=str)
def test_a_users_algorithm_runs_on_what_it_declares(supports, tmp_path):
    assert voltsweep.solve(CITY, declaring(supports), set=ELECTRIC).total == 14
    assert solve(program(tmp_path, BEST, supports=supports), set=ELECTRIC).total == 14


@pytest.mark.parametrize(
    ("supports", "message"),
    [
        (
            [],
            r"does not support zone 'town', which has a battery \(vehicle_types.van.battery\). If it does, add battery",
        ),
        (["batery"], "supports: there is no feature 'batery'. Did you mean 'battery'?"),
    ],
)
def test_a_users_algorithm_refuses_the_rest(supports, message, tmp_path):
    (tmp_path / "own.py").write_text(
        f"def search(problem, parameters, seed, budget): ...\nsearch.supports = {supports}"
    )
    for algorithm in (declaring(supports), f"{tmp_path / 'own.py'}:search", program(tmp_path, BEST, supports=supports)):
        with pytest.raises(voltsweep.InputError, match=message):
            voltsweep.solve(CITY, algorithm, set=ELECTRIC)


def test_the_manual_lists_each_feature_and_who_supports_it():
    page = (Path(__file__).parents[2] / "docs" / "model.md").read_text().partition("## Features")[2]
    rows = re.findall(r"^\| `(\w+)` \|[^|]+\|([^|]+)\|([^|]+)\|([^|]+)\|$", page, re.MULTILINE)
    assert {name for name, *_ in rows} == set(FEATURES)
    for column, name in ((2, "vrplib"), (3, "schneider")):
        assert {row[0] for row in rows if "yes" in row[column]} == FORMATS[name].supports.features
