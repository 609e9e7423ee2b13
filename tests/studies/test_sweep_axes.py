"""Ranges, zip and exclude."""

import itertools
import json
import random
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

import voltsweep
from voltsweep.studies.schemas import FOLDER
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

PICKY = """
from typing import Any, Literal
from pydantic import BaseModel, model_validator
from voltsweep import Parameters

class Band(BaseModel):
    low: float = 0
    high: float = 1

class Knobs(Parameters):
    size: int = 5
    elite: int = 1
    rate: float = 0.5
    cap: int | None = None
    depth: Literal[1, 2, 3] = 1
    mode: str = "a"
    shape: list[int] = []
    band: Band = Band()
    weights: dict[str, float] = {}
    anything: Any = None

    @model_validator(mode="after")
    def _fits(self):
        if self.elite >= self.size or (self.mode == "no" and self.shape == [1, 2]):
            raise ValueError("the elite must be smaller than the size")
        return self

def search(problem, parameters: Knobs, seed, budget): ...
"""
SWEEP = {"instances": "[{generate: {zones: 1, points: 3}}]", "algorithms": "{gwo: {}}"}
SCHEMA = Draft202012Validator(json.loads((FOLDER / "sweep.schema.json").read_text()))


@pytest.fixture
def asked(tmp_path):
    """The given columns of each run of a sweep, whose keys are given as YAML."""
    (tmp_path / "picky.py").write_text(PICKY)

    def asked(*columns, **keys):
        (tmp_path / "s.yaml").write_text("".join(f"{key}: {text}\n" for key, text in (SWEEP | keys).items()))
        study = read_study_text(tmp_path / "s.yaml")
        records = [request.record() for request in expand(study).requests]
        SCHEMA.validate(study.document)
        assert len({record.key for record in records}) == len(records)
        rows = [tuple((record.asked | {"key": record.key}).get(name) for name in columns) for record in records]
        return [row[0] for row in rows] if len(columns) == 1 else rows

    return asked


def picky(parameters):
    return f"{{p: {{algorithm: 'picky:search', {parameters}}}}}"


