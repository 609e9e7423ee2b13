"""What runs and experiments hold."""

import getpass
import html
import json
import re
import shlex
import socket
import subprocess
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mlflow.utils.validation import _validate_metric_name, _validate_param_name, _validate_tag_name

import voltsweep
from tests.ledgers import costing
from tests.mlflow.mirrors import HOSTILE, awkward, catch_up, client_of, copies, files_of, runs_of, save, summaries_of
from tests.released import RELEASES, unpack
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow import limits, run_index

pytestmark = pytest.mark.integration

NOTE = "mlflow.note.content"


def experiment_of(stored):
    return client_of(stored).get_experiment_by_name(stored.name)


def test_a_run_says_where_it_came_from_and_how_to_get_its_plan(study, tmp_path):
    stored = study("my runs")
    git = ["git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@b.example"]
    for arguments in (["init", "-q"], ["commit", "-qm", "first", "--allow-empty"]):
        subprocess.run([*git, *arguments], check=True)
    stored.ledger.open_study(stored.name, "sweep", stored.entry.definition, tmp_path / "sweep.yaml")
    assert catch_up(stored)
    record = stored.records[0]
    run = runs_of(stored)[record.key]
    tags, [used] = run.data.tags, run.inputs.dataset_inputs
    assert run.info.user_id == tags["mlflow.user"] == getpass.getuser()
    assert tags["mlflow.source.name"] == str(tmp_path / "sweep.yaml")
    assert tags["mlflow.source.git.commit"] == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert (used.dataset.name, used.dataset.digest) == (record.asked["instance"], record.city)
    assert f"Total cost {record.metrics['total_cost']:,.2f} = vehicles" in tags[NOTE]
    assert f"Solved on {socket.gethostname()}." in tags[NOTE]
    command = ["voltsweep", "show", "study", record.key, "--store", str(tmp_path / "my runs")]
    assert shlex.split(tags[NOTE].splitlines()[-1]) == command
    files = files_of(run)
    assert json.loads(files["plan.json"]) == stored.plan(record).to_dict()
    assert f"{record.metrics['total_cost']:,.2f}" in "".join(ElementTree.fromstring(files["map.svg"]).itertext())
    assert b"arrival" in files["timetable.csv"]


def test_a_large_study_has_maps_for_the_best_run_of_each_city(study, monkeypatch):
    monkeypatch.setattr(run_index, "MOST_MAPS", 2)
    stored = study(instances=[{"generate": {"zones": 1, "points": 4, "seed": [1, 2, 3]}}])
    best = [costing(record, 1.0) for record in stored.records if record.setting == "ts"]
    save(stored, *best, *copies(stored.records[0], 3))
    assert catch_up(stored)
    pictured = {key for key, run in runs_of(stored).items() if "map.svg" in files_of(run)}
    assert pictured == {record.key for record in best[:2]}


def test_the_description_sums_up_the_settings_and_keeps_what_users_wrote(study):
    stored = study()
    gwo, ts = stored.records
    save(stored, costing(gwo, 150.0), costing(ts, 100.0))
    assert catch_up(stored)
    client, experiment = client_of(stored), experiment_of(stored)
    client.set_experiment_tag(experiment.experiment_id, NOTE, experiment.tags[NOTE] + "\n\nMy remark")
    client.set_tag(runs_of(stored)[gwo.key].info.run_id, NOTE, "Look at this one")
    [late] = copies(replace(costing(gwo, None), setting="first"), 1)
    stored.ledger.save(stored.name, [(-1, late), (0, costing(gwo, 120.0))], {})
    assert catch_up(stored)
    text, runs = experiment_of(stored).tags[NOTE], runs_of(stored)
    rows = [line.replace("&emsp;", "").strip("| ").split(" | ")[:6] for line in text.splitlines() if "|" in line]
    assert rows[2:] == [
        ["ts", "1", "1", "1", "0.00", "100.00"],
        ["gwo", "2", "1", "1", "20.00", "120.00"],
        ["first", "–", "1", "0", "–", "–"],
    ]
    assert text.endswith("My remark") and runs[gwo.key].data.tags[NOTE] == "Look at this one"
    assert len({run.data.tags["mlflow.runColor"] for run in runs.values()}) == 3


