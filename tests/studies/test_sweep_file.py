import pytest
import yaml

import voltsweep
from tests.cities import CASES
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

pytestmark = pytest.mark.integration

SWEEP = {"name": "s", "instances": [{"generate": {"zones": 2, "points": 5}}], "algorithms": {"gwo": {}}}


def requests(folder, **changes):
    (folder / "sweep.yaml").write_text(yaml.safe_dump(SWEEP | changes, sort_keys=False))
    return expand(read_study_text(folder / "sweep.yaml")).requests


def test_lists_are_axes(tmp_path):
    found = requests(
        tmp_path,
        instances=[
            {"generate": {"zones": 1, "points": [5, 10], "seed": [1, 2]}},
            {"generate": {"zone_points": [5, 6]}},
        ],
        algorithms={"gwo": {"population": [30, 70], "iterations": 9}, "ts": None},
        vary={"rules.beta": [0.5, 0.9], "vehicle_types.*.speed": [[1, 2, 3]]},
        variants={"mixed": {}, "large-only": {"zones.*.fleet": {"large": None}}},
        seeds=[4, 9],
    )
    assert len({request.key for request in found}) == len(found) == 5 * 3 * 2 * 2 * 2
    last = found[-1]
    assert last.record().name == "ts · gen-5+6-s1 · large-only beta=0.9 speed=[1, 2, 3] · seed 9"
    assert last.record().asked["vary.vehicle_types.all.speed"] == "[1, 2, 3]"
    assert (last.city.instance.rules.beta, last.city.instance.zones[1].fleet) == (0.9, {"large": None})
    assert {request.setting for request in found} == {"gwo population=30", "gwo population=70", "ts"}


def test_a_label_takes_stored_parameters_and_a_budget_of_its_own(tmp_path):
    (tmp_path / "best.yaml").write_text("algorithm: ts\nparams: {iterations: 33, neighbours: 44}\n")
    tuned = {"params": "best.yaml", "neighbours": 55, "budget": {"seconds": 2}}
    plain, own = requests(tmp_path, algorithms={"gwo": {}, "tuned": tuned}, budget={"evaluations": 100})
    assert (plain.budget.evaluations, own.budget.evaluations, own.budget.seconds) == (100, None, 2)
    assert (own.solver.name, own.solver.values["iterations"], own.solver.values["neighbours"]) == ("ts", 33, 55)


def test_a_glob_names_its_instances_and_finds_their_references(tmp_path):
    source = {"file": f"{CASES}/large/*-25.yaml", "reference": f"{CASES}/large/best.csv", "set": {"rules.beta": 0.1}}
    cities = [request.city for request in requests(tmp_path, instances=[source, source])]
    assert [(city.name, city.reference) for city in cities] == [("tight-25", 1958.936072), ("wide-25", 1461.21937)]
    assert cities[0].instance.rules.beta == 0.1


def test_instances_of_one_name_are_told_apart(tmp_path):
    sources = [{"file": f"{CASES}/hills.yaml", "set": {"rules.beta": beta}} for beta in (0.1, 0.2)]
    assert [request.city.name for request in requests(tmp_path, instances=sources)] == ["hills", "hills (2)"]


def test_a_sweep_over_beta_solves_the_haul_once(tmp_path):
    low, high = requests(tmp_path, vary={"rules.beta": [0.1, 0.9]})
    assert [ours.key == theirs.key for ours, theirs in zip(low.jobs, high.jobs, strict=True)] == [False, False, True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": 10**9}, "1,000,000,000 runs"),
        ({"name": "../escape"}, "cannot be a study's name"),
        ({"name": "/tmp/escape"}, "cannot be a study's name"),
        ({"name": "ledger.db"}, "cannot be a study's name"),
        ({"algorithms": {"gwoo": {}}}, "Did you mean 'gwo'"),
        ({"algorithms": {"gwo": {"populaton": 5}}}, "Did you mean 'population'"),
        ({"algorithms": {"gwo": {"population": [30, 1]}}}, r"algorithms\.gwo: population: 1"),
        ({"algorithms": {"gwo": {"population": []}}}, "empty"),
        ({"algorithms": {}}, "algorithms"),
        ({"vary": {"rules.beta": [0.5, 2]}}, r"rules\.beta"),
        ({"vary": {"rules.bta": [0.5]}}, "beta"),
        ({"budget": {"seconds": 1, "evaluations": 5}}, "not both"),
        ({"instances": [{"file": "nowhere/*.txt"}]}, "no file matches"),
        ({"instances": [{"file": "nowhere.yaml"}]}, "no such file"),
        ({"instances": [{"set": {}}]}, "either file or generate"),
        ({"format": 2}, "format"),
    ],
)
def test_a_mistake_is_named_before_anything_is_made(tmp_path, changes, message):
    (tmp_path / "sweep.yaml").write_text(yaml.safe_dump(SWEEP | changes))
    with pytest.raises(voltsweep.InputError, match=rf"(?s)sweep\.yaml.*{message}"):
        voltsweep.sweep(tmp_path / "sweep.yaml", store=tmp_path / "runs")
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.yaml"]
