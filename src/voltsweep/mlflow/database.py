"""The store's own MLflow database as a file: who may open it, making it, and replacing one that is damaged."""

import os
import shlex
import socket
import sqlite3
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from secrets import token_hex
from urllib.parse import quote, unquote, urlparse

from filelock import FileLock, Timeout

from voltsweep.engine.redaction import public_address
from voltsweep.engine.store import Store, set_aside
from voltsweep.errors import InputError
from voltsweep.mlflow.destination import Blocked

OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""Without these, MLflow contacts outside addresses."""
BUSY_SECONDS = 60
RUNS_AT_ONCE = 12  # to a server
OTHER_SCHEMA = "out-of-date database schema"  # MLflow's words, for a newer one too
RELOCATION = (
    "UPDATE experiments SET artifact_location = :new WHERE experiment_id = :id",
    "UPDATE runs SET artifact_uri = REPLACE(artifact_uri, :old, :new) WHERE experiment_id = :id",
)
"""MLflow has no call that changes where artifacts are."""
_SCHEMES = ("http", "https", "sqlite", "postgresql", "postgres", "mysql", "mssql", "databricks")
_SIGNS_OF_DAMAGE = ("disk image is malformed", "file is not a database", "malformed database schema")


class Replaced(Exception):
    """mlflow.db is no longer the file that was opened."""


def mlflow_environment() -> dict[str, str]:
    return {**os.environ, **OFFLINE}


def usable_uri(uri: str) -> str:
    """For a bare postgresql://, SQLAlchemy looks for another driver than the one that voltsweep[postgresql] has."""
    scheme, colon, rest = uri.partition(":")
    if scheme.partition("+")[0] not in _SCHEMES:
        raise InputError(
            f"the tracking URI '{public_address(uri)}' is not an MLflow server or database. "
            "Give one such as http://HOST:5000, or unset it to use the store's own."
        )
    if scheme not in ("postgresql", "postgres"):
        return uri
    for driver in filter(find_spec, ("psycopg2", "psycopg")):
        return f"postgresql+{driver}{colon}{rest}"
    raise InputError("a PostgreSQL database needs a driver: pip install 'voltsweep[postgresql]'")


def local_uri(store: Store) -> str:
    return f"sqlite:///{quote(str(store.mlflow_path.resolve()))}"


def artifact_folder(store: Store, study: str) -> Path:
    return (store.folder(study) / "artifacts").resolve()


def artifact_location(store: Store, study: str) -> str:
    return artifact_folder(store, study).as_uri()


@lru_cache(maxsize=8)
def folder_at(location: str) -> Path | None:
    """None if artifacts at this location are not in a folder."""
    if location.startswith("file:"):
        return Path(unquote(urlparse(location).path, errors="surrogateescape"))
    return Path(location) if location.startswith("/") else None


def connect(store: Store, timeout: float = BUSY_SECONDS) -> sqlite3.Connection:
    """It never makes the file, which would then be empty."""
    uri = f"{store.mlflow_path.resolve().as_uri()}?mode=rw"
    return sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None)


def schema_revision(connection: sqlite3.Connection) -> str | None:
    """None for a database with no tables."""
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchall():
        return None
    return next((str(number) for (number,) in connection.execute("SELECT * FROM alembic_version").fetchall()), None)


@contextmanager
def reserved_for_this_host(store: Store) -> Iterator[None]:
    """SQLite's write-ahead log lives in shared memory, so all who have the file open must be on one host.

    Each holds a lock on a file with its host's name. The system frees that lock when the process dies.
    """
    folder, host = store.root / ".mlflow.hosts", quote(socket.gethostname(), safe="")
    own = folder / f"{host}@{token_hex(6)}"
    lock = FileLock(own, mode=0o666, thread_local=False)  # so that other users can tell when it is free
    with _guard(store):
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*@*"):
            other = path.name.partition("@")[0]
            try:
                with FileLock(path, timeout=0):
                    path.unlink(missing_ok=True)
            except (Timeout, PermissionError):
                if other != host:
                    raise Blocked(
                        f"a process on the host {unquote(other)} has {store.mlflow_path} open, and SQLite allows only "
                        "one host at a time. Work on that host, wait for that process to end, or use an MLflow server"
                    ) from None
        lock.acquire()
    try:
        yield
    finally:
        with suppress(OSError):
            own.unlink()
        lock.release()


@contextmanager
def local_database(store: Store, warn: Callable[[str], None], check: bool = False) -> Iterator[Callable[[], None]]:
    """Makes it if need be, and sets it aside if it proves damaged. `check` reads all of it to find out.

    It yields a function that raises `Replaced` once the file has been deleted.
    """
    with reserved_for_this_host(store):
        opened = _identity(store)

        def require_same_file() -> None:
            if _identity(store) != opened:
                raise Replaced

        try:
            create_database(store)
            opened = _identity(store)
            with closing(connect(store)) as connection:
                if check and connection.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                    raise sqlite3.DatabaseError(_SIGNS_OF_DAMAGE[0])
                schema_revision(connection)  # from this read on, the log stays while others connect and leave
                yield require_same_file
                require_same_file()
                with suppress(sqlite3.OperationalError):  # then a copy of that one file is whole
                    connection.executescript("PRAGMA busy_timeout = 1000; PRAGMA wal_checkpoint(TRUNCATE)")
        except Exception as error:
            with _guard(store):
                if opened and _identity(store) != opened:
                    raise Replaced from error
                if not any(sign in str(error) for sign in _SIGNS_OF_DAMAGE):
                    raise
                aside = set_aside(store.mlflow_path)
                with suppress(FileNotFoundError):  # it may hold what a recovery needs
                    Path(f"{store.mlflow_path}-wal").rename(f"{aside}-wal")
            warn(
                f"{store.mlflow_path} was damaged, and is now {aside.name}. A new one is filled from the ledger, and "
                "`voltsweep ui` adds the store's other studies. Notes and tags that you made in the UI are not in it."
            )
            raise Replaced from error


def create_database(store: Store) -> None:
    """It is built aside and then moved in: MLflow cannot recover from a creation that was cut short or ran twice."""
    with _guard(store):
        if store.mlflow_path.exists():
            with closing(connect(store)) as connection:
                if schema_revision(connection):
                    return
                has_tables = connection.execute("SELECT 1 FROM sqlite_master").fetchall()
            if has_tables:
                raise sqlite3.DatabaseError(_SIGNS_OF_DAMAGE[0])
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


def migration_advice(store: Store, tracking_uri: str | None) -> str:
    """For a database whose schema is not that of the installed MLflow."""
    upgrade = f"{shlex.quote(sys.executable)} -m mlflow db upgrade"
    if tracking_uri:
        return (
            f"its database was made by another version of MLflow. Install that one, or back up and run `{upgrade} URI`"
        )
    with closing(connect(store)) as connection:
        revision = schema_revision(connection)
    package = find_spec("mlflow")
    scripts = Path(str(package and package.origin)).parent / "store" / "db_migrations" / "versions"
    if not any(scripts.glob(f"{revision}_*.py")):
        return f"{store.mlflow_path} was made by a newer MLflow. Run `pip install --upgrade 'mlflow<4'`"
    return (
        f"{store.mlflow_path} was made by an older MLflow, and needs MLflow's own migration. Keep a copy of the "
        f"file, and run `{upgrade} {shlex.quote(local_uri(store))}`"
    )


def _guard(store: Store) -> FileLock:
    return FileLock(store.root / ".mlflow.lock")


def _identity(store: Store) -> int | None:
    with suppress(FileNotFoundError):
        return store.mlflow_path.stat().st_ino
    return None
