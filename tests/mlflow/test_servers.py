"""A real server that is unreliable, or shared with other stores; and a writer that is killed."""

import glob
import json
import random
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, suppress
from dataclasses import replace

import psutil
import pytest

from tests import command, needs
from tests.ledgers import costing
from tests.mlflow.mirrors import awkward, client_of, copies, files_of, runs_of, save, summaries_of
from tests.servers import free_port, mlflow_server, proxy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def port(tmp_path_factory, empty_database):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    shutil.copy(empty_database, folder / "server.db")
    with mlflow_server(folder, port):
        yield port


def sync(stored, uri, store=None, status=0):
    store = store or stored.ledger.store.root
    return command.voltsweep("sync", stored.name, "--store", store, "--tracking-uri", uri, status=status).stderr


@pytest.mark.parametrize(("share", "more_runs"), [(0.01, 98), (0.1, 18)])
def test_all_runs_arrive_once_through_errors_before_and_after_the_server(study, port, share, more_runs):
    stored, chance, errors = study(name=f"flaky {share}"), random.Random(1), []
    save(stored, *copies(stored.records[0], more_runs))

    def meddle(path, _, pass_on):
        if (draw := chance.random()) >= share:
            return pass_on()
        if draw < share / 2:  # it is done, but the answer is lost
            pass_on()
        errors.append(path)
        return 503, b"try later"

    with proxy(port, meddle=meddle) as uri:
        sync(stored, uri)
    runs = runs_of(stored, uri := f"http://127.0.0.1:{port}")
    assert len(errors) > 2 and runs.keys() == set(stored.ledger.run_keys(stored.name))
    for run in runs.values():
        assert run.info.status == "FINISHED" and "rpi" in run.data.metrics and len(run.inputs.dataset_inputs) == 1
        assert len(client_of(stored, uri).list_artifacts(run.info.run_id)) == 3


def test_a_refused_run_holds_up_no_other_and_sync_gives_up_when_nothing_gets_through(study, port):
    stored, uri = study(name="refused"), f"http://127.0.0.1:{port}"
    odd = replace(stored.records[0], name="unwelcome")
    save(stored, odd, *awkward(stored.records[1]))
    refusal = json.dumps({"error_code": "INVALID_PARAMETER_VALUE", "message": "not this one"}).encode()

    def meddle(path, body, pass_on):
        return (400, refusal) if b"unwelcome" in body or path.endswith("set-experiment-tag") else pass_on()

    with proxy(port, meddle=meddle) as picky:
        said = sync(stored, picky, status=1)
    assert odd.key in said and "not this one" in said
    assert [run.info.status for run in runs_of(stored, uri).values()] == ["FINISHED"] * 3
    with proxy(port, meddle=lambda *_: (503, b"down")) as down:
        assert "did not take all runs" in sync(stored, down, status=1)
    sync(stored, uri)
    assert len(runs_of(stored, uri)) == 4


@pytest.mark.parametrize("is_tagged", [True, False], ids=["tagged", "as the first release left it"])
def test_two_stores_with_one_name_stay_apart_and_a_copy_is_the_same_study(study, port, tmp_path, is_tagged):
    name, uri = f"ours {is_tagged}", f"http://127.0.0.1:{port}"
    first, second = study("first", name=name), study("second", name=name)
    save(second, costing(second.records[0], 1.0))
    sync(first, uri)
    client, before = client_of(first, uri), runs_of(first, uri)
    if not is_tagged:
        client.delete_experiment_tag(client.get_experiment_by_name(name).experiment_id, "voltsweep.study")
    other_name = f"{name} ({second.ledger.origin(name).id[:8]})"
    assert other_name in sync(second, uri)
    assert runs_of(second, uri, other_name)[second.records[0].key].data.metrics["total_cost"] == 1
    assert "warning" not in sync(first, uri, shutil.copytree(tmp_path / "first", tmp_path / "copy"))
    assert {run.info.run_id: run.data.metrics for run in runs_of(first, uri).values()} == {
        run.info.run_id: run.data.metrics for run in before.values()
    }


def test_a_bare_postgresql_uri_works(study):
    needs.root("running PostgreSQL as its own user")
    [*_, initdb] = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")) or [needs.program("initdb")]
    as_postgres = (needs.program("setpriv"), "--reuid=postgres", "--regid=postgres", "--clear-groups")
    stored = study()
    with tempfile.TemporaryDirectory() as data:
        shutil.chown(data, "postgres")
        subprocess.run([*as_postgres, initdb, data, "--no-sync"], cwd=data, check=True, capture_output=True)
        start = (initdb.replace("initdb", "postgres"), "-D", data, "-k", data, "-h", "", "-F")
        with command.background(*as_postgres, *start, cwd=data) as database:
            database.wait_for("ready to accept connections")
            address = f"://postgres@/postgres?host={data}"
            assert "warning" not in sync(stored, f"postgresql{address}")
            runs = runs_of(stored, f"postgresql+psycopg2{address}").values()
            assert ["plan.json" in files_of(run) for run in runs] == [True, True]
            assert len(summaries_of(stored, f"postgresql+psycopg2{address}")) == 2


def test_a_killed_writer_is_started_again(study):
    stored, total = study(), 902
    save(stored, *copies(stored.records[0], total - 2))
    store = stored.ledger.store

    def written():
        with closing(sqlite3.connect(store.mlflow_path)) as database:
            return database.execute("SELECT count(*) FROM runs").fetchone()[0]

    def kill_writer():
        for process in syncing.family():
            with suppress(psutil.Error):
                if "voltsweep.mlflow.writer" in process.cmdline():
                    process.kill()
                    return True
        return False

    with command.background(*command.VOLTSWEEP, "sync", stored.name, "--store", store.root) as syncing:
        syncing.wait_for(kill_writer)
        syncing.wait_for(lambda: written() and kill_writer())
        syncing.finish()
    assert store.log_path(stored.name).read_text().count("is started again") == 2
    runs = runs_of(stored)
    assert len(runs) == len(list((stored.folder / "artifacts").iterdir())) == total
    assert all(
        json.loads(files_of(run)["plan.json"])["total"] == run.data.metrics["total_cost"] for run in runs.values()
    )
