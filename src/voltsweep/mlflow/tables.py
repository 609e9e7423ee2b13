"""Write straight to the tables of the store's own MLflow, many runs to a transaction.

MLflow's client spends its time in its ORM and in three transactions a run. This module knows one revision of MLflow's
schema, and is used on no other. A test holds what it writes equal to what the client writes.
"""

import sqlite3
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from voltsweep.engine.store import Store
from voltsweep.hashing import digest
from voltsweep.mlflow.database import BUSY_SECONDS, artifact_folder, artifact_location
from voltsweep.mlflow.destination import (
    EXPERIMENT_KIND,
    LISTED_TAGS,
    MOVING_METRICS,
    NAME_TAG,
    USER_TAG,
    Change,
    Dataset,
    MetricPoint,
    Stored,
)

TESTED_REVISION = "f4a9b2c7d1e6"
_RUNS_PER_TRANSACTION = 250  # a tenth of a second, for which an edit in the UI may have to wait
_RUNS_PER_PAGE = 500
_CACHE_KILOBYTES = 32_000

_ADD_RUN = """INSERT INTO runs (run_uuid, name, user_id, status, end_time, start_time, artifact_uri, experiment_id,
    source_type, source_name, entry_point_name, source_version, lifecycle_stage)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, 'UNKNOWN', '', '', '', 'active')"""
_END_RUN = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
_RENAME_RUN = "UPDATE runs SET name = ? WHERE run_uuid = ?"
_SET_TAG = "REPLACE INTO tags (key, value, run_uuid) VALUES (?, ?, ?)"
_DROP_TAG = "DELETE FROM tags WHERE key = ? AND run_uuid = ?"
_SET_PARAM = "REPLACE INTO params (key, value, run_uuid) VALUES (?, ?, ?)"
_ADD_POINT = "INSERT OR IGNORE INTO metrics (key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_SET_LATEST = """INSERT INTO latest_metrics (key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)
    ON CONFLICT (key, run_uuid) DO UPDATE
    SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step, is_nan = 0
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
_ADD_DATASET = """INSERT OR IGNORE INTO datasets (dataset_uuid, experiment_id, name, digest, dataset_source_type,
    dataset_source) VALUES (?, ?, ?, ?, ?, ?)"""
_ADD_INPUT = """INSERT OR IGNORE INTO inputs (input_uuid, source_type, source_id, destination_type, destination_id)
    SELECT ?, 'DATASET', dataset_uuid, 'RUN', ? FROM datasets WHERE experiment_id = ? AND name = ? AND digest = ?"""
_IN_ORDER = (_ADD_RUN, _END_RUN, _RENAME_RUN, _SET_TAG, _DROP_TAG, _SET_PARAM, _ADD_POINT, _SET_LATEST)

Rows = defaultdict[str, list[tuple[Any, ...]]]


def has_tested_schema(store: Store) -> bool:
    with closing(sqlite3.connect(store.mlflow_path, timeout=BUSY_SECONDS)) as connection:
        return connection.execute("SELECT version_num FROM alembic_version").fetchall() == [(TESTED_REVISION,)]


