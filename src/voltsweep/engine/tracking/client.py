"""Open MLflow: a server, or the store's own database, which is made on first use."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from mlflow import MlflowClient
from sqlalchemy import Engine, event

from voltsweep.engine.store import Store
from voltsweep.engine.tracking.database import artifact_location, local_uri, relocate


def open_experiment(store: Store, study: str, tracking_uri: str | None) -> tuple[MlflowClient, str]:
    if tracking_uri is None:
        _create_database(store)
        relocate(store, [study])
        event.listen(Engine, "connect", _sync_only_at_checkpoints)
    client = MlflowClient(tracking_uri or local_uri(store))
    experiment = client.get_experiment_by_name(study)
    if experiment is None:
        served = tracking_uri is not None and tracking_uri.startswith(("http", "databricks"))
        location = None if served else artifact_location(store, study)
        kind = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens on its GenAI page
        return client, client.create_experiment(study, location, tags=kind)
    if experiment.lifecycle_stage != "active":  # a deleted experiment keeps its name
        client.restore_experiment(experiment.experiment_id)
    return client, experiment.experiment_id


def _sync_only_at_checkpoints(connection: sqlite3.Connection, _: object) -> None:
    """A run is several commits. A power cut can then lose the last of them, which the ledger makes good."""
    connection.execute("PRAGMA synchronous = NORMAL")


def _create_database(store: Store) -> None:
    """It is built aside and then moved in: MLflow cannot recover from a creation that was cut short or ran twice."""
    with FileLock(store.root / ".mlflow.lock"):
        if store.mlflow_path.exists():
            return
        staged = store.root / ".mlflow.new"
        for leftover in (staged, *store.root.glob(".mlflow.new-*"), *store.root.glob("mlflow.db-*")):
            leftover.unlink(missing_ok=True)
        with tempfile.TemporaryDirectory(prefix="voltsweep-") as folder:
            draft = Path(folder, "mlflow.db")
            MlflowClient(f"sqlite:///{quote(str(draft))}").search_experiments(max_results=1)
            with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(staged)) as target:
                source.backup(target)
                target.execute("PRAGMA journal_mode = WAL")  # nearly doubles the runs written per second
        staged.replace(store.mlflow_path)