def test_names_stay_text_in_descriptions(study):
    stored = study()
    save(stored, replace(stored.records[0], setting=HOSTILE, metrics={}).failed(HOSTILE))
    assert catch_up(stored)
    for text in (experiment_of(stored).tags[NOTE], runs_of(stored)[stored.records[0].key].data.tags[NOTE]):
        lines = [re.sub(r"\*\*Read with care.*?\*\*", "", line) for line in text.splitlines() if "onclick" in line]
        assert lines and not re.search(r"<b|&amp;|[\[\]*`]|_g_|www\.|:smile|http:", "".join(lines))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(
        st.text("aé界./\\ :*#-_\0\n", max_size=4) | st.text("ab", min_size=260, max_size=261), unique=True, max_size=8
    )
)
def test_any_names_become_distinct_names_that_mlflow_takes(names):
    safe = limits.with_safe_names(dict.fromkeys(names))
    assert len(safe) == len(names)
    for name in safe:
        assert 0 < len(name) <= 250
        for validate in (_validate_metric_name, _validate_param_name, _validate_tag_name):
            validate(name)


def test_runs_beyond_every_limit_arrive_and_stay_distinct(study, other_database):
    stored = study()
    pair = awkward(stored.records[0])
    save(stored, *pair)
    assert catch_up(stored, other_database, summary=lambda *_, **__: None)  # pandas takes no half characters
    runs = runs_of(stored, other_database)
    first, second = (runs[record.key] for record in pair)
    assert first.info.run_name != second.info.run_name and len(first.info.run_name) == 250
    assert first.data.params["param.long"] != second.data.params["param.long"]
    assert first.data.tags["setting"] != second.data.tags["setting"]
    assert len(first.data.params) == sum(value is not None for value in pair[0].asked.values()) + 1
    assert len(first.data.metrics) > len(pair[0].extra_metrics) and "inf" not in first.data.metrics


def assert_opens_on_its_answer(stored, summaries):
    findings = json.loads((stored.folder / "tuning.json").read_text())
    contest, runs = findings["cross_check"], [run.data for run in summaries.values()]
    assert next(iter(summaries)).startswith("recommended: ")
    assert runs[0].tags["setting"] == findings["recommended"]["method"]
    assert {run.tags["setting"]: run.metrics["mean_rpi"] for run in runs[:3]} == contest["mean_rpi"]
    estimates = sorted(trial["estimate"] for trial in findings["optuna"]["trials"] if trial.get("estimate"))
    assert [run.metrics["estimate"] for run in runs[3 : 3 + len(estimates)]] == estimates
    assert f"trial {findings['optuna']['race'][0]['number']} (chosen)" in summaries
    assert html.unescape(experiment_of(stored).tags[NOTE]).startswith(findings["verdict"][0])


@pytest.mark.parametrize("release", RELEASES)
def test_sync_adds_the_new_parts_to_a_released_store_and_doubles_nothing(release, tmp_path):
    store = Store(unpack(release, tmp_path) / "runs")
    with closing(Ledger(store)) as ledger:
        for name in ledger.studies():
            stored = StoredStudy(ledger, name)
            before = runs_of(stored)
            voltsweep.sync(name, store=store.root) if name == "sweep" else catch_up(stored)
            after = runs_of(stored)
            assert {key for key, run in after.items() if run.info.status == "FINISHED"} == {
                record.key for record in ledger.stream(name) if record.status != "pending"
            }
            for key, old in before.items():
                new = after[key]
                assert new.info.run_id == old.info.run_id and old.data.params.items() <= new.data.params.items()
                assert name == "half" or old.data.metrics.items() <= new.data.metrics.items()  # its RPI was behind
                assert {"mlflow.user", "mlflow.source.name", NOTE} <= new.data.tags.keys()
                if new.data.tags["voltsweep.role"] == "solve":
                    assert len(new.inputs.dataset_inputs) == 1
                    assert {"plan.json", "map.svg", "timetable.csv"} <= files_of(new).keys()
            summaries = summaries_of(stored)
            if stored.entry.kind == "sweep":
                assert {record.setting for record in stored.stream()} <= summaries.keys()
            elif name != "half":
                assert_opens_on_its_answer(stored, summaries)
            assert experiment_of(stored).tags[NOTE].count("report.html") == (name != "half")
