"""The store's own MLflow database as a file, and how MLflow is set up."""

import os
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from voltsweep.engine.store import Store, StoreError

OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""Without these, MLflow contacts outside addresses."""
BUSY_SECONDS = 60
RUNS_AT_ONCE = 12  # to a server


def mlflow_environment() -> dict[str, str]:
    return {**os.environ, **OFFLINE}


def local_uri(store: Store) -> str:
    return f"sqlite:///{quote(str(store.mlflow_path.resolve()))}"


def artifact_folder(store: Store, study: str) -> Path:
    return (store.folder(study) / "artifacts").resolve()


def artifact_location(store: Store, study: str) -> str:
    return artifact_folder(store, study).as_uri()


def create_database(store: Store) -> None:
    """It is built aside and then moved in: MLflow cannot recover from a creation that was cut short or ran twice."""
    with FileLock(store.root / ".mlflow.lock"):
        if store.mlflow_path.exists():
            return
        from mlflow import MlflowClient  # takes seconds, and only this needs it

        staged = store.root / ".mlflow.new"
        for leftover in (staged, *store.root.glob(".mlflow.new-*"), *store.root.glob("mlflow.db-*")):
            leftover.unlink(missing_ok=True)
        with tempfile.TemporaryDirectory(prefix="voltsweep-") as folder:
            draft = Path(folder, "mlflow.db")
            MlflowClient(f"sqlite:///{quote(str(draft))}").search_experiments(max_results=1)
            with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(staged)) as target:
                source.backup(target)
                target.execute("PRAGMA journal_mode = WAL")  # the UI then reads while runs are written
        staged.replace(store.mlflow_path)


def experiment_ids(store: Store) -> dict[str, str]:
    if not store.mlflow_path.exists():
        return {}
    try:
        with closing(sqlite3.connect(store.mlflow_path, timeout=BUSY_SECONDS)) as connection:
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
        with closing(sqlite3.connect(store.mlflow_path, timeout=BUSY_SECONDS)) as connection, connection:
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
