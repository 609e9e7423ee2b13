"""The record of every job and run. MLflow and all tables are made from it."""

import getpass
import json
import sqlite3
import subprocess
import time
import zlib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from secrets import token_hex
from typing import Any, NamedTuple, TypeVar

from voltsweep.engine.database import Database
from voltsweep.engine.records import RunRecord
from voltsweep.engine.store import DamagedLedgerError, Store, StoreError, composed
from voltsweep.errors import InputError
from voltsweep.migrations.ledger import upgraded_run

_ALGORITHMS = "algorithms/"  # what the names of their documents begin with
_GIT_SECONDS = 5
_RUNS_PER_PAGE = 500
STUDY_TABLES = ("runs", "copies", "origins", "documents", "files")  # those whose rows belong to one study
UNREADABLE = (zlib.error, ValueError, TypeError, KeyError)  # what decoding a damaged value raises
_Value = TypeVar("_Value")


class Origin(NamedTuple):
    id: str  # tells this study from another store's of the same name; a moved or copied store keeps it
    user: str | None = None  # who last ran it, where that is known
    source: str | None = None  # its file; None if it was given as a mapping
    commit: str | None = None  # of the git repository around that file


class StudyEntry(NamedTuple):
    name: str
    kind: str  # sweep or tuning
    definition: str  # the text of its file
    revision: int  # grows with every change to its runs
    updated_at: float