class TableWriter:
    def __init__(self, store: Store, study: str) -> None:
        self._folder, self._location = artifact_folder(store, study), artifact_location(store, study)
        self._connection = sqlite3.connect(store.mlflow_path, timeout=BUSY_SECONDS, isolation_level=None)
        self._connection.execute("PRAGMA synchronous = NORMAL")  # what a power cut then loses, the ledger makes good
        self._connection.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        self.experiment_name = study
        self.experiment_id = self._open_experiment()

    def close(self) -> None:
        self._connection.close()

    def experiment_tags(self) -> dict[str, str]:
        return dict(self._rows("SELECT key, value FROM experiment_tags WHERE experiment_id = ?", self.experiment_id))

    def set_experiment_tag(self, name: str, value: str) -> None:
        query = "REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)"
        self._rows(query, name, value, self.experiment_id)

    def listing(self) -> Iterator[Stored]:
        query = """SELECT rowid, run_uuid, lifecycle_stage = 'active', status FROM runs
            WHERE experiment_id = ? AND rowid > ? ORDER BY rowid LIMIT ?"""
        last = 0
        while page := self._rows(query, self.experiment_id, last, _RUNS_PER_PAGE):
            for _, run_id, active, status in page:
                tags, metrics = self._tags(run_id, LISTED_TAGS), self._latest(run_id, MOVING_METRICS)
                yield Stored(run_id, bool(active), status, tags, metrics)
            last = page[-1][0]

    def read(self, run_ids: Sequence[str]) -> list[Stored | Exception]:
        return [self._read(run_id) for run_id in run_ids]

    def write(self, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        remaining = iter(changes)
        while True:
            rows: Rows = defaultdict(list)
            written = [(change.key, self._stage(change, rows)) for change in islice(remaining, _RUNS_PER_TRANSACTION)]
            if not written:
                return
            with self._transaction():
                for statement in (*_IN_ORDER, _ADD_DATASET, _ADD_INPUT):
                    self._connection.executemany(statement, rows[statement])
            yield from written

    def delete(self, run_id: str) -> None:
        self._rows("UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?", _now(), run_id)

    def _stage(self, change: Change, rows: Rows) -> str:
        """Its files are written at once, so that they are there when its rows are."""
        run_id, tags = change.run_id or self._new_id(change), change.tags
        if change.run_id is None:
            assert change.ending is not None
            about = (run_id, tags[NAME_TAG], tags.get(USER_TAG, "unknown"), *change.ending, change.start_time)
            rows[_ADD_RUN].append((*about, f"{self._location}/{run_id}/artifacts", self.experiment_id))
        else:
            rows[_END_RUN] += [(*change.ending, run_id)] if change.ending else []
            rows[_RENAME_RUN] += [(tags[NAME_TAG], run_id)] if NAME_TAG in tags else []
        rows[_SET_TAG] += [(*tag, run_id) for tag in tags.items()]
        rows[_DROP_TAG] += [(name, run_id) for name in change.dropped_tags]
        rows[_SET_PARAM] += [(*param, run_id) for param in (change.params | change.revised_params).items()]
        points = [(*point, run_id) for point in change.metrics]
        rows[_ADD_POINT] += points
        rows[_SET_LATEST] += {point[0]: point for point in points}.values()  # a curve's points come in order
        if change.dataset:
            self._stage_dataset(change.dataset, run_id, rows)
        if change.files:
            folder = self._folder / run_id / "artifacts"
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in change.files.items():
                (folder / name).write_bytes(content)
        return run_id

    def _stage_dataset(self, dataset: Dataset, run_id: str, rows: Rows) -> None:
        rows[_ADD_DATASET].append((uuid.uuid4().hex, self.experiment_id, *dataset))
        rows[_ADD_INPUT].append((run_id, run_id, self.experiment_id, dataset.name, dataset.digest))

    def _new_id(self, change: Change) -> str:
        """Ids that grow with time go at the end of every index, so a run costs the same in a large database.

        A write that is made again after a kill gets the same id, and so leaves no stray files.
        """
        assert change.ending is not None
        run_id = f"{change.ending[1]:012x}{digest([self.experiment_id, change.key])}"
        return uuid.uuid4().hex if self._rows("SELECT 1 FROM runs WHERE run_uuid = ?", run_id) else run_id

    def _read(self, run_id: str) -> Stored:
        query = "SELECT lifecycle_stage = 'active', status FROM runs WHERE run_uuid = ?"
        [(active, status)] = self._rows(query, run_id)
        params = dict(self._rows("SELECT key, value FROM params WHERE run_uuid = ?", run_id))
        query = "SELECT 1 FROM inputs WHERE destination_type = 'RUN' AND destination_id = ? AND source_type = 'DATASET'"
        has_dataset = bool(self._rows(query, run_id))
        return Stored(run_id, bool(active), status, self._tags(run_id), self._latest(run_id), params, has_dataset)

    def _tags(self, run_id: str, only: Sequence[str] = ()) -> dict[str, str]:
        return dict(self._rows(f"SELECT key, value FROM tags WHERE run_uuid = ?{_among(only)}", run_id, *only))

    def _latest(self, run_id: str, only: Sequence[str] = ()) -> dict[str, MetricPoint]:
        query = f"SELECT key, value, timestamp, step FROM latest_metrics WHERE run_uuid = ?{_among(only)}"
        return {row[0]: MetricPoint(*row) for row in self._rows(query, run_id, *only)}

    def _open_experiment(self) -> str:
        with self._transaction():
            query = "SELECT experiment_id, lifecycle_stage FROM experiments WHERE name = ? AND workspace = 'default'"
            for number, stage in self._rows(query, self.experiment_name):
                if stage != "active":  # a deleted experiment keeps its name
                    self._restore_experiment(number)
                return str(number)
            query = """INSERT INTO experiments (name, artifact_location, lifecycle_stage, creation_time,
                last_update_time) VALUES (?1, ?2, 'active', ?3, ?3)"""
            cursor = self._connection.execute(query, (self.experiment_name, self._location, _now()))
            self.experiment_id = str(cursor.lastrowid)
            for tag in EXPERIMENT_KIND.items():
                self.set_experiment_tag(*tag)
            return self.experiment_id

    def _restore_experiment(self, number: int) -> None:
        query = "UPDATE experiments SET lifecycle_stage = 'active', last_update_time = ? WHERE experiment_id = ?"
        self._rows(query, _now(), number)
        self._rows("UPDATE runs SET lifecycle_stage = 'active', deleted_time = NULL WHERE experiment_id = ?", number)

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        return self._connection.execute(query, arguments).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield


def _among(keys: Sequence[str]) -> str:
    return f" AND key IN ({', '.join('?' * len(keys))})" if keys else ""


def _now() -> int:
    return round(1000 * time.time())
