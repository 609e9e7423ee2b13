"""Get at a store that cannot be used as it is: repair a damaged ledger, or work on a copy of a read-only one."""

import json
import shutil
import sqlite3
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from voltsweep.engine.database import BUSY_SECONDS, TABLES, Database, is_damage
from voltsweep.engine.ledger import STUDY_TABLES, UNREADABLE, Ledger, decode_run
from voltsweep.engine.store import DamagedLedgerError, Store, StoreError, set_aside
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.migrations.ledger import fill_new_tables
from voltsweep.solvers.cache_folders import cache_folder_named

_ROWS_PER_READ = 200
_NEAR_ROWS = 500  # after a damaged page this many row numbers are tried one by one, and then ever fewer
_LAST_ROW = 10**10
_DECODERS: dict[str, dict[int, Callable[[Any], object]]] = {  # by table and column
    "studies": {3: int},
    "jobs": {1: json.loads, 2: json.loads, 3: lambda plan: plan == b"" or zlib.decompress(plan)},
    "outputs": {1: zlib.decompress},
    "cities": {1: zlib.decompress},
    "sources": {1: zlib.decompress},
    "runs": {2: int, 3: int, 4: decode_run},
    "documents": {2: zlib.decompress},
    "files": {2: zlib.decompress},
}


@dataclass(frozen=True)
class Repair:
    """What `repair` did."""

    damaged_file: Path | None
    """Where the damaged ledger now is. None if the ledger was sound, and nothing was changed."""
    jobs_kept: int
    """The finished jobs that the ledger has now."""
    incomplete: list[str]
    """The studies that have lost something, or may have. Their commands solve what is missing."""


def repair_ledger(store: Store) -> Repair:
    """Copy every row that can be read into a new ledger, and put that in the place of the old one."""
    if not store.ledger_path.exists():
        raise InputError(f"{store.root} has no ledger.db. Name the store with --store.")
    store.require_writable()
    for study, holder in store.holders().items():
        raise InputError(f"the study '{study}' is running in {store.root} ({holder}). Stop it, and then repair.")
    is_sound = _passes_check(store)
    try:
        with tempfile.TemporaryDirectory(prefix=".repair-", dir=store.root) as folder:
            draft = Store(Path(folder))
            with closing(Database(draft, create=True)) as database, database.transaction() as target:
                lossy = _salvage(store, target, is_sound)
                incomplete = _make_consistent(store, target, lossy)
                [(jobs,)] = target.execute("SELECT count(*) FROM jobs")
            if is_sound and not lossy and not incomplete:
                return Repair(None, jobs, [])
            for table in store.root.glob("*/results.csv"):  # it may be the last record of a lost run
                if table.parent.name in incomplete or "studies" in lossy:
                    set_aside(table, "before-repair")
            shutil.copymode(store.ledger_path, draft.ledger_path)
            damaged = set_aside(store.ledger_path)
            if (journal := store.root / "ledger.db-journal").exists():
                journal.rename(f"{damaged}-journal")
            draft.ledger_path.rename(store.ledger_path)
    except OSError as error:
        raise StoreError(store.root, error) from error
    return Repair(damaged, jobs, incomplete)


def _passes_check(store: Store) -> bool:
    try:
        with closing(Database(store, create=False)) as database:
            return database.rows("PRAGMA main.integrity_check(1)") == [("ok",)]
    except DamagedLedgerError:
        return False


def _salvage(store: Store, target: sqlite3.Connection, is_sound: bool) -> set[str]:
    """Returns the tables of which something could not be read."""
    lossy = set()
    with closing(sqlite3.connect(store.ledger_path, timeout=BUSY_SECONDS)) as source:
        source.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file that is shorter than its header says
        schema = _read(source, "SELECT name FROM sqlite_master")
        if not schema:
            return set() if is_sound else set(TABLES)
        for table in TABLES.keys() & {name for (name,) in schema}:
            for row in _rows(source, table):
                try:
                    if row is None:
                        raise ValueError
                    for column, decode in _DECODERS.get(table, {}).items():
                        decode(row[column])
                    target.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)
                except (*UNREADABLE, sqlite3.IntegrityError):
                    lossy.add(table)
    return lossy


