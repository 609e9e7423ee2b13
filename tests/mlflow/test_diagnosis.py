"""What `doctor` says of MLflow."""

import sqlite3
from contextlib import closing

import pytest
from mlflow import MlflowClient

from tests.servers import free_port, mlflow_server, proxy
from voltsweep.engine.store import Store
from voltsweep.mlflow import diagnosis
from voltsweep.mlflow.database import create_database

pytestmark = pytest.mark.slow


def checked(folder, uri=None):
    with diagnosis.checking_mlflow(Store(folder), uri) as checks:
        found = checks()
    assert all(check.remedy for check in found if check.status != "ok")
    assert not list(folder.glob(".doctor-*"))
    return [f"{check.status} {check.subject}: {check.finding}. {check.remedy}" for check in found]


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with mlflow_server(tmp_path_factory.mktemp("server"), number := free_port()):
        yield number


def test_a_sound_server_keeps_no_trial_experiment(port, tmp_path):
    uri = f"http://127.0.0.1:{port}"
    assert [line.partition(":")[0] for line in checked(tmp_path, uri)] == ["ok mlflow", "ok artifacts"]
    assert [experiment.name for experiment in MlflowClient(uri).search_experiments()] == ["Default"]


def test_artifacts_that_cannot_be_stored_fail_by_themselves(port, tmp_path):
    def elsewhere(path, body, pass_on):
        status, content = pass_on()
        return status, content.replace(b"mlflow-artifacts:/", b"nowhere://bucket/")

    with proxy(port, meddle=elsewhere) as uri:
        runs, artifacts = checked(tmp_path, uri)
    assert runs.startswith("ok mlflow")
    assert artifacts.startswith("failed artifacts: nowhere://bucket takes no file")


def test_a_server_that_wants_a_password_is_not_told_it_in_the_answer(port, tmp_path):
    with proxy(port, meddle=lambda *_: (401, b"no entry for s3cret-word")) as uri:
        [line] = checked(tmp_path, uri.replace("//", "//ada:s3cret-word@"))
    assert line.startswith(f"failed mlflow: {uri} takes no run")
    assert "MLFLOW_TRACKING_PASSWORD" in line and "s3cret" not in line


def test_an_address_where_nothing_listens_and_one_that_is_none(tmp_path):
    [line] = checked(tmp_path, f"http://127.0.0.1:{free_port()}")
    assert "takes no run: Connection refused. Check the address" in line
    [line] = checked(tmp_path, "mlruns")
    assert "is not an MLflow server or database. Give one such as" in line


def test_the_stores_database_of_another_mlflow_fails_and_is_left_as_it_is(tmp_path):
    create_database(store := Store(tmp_path))
    with closing(sqlite3.connect(store.mlflow_path)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'ffffffffffff'")
    before = store.mlflow_path.read_bytes()
    assert "was made by a newer MLflow. Run `pip install --upgrade" in checked(tmp_path)[0]
    assert store.mlflow_path.read_bytes() == before
