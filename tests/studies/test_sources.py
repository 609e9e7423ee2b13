"""The instances of a study, and a study that is given as a mapping."""

import numpy as np
import pytest

import voltsweep
from tests.cities import CASES
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

HILLS, WINDOWS = CASES / "hills.yaml", CASES / "hard-windows.yaml"


def expanded(**keys):
    return expand(read_study_text({"name": "s", "instances": [HILLS], "algorithms": "gwo", **keys}))


def run_keys(**keys):
    return [request.key for request in expanded(**keys).requests]


def test_an_instance_from_python_gives_the_runs_of_its_file():
    hills, changes = voltsweep.load(HILLS), {"rules.beta": 0.1}
    assert run_keys(instances=[hills]) == run_keys(instances=hills) == run_keys()
    changed = run_keys(instances=[{"file": hills, "set": changes}])
    assert changed == run_keys(instances=[{"file": HILLS, "set": changes}]) != run_keys()
    assert "<the instance hills from Python>" in expanded(instances=[hills]).text


def test_file_takes_a_list():
    assert run_keys(instances=[{"file": [HILLS, WINDOWS]}]) == run_keys(instances=[HILLS, WINDOWS])


def test_the_values_of_a_notebook_are_those_of_a_file():
    given = {"seeds": range(1, 3), "budget": voltsweep.Budget(evaluations=5), "instances": iter([HILLS])}
    plain = run_keys(seeds=2, budget={"evaluations": 5}, vary={"rules.beta": [0.0, 0.5]})
    assert run_keys(**given, vary={"rules.beta": np.array([0, 0.5])}) == plain


ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instances": [object()]}, "instances.0: .* type object"),
        ({"instances": ["a" * 5000]}, "cannot be read"),
        ({"instances": ["~nobody-at-all/a.yaml"]}, "no such file"),
        ({"instances": [{"instance": "a"}]}, "no key 'instance'"),
        ({"seeds": {1, 2}}, "seeds: .* give a list"),
        ({"seeds": range(10**12)}, "seeds: .* limit of 100,000"),
        ({"seeds": ENDLESS}, "contains itself"),
        ({"vary": {("rules", "beta"): [1]}}, "vary: a key must be text"),
        ({"vary": {"rules.beta": [b"1"]}}, "type bytes"),
    ],
)
def test_a_wrong_type_is_named(keys, message):
    with pytest.raises(voltsweep.InputError, match=message):
        expanded(**keys)


TWENTY_ZONES = {"generate": {"zones": 20, "points": 2}}
MANY = {"rules.beta": {"low": 0, "high": 1, "count": 60_000}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instances": TWENTY_ZONES, "vary": MANY}, "1,200,000 jobs or more"),
        ({"instances": voltsweep.generate(20, 2), "vary": MANY}, "1,260,000 jobs"),
        ({"instances": TWENTY_ZONES, "vary": MANY, "exclude": {"vary.rules.beta": 0}}, "1,259,979 jobs"),
        ({"instances": {"generate": {"zones": 1000, "seed": {"low": 1, "high": 2000}}}}, "2,000,000 jobs or more"),
        ({"instances": {"generate": {"zones": 10, "points": 2000, "seed": {"low": 1, "high": 90_000}}}}, "memory"),
    ],
)
def test_too_much_is_refused_before_any_city_is_made(monkeypatch, keys, message):
    monkeypatch.setattr("voltsweep.studies.sweep.expansion.Site.city", None)
    with pytest.raises(voltsweep.InputError, match=message):
        expanded(**keys)


def test_variants_that_cannot_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (10**6, 10**6))
    betas = {"rules.beta": {"low": 0, "high": 1, "count": 26}}
    with pytest.raises(voltsweep.InputError, match="1,040 points in all"):
        expanded(instances=TWENTY_ZONES, vary=betas)
