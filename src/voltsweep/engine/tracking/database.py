"""The store's own MLflow database, as far as it can be handled without importing MLflow."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from urllib.parse import quote

from voltsweep.engine.store import Store, StoreError

OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""Without these, MLflow contacts outside addresses."""
_BUSY_SECONDS = 60


def mlflow_environment() -> dict[str, str]:
    return {**os.environ, **OFFLINE}


def local_uri(store: Store) -> str:
    return f"sqlite:///{quote(str(store.mlflow_path.resolve()))}"


def artifact_location(store: Store, study: str) -> str:
    return (store.folder(study) / "artifacts").resolve().as_uri()


def experiment_ids(store: Store) -> dict[str, str]:
    if not store.mlflow_path.exists():
        return {}
    try:
        with closing(sqlite3.connect(store.mlflow_path, timeout=_BUSY_SECONDS)) as connection:
            query = "SELECT name, experiment_id FROM experiments WHERE lifecycle_stage = 'active'"
            return {name: str(number) for name, number in connection.execute(query)}
    except sqlite3.DatabaseError as error:
        raise StoreError(store.root, error) from error


def fold_in_log(store: Store) -> None:
    """Leave all runs in mlflow.db itself, so that a copy of that one file is whole."""
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(store.mlflow_path, timeout=1)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def relocate(store: Store, studies: Iterable[str]) -> None:
    """MLflow keeps artifacts by absolute path, and has no call to change one. After a move they would be missing."""
    if not store.mlflow_path.exists():
        return
    try:
        with closing(sqlite3.connect(store.mlflow_path, timeout=_BUSY_SECONDS)) as connection, connection:
            for study in studies:
                location = artifact_location(store, study)
                query = "SELECT experiment_id FROM experiments WHERE name = ? AND artifact_location != ?"
                for (number,) in connection.execute(query, (study, location)).fetchall():
                    query = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                    connection.execute(query, (location, number))
                    query = (
                        "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' WHERE experiment_id = ?"
                    )
                    connection.execute(query, (location, number))
    except sqlite3.DatabaseError as error:
        raise StoreError(store.root, error) from error
