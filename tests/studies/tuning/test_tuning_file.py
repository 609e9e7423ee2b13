"""Mistakes in a tuning file show before anything runs."""

import json
import shutil
from pathlib import Path

import pytest

import voltsweep
from tests.studies.tuning.yard import TUNING, city, lay_out
from voltsweep import InputError, VoltsweepWarning
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.preparation import prepare

pytestmark = pytest.mark.integration

SHIPPED = sorted((Path(__file__).parents[3] / "tuning").glob("*.yaml"))


UNIT, STYLES = {"low": 0, "high": 1}, ["plain", "bold"]


def space(forbid=(), start=(), **dimensions):
    return {"optuna": {"space": dimensions, "forbid": list(forbid), "start": list(start)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"taguchi": None, "optuna": None}, "nothing to tune"),
        ({"taguchi": {"sise": [1, 2]}}, "Did you mean 'size'"),
        ({"taguchi": {"size": 5}}, "taguchi.size.*two or more"),
        ({"taguchi": {"size": [5, 5]}}, "stands twice"),
        ({"taguchi": {"rate": [0.5, 7]}}, "taguchi.*rate.*7"),
        ({"taguchi": {"size": [5, 50], "ceiling": [10, 100]}}, "size=50, ceiling=10.*above ceiling"),
        ({"fixed": {"size": 3}}, "size is both fixed and tuned"),
        (space(sise={"low": 1, "high": 2}), "Did you mean 'size'"),
        (space(size={"low": 1, "hihg": 2}), "optuna.space.size.*Did you mean 'high'"),
        (space(size={"low": 5, "high": 2}), "optuna.space.size.*low must be below high"),
        (space(size={"low": 1.5, "high": 9}), "size.*1.5"),
        (space(rate={"low": 0, "high": 1, "log": True}), "greater than 0"),
        (space(rate={"low": 0, "high": 2}), "optuna.space.*rate.*2"),
        (space(style={"low": 0, "high": 2}), "list of choices"),
        (space(style=["plain", "italic"]), "italic"),
        (space(size={"low": 1, "high": 9, "step": 0.5}), "size.step.*whole number"),
        (space(rate=UNIT | {"step": 2}), "step is longer than the range"),
        (space(rate={"low": 0.1, "high": 1, "step": 0.1, "log": True}), "log or step"),
        (space(style={"choises": STYLES}), "optuna.space.style.*Did you mean 'choices'"),
        (space(style=STYLES, rate=UNIT | {"when": {"stile": "bold"}}), "rate.when.*Did you mean 'style'"),
        (space(style=STYLES, rate=UNIT | {"when": {"style": "bald"}}), "bald is not among its values.*plain, bold"),
        (space(rate=UNIT | {"when": {"style": "bold"}}), "rate.when: it can never hold"),
        (space(rate=UNIT | {"when": {"rate": {"low": 0.5}}}), "cycle: rate waits for rate"),
        (
            space(style={"choices": STYLES, "when": {"size": 2}}, size={"choices": [2, 3], "when": {"style": "bold"}}),
            "cycle: .*style waits for size",
        ),
        (space([{"stile": "bold"}], style=STYLES), "forbid.0.*Did you mean 'style'"),
        (space([{"rate": {"lo": 0.5}}], rate=UNIT), "forbid.0.rate.*Did you mean 'low'"),
        (space([{"style": "bold"}, {"style": "plain"}], style=STYLES, rate=UNIT), "leaves no setting"),
        (space([{"rate": {"low": 0.5}}, {"rate": {"high": 0.5}}], rate=UNIT), "leaves no setting"),
        (space([], [{"rote": 0.5}], rate=UNIT), "start.0.*Did you mean 'rate'"),
        (space([], [{"rate": 0.9}], rate={"low": 0, "high": 0.5}), "start.0: rate=0.9 is not in the space"),
        (space([{"style": "bold"}], [{"style": "bold"}], style=STYLES), "start.0: style=bold is forbidden"),
        (space([], ["gone.yaml"], rate=UNIT), "start.0.*gone.yaml"),
        ({"optuna": {"sampler": "tep", "space": {"rate": UNIT}}}, "optuna.sampler: 'tep' is none of.*'tpe'"),
        ({"optuna": {"sampler": "cmaes", "space": {"style": STYLES}}}, "cmaes moves only ranges"),
        ({"optuna": {"sampler": "gone:make", "space": {"rate": UNIT}}}, "optuna.sampler.*No module named 'gone'"),
        ({"optuna": {"sampler": "planted:make", "space": {"rate": UNIT}}}, "planted has no function 'make'"),
        ({"optuna": {"sampler": "math:sqrt", "space": {"rate": UNIT}}}, "must return an Optuna sampler.*1.0"),
        ({"optuna": {"sampler": "optuna.samplers:GridSampler", "space": {"rate": UNIT}}}, "cannot be used"),
        ({"response": "primal_integral"}, "needs a `budget` in seconds"),
        ({"ablation": True, "test": None}, "`ablation` runs on the test instances"),
        ({"optuna": {"solves": 10**7, "space": {"rate": UNIT}}}, "limit of one tuning"),
        ({"test": ["test-*.json", "train-2.json"]}, "'train-2' is in both train and test"),
        ({"seeds": 10**9}, "limit of one tuning"),
        ({"name": "../out"}, "cannot be a study's name"),
    ],
)
def test_a_mistake_is_named_and_makes_no_store(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"(?s)tuning.yaml.*{message}"):
        voltsweep.tune(lay_out(tmp_path, **changes), store=tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def test_a_parameter_without_a_default_cannot_be_tuned(tmp_path):
    file, module = lay_out(tmp_path), tmp_path / "planted.py"
    module.write_text(module.read_text().replace("Field(4, ge=1)", "Field(ge=1)"))
    with pytest.raises(InputError, match="'size' has none"):
        voltsweep.tune(file, dry_run=True)


def test_a_training_zone_is_recognised_under_any_name(tmp_path):
    file, both = lay_out(tmp_path), city("other", 3)
    both["zones"] = [both["zones"][0] | {"name": "renamed"}, city("", 40)["zones"][0]]
    (tmp_path / "test-other.json").write_text(json.dumps(both))
    with pytest.raises(InputError, match=r"zone 'renamed' of 'other' is in both train and test \(see 'train-3'\)"):
        voltsweep.tune(file, dry_run=True)


def test_a_dry_run_counts_each_instance_once(tmp_path):
    file = lay_out(tmp_path)
    shutil.copy(tmp_path / "test-5.json", tmp_path / "test-copy.json")
    work = voltsweep.tune(file, store=tmp_path / "runs", dry_run=True)
    expected = {"reference": 8, "taguchi": 128, "confirmation": 8, "optuna": 184, "race": 16, "cross_check": 48}
    assert dict(work.to_numpy()) == expected
    assert work.attrs["workers"] == 2 * 23  # two rounds of 23 trials, with one run each
    assert not (tmp_path / "runs").exists()


def test_the_algorithm_says_which_ranges_are_whole(tmp_path):
    found = prepare(read_study_text(lay_out(tmp_path))).search.space.dimensions
    assert list(found) == list(TUNING["optuna"]["space"])
    assert (found["size"].whole, found["rate"].whole) == (True, False)


def test_later_seeds_are_fresh(tmp_path):
    assert prepare(read_study_text(lay_out(tmp_path, seeds=[7, 2]))).seeds == ([7, 2], [8, 9], [10, 11])


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"budget": None}, "more work can hardly lose"),
        ({"test": ["test-5.json"]}, "at least 7"),
        ({"optuna": {"trials": 20, "batch": 20, "space": {"rate": UNIT}}}, "This is random search"),
        (space(rate=UNIT | {"step": 0.3}), "optuna.space.rate.*0.9.*1 is never tried"),
        ({"optuna": {"sampler": "cmaes", "space": {"rate": UNIT, "style": STYLES}}}, "so TPE samples style"),
    ],
)
def test_an_unfair_or_hopeless_tuning_is_warned_of_at_once(tmp_path, changes, warning):
    with pytest.warns(VoltsweepWarning, match=warning):
        voltsweep.tune(lay_out(tmp_path, **changes), store=tmp_path / "runs", dry_run=True)


@pytest.mark.filterwarnings("ignore:There is no budget")
@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_the_shipped_files_can_reach_a_verdict(file):
    assert len(prepare(read_study_text(file)).test) >= 7
