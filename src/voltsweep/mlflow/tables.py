"""Write straight to the tables of the store's own MLflow, many runs to a transaction.

MLflow's client spends its time in its ORM and in three transactions a run. This module knows one revision of MLflow's
schema, and is used on no other. A test holds what it writes equal to what the client writes.
"""

import errno
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from voltsweep.engine.store import Store
from voltsweep.hashing import digest
from voltsweep.mlflow.database import RELOCATION, connect, folder_at, schema_revision
from voltsweep.mlflow.destination import (
    LISTED_TAGS,
    MOVING_METRICS,
    NAME_TAG,
    NO_ARTIFACTS_TAG,
    ROLE_TAG,
    RUN_TAG,
    USER_TAG,
    Change,
    Dataset,
    MetricPoint,
    MlflowExperiment,
    MlflowRun,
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
_ADD_POINT = """INSERT OR IGNORE INTO metrics (key, value, timestamp, step, run_uuid, is_nan)
    VALUES (?1, ifnull(?2, 0), ?3, ?4, ?5, ?2 IS NULL)"""  # SQLite takes NaN for NULL
_SET_LATEST = """INSERT INTO latest_metrics (key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)
    ON CONFLICT (key, run_uuid) DO UPDATE
    SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step, is_nan = 0
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
_ADD_DATASET = """INSERT OR IGNORE INTO datasets (dataset_uuid, experiment_id, name, digest, dataset_source_type,
    dataset_source) VALUES (?, ?, ?, ?, ?, ?)"""
_ADD_INPUT = """INSERT OR IGNORE INTO inputs (input_uuid, source_type, source_id, destination_type, destination_id)
    SELECT ?, 'DATASET', dataset_uuid, 'RUN', ? FROM datasets WHERE experiment_id = ? AND name = ? AND digest = ?"""
_IN_ORDER = (_ADD_RUN, _END_RUN, _RENAME_RUN, _SET_TAG, _DROP_TAG, _SET_PARAM, _ADD_POINT, _SET_LATEST)

_Rows = defaultdict[str, list[tuple[Any, ...]]]


def has_tested_schema(store: Store) -> bool:
    with closing(connect(store)) as connection:
        return schema_revision(connection) == TESTED_REVISION


class TableWriter:
    def __init__(self, store: Store) -> None:
        self._connection = connect(store)
        self._connection.execute("PRAGMA synchronous = NORMAL")  # what a power cut then loses, the ledger makes good
        self._connection.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        self.artifact_fault: str | None = None

    def close(self) -> None:
        self._connection.close()

    def experiment(self, experiment_id: str) -> MlflowExperiment | None:
        return self._experiment("experiment_id = ?", experiment_id)

    def experiment_named(self, name: str) -> MlflowExperiment | None:
        return self._experiment("name = ? AND workspace = 'default'", name)

    def experiment_tagged(self, tag: str, value: str) -> MlflowExperiment | None:
        tagged = "experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = ? AND value = ?)"
        return self._experiment(tagged, tag, value)

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> str:
        query = """INSERT INTO experiments (name, artifact_location, lifecycle_stage, creation_time, last_update_time)
            VALUES (?1, ?2, 'active', ?3, ?3)"""
        with self._transaction():
            experiment_id = str(self._connection.execute(query, (name, location, _now())).lastrowid)
            for tag in tags.items():
                self.set_experiment_tag(experiment_id, *tag)
        return experiment_id

    def rename_experiment(self, experiment_id: str, name: str) -> None:
        query = "UPDATE experiments SET name = ?, last_update_time = ? WHERE experiment_id = ?"
        self._rows(query, name, _now(), experiment_id)

    def set_experiment_active(self, experiment_id: str, active: bool) -> None:
        stage = "active" if active else "deleted"
        with self._transaction():
            query = "UPDATE experiments SET lifecycle_stage = ?, last_update_time = ? WHERE experiment_id = ?"
            self._rows(query, stage, _now(), experiment_id)
            query = "UPDATE runs SET lifecycle_stage = ?, deleted_time = ? WHERE experiment_id = ?"
            self._rows(query, stage, None if active else _now(), experiment_id)

    def set_experiment_tag(self, experiment_id: str, name: str, value: str | None) -> None:
        if value is None:
            self._rows("DELETE FROM experiment_tags WHERE key = ? AND experiment_id = ?", name, experiment_id)
        else:
            query = "REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)"
            self._rows(query, name, value, experiment_id)

    def relocate(self, experiment: MlflowExperiment, location: str) -> None:
        with self._transaction():
            for statement in RELOCATION:
                self._connection.execute(statement, {"id": experiment.id, "old": experiment.location, "new": location})

    def oldest_solve(self, experiment_id: str) -> tuple[str, int] | None:
        query = """SELECT run_uuid, end_time FROM runs JOIN tags USING (run_uuid)
            WHERE experiment_id = ? AND status = 'FINISHED' AND key = ? AND value = 'solve' ORDER BY end_time LIMIT 1"""
        for run_id, ended in self._rows(query, experiment_id, ROLE_TAG):
            return self._tags(run_id).get(RUN_TAG, ""), ended
        return None

    def listing(self, experiment_id: str) -> Iterator[MlflowRun]:
        query = """SELECT rowid, run_uuid, lifecycle_stage = 'active', status, artifact_uri FROM runs
            WHERE experiment_id = ? AND rowid > ? ORDER BY rowid LIMIT ?"""
        last = 0
        while page := self._rows(query, experiment_id, last, _RUNS_PER_PAGE):
            for _, run_id, active, status, location in page:
                tags, metrics = self._tags(run_id, LISTED_TAGS), self._latest(run_id, MOVING_METRICS)
                yield MlflowRun(run_id, bool(active), status, tags, metrics, location)
            last = page[-1][0]

    def read(self, run_ids: Sequence[str]) -> list[MlflowRun | Exception]:
        return [self._read(run_id) for run_id in run_ids]

    def write(self, experiment_id: str, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        remaining, experiment = iter(changes), self.experiment(experiment_id)
        assert experiment is not None
        while True:
            rows: _Rows = defaultdict(list)
            page = islice(remaining, _RUNS_PER_TRANSACTION)
            written = [(change.key, self._stage(experiment, change, rows)) for change in page]
            if not written:
                return
            with self._transaction():
                for statement in (*_IN_ORDER, _ADD_DATASET, _ADD_INPUT):
                    self._connection.executemany(statement, rows[statement])
            yield from written

    def delete(self, run_id: str) -> None:
        self._rows("UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?", _now(), run_id)

    def _stage(self, experiment: MlflowExperiment, change: Change, rows: _Rows) -> str:
        """Its files are written at once, so that they are there when its rows are."""
        run_id, tags, dropped = change.run_id or self._new_id(experiment, change), change.tags, change.dropped_tags
        if (change.files or change.dropped_files) and not self._store_files(experiment.location, run_id, change):
            tags, dropped = tags | {NO_ARTIFACTS_TAG: "true"}, [name for name in dropped if name != NO_ARTIFACTS_TAG]
        if change.run_id is None:
            assert change.ending is not None
            about = (run_id, tags[NAME_TAG], tags.get(USER_TAG, "unknown"), *change.ending, change.start_time)
            rows[_ADD_RUN].append((*about, f"{experiment.location}/{run_id}/artifacts", experiment.id))
        else:
            rows[_END_RUN] += [(*change.ending, run_id)] if change.ending else []
            rows[_RENAME_RUN] += [(tags[NAME_TAG], run_id)] if NAME_TAG in tags else []
        rows[_SET_TAG] += [(*tag, run_id) for tag in tags.items()]
        rows[_DROP_TAG] += [(name, run_id) for name in dropped]
        rows[_SET_PARAM] += [(*param, run_id) for param in (change.params | change.revised_params).items()]
        points = [(*point, run_id) for point in change.metrics]
        rows[_ADD_POINT] += points
        rows[_SET_LATEST] += {point[0]: point for point in points}.values()  # a curve's points come in order
        if change.dataset:
            self._stage_dataset(experiment.id, change.dataset, run_id, rows)
        return run_id

    def _store_files(self, location: str, run_id: str, change: Change) -> bool:
        root = folder_at(location)
        if root is None:
            self.artifact_fault = f"{location} is not a folder"
        if root is None or self.artifact_fault:
            return False
        try:
            folder = root / run_id / "artifacts"
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in change.files.items():
                (folder / name).write_bytes(content)
            for name in change.dropped_files:
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):  # the database is on the same disk
                raise
            self.artifact_fault = f"{error.filename}: {error.strerror}"
        return not self.artifact_fault

    def _stage_dataset(self, experiment_id: str, dataset: Dataset, run_id: str, rows: _Rows) -> None:
        rows[_ADD_DATASET].append((uuid.uuid4().hex, experiment_id, *dataset))
        rows[_ADD_INPUT].append((run_id, run_id, experiment_id, dataset.name, dataset.digest))

    def _new_id(self, experiment: MlflowExperiment, change: Change) -> str:
        """Ids that grow with time go at the end of every index, so a run costs the same in a large database.

        A run that is made again, after a kill or in a new database, gets the same id and so leaves no stray files.
        """
        assert change.ending is not None
        run_id = f"{change.ending[1]:012x}{digest([experiment.name, change.key])}"
        return uuid.uuid4().hex if self._rows("SELECT 1 FROM runs WHERE run_uuid = ?", run_id) else run_id

    def _experiment(self, condition: str, *arguments: object) -> MlflowExperiment | None:
        columns = "experiment_id, name, lifecycle_stage = 'active', artifact_location"
        query = f"SELECT {columns} FROM experiments WHERE {condition} ORDER BY experiment_id LIMIT 1"
        for number, name, active, location in self._rows(query, *arguments):
            tags = dict(self._rows("SELECT key, value FROM experiment_tags WHERE experiment_id = ?", number))
            return MlflowExperiment(str(number), name, bool(active), location, tags)
        return None

    def _read(self, run_id: str) -> MlflowRun:
        query = "SELECT lifecycle_stage = 'active', status, artifact_uri FROM runs WHERE run_uuid = ?"
        [(active, status, location)] = self._rows(query, run_id)
        params = dict(self._rows("SELECT key, value FROM params WHERE run_uuid = ?", run_id))
        query = "SELECT 1 FROM inputs WHERE destination_type = 'RUN' AND destination_id = ? AND source_type = 'DATASET'"
        has_dataset, tags = bool(self._rows(query, run_id)), self._tags(run_id)
        return MlflowRun(run_id, bool(active), status, tags, self._latest(run_id), location, params, has_dataset)

    def _tags(self, run_id: str, only: Sequence[str] = ()) -> dict[str, str]:
        return dict(self._rows(f"SELECT key, value FROM tags WHERE run_uuid = ?{_among(only)}", run_id, *only))

    def _latest(self, run_id: str, only: Sequence[str] = ()) -> dict[str, MetricPoint]:
        query = f"SELECT key, value, timestamp, step FROM latest_metrics WHERE run_uuid = ?{_among(only)}"
        return {row[0]: MetricPoint(*row) for row in self._rows(query, run_id, *only)}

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
