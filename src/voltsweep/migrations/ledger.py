"""Bring a ledger of format 1 up to format 2, which has an origin for every study and all that a tuning keeps."""

import json
import re
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from voltsweep.hashing import digest
from voltsweep.migrations.tunings import documents_of, files_of

_TRIAL_LABEL = re.compile(r"trial (\d+)")


def fill_new_tables(connection: sqlite3.Connection, folder_of: Callable[[str], Path]) -> None:
    """It writes only to `origins`, `documents` and `files`. For a reader those are temporary tables."""
    studies = connection.execute("SELECT name, kind, definition, updated_at FROM studies").fetchall()
    for name, kind, definition, updated_at in studies:
        if not connection.execute("SELECT 1 FROM origins WHERE study = ?", (name,)).fetchall():
            # The first release gave no id. Every copy of a store must come to the same one.
            ends = (run["finished_at"] for run in _runs(connection, name) if run.get("finished_at"))
            study_id = digest([name, min(ends, default=updated_at)])
            connection.execute("INSERT INTO origins (study, id) VALUES (?, ?)", (name, study_id))
        if kind == "tuning":
            found = documents_of(folder_of(name), definition, _runs(connection, name))
            documents = {key: json.dumps(value) for key, value in found.items()}
            for table, texts in (("documents", documents), ("files", files_of(folder_of(name)))):
                rows = [(name, key, zlib.compress(text.encode())) for key, text in texts.items()]
                connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES (?, ?, ?)", rows)


def upgraded_run(run: dict[str, Any]) -> dict[str, Any]:
    """Runs are upgraded as they are read. The first release had a trial's number only in its label."""
    if run["role"] == "summary" and (trial := _TRIAL_LABEL.fullmatch(str(run["asked"].get("label")))):
        run["metrics"].setdefault("trial", int(trial.group(1)))
    return run


def _runs(connection: sqlite3.Connection, study: str) -> Iterator[dict[str, Any]]:
    for (text,) in connection.execute("SELECT record FROM runs WHERE study = ? ORDER BY position", (study,)):
        with suppress(ValueError):  # a damaged run is reported where it is read
            yield json.loads(text)