@pytest.mark.parametrize(
    ("name", "given", "values"),
    [
        ("size", "{low: 10, high: 100, step: 30}", [10, 40, 70, 100]),
        ("size", "{low: 10, high: 100, step: 40}", [10, 50, 90, 100]),
        ("size", "{low: 3, high: 6}", [3, 4, 5, 6]),
        ("size", "{low: 10, high: 20, count: 4}", [10, 13, 17, 20]),
        ("size", "{low: 2, high: 6, count: 8, log: true}", [2, 3, 4, 5, 6]),
        ("size", "{low: 7, high: 7, count: 3}", [7]),
        ("cap", "{low: 1e1, high: 1e3, count: 3, log: true}", [10, 100, 1000]),
        ("depth", "{low: 1, high: 3, count: 5}", [1, 2, 3]),
        ("rate", "{low: 0.1, high: 0.7, step: 0.1}", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("rate", "{low: -0.3, high: 0.3, count: 7}", [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ("rate", "{low: 1, high: 2, count: 3}", [1.0, 1.5, 2.0]),
        ("rate", "{low: 0.1, high: 10, count: 5, log: true}", [0.1, 0.3162278, 1.0, 3.162278, 10.0]),
        ("rate", "{low: 1e-12, high: 1e-10, count: 3, log: true}", [1e-12, 1e-11, 1e-10]),
        ("rate", "{low: 1e8, high: 100000001, count: 3}", [1e8, 100000000.5, 100000001.0]),
    ],
)
def test_a_range_of_a_parameter(asked, name, given, values):
    assert repr(asked(f"param.{name}", algorithms=picky(f"{name}: {given}"))) == repr(values)


def test_a_range_is_whole_where_the_instance_needs_that(asked):
    given = "{low: 1, high: 4, count: 3}"
    for path, middle in [("zones.*.fleet.large", 3), ("haul.truck.count", 3), ("vehicle_types.*.speed", 2.5)]:
        assert asked(f"vary.{path.replace('*', 'all')}", vary=f"{{{path}: {given}}}") == [1, middle, 4]


def test_a_range_makes_the_same_runs_as_its_list(asked):
    def keys(seeds, beta, evaluations):
        instances = f"{{generate: {{zones: 1, points: 3, seed: {seeds}}}}}"
        budget, vary = f"{{evaluations: {evaluations}}}", f"{{rules.beta: {beta}}}"
        return asked("key", instances=instances, vary=vary, seeds=seeds, budget=budget)

    ranges = keys("{low: 3, high: 4}", "{low: 0, high: 1, step: 0.5}", "{low: 10, high: 99, count: 3, log: true}")
    assert ranges == keys("[3, 4]", "[0, 0.5, 1]", "[10, 31, 99]")


@pytest.mark.parametrize("name", ["band", "weights", "anything"])
def test_a_mapping_that_a_parameter_takes_stays_one_value(asked, name):
    (cell,) = asked(f"param.{name}", algorithms=picky(f"{name}: {{low: 1, high: 3}}, size: {{low: 4, high: 4}}"))
    assert json.loads(cell) == {"low": 1, "high": 3}


def test_a_mapping_that_the_instance_takes_stays_one_value(asked):
    kind = "{capacity: 900, speed: 30}"
    variants = f"{{own: {{vehicle_types: {{low: {kind}, high: {kind}}}}}}}"
    fleets = asked("vary.zones.all.fleet", variants=variants, vary="{zones.*.fleet: {low: 1, high: 3}}")
    assert fleets == ['{"high": 3, "low": 1}']
    with pytest.warns(voltsweep.VoltsweepWarning, match=r"not a range.*waste\.\*"):
        assert len(asked("seed", vary="{zones.0.points.0.waste: {low: 1, high: 3, step: 1}}")) == 1
    assert len(asked("seed", vary="{zones.0.points.0.waste.*: {low: 1, high: 3, step: 1}}")) == 3


def test_zipped_axes_move_together_where_a_label_has_both(asked):
    algorithms = (
        "{gwo: {population: {low: 10, high: 70, step: 30}, iterations: [9, 9, 4]}, ts: {iterations: [1, 2]}, "
        "fixed: {algorithm: gwo, population: [5, 6], iterations: 3}}"
    )
    found = asked(
        "param.population", "param.iterations", algorithms=algorithms, zip="[[param.population, param.iterations]]"
    )
    assert found == [(10, 9), (40, 9), (70, 4), (None, 1), (None, 2), (5, 3), (6, 3)]


def test_any_axes_can_be_zipped(asked):
    found = asked(
        *("instance", "budget.seconds", "vary.vehicle_types.all.capacity", "seed"),
        instances="{generate: {zones: 1, points: [3, 4]}}",
        budget="{seconds: [1, 2]}",
        vary="{vehicle_types.*.capacity: [900, 900, 800]}",
        seeds=3,
        zip="[[instance, budget.seconds], [vary.vehicle_types.*.capacity, seed]]",
    )
    pairs = itertools.product([("gen-1x3-s1", 1), ("gen-1x4-s1", 2)], [(900, 1), (900, 2), (800, 3)])
    assert found == [first + second for first, second in pairs]


def test_the_limit_counts_the_runs_that_are_left(asked, tmp_path):
    long = "{low: 2, high: 501}"
    zipped = picky(f"size: {long}, cap: {long}, rate: {{low: 0, high: 1, count: 500}}")
    assert len(asked("seed", algorithms=zipped, zip="[param.size, param.cap, param.rate]")) == 500
    assert asked("seed", seeds=200_000, exclude="{seed: {low: 3}}") == [1, 2]


GRID = {
    "algorithms": "{gwo: {population: [10, 20]}, ts: {}, 7: {algorithm: ts, budget: {seconds: 1}}}",
    "variants": "{2030: {}, large-only: {zones.*.fleet: {large: null}}}",
    "vary": "{vehicle_types.*.speed: [[1, 2, 3], 4]}",
    "seeds": "2",
}
COLUMNS = ("label", "variant", "param.population", "vary.vehicle_types.all.speed", "seed")


@pytest.mark.parametrize(
    ("exclude", "gone"),
    [
        ("[{label: gwo, variant: large-only}]", lambda label, variant, *_: (label, variant) == ("gwo", "large-only")),
        ("[{param.population: {low: 15}}, {seed: [2, 9]}]", lambda *run: run[2] == 20 or run[4] == 2),
        ("{label: 7, variant: 2030}", lambda *run: run[:2] == ("7", "2030")),
        ("[{algorithm: ts, budget.seconds: null}]", lambda *run: run[0] == "ts"),
        ("[{param.iterations: 75, setting: gwo population=10}]", lambda *run: run[2] == 10),
        ("[{vary.vehicle_types.*.speed: [[1, 2, 3]]}]", lambda *run: run[3] != 4),
        ("[{vary.vehicle_types.all.speed: '[1, 2, 3]'}]", lambda *run: run[3] != 4),
    ],
)
def test_exclude_goes_by_the_columns_of_the_results(asked, exclude, gone):
    assert asked(*COLUMNS, **GRID, exclude=exclude) == [run for run in asked(*COLUMNS, **GRID) if not gone(*run)]


def offered(asked, **keys):
    with pytest.raises(voltsweep.InputError) as refusal:
        asked("seed", **keys)
    return str(refusal.value).rpartition("\nexclude: ")[2]


def test_a_refused_combination_comes_with_the_exclude_that_skips_it(asked):
    algorithms = picky("size: [2, 4], elite: [1, 2, 3], rate: [0.1, 0.2]")
    assert offered(asked, algorithms=algorithms) == "[{label: p, param.size: 2, param.elite: [2, 3]}]"
    awkward = picky("mode: ['no', 'yes'], shape: [[1, 2], [3]]")
    assert len(asked("seed", algorithms=awkward, exclude=offered(asked, algorithms=awkward))) == 3
    many = picky("size: {low: -20, high: 3}")
    assert offered(asked, algorithms=many) == "[{label: p, param.size: {low: -20, high: 1}}]"


@pytest.mark.parametrize("seed", range(8))
def test_the_offered_exclude_skips_what_is_refused_and_no_more(asked, seed):
    draw = random.Random(seed)
    sizes, elites = [*draw.sample(range(1, 9), 4), 9], [*draw.sample(range(2, 9), 3), 1, 9]
    keys = {"algorithms": picky(f"size: {sizes}, elite: {elites}"), "vary": "{rules.beta: [0, 2, 1]}", "seeds": 2}
    exclude = offered(asked, **keys, exclude="[{seed: 2, param.size: {low: 9}}]")
    found = asked("vary.rules.beta", "seed", "param.size", "param.elite", **keys, exclude=exclude)
    grid = itertools.product([0, 1], [1, 2], sizes, elites)
    assert found == [run for run in grid if run[3] < run[2] and run[1:3] != (2, 9)]


def test_an_instance_that_an_algorithm_refuses_can_be_skipped(asked):
    keys = {"instances": "{generate: {zones: 1, points: [3, 300]}}", "algorithms": "[gwo, exact]"}
    exclude = offered(asked, **keys)
    assert yaml.safe_load(exclude) == [{"label": "exact", "instance": "gen-1x300-s1"}]
    assert asked("label", **keys, exclude=exclude) == ["gwo", "exact", "gwo"]


def test_no_exclude_is_offered_for_a_misspelt_parameter(asked):
    assert (
        "exclude" not in offered(asked, algorithms="{gwo: {populaton: {low: 5, high: 6}}, ts: {}}").partition(": ")[2]
    )


TWO = "{gwo: {population: [10, 20], iterations: [1, 2, 3]}, ts: {neighbours: [1, 2]}}"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": "{prices.energy: {low: 0, high: 1e9, step: 1e-9}}"}, r"vary\.prices\.energy: it has 1e\+18 values"),
        ({"vary": "{prices.energy: {low: 0, high: 1, step: 5e-324}}"}, "larger step"),
        ({"budget": "{seconds: {low: 1, high: 2, count: 1000000000}}"}, r"budget\.seconds.*1,000,000,000 values"),
        ({"algorithms": picky("size: {low: 2, high: 9001}, cap: {low: 1, high: 9000}")}, "81,000,000 runs"),
        ({"seeds": 10**30, "exclude": "{seed: 1}"}, "runs before exclude"),
        ({"seeds": 200_000, "exclude": "{seed: 1}"}, "199,999 runs"),
        ({"vary": "{prices.energy: {low: 0, high: 1}}"}, "a step or a count"),
        ({"vary": "{prices.energy: {low: 2, high: 1, step: 1}}"}, "low must not be above high"),
        ({"vary": "{prices.energy: {low: 0, high: 1, step: 0}}"}, "step: 0"),
        ({"vary": "{prices.energy: {low: 0, high: 1, stpe: 1}}"}, "Did you mean 'step'"),
        ({"vary": "{prices.energy: {low: 0, high: 1, step: 1, count: 2}}"}, "not both"),
        ({"vary": "{prices.energy: {low: 0, high: 1, count: 3, log: true}}"}, "above 0"),
        ({"vary": "{prices.energy: {low: 1, high: 9, step: 2, log: true}}"}, "log goes with count"),
        ({"vary": "{prices.energy: {low: 0, high: 1, count: 1}}"}, "at least 2"),
        ({"vary": "{prices.energy: {low: 0, high: .inf, count: 3}}"}, "high"),
        ({"vary": "{prices.enrgy: {low: 0, high: 1, count: 3}}"}, "Did you mean 'energy'"),
        ({"vary": "{prices.energy: [1, 1]}"}, "twice"),
        ({"vary": "{prices.energy: []}"}, "empty"),
        ({"vary": "{prices.energy: [{low: 0, high: 1, step: 1}]}"}, "not inside one"),
        ({"algorithms": picky("size: [3, {low: 5, high: 9}]")}, r"p\.size: a range.*not inside one"),
        ({"algorithms": picky("size: {low: 2, high: 9, step: 0.5}")}, r"algorithms\.p\.size: step: 0.5.*whole"),
        ({"algorithms": TWO, "zip": "[[param.population, param.iterations]]"}, "gwo param.population has 2.*has 3"),
        ({"algorithms": picky("size: [3, 4], cap: 1"), "zip": "[[param.size, param.cap]]"}, "has 2.*has 1"),
        ({"algorithms": TWO, "zip": "[[param.population, param.neighbours]]"}, "no algorithm has both"),
        ({"algorithms": TWO, "zip": "[[population, iterations]]"}, "Did you mean 'param.population'"),
        ({"algorithms": TWO, "zip": "[[param.population, param.population]]"}, "twice"),
        ({"algorithms": TWO, "zip": "[[param.population]]"}, "at least 2"),
        ({"algorithms": TWO, "exclude": "[{label: gow}]"}, r"exclude\.0: it matches nothing.*'gwo', 'ts'"),
        ({"algorithms": TWO, "exclude": "[{label: ts}, {label: ts, param.population: 10}]"}, r"exclude\.1.*nothing"),
        ({"exclude": "[{lable: gwo}]"}, "Did you mean 'label'"),
        ({"exclude": "[{status: failed}]"}, "what a run asks for"),
        ({"exclude": "[{label: gwo}]"}, "no run at all"),
        ({"exclude": "[{}]"}, "at least 1"),
    ],
)
def test_a_mistake_is_named(asked, keys, message):
    with pytest.raises(voltsweep.InputError, match=rf"(?s)s\.yaml.*{message}"):
        asked("seed", **keys)


@pytest.mark.parametrize(
    "mistake",
    [
        {"vary": {"prices.energy": {"low": 1, "high": 2, "count": "many"}}},
        {"algorithms": {"gwo": {"population": {"low": 1, "high": 2, "step": 0}}}},
        {"budget": {"seconds": {"low": 1, "stpe": 2}}},
        {"zip": [["seed"]]},
        {"zip": "seed"},
        {"exclude": [{"seed": {"lo": 1}}]},
        {"exclude": [{}]},
        {"exclude": ["gwo"]},
    ],
)
def test_the_schema_sees_a_mistake(mistake):
    assert not SCHEMA.is_valid({key: yaml.safe_load(text) for key, text in SWEEP.items()} | mistake)


def test_the_manuals_example_leaves_the_runs_that_it_says(asked):
    page = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text()
    example = yaml.safe_load(page.partition("## Fewer than all combinations")[2].split("```")[1].removeprefix("yaml"))
    assert len(asked("seed", **{key: json.dumps(value) for key, value in example.items()})) == 60


def test_a_quoted_format_is_read(asked):
    assert asked("label", format="'1'") == ["gwo"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": "{rules.beta: {low: 0, high: 1, step: 0.3}}"}, "vary.rules.beta: a step of 0.3 .* with 0.9 and 1"),
        ({"algorithms": picky("size: {low: 10, high: 100, step: 40}")}, "algorithms.p.size: .* with 90 and 100"),
        ({"seeds": "{low: 1, high: 4, step: 2}"}, "seeds: .* with 3 and 4"),
        ({"budget": "{seconds: {low: 1, high: 2, step: 5}}"}, "seconds: .* with 1 and 2"),
    ],
)
def test_a_step_that_does_not_divide_its_range_is_said(asked, keys, message):
    with pytest.warns(voltsweep.VoltsweepWarning, match=message) as said:
        asked("key", **keys)
    assert len(said) == 1


@pytest.mark.filterwarnings("error")
def test_a_step_that_divides_its_range_is_not(asked):
    assert len(asked("key", vary="{rules.beta: {low: 0.1, high: 0.7, step: 0.2}}")) == 4
