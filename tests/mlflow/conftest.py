import shutil
from contextlib import ExitStack

import pytest

from tests.ledgers import stored_study_of, tiny_sweep
from voltsweep.engine.store import Store
from voltsweep.mlflow.database import create_database


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """MLflow takes seconds to make one."""
    store = Store(tmp_path_factory.mktemp("mlflow"))
    create_database(store)
    return store.mlflow_path


@pytest.fixture
def study(tmp_path, empty_database):
    """Makes a store with a solved sweep, by default of two runs, and an empty MLflow."""
    with ExitStack() as stack:

        def study(folder="runs", change=lambda record: record, **fields):
            stored = stack.enter_context(stored_study_of(tiny_sweep() | fields, tmp_path / folder, change))
            shutil.copy(empty_database, stored.ledger.store.mlflow_path)
            stored.folder.mkdir(exist_ok=True)
            return stored

        yield study


@pytest.fixture
def other_database(tmp_path, empty_database):
    """Its URI. A database that is given by one is written through MLflow's client."""
    return f"sqlite:///{shutil.copy(empty_database, tmp_path / 'other.db')}"
