import json
import math
from dataclasses import replace

import pytest
from scipy import stats
from typer.testing import CliRunner

import voltsweep
from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from tests.released import unpack
from voltsweep.cli.main import app

pytestmark = pytest.mark.integration

MINE = {"algorithm": "tests.unruly:search"}


def plant(store, name, cost, instances=8, algorithms=None, **fields):
    """`cost` takes the instance's number, the seed and the setting."""

    def change(run):
        return costing(run, cost(instance_number(run), run.asked["seed"], run.setting))

    sweep = tiny_sweep(instances, algorithms or {"mine": MINE}, **{"name": name, "seeds": [1, 2, 3]} | fields)
    with stored_study_of(sweep, store, change):
        pass


def usual(number, seed, setting):
    return 100.0 * number + 30 * seed


def test_a_planted_gain_is_found_with_its_interval_and_the_instances_that_moved_most(tmp_path):
    plant(tmp_path, "old", usual)
    plant(tmp_path, "new", lambda number, *rest: usual(number, *rest) * (1 - number / 100), seeds=[3, 2, 1, 4])
    found = voltsweep.compare("old", "new", store=tmp_path)
    [row] = found.settings.to_dict("records")
    assert (row["pairs"], row["lower"], row["higher"], row["better"], row["p_value"]) == (24, 8, 0, "new", 2 / 2**8)
    logs = [math.log(1 - number / 100) for number in range(1, 9)]
    averages = sorted(100 * math.expm1((a + b) / 2) for at, a in enumerate(logs) for b in logs[at:])
    assert (row["effect_low"], row["effect_high"]) == pytest.approx((averages[3], averages[-4]))  # the tables' 3 for 8
    assert row["effect"] == pytest.approx((averages[17] + averages[18]) / 2, rel=1e-4)
    assert found.instances["change"].tolist() == pytest.approx(list(range(-8, 0)))
    assert found.cautions == ["Left out for lack of a finished partner: 8 runs of 'new'."]
    [back] = voltsweep.compare("new", "old", store=tmp_path).settings.to_dict("records")
    assert (back["better"], back["p_value"], back["higher"]) == ("new", row["p_value"], 8)

    said = CliRunner().invoke(app, ["compare", "old", "new", "--store", str(tmp_path)]).stdout
    assert (
        "lower on 8" in said
        and f"95% interval {averages[3]:.2f}% to {averages[-4]:.2f}%".replace("-", "−") in said
        and "'new' is better" in said
    )
    assert said.index("-s8") < said.index("-s1")
    assert (
        json.loads(CliRunner().invoke(app, ["compare", "old", "new", "--json", "--store", str(tmp_path)]).stdout)
        == found.to_dict()
    )


def test_seeds_of_one_instance_are_no_evidence_for_others(tmp_path):
    plant(tmp_path, "old", usual, instances=1, seeds=20)
    plant(tmp_path, "new", lambda *run: usual(*run) - 5, instances=1, seeds=20)
    found = voltsweep.compare("old", "new", store=tmp_path).to_dict()
    assert (found["settings"][0]["better"], found["settings"][0]["effect_low"]) == (None, None)
    assert "too few" in found["verdict"][0]
    seeds = voltsweep.show("old", store=tmp_path).runs["seed"]
    ends = stats.ttest_1samp([math.log(1 - 5 / usual(1, seed, "")) for seed in seeds], 0).confidence_interval()
    [instance] = found["instances"]
    assert [instance["change_low"], instance["change_high"]] == pytest.approx([100 * math.expm1(end) for end in ends])


def test_settings_pair_by_name_and_only_those_that_differ_are_corrected_for(tmp_path):
    three = {name: MINE | {"stops": stops} for stops, name in enumerate("abc", 1)}
    plant(tmp_path, "old", usual, algorithms=three | {"gone": MINE | {"stops": 4}})
    plant(tmp_path, "new", lambda *run: usual(*run) + {"a": 0, "b": 1, "c": -1}[run[2]], algorithms=three)
    found = voltsweep.compare("old", "new", store=tmp_path)
    rows = [(row["setting_first"], row["p_value"], row["better"]) for row in found.to_dict()["settings"]]
    assert rows == [("a", 1, None), ("b", 4 / 2**8, "old"), ("c", 4 / 2**8, "new")]
    assert found.verdict[0] == "a: the costs are the same on all 8 instances."
    assert found.cautions == ["These settings of 'old' have no partner: gone."]
    within = voltsweep.compare("new", "new", store=tmp_path, setting=["b", "c"])
    assert within.settings["lower"].tolist() == [8] and "c is better" in within.verdict[0]
    with pytest.raises(voltsweep.InputError, match="'new' has no finished run of 'gone'"):
        voltsweep.compare("old", "new", store=tmp_path, setting="gone")


def test_what_is_not_comparable_is_said(tmp_path):
    plant(tmp_path, "old", usual, instances=2)
    plant(tmp_path, "new", lambda *run: None if run[0] == 1 else 1.0, instances=2, budget={"evaluations": 99})
    found = voltsweep.compare("old", "new", store=tmp_path)
    assert "of 6 runs, 6 are feasible in 'old' and 3 in 'new'" in found.verdict[0] and len(found.instances) == 1
    assert [caution.split()[-2:] for caution in found.cautions] == [["3", "pairs."], ["6", "pairs."]]
    plant(tmp_path, "none", lambda *run: None, instances=2)
    assert voltsweep.compare("old", "none", store=tmp_path).to_dict()["verdict"] == [
        "mine: no pair of runs is feasible in both."
    ]
    with stored_study_of(tiny_sweep(2, {"other": MINE}, name="edited"), tmp_path, lambda run: replace(run, city="x")):
        assert "not the same content" in voltsweep.compare("old", "edited", store=tmp_path).cautions[-1]
    plant(tmp_path, "apart", usual, instances=2, seeds=[7])
    with pytest.raises(voltsweep.InputError, match=r"with the seeds 1, 2 and 3; 'apart' has .* the seeds 7"):
        voltsweep.compare("old", "apart", store=tmp_path)


def test_tunings_are_compared_on_their_test_instances(tmp_path):
    store = unpack("cd6e40c", tmp_path) / "runs"
    found = voltsweep.compare("finished", "finished", store=store, setting=["default", "optuna"])
    assert found.settings["lower"].tolist() == [8] and all(found.instances["instance"].str.startswith("test"))
    with pytest.raises(voltsweep.InputError, match="no setting of the same name"):
        voltsweep.compare("finished", "sweep", store=store)
