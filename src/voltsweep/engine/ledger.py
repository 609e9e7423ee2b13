"""The record of every job and run, in SQLite. MLflow and all tables are made from it.

It keeps SQLite's rollback journal, because a write-ahead log is not safe on a cluster's network disk.
"""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from voltsweep.engine.records import RunRecord
from voltsweep.engine.store import Store, StoreError
from voltsweep.errors import InputError

FORMAT = 1
_SCHEMA = (
    "CREATE TABLE jobs (key TEXT PRIMARY KEY, summary TEXT NOT NULL, trace TEXT NOT NULL, plan BLOB NOT NULL)",
    "CREATE TABLE cities (key TEXT PRIMARY KEY, instance BLOB NOT NULL)",
    """CREATE TABLE studies (name TEXT PRIMARY KEY, kind TEXT NOT NULL, definition TEXT NOT NULL,
        revision INTEGER NOT NULL, updated_at REAL NOT NULL)""",
    """CREATE TABLE runs (study TEXT NOT NULL, key TEXT NOT NULL, position INTEGER NOT NULL,
        revision INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (study, key))""",
    "CREATE INDEX runs_by_revision ON runs (study, revision)",
    """CREATE TABLE copies (study TEXT NOT NULL, destination TEXT NOT NULL, state TEXT NOT NULL,
        PRIMARY KEY (study, destination))""",
)
_BUSY_SECONDS = 120
_KEYS_PER_QUERY = 500


class StudyEntry(NamedTuple):
    name: str
    kind: str  # sweep or tuning
    definition: str  # the text of its file
    revision: int  # grows with every change to its runs
    updated_at: float


class Ledger:
    def __init__(self, store: Store, create: bool = False) -> None:
        """Without `create`, a store that does not exist reads as empty and is not made."""
        self.store = store
        try:
            if create:
                store.root.mkdir(parents=True, exist_ok=True)
            location = store.ledger_path if create or store.ledger_path.exists() else ":memory:"
            self._connection = sqlite3.connect(location, timeout=_BUSY_SECONDS, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(store.root, error) from error
        if self._format() == 0:
            self._create_tables()

    def close(self) -> None:
        self._connection.close()

    def studies(self) -> dict[str, StudyEntry]:
        return {row[0]: StudyEntry(*row) for row in self._rows("SELECT * FROM studies ORDER BY name")}

    def open_study(self, name: str, kind: str, definition: str) -> None:
        earlier = self.studies().get(name)
        if earlier and earlier.kind != kind:
            raise InputError(
                f"{self.store.root} already has a {earlier.kind} called '{name}'; give this {kind} another name"
            )
        if not earlier or earlier.definition != definition:
            with self._transaction() as connection:
                entry = (name, kind, definition, earlier.revision + 1 if earlier else 0, time.time())
                connection.execute("REPLACE INTO studies VALUES (?, ?, ?, ?, ?)", entry)

    def runs(self, study: str, after_revision: int = -1) -> list[RunRecord]:
        return [record for _, record in self.numbered_runs(study, after_revision)]

    def numbered_runs(self, study: str, after_revision: int = -1) -> list[tuple[int, RunRecord]]:
        query = "SELECT position, record FROM runs WHERE study = ? AND revision > ?"
        rows = sorted(self._rows(query, study, after_revision))
        return [(position, RunRecord(**json.loads(record))) for position, record in rows]

    def save(
        self, study: str, runs: Sequence[tuple[int, RunRecord]], jobs: Mapping[str, tuple[str, str, bytes]]
    ) -> None:
        """Store finished jobs, and runs with their positions, all or none."""
        if not runs and not jobs:
            return
        with self._transaction() as connection:
            connection.executemany(
                "INSERT OR IGNORE INTO jobs VALUES (?, ?, ?, ?)", [(key, *jobs[key]) for key in jobs]
            )
            if runs:
                query = "UPDATE studies SET revision = revision + 1, updated_at = ? WHERE name = ?"
                connection.execute(query, (time.time(), study))
                [(revision,)] = connection.execute("SELECT revision FROM studies WHERE name = ?", (study,))
                rows = ((study, run.key, position, revision, json.dumps(vars(run))) for position, run in runs)
                connection.executemany("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", rows)

    def finished_jobs(self, keys: Iterable[str]) -> set[str]:
        return set(self._by_key("jobs", "key", keys))

    def summaries(self, keys: Iterable[str]) -> dict[str, dict[str, Any]]:
        return {key: json.loads(text) for key, text in self._by_key("jobs", "summary", keys).items()}

    def traces(self, keys: Iterable[str]) -> dict[str, list[list[float]]]:
        return {key: json.loads(text) for key, text in self._by_key("jobs", "trace", keys).items()}

    def plans(self, keys: Iterable[str]) -> dict[str, bytes]:
        return {key: zlib.decompress(packed) for key, packed in self._by_key("jobs", "plan", keys).items()}

    def known_cities(self, keys: Iterable[str]) -> set[str]:
        return set(self._by_key("cities", "key", keys))

    def save_cities(self, instances: Mapping[str, Mapping[str, Any]]) -> None:
        rows = [(key, zlib.compress(json.dumps(instance).encode())) for key, instance in instances.items()]
        if rows:
            with self._transaction() as connection:
                connection.executemany("INSERT OR IGNORE INTO cities VALUES (?, ?)", rows)

    def city(self, key: str) -> Any:
        return json.loads(zlib.decompress(self._by_key("cities", "instance", [key])[key]))

    def copied_state(self, study: str, destination: str) -> str | None:
        """The state of the study when it was last copied whole to a place, such as an MLflow server."""
        rows = self._rows("SELECT state FROM copies WHERE study = ? AND destination = ?", study, destination)
        return rows[0][0] if rows else None

    def mark_copied(self, study: str, destination: str, state: str) -> None:
        with self._transaction() as connection:
            connection.execute("REPLACE INTO copies VALUES (?, ?, ?)", (study, destination, state))

    def _format(self) -> int:
        found: int = self._rows("PRAGMA user_version")[0][0]
        if found > FORMAT:
            raise InputError(
                f"the store {self.store.root} was written by a newer voltsweep (ledger format {found}; this one reads "
                f"up to {FORMAT}). It was left untouched. Upgrade voltsweep, or use another --store."
            )
        return found

    def _create_tables(self) -> None:
        with self._transaction() as connection:
            if self._format() == 0:  # another process may have been first
                for statement in (*_SCHEMA, f"PRAGMA user_version = {FORMAT}"):
                    connection.execute(statement)

    def _by_key(self, table: str, column: str, keys: Iterable[str]) -> dict[str, Any]:
        wanted = list(keys)
        found: dict[str, Any] = {}
        for start in range(0, len(wanted), _KEYS_PER_QUERY):
            chunk = wanted[start : start + _KEYS_PER_QUERY]
            query = f"SELECT key, {column} FROM {table} WHERE key IN ({','.join('?' * len(chunk))})"
            found |= dict(self._rows(query, *chunk))
        return found

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        try:
            return self._connection.execute(query, arguments).fetchall()
        except sqlite3.DatabaseError as error:
            raise StoreError(self.store.root, error) from error

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield self._connection
        except sqlite3.DatabaseError as error:
            raise StoreError(self.store.root, error) from error
