"""mlflow.db and the artifacts are lost, damaged, out of reach or of another version."""

import io
import re
import shlex
import shutil
import socket
import sqlite3
import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from alembic.script import ScriptDirectory
from mlflow.store.db.utils import _get_alembic_config

import voltsweep
from tests import command, needs
from tests.mlflow.mirrors import catch_up, client_of, copies, files_of, runs_of, save, summaries_of
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.mlflow import database, server, tables
from voltsweep.mlflow.publisher import Publisher
from voltsweep.mlflow.summary import summary_of
from voltsweep.mlflow.writer import Writer, WriterTask

pytestmark = pytest.mark.integration

FILES = {"plan.json", "map.svg", "timetable.csv"}


def sync(stored, uri=None):
    """Its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VoltsweepWarning)
        voltsweep.sync(stored.name, store=stored.ledger.store.root, tracking_uri=uri)
    return [str(warning.message) for warning in caught if warning.category is VoltsweepWarning]


def runs_in(path):
    """Not through MLflow's client, which would hold on to a file that has been replaced."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=rw", uri=True)) as connection:
        return connection.execute("SELECT count(*) FROM tags WHERE key = 'voltsweep.role'").fetchone()[0]
    return 0


@contextmanager
def on_another_host(store):
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(socket, "gethostname", lambda: "node7")
            stack.enter_context(database.reserved_for_this_host(store))
        yield


def test_one_host_writes_at_a_time_and_the_other_says_so(study):
    stored = study()
    store = stored.ledger.store
    with on_another_host(store):
        publisher = Publisher(stored.ledger, "study", Options(store.root))
        with pytest.warns(VoltsweepWarning, match="host node7.*voltsweep sync study") as caught, closing(publisher):
            publisher.finish(stored)
        assert len(caught) == 1
        with pytest.raises(VoltsweepError, match="host node7"), voltsweep.ui(store=store.root):
            pass
        assert runs_in(store.mlflow_path) == 0
    (store.root / ".mlflow.hosts" / "node8@killed").touch()
    with database.reserved_for_this_host(store):  # as `ui` does
        assert catch_up(stored)
    assert runs_in(store.mlflow_path) == 2 and not list(store.root.glob(".mlflow.hosts/*"))


def test_deleted_artifacts_come_back(study):
    stored = study()
    report = stored.ledger.store.report_path("study")
    report.write_text("the report")
    assert sync(stored) == []
    before = {key: files_of(run) for key, run in runs_of(stored).items()}
    publisher = Publisher(stored.ledger, "study", Options(stored.ledger.store.root))
    assert publisher.is_up_to_date()
    shutil.rmtree(stored.folder / "artifacts")
    assert not publisher.is_up_to_date() and catch_up(stored)
    next(stored.folder.glob("artifacts/*/artifacts/map.svg")).unlink()
    assert catch_up(stored)
    assert {key: files_of(run) for key, run in runs_of(stored).items()} == before
    assert sum(map(len, before.values())) == 7


def test_without_a_place_for_artifacts_all_else_arrives_and_they_follow_later(study, other_database, tmp_path):
    stored = study()
    (blocker := tmp_path / "in the way").touch()
    client_of(stored, other_database).create_experiment("study", (blocker / "files").as_uri())
    assert catch_up(stored, other_database)
    for run in runs_of(stored, other_database).values():
        assert run.info.status == "FINISHED" and "rpi" in run.data.metrics and not files_of(run)
    blocker.unlink()
    assert catch_up(stored, other_database)
    for run in runs_of(stored, other_database).values():
        assert files_of(run).keys() == FILES and "voltsweep.artifacts_missing" not in run.data.tags


@pytest.mark.slow
@pytest.mark.skipif(find_spec("boto3") is not None, reason="with boto3, MLflow would contact S3")
def test_s3_without_boto3_gives_one_warning_and_no_retries(study, other_database):
    stored = study()
    save(stored, *copies(stored.records[0], 10))
    client_of(stored, other_database).create_experiment("study", "s3://bucket/runs")
    [warning] = sync(stored, other_database)
    assert "s3://bucket/runs" in warning and "boto3" in warning
    runs = runs_of(stored, other_database).values()
    assert [(run.info.status, "rpi" in run.data.metrics, "seed" in run.data.params) for run in runs] == [
        ("FINISHED", True, True)
    ] * 12
    assert stored.ledger.store.log_path("study").read_text().count("artifacts cannot be stored") == 1


def test_postgresql_gets_the_driver_that_is_installed(monkeypatch):
    for scheme in ("postgresql", "postgres"):
        assert database.usable_uri(f"{scheme}://me@host/runs") == "postgresql+psycopg2://me@host/runs"
    assert database.usable_uri("postgresql+pg8000://host/runs") == "postgresql+pg8000://host/runs"
    monkeypatch.setattr(database, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"voltsweep\[postgresql]"):
        database.usable_uri("postgresql://host/runs")