class Ledger:
    def __init__(self, store: Store, create: bool = False) -> None:
        """Without `create`, a store that does not exist reads as empty and is not made."""
        self.store, self._database = store, Database(store, create)

    def close(self) -> None:
        self._database.close()

    def studies(self) -> dict[str, StudyEntry]:
        return {row[0]: StudyEntry(*row) for row in self._database.rows("SELECT * FROM studies ORDER BY name")}

    def stored_name(self, name: str) -> str:
        """The spelling under which a study is kept, or would be. Accents can be typed in two ways."""
        names = [stored for (stored,) in self._database.rows("SELECT name FROM studies ORDER BY name")]
        return next((stored for stored in names if composed(stored) == composed(name)), composed(name))

    def open_study(self, name: str, kind: str, definition: str, source: Path | None = None) -> None:
        earlier = self.studies().get(name)
        if earlier and earlier.kind != kind:
            raise InputError(
                f"{self.store.root} already has a {earlier.kind} called '{name}'; give this {kind} another name"
            )
        origin = origin_here(self.origin(name).id if earlier else token_hex(10), source)
        redefined = not earlier or earlier.definition != definition
        if redefined or origin != self.origin(name):
            with self._database.transaction() as connection:
                connection.execute("REPLACE INTO origins VALUES (?, ?, ?, ?, ?)", (name, *origin))
                if redefined:
                    entry = (name, kind, definition, earlier.revision + 1 if earlier else 0, time.time())
                    connection.execute("REPLACE INTO studies VALUES (?, ?, ?, ?, ?)", entry)

    def origin(self, study: str) -> Origin:
        [row] = self._database.rows("SELECT id, user, source, git_commit FROM origins WHERE study = ?", study)
        return Origin(*row)

    def save_origin(self, study: str, origin: Origin) -> None:
        """For a copy of a study, which is not of the user who makes it."""
        with self._database.transaction() as connection:
            connection.execute("REPLACE INTO origins VALUES (?, ?, ?, ?, ?)", (study, *origin))

    def runs(self, study: str, after_revision: int = -1) -> list[RunRecord]:
        return list(self.stream(study, after_revision))

    def stream(self, study: str, after_revision: int = -1) -> Iterator[RunRecord]:
        """In the study's order, retired runs too. It reads a page at a time, and holds no lock between pages."""
        query = "SELECT position, key FROM runs WHERE study = ? AND revision > ?"
        keys = [key for _, key in sorted(self._database.rows(query, study, after_revision))]
        for start in range(0, len(keys), _RUNS_PER_PAGE):
            page = keys[start : start + _RUNS_PER_PAGE]
            yield from map(self.runs_by_key(study, page).__getitem__, page)

    def runs_by_key(self, study: str, keys: Iterable[str]) -> dict[str, RunRecord]:
        return {key: record for key, (_, record) in self.placed_runs(study, keys).items()}

    def run_keys(self, study: str) -> list[str]:
        return [key for (key,) in self._database.rows("SELECT key FROM runs WHERE study = ?", study)]

    def placed_runs(self, study: str, keys: Iterable[str]) -> dict[str, tuple[int, RunRecord]]:
        """Those of these runs that are stored, each with its position."""
        rows = self._database.rows_by_key("SELECT key, position, record FROM runs WHERE study = ? AND key", keys, study)
        return {key: (position, self._decoded(decode_run, record, "run", key)) for key, position, record in rows}

    def save(
        self,
        study: str,
        runs: Sequence[tuple[int, RunRecord]],
        jobs: Mapping[str, tuple[str, str, bytes]],
        outputs: Mapping[str, bytes] = {},
    ) -> None:
        """Store runs with their positions, finished jobs, and what jobs printed (compressed), all or none."""
        if not (runs or jobs or outputs):
            return
        printed = [(key, output) for key, output in outputs.items() if output]
        silent = [(key,) for key, output in outputs.items() if not output]  # an earlier attempt may have printed
        with self._database.transaction() as connection:
            new = connection.executemany(
                "INSERT OR IGNORE INTO jobs VALUES (?, ?, ?, ?)", [(k, *jobs[k]) for k in jobs]
            )
            if jobs and new.rowcount < len(jobs):
                runs = [(position, self._from_stored_jobs(run, jobs)) for position, run in runs]
            connection.executemany("REPLACE INTO outputs VALUES (?, ?)", printed)
            connection.executemany("DELETE FROM outputs WHERE key = ?", silent)
            if runs:
                query = "UPDATE studies SET revision = revision + 1, updated_at = ? WHERE name = ?"
                connection.execute(query, (time.time(), study))
                [(revision,)] = connection.execute("SELECT revision FROM studies WHERE name = ?", (study,))
                numbered = ((study, run.key, position, revision, json.dumps(vars(run))) for position, run in runs)
                connection.executemany("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", numbered)

    def finished_jobs(self, keys: Iterable[str]) -> set[str]:
        return set(self._by_key("jobs", "key", keys))

    def summaries(self, keys: Iterable[str]) -> dict[str, dict[str, Any]]:
        return self._values("jobs", "summary", keys, json.loads)

    def traces(self, keys: Iterable[str]) -> dict[str, list[list[float]]]:
        return self._values("jobs", "trace", keys, json.loads)

    def plans(self, keys: Iterable[str]) -> dict[str, bytes]:
        return self._values("jobs", "plan", keys, zlib.decompress)

    def outputs(self, keys: Iterable[str]) -> dict[str, str]:
        """What these jobs printed, where they did."""
        return self._values("outputs", "output", keys, _text)

    def known_cities(self, keys: Iterable[str]) -> set[str]:
        return set(self._by_key("cities", "key", keys))

    def save_cities(self, instances: Mapping[str, Mapping[str, Any]]) -> None:
        rows = [(key, zlib.compress(json.dumps(instance).encode(), level=1)) for key, instance in instances.items()]
        if rows:
            with self._database.transaction() as connection:
                connection.executemany("INSERT OR REPLACE INTO cities VALUES (?, ?)", rows)

    def city(self, key: str) -> Any:
        return json.loads(self._values("cities", "instance", [key], _text)[key])

    def document(self, study: str, name: str) -> Any:
        """What a study has noted beside its runs, such as a tuning's proposals. None if there is no such document."""
        return json.loads(self._texts("documents", study, "name = ?", name).get(name, "null"))

    def documents(self, study: str, prefix: str = "") -> dict[str, Any]:
        """Those whose names begin so, in the order of their names."""
        texts = self._texts("documents", study, "substr(name, 1, ?) = ?", len(prefix), prefix)
        return {name: json.loads(text) for name, text in texts.items()}

    def save_documents(self, study: str, documents: Mapping[str, Any]) -> None:
        """As JSON, all or none. None removes a document."""
        texts = {name: None if value is None else json.dumps(value) for name, value in documents.items()}
        self._save_texts("documents", study, texts)

    def file(self, study: str, name: str) -> str | None:
        """The text of a file of the study's folder that its runs alone cannot give, such as tuning.json."""
        return self._texts("files", study, "name = ?", name).get(name)

    def files(self, study: str) -> dict[str, str]:
        return self._texts("files", study, "TRUE")

    def save_file(self, study: str, name: str, text: str | None) -> None:
        """None removes it."""
        self._save_texts("files", study, {name: text})

    def save_algorithm(
        self, study: str, name: str, version: str, description: Mapping[str, Any], sources: Mapping[str, bytes]
    ) -> None:
        """Note an algorithm as it was when the study ran it. `sources` are its files' contents, by their digests."""
        known = self._by_key("sources", "key", sources)
        if rows := [(key, zlib.compress(content)) for key, content in sources.items() if key not in known]:
            with self._database.transaction() as connection:
                connection.executemany("INSERT OR IGNORE INTO sources VALUES (?, ?)", rows)
        self.save_documents(study, {f"{_ALGORITHMS}{name}/{version}": [name, version, description]})

    def algorithms(self, study: str) -> list[tuple[str, str, dict[str, Any]]]:
        """The name, version and description of each. A study of ledger format 1 has none until it runs again."""
        return list(map(tuple, self.documents(study, _ALGORITHMS).values()))

    def forget_algorithms(self, study: str, names: Container[str]) -> None:
        noted = self.documents(study, _ALGORITHMS)
        self.save_documents(study, {key: None for key, (name, *_) in noted.items() if name in names})

    def source(self, digest: str) -> bytes | None:
        return self._values("sources", "content", [digest], zlib.decompress).get(digest)

    def copied_state(self, study: str, destination: str) -> str | None:
        """The state of the study when it was last copied whole to a place, such as an MLflow server."""
        rows = self._database.rows("SELECT state FROM copies WHERE study = ? AND destination = ?", study, destination)
        return rows[0][0] if rows else None

    def mark_copied(self, study: str, destination: str, state: str) -> None:
        with self._database.transaction() as connection:
            connection.execute("REPLACE INTO copies VALUES (?, ?, ?)", (study, destination, state))

    def rename_study(self, old: str, new: str, files: Mapping[str, str]) -> None:
        """`files` are the texts of its files under the new name."""
        with self._database.transaction() as connection:
            connection.execute("UPDATE studies SET name = ? WHERE name = ?", (new, old))
            for table in STUDY_TABLES:
                connection.execute(f"UPDATE {table} SET study = ? WHERE study = ?", (new, old))
            rows = [(new, name, zlib.compress(text.encode(), 1)) for name, text in files.items()]
            connection.executemany("REPLACE INTO files VALUES (?, ?, ?)", rows)

    def used_only_by(self, study: str) -> tuple[set[str], set[str]]:
        """The keys of its runs' jobs and cities that no run of another study has, whether current or retired."""
        jobs: set[str] = set()
        cities: set[str] = set()
        for record in self.stream(study):
            jobs.update(record.jobs)
            cities.add(record.city)
        for other in self.studies().keys() - {study}:
            for record in self.stream(other):
                jobs.difference_update(record.jobs)
                cities.discard(record.city)
        return jobs, cities

    def delete_study(self, study: str) -> int:
        """With all that it alone uses. Returns the number of finished jobs that went with it.

        While another study runs, every job stays: that study may count on one before its runs are in the ledger.
        """
        with self._database.transaction(shut_out_readers=True) as connection:
            others_run = self.store.holders().keys() - {self.store.folder(study).name}
            jobs, cities = (set(), set()) if others_run else self.used_only_by(study)
            deleted = _delete_keys(connection, "jobs", jobs)
            _delete_keys(connection, "outputs", jobs)
            _delete_keys(connection, "cities", cities)
            connection.execute("DELETE FROM studies WHERE name = ?", (study,))
            for table in STUDY_TABLES:
                connection.execute(f"DELETE FROM {table} WHERE study = ?", (study,))
            if others_run:
                return 0
            described = json.dumps([self.algorithms(other) for other in self.studies()])
            sources = connection.execute("SELECT key FROM sources").fetchall()
            _delete_keys(connection, "sources", [key for (key,) in sources if key not in described])
        with suppress(StoreError):  # without room for a second copy, the freed pages wait for later studies
            self._database.rows("VACUUM")
        return deleted

    def _from_stored_jobs(self, run: RunRecord, unsaved: Mapping[str, object]) -> RunRecord:
        """Another study finished one of these jobs first. With a budget of seconds, its plan differs from ours."""
        if run.status not in ("ok", "infeasible") or not any(key in unsaved for key in run.jobs):
            return run
        summaries = self.summaries(run.jobs)
        return replace(run.solved([summaries[key] for key in run.jobs]), finished_at=run.finished_at)

    def _decoded(self, decode: Callable[[Any], _Value], stored: object, kind: str, key: str) -> _Value:
        try:
            return decode(stored)
        except UNREADABLE as error:
            raise DamagedLedgerError(self.store, f"the {kind} '{key}' cannot be read") from error

    def _values(
        self, table: str, column: str, keys: Iterable[str], decode: Callable[[Any], _Value]
    ) -> dict[str, _Value]:
        rows = self._by_key(table, column, keys)
        return {key: self._decoded(decode, stored, column, key) for key, stored in rows.items()}

    def _texts(self, table: str, study: str, condition: str, *arguments: object) -> dict[str, str]:
        query = f"SELECT name, content FROM {table} WHERE study = ? AND {condition} ORDER BY name"
        return {
            name: self._decoded(_text, packed, "entry", name)
            for name, packed in self._database.rows(query, study, *arguments)
        }

    def _save_texts(self, table: str, study: str, texts: Mapping[str, str | None]) -> None:
        kept = [
            (study, name, zlib.compress(text.encode(), level=1)) for name, text in texts.items() if text is not None
        ]
        removed = [(study, name) for name, text in texts.items() if text is None]
        with self._database.transaction() as connection:
            connection.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?)", kept)
            connection.executemany(f"DELETE FROM {table} WHERE study = ? AND name = ?", removed)

    def _by_key(self, table: str, column: str, keys: Iterable[str]) -> dict[str, Any]:
        return dict(self._database.rows_by_key(f"SELECT key, {column} FROM {table} WHERE key", keys))


def decode_run(text: str) -> RunRecord:
    return RunRecord(**upgraded_run(json.loads(text)))


def _text(packed: bytes) -> str:
    return zlib.decompress(packed).decode()


def _delete_keys(connection: sqlite3.Connection, table: str, keys: Iterable[str]) -> int:
    return max(0, connection.executemany(f"DELETE FROM {table} WHERE key = ?", ((key,) for key in keys)).rowcount)


def origin_here(study_id: str, source: Path | None) -> Origin:
    if source is None:
        return Origin(study_id, _user())
    source = source.absolute()
    return Origin(study_id, _user(), _storable(str(source)), _commit(source.parent))


def _user() -> str | None:
    try:
        return _storable(getpass.getuser())
    except (KeyError, OSError):  # a container's user may have no name
        return None


def _commit(folder: Path) -> str | None:
    command = ["git", "rev-parse", "--verify", "--quiet", "HEAD"]
    try:
        answer = subprocess.run(command, cwd=folder, capture_output=True, timeout=_GIT_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.decode().strip()


def _storable(name: str) -> str:
    """The system's names need not be valid UTF-8."""
    return name.encode(errors="replace").decode()
