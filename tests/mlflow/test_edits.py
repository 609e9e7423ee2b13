"""What users change in MLflow stays, and MLflow follows a study that is moved, renamed or deleted."""

import re
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from tests.ledgers import costing
from tests.mlflow.mirrors import catch_up, client_of, copies, files_of, runs_of, save
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy

pytestmark = pytest.mark.integration

NOTE, STATE = "mlflow.note.content", "voltsweep.state"


@pytest.fixture(params=["tables", "client"])
def uri(request, other_database):
    return other_database if request.param == "client" else None


def names_in(client):
    return sorted(experiment.name for experiment in client.search_experiments() if experiment.name != "Default")


@pytest.mark.parametrize("by_a_release", [False, True])
def test_a_run_that_leaves_is_marked_and_comes_back_with_its_users_edits(study, by_a_release):
    stored = study()
    edited, plain = stored.records
    assert catch_up(stored)
    client, ids = client_of(stored), {key: run.info.run_id for key, run in runs_of(stored).items()}
    for run_id in ids.values() if by_a_release else ():
        client.set_tag(run_id, STATE, "0123456789ab-012345")
    client.update_run(ids[edited.key], name="mine")
    client.set_tag(ids[edited.key], "reason", "I like it")

    save(stored, replace(edited, current=False), replace(plain, current=False))
    assert catch_up(stored)
    runs = runs_of(stored)
    assert [runs[record.key].info.run_name for record in (edited, plain)] == ["mine", f"[left the study] {plain.name}"]
    assert {run.data.tags["voltsweep.current"] for run in runs.values()} == {"false"}

    client.delete_tag(ids[edited.key], "status")
    save(stored, edited, replace(plain, name="another name"))
    assert catch_up(stored)
    runs = runs_of(stored)
    assert [runs[record.key].info.run_name for record in (edited, plain)] == ["mine", "another name"]
    assert runs[edited.key].data.tags["reason"] == "I like it" and "status" not in runs[edited.key].data.tags


def test_renamed_experiments_go_on_with_one_report(study, uri):
    stored = study()
    report = stored.ledger.store.report_path("study")
    report.write_text("the old winner")
    assert catch_up(stored, uri)
    client = client_of(stored, uri)
    for old, new in (("study", "my runs"), ("study (summary)", "my means")):
        client.rename_experiment(client.get_experiment_by_name(old).experiment_id, new)
    [better] = copies(costing(stored.records[0], 1.0), 1)
    save(stored, better)
    report.write_text("the new winner")
    assert catch_up(stored, uri)
    runs = runs_of(stored, uri, "my runs")
    assert names_in(client) == ["my means", "my runs"] and len(runs) == 3
    reports = {key: files_of(run)["report.html"] for key, run in runs.items() if "report.html" in files_of(run)}
    assert reports == {better.key: b"the new winner"}
    assert [key for key, run in runs.items() if "voltsweep.report" in run.data.tags] == [better.key]


def test_an_experiment_of_a_release_is_known_by_its_runs_after_a_user_renamed_it(study):
    stored = study()
    assert catch_up(stored)
    client = client_of(stored)
    number = client.get_experiment_by_name("study").experiment_id
    for tag in ("voltsweep.study", "voltsweep.study_name"):
        client.delete_experiment_tag(number, tag)
    client.rename_experiment(number, "mine")
    assert catch_up(stored, noted_id=number)
    assert names_in(client) == ["mine", "study (summary)"]


def test_after_a_move_commands_name_the_new_store_even_in_a_users_text(study, uri, tmp_path):
    stored = study()
    assert catch_up(stored, uri)
    run = runs_of(stored, uri)[stored.records[0].key]
    client_of(stored, uri).set_tag(run.info.run_id, NOTE, f"Look!\n\n{run.data.tags[NOTE]}")
    shutil.copytree(tmp_path / "runs", tmp_path / "moved")
    shutil.rmtree(stored.folder)
    with closing(Ledger(Store(tmp_path / "moved"))) as ledger:
        moved = StoredStudy(ledger, "study")
        assert catch_up(moved, uri)
        runs = runs_of(moved, uri)
    assert runs[stored.records[0].key].data.tags[NOTE].startswith("Look!")
    for run in runs.values():
        assert run.data.tags[NOTE].endswith(f"--store {tmp_path / 'moved'}") and "plan.json" in files_of(run)
    assert not stored.folder.exists()


def test_the_filters_in_the_docs_are_taken(study):
    stored = study()
    assert catch_up(stored)
    filters = re.findall(r"(?m)^tags\..*", Path(__file__).parents[2].joinpath("docs", "mlflow.md").read_text())
    client = client_of(stored)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    found = [
        len(client.search_runs(experiments, text.replace("'lns'", "'ts'").replace("2x20", "1x4"))) for text in filters
    ]
    assert found[0] == 1 and found[2:] == [2, 0, 0, 2, 0]


def test_a_deleted_study_frees_its_name(study, uri):
    stored = study()
    client = client_of(stored, uri)
    assert catch_up(stored, uri, former_name="none") and names_in(client) == []
    assert catch_up(stored, uri) and catch_up(stored, uri, delete=True) and catch_up(stored, uri, delete=True)
    assert names_in(client) == [] and client.get_experiment_by_name("study") is None