@pytest.mark.slow
@pytest.mark.parametrize("way", ["tables", "client"])
def test_a_database_that_is_deleted_while_it_is_written_is_filled_again(study, monkeypatch, way):
    stored, finishing = study(), threading.Event()
    store, summary = stored.ledger.store, summary_of(stored, is_final=True)
    if way == "client":
        monkeypatch.setattr(tables, "TESTED_REVISION", "an older one")
        monkeypatch.setenv("MLFLOW_SQLALCHEMYSTORE_POOLCLASS", "NullPool")

    def write():
        with closing(Ledger(store)) as ledger:
            return Writer(StoredStudy(ledger, "study"), WriterTask(), io.StringIO()).run(finishing, lambda: summary)

    with ThreadPoolExecutor() as threads:
        writing = threads.submit(write)
        try:
            command.wait_until(lambda: runs_in(store.mlflow_path) == 2)
            store.mlflow_path.unlink()
            save(stored, *copies(stored.records[0], 3))
            command.wait_until(lambda: runs_in(store.mlflow_path) == 5)
        finally:
            finishing.set()
        assert writing.result()
    assert len(runs_of(stored)) == 5 and len(summaries_of(stored)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["emptied", "cut in half", "overwritten in the middle"])
def test_a_damaged_database_is_set_aside_and_filled_again(study, damage):
    stored = study()
    path = stored.ledger.store.mlflow_path
    assert catch_up(stored)
    whole = path.read_bytes()
    half = whole[: len(whole) // 2]
    left = {"emptied": b"", "cut in half": half}.get(damage, half + bytes(40_960) + whole[len(half) + 40_960 :])
    path.write_bytes(left)
    said, kept = sync(stored), [aside for aside in path.parent.glob("mlflow.db.damaged*") if "-wal" not in aside.name]
    assert [aside.read_bytes() for aside in kept] == ([left] if left else [])
    assert [str(path) in text and kept[0].name in text for text in said] == [True] * len(kept)
    assert [files_of(run).keys() for run in runs_of(stored).values()] == [FILES] * 2
    assert len(list((stored.folder / "artifacts").iterdir())) == 2


@pytest.mark.slow
def test_a_database_of_another_mlflow_gets_advice_that_works(study):
    stored = study()
    store = stored.ledger.store

    def stamp(revision):
        with closing(sqlite3.connect(store.mlflow_path)) as connection, connection:
            connection.execute("UPDATE alembic_version SET version_num = ?", (revision,))

    stamp("of_the_future")
    with pytest.raises(VoltsweepError, match="made by a newer MLflow"):
        sync(stored)
    stamp(ScriptDirectory.from_config(_get_alembic_config("sqlite://")).get_revision("head").down_revision)
    with pytest.raises(VoltsweepError, match="made by an older MLflow"), server._serve(store, None, None):
        pass
    with pytest.raises(VoltsweepError, match="made by an older MLflow") as caught:
        sync(stored)
    subprocess.run(shlex.split(re.search("`(.*)`", str(caught.value))[1]), check=True, capture_output=True)
    assert sync(stored) == [] and len(runs_of(stored)) == 2


def test_ui_waits_for_a_first_sweep_unless_that_writes_elsewhere(study, monkeypatch):
    stored = study()
    store, waits = stored.ledger.store, []

    def sleep(_):
        waits.append(len(waits) < 2 or catch_up(stored))

    monkeypatch.setattr(server, "time", SimpleNamespace(sleep=sleep))
    with store.claim("study"):
        experiment = server._summary_experiment(stored, Options(store.root))
        assert len(waits) == 3 and client_of(stored).get_experiment(experiment).name == "study (summary)"
        Publisher(stored.ledger, "study", Options(store.root, mlflow=False)).start()
        with pytest.raises(InputError, match="does not write to MLflow"):
            server._summary_experiment(stored, Options(store.root, tracking_uri="http://127.0.0.1:9"))


@pytest.mark.slow
def test_a_read_only_store_is_browsed_and_synced_elsewhere(study, other_database, tmp_path):
    stored = study()
    root, home = stored.ledger.store.root, {"VOLTSWEEP_CACHE": str(tmp_path / "cache")}
    assert catch_up(stored)
    script = f'mount --bind -o ro {root} {root} && {needs.program("ip")} link set lo up && exec "$@"'
    inside = (needs.program("unshare"), "--map-root-user", "--mount", "--net", "sh", "-c", script, "sh")
    if subprocess.run([*inside, "true"], capture_output=True).returncode:
        needs.lacks("a folder cannot be mounted read-only here")
    command.voltsweep("sync", "study", "--store", root, "--tracking-uri", other_database, before=inside, env=home)
    assert [files_of(run).keys() for run in runs_of(stored, other_database).values()] == [FILES] * 2
    with command.background(*inside, *command.VOLTSWEEP, "ui", "--store", root, env=home) as ui:
        ui.wait_for("Ctrl-C")
        assert "read-only" in ui.output and "/#/experiments/" in ui.output
