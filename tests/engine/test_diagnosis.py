"""What `doctor` says of a store."""

import shutil
import sqlite3
from contextlib import closing, nullcontext

import pytest

import voltsweep
from tests.ledgers import stored_study_of, tiny_sweep
from voltsweep.engine import diagnosis
from voltsweep.engine.diagnosis import check_store
from voltsweep.engine.store import Store

pytestmark = pytest.mark.integration


@pytest.fixture
def store(tmp_path):
    with stored_study_of(tiny_sweep(instances=3), tmp_path / "runs"):
        return Store(tmp_path / "runs")


def troubles(store):
    found = [check for check in check_store(store) if check.status != "ok"]
    assert all(check.remedy for check in found)
    return {check.subject: f"{check.status}: {check.finding}. {check.remedy}" for check in found}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_sound_store_is_left_as_it_is_and_an_absent_one_is_not_made(store, tmp_path):
    before = contents(tmp_path)
    assert [check.subject for check in check_store(store)] == ["store", "locks", "ledger"]
    assert troubles(store) == troubles(Store(tmp_path / "new" / "runs")) == {}
    assert contents(tmp_path) == before


def test_a_running_study_is_named(store):
    with store.claim("night"):
        assert "'night' is running (process" in check_store(store)[1].finding


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    assert f"({tmp_path / 'file'}). Move the file" in troubles(Store(tmp_path / "file" / "runs"))["store"]


@pytest.mark.parametrize(("free", "status"), [(10**6, "failed"), (10**8, "warning")])
def test_a_disk_with_little_room(free, status, store, monkeypatch):
    usage = shutil.disk_usage(store.root)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert troubles(store)["store"].startswith(f"{status}: the disk of {store.root} has only {free // 10**6} MB free")


def test_a_lock_that_keeps_nobody_out_fails(store, monkeypatch):
    monkeypatch.setattr(diagnosis, "FileLock", lambda path, timeout: nullcontext(path.touch()))
    assert troubles(store)["locks"].startswith(f"failed: the disk of {store.root} ignores file locks, so")


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-4096] + b"x" * 4096])
def test_a_damaged_ledger_has_a_remedy_that_works(damage, store):
    store.ledger_path.write_bytes(damage(store.ledger_path.read_bytes()))
    assert "voltsweep repair" in troubles(store)["ledger"]
    voltsweep.repair(store=store.root)
    assert troubles(store) == {}


def test_a_ledger_of_a_newer_version_fails(store):
    with closing(sqlite3.connect(store.ledger_path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    assert "Upgrade voltsweep" in troubles(store)["ledger"]


def test_a_ledger_that_is_kept_locked_is_not_waited_for(store, monkeypatch):
    monkeypatch.setattr(diagnosis, "_READING_SECONDS", 0.05)
    with closing(sqlite3.connect(store.ledger_path, isolation_level=None)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        assert troubles(store)["ledger"].startswith("warning: another program has kept")