def _rows(source: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...] | None]:
    """None stands for what could not be read."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT ?"
    start, misses = 0, 0
    while start < _LAST_ROW:
        rows = _read(source, query, start, _ROWS_PER_READ) or _read(source, query, start, 1)
        if rows == []:
            return
        if rows is None or rows[-1][0] < start:
            yield None
            start, misses = start + 1 + (misses > _NEAR_ROWS) * start // 100, misses + 1
        else:
            yield from (row[1:] for row in rows)
            start, misses = rows[-1][0] + 1, 0


def _read(source: sqlite3.Connection, query: str, *arguments: object) -> list[Any] | None:
    try:
        return source.execute(query, arguments).fetchall()
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            return None
        raise


def _make_consistent(store: Store, target: sqlite3.Connection, lossy: set[str]) -> list[str]:
    """A run whose job or city is gone is pending again. Returns the studies that may have lost something."""
    for table in STUDY_TABLES:
        target.execute(f"DELETE FROM {table} WHERE study NOT IN (SELECT name FROM studies)")
    fill_new_tables(target, store.folder)
    jobs, cities = ({key for (key,) in target.execute(f"SELECT key FROM {table}")} for table in ("jobs", "cities"))
    incomplete = []
    for study, kind, revision in target.execute("SELECT name, kind, revision FROM studies ORDER BY name").fetchall():
        records = (decode_run(text) for (text,) in target.execute("SELECT record FROM runs WHERE study = ?", (study,)))
        lost = [
            replace(record, status="pending", metrics={}, extra_metrics={}, reason=None, finished_at=None)
            for record in records
            if record.role == "solve"
            and record.status in ("ok", "infeasible")
            and not (record.city in cities and jobs.issuperset(record.jobs))
        ]
        if lost or "runs" in lossy or (kind == "tuning" and lossy & {"documents", "files"}):
            incomplete.append(study)
            rows = [(json.dumps(vars(record)), revision + 1, study, record.key) for record in lost]
            target.executemany("UPDATE runs SET record = ?, revision = ? WHERE study = ? AND key = ?", rows)
            if kind == "tuning":
                _forget_verdict(target, study)
            target.execute("UPDATE studies SET revision = ? WHERE name = ?", (revision + 1, study))
    return incomplete


def _forget_verdict(target: sqlite3.Connection, study: str) -> None:
    """A tuning that has its verdict counts as done, and would not look for the runs that it has lost."""
    for key, text in target.execute("SELECT key, record FROM runs WHERE study = ?", (study,)).fetchall():
        if decode_run(text).tags.get("stage") == "verdict":
            target.execute("DELETE FROM runs WHERE study = ? AND key = ?", (study, key))


def writable(store: Store) -> Store:
    """The store itself, or if that is read-only, this user's copy of its ledger. All else is made from the ledger."""
    if not store.is_read_only:
        return store
    root, status = store.root.resolve(), store.ledger_path.stat()
    copy = Store(cache_folder_named("stores") / digest(str(root)))
    stamp, state = copy.root / ".copied", f"{status.st_size} {status.st_mtime_ns}"
    try:
        copy.root.mkdir(mode=0o700, exist_ok=True)
        with FileLock(copy.root / ".copying"):
            if not (copy.ledger_path.exists() and stamp.exists() and stamp.read_text() == state):
                _copy_ledger(store, copy)
                stamp.write_text(state)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(copy.root, error) from error
    message = f"the store {store.root} is read-only, so what this writes goes to a copy of it in {copy.root}"
    warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return copy


def _copy_ledger(store: Store, copy: Store) -> None:
    with closing(Ledger(store)) as original:
        for path in copy.root.glob("*/[!.]*"):  # they were made from an earlier state of the ledger
            if path.is_file():
                path.unlink()
        source = sqlite3.connect(store.ledger_path, timeout=BUSY_SECONDS)
        with closing(source), closing(sqlite3.connect(copy.ledger_path, timeout=BUSY_SECONDS)) as target:
            source.backup(target)
        with closing(Ledger(copy, create=True)) as ledger:
            for study in ledger.studies():  # in format 1 these come from the original's folders
                ledger.save_documents(study, original.documents(study))
                for name, text in original.files(study).items():
                    ledger.save_file(study, name, text)
