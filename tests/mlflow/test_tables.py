"""Writing to MLflow's tables gives what its client gives, and either can be cut short anywhere."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient

from tests.ledgers import costing
from tests.mlflow import mirrors
from tests.mlflow.mirrors import catch_up, client_of, copies, everything, runs_of, save
from voltsweep.engine.records import RunRecord
from voltsweep.mlflow import changes, tables
from voltsweep.mlflow.client import Client
from voltsweep.mlflow.summary import summary_of
from voltsweep.mlflow.writer import open_destination

pytestmark = pytest.mark.integration


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    monkeypatch.setattr(changes, "time", SimpleNamespace(time=lambda: 0))


def row_counts(path):
    with closing(sqlite3.connect(path)) as database:
        names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] for name in names}


def test_the_tables_are_written_only_at_the_tested_revision(study, monkeypatch):
    stored = study()
    with closing(open_destination(stored.ledger.store, None)) as destination:
        assert isinstance(destination, tables.TableWriter), "MLflow's schema has changed: check tables.py against it"
    monkeypatch.setattr(tables, "TESTED_REVISION", "an older one")
    with closing(open_destination(stored.ledger.store, None)) as destination:
        assert isinstance(destination, Client)
    assert catch_up(stored)
    assert runs_of(stored).keys() == {record.key for record in stored.records}


def test_the_client_reads_back_the_same_from_both_through_a_studys_life(study, other_database, tmp_path):
    stored = study(seeds=2, instances=[{"generate": {"zones": 2, "points": 7}}], budget={"evaluations": 300})
    good, poor, broken, retired = stored.records
    [better], report = copies(costing(good, 1.0), 1), stored.ledger.store.report_path(stored.name)
    trial = RunRecord("t", "trial 1", {"param.x": 0.5}, "summary", status="ok", metrics={"y": -2.5}, finished_at=9.0)

    def in_both(act):
        for uri in (None, other_database):
            act(client_of(stored, uri), runs_of(stored, uri))

    steps = [
        lambda: save(stored, costing(poor, None), replace(broken, metrics={}).failed("it broke"), trial),
        lambda: save(stored, better, broken, replace(retired, current=False)),
        lambda: (
            save(stored, replace(good, name="renamed", extra_metrics={"risk": 0.25})),
            report.write_text("<p>the report"),
            in_both(lambda client, runs: client.delete_run(runs[poor.key].info.run_id)),
        ),
        lambda: in_both(lambda client, runs: client.delete_experiment(runs[good.key].info.experiment_id)),
    ]
    seen = []
    for step in steps:
        step()
        assert catch_up(stored) and catch_up(stored, other_database)
        seen.append(everything(stored))
        assert seen[-1] == everything(stored, other_database) and seen[-1] not in seen[:-1]
    ours, theirs = row_counts(stored.ledger.store.mlflow_path), row_counts(tmp_path / "other.db")
    assert ours == theirs

    last = seen[-1]
    assert last[good.key]["data"]["metrics"]["rpi"] == 100 * (good.metrics["total_cost"] - 1)
    assert len(last[good.key]["history"]["rpi"]) == 2 and len(last[good.key]["history"]["convergence"]) > 1
    assert last[good.key]["info"]["run_name"] == "renamed"
    assert (seen[0][broken.key]["info"]["status"], last[broken.key]["info"]["status"]) == ("FAILED", "FINISHED")
    assert "reason" not in last[broken.key]["data"]["tags"]
    assert last[retired.key]["data"]["tags"]["voltsweep.current"] == "false"
    assert seen[2][poor.key]["info"]["lifecycle_stage"] == "deleted"
    assert set(last[better.key]["files"]) == {"plan.json", "map.svg", "timetable.csv", "report.html"}


class Killed(BaseException):
    pass


def die_at(moment, patch, owner, names):
    calls = count()

    def mortal(call):
        def dying(*arguments, **keywords):
            if not str(arguments[1:]).startswith("('SELECT") and next(calls) >= moment:
                raise Killed
            return call(*arguments, **keywords)

        return dying

    for name in names:
        patch.setattr(owner, name, mortal(getattr(owner, name)))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["tables", "client"])
def test_a_writer_that_is_cut_short_at_any_step_is_made_good_by_the_next(study, empty_database, monkeypatch, way):
    stored = study(algorithms=["ts"])
    store = stored.ledger.store
    steps = (tables.TableWriter, ["_rows", "_transaction", "_stage_dataset"])
    if way == "client":
        monkeypatch.setattr(tables, "TESTED_REVISION", "an older one")
        steps = (MlflowClient, ["create_run", "log_inputs", "log_batch", "set_terminated", "set_experiment_tag"])
    summary = summary_of(stored, is_final=True)
    catch_up = partial(mirrors.catch_up, summary=lambda *_, **__: summary)
    assert catch_up(stored)
    whole = everything(stored)
    for moment in count():
        shutil.rmtree(stored.folder / "artifacts")
        with closing(sqlite3.connect(empty_database)) as empty, closing(sqlite3.connect(store.mlflow_path)) as used:
            empty.backup(used)
        with monkeypatch.context() as patch:
            die_at(moment, patch, *steps)
            try:
                catch_up(stored)
                break
            except Killed:
                pass
        assert catch_up(stored)
        assert everything(stored) == whole, moment
        assert len(list((stored.folder / "artifacts").iterdir())) == 1
    assert moment > 5


def test_the_ui_reads_and_edits_between_transactions(study, monkeypatch):
    stored = study()
    save(stored, *copies(stored.records[0], 4))
    monkeypatch.setattr(tables, "_RUNS_PER_TRANSACTION", 2)
    stage, seen = tables.TableWriter._stage, []

    def browsing(*arguments):
        runs = runs_of(stored).values()
        for run in runs:
            assert run.info.status == "FINISHED" and "total_cost" in run.data.metrics
            client_of(stored).set_tag(run.info.run_id, "mine", "kept")
        seen.append(len(runs))
        return stage(*arguments)

    monkeypatch.setattr(tables.TableWriter, "_stage", browsing)
    assert catch_up(stored)
    assert seen == [0, 0, 2, 2, 4, 4, 6, 6]  # the last two are the summaries
    assert sum("mine" in run.data.tags for run in runs_of(stored).values()) == 6
