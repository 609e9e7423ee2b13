"""The stores that the releases wrote open whole, and run no job again."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import voltsweep
from tests.released import RELEASES, unpack
from voltsweep.engine.database import FORMAT, TABLES
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store

pytestmark = [pytest.mark.integration, pytest.mark.parametrize("release", RELEASES)]


@pytest.fixture
def store(release, tmp_path):
    return Store(unpack(release, tmp_path) / "runs")


def contents(store, create=False):
    with closing(Ledger(store, create)) as ledger:
        return {
            name: (entry, ledger.origin(name), ledger.runs(name), ledger.documents(name), ledger.files(name))
            for name, entry in ledger.studies().items()
        }


def rows(store, query):
    with closing(sqlite3.connect(store.ledger_path)) as connection:
        return connection.execute(query).fetchall()


def test_a_reader_sees_what_the_upgrade_will_give_and_changes_nothing(store):
    before, jobs = store.ledger_path.read_bytes(), rows(store, "SELECT * FROM jobs")
    read = contents(store)
    assert store.ledger_path.read_bytes() == before and set(read) == {"sweep", "finished", "half"}
    assert contents(store, create=True) == read
    assert rows(store, "PRAGMA user_version") == [(FORMAT,)] and rows(store, "SELECT * FROM jobs") == jobs
    assert {name for (name,) in rows(store, "SELECT name FROM sqlite_master WHERE type = 'table'")} == set(TABLES)
    for name in read:
        shutil.rmtree(store.folder(name))
    assert contents(store) == read


def test_the_ledger_takes_over_what_a_tuning_kept_in_its_folder(store):
    folder = store.folder("finished")
    with closing(Ledger(store, create=True)) as ledger:
        kept = {name: (folder / name).read_text() for name in ("tuning.json", "best.yaml", "optuna.log")}
        assert ledger.files("finished") == kept and ledger.files("sweep") == {}
        identity = json.loads((folder / ".identity.json").read_text())
        assert ledger.document("finished", "identity")["version"] == identity["version"]
        trials = [run for run in ledger.stream("finished") if run.role == "summary" and run.tags["stage"] == "optuna"]
        assert [run.metrics["trial"] for run in trials] == list(range(12))


def test_a_damaged_file_is_named_and_not_taken_over(store):
    path = store.folder("finished") / "tuning.json"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.warns(voltsweep.VoltsweepWarning, match="finished/tuning.json is damaged"):
        *_, files = contents(store, create=True)["finished"]
    assert set(files) == {"best.yaml", "optuna.log"}


def test_a_store_is_not_upgraded_under_a_running_study(store):
    with store.claim("half"), pytest.raises(voltsweep.InputError, match="cannot be upgraded while the study 'half'"):
        Ledger(store, create=True)
    assert rows(store, "PRAGMA user_version") == [(1,)]


def test_the_sweep_runs_no_job_again(store, monkeypatch):
    monkeypatch.setattr("voltsweep.engine.dispatch.Dispatcher.add", lambda *_: pytest.fail("a job was sent"))
    before = voltsweep.show("sweep", store=store.root).runs
    assert voltsweep.sweep(store.root.parent / "sweep.yaml", store=store.root, mlflow=False).equals(before)
    assert len(before) == 12 and list(voltsweep.show(store=store.root)["name"]) == ["finished", "half", "sweep"]
