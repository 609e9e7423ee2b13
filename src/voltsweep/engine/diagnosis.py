"""What `doctor` finds, and its checks of the store. They leave the store as it is, and make none."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock

from voltsweep.engine.database import FORMAT, Database, is_damage
from voltsweep.engine.store import DamagedLedgerError, Store, StoreError, sqlite_code
from voltsweep.errors import VoltsweepError

LITTLE_ROOM_BYTES = 10**9
_NO_ROOM_BYTES = 20 * 10**6
_READING_SECONDS = 3.0  # for a database, which may have gigabytes
_TAKE_THE_LOCKS = """
import fcntl, sqlite3, sys
try:
    fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)
    print("file locks")
except BlockingIOError:
    pass
try:
    sqlite3.connect(sys.argv[2], timeout=0).execute("BEGIN IMMEDIATE")
    print("SQLite's locks")
except sqlite3.OperationalError:
    pass
"""


@dataclass(frozen=True)
class Check:
    """One thing that `doctor` looked at."""

    subject: str
    """`ray`, `node NAME`, `store`, `locks`, `ledger`, `mlflow` or `artifacts`."""
    status: Literal["ok", "warning", "failed"]
    """After a warning a study still runs, but is slower or less safe than it could be."""
    finding: str
    """What it saw."""
    remedy: str = ""
    """What to do, unless the status is `ok`."""

    @classmethod
    def failure(cls, subject: str, error: VoltsweepError) -> Self:
        """Such an error says what is wrong in its first sentence, and then what to do."""
        finding, _, remedy = str(error).partition(". ")
        return cls(subject, "failed", finding, remedy)


@dataclass(frozen=True)
class NodeReport:
    """One living node of the cluster, or this machine."""

    name: str
    is_head: bool
    cores: int
    """Those that it offers to Ray."""
    memory_gb: float
    """What Ray found free there as it started."""
    versions: dict[str, str | None] = field(default_factory=dict)
    """Of voltsweep, Python and the libraries. None for one that is not installed."""
    trial_seconds: float | None = None
    """How long it took to start a worker and solve the trial job. None if that failed, or was not tried."""
    compiled: list[str] = field(default_factory=list)
    """The algorithms that it has compiled already."""


@dataclass(frozen=True)
class Diagnosis:
    """What `doctor` found."""

    nodes: list[NodeReport]
    """The head comes first."""
    checks: list[Check]
    """In the order Ray, its nodes, the store, MLflow."""

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "failed" for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """As `doctor --json` prints it."""
        return {"ok": self.ok, **asdict(self)}


def check_store(store: Store) -> list[Check]:
    checks = []
    try:
        store.require_writable()
        with scratch_folder(store) as folder:
            checks += [_check_disk(store, folder), _check_locks(store, folder)]
    except StoreError as error:
        checks.append(Check.failure("store", error))
    except (OSError, sqlite3.Error) as error:
        checks.append(Check.failure("store", StoreError(store.root, error)))
    return [*checks, _check_ledger(store)] if os.path.exists(store.ledger_path) else checks


@contextmanager
def scratch_folder(store: Store) -> Iterator[Path]:
    """On the store's disk: in the store or, where there is none yet, in the folder that would get it."""
    nearest = next(path for path in (store.root, *store.root.absolute().parents) if os.path.lexists(path))
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".doctor-", dir=nearest, ignore_cleanup_errors=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(nearest)) from None
    with scratch as name:
        yield Path(name).absolute()


def read_through(path: Path) -> bool:
    """Raises SQLite's error for a damaged or locked database. False if there was time for only a part of it."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", _READING_SECONDS, uri=True)) as connection:
        deadline = time.monotonic() + _READING_SECONDS
        connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
        connection.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
        try:
            [(verdict,)] = connection.execute("PRAGMA quick_check(1)").fetchall()
        except sqlite3.OperationalError as error:
            if sqlite_code(error) == sqlite3.SQLITE_INTERRUPT:
                return False
            raise
    if verdict != "ok":
        damage = sqlite3.DatabaseError("database disk image is malformed")
        damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise damage
    return True


def size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _check_disk(store: Store, folder: Path) -> Check:
    with (folder / "trial").open("wb") as file:
        file.write(bytes(4096))
        file.flush()
        os.fsync(file.fileno())
    free = shutil.disk_usage(folder).free
    if free < LITTLE_ROOM_BYTES:
        status: Literal["failed", "warning"] = "failed" if free < _NO_ROOM_BYTES else "warning"
        finding = f"the disk of {store.root} has only {size_text(free)} free"
        return Check("store", status, finding, "Make room on it, or name another --store.")
    verb = "written" if store.root.exists() else "made"
    return Check("store", "ok", f"{store.root} can be {verb}, and its disk has {size_text(free)} free")


def _check_locks(store: Store, folder: Path) -> Check:
    """Both kinds of lock are taken, and another process must then fail to take them."""
    lock, database = folder / "lock", folder / "locked.db"
    remedy = "Keep the store on a local disk, or mount this one with locks (for NFS, without nolock)."
    try:
        with FileLock(lock, timeout=0), closing(sqlite3.connect(database, isolation_level=None)) as connection:
            connection.execute("BEGIN EXCLUSIVE")
            command = [sys.executable, "-I", "-S", "-c", _TAKE_THE_LOCKS, str(lock), str(database)]
            rival = subprocess.run(command, capture_output=True, text=True)
    except (OSError, NotImplementedError, sqlite3.Error) as error:
        return Check("locks", "failed", f"the disk of {store.root} refuses locks: {error}", remedy)
    if rival.returncode:
        reason = rival.stderr.strip().rpartition("\n")[2]
        return Check("locks", "failed", f"the disk of {store.root} refuses locks: {reason}", remedy)
    if ignored := rival.stdout.splitlines():
        finding = f"the disk of {store.root} ignores {' and '.join(ignored)}, so two studies could damage the ledger"
        return Check("locks", "failed", finding, remedy)
    if option := store.local_locks():
        finding = f"the disk of {store.root} is mounted with '{option}', so other hosts do not see this one's locks"
        return Check("locks", "warning", finding, "Use the store from one host only, or mount it without that option.")
    running = "".join(f"; '{study}' is running ({holder})" for study, holder in sorted(store.holders().items()))
    return Check("locks", "ok", f"they keep a second process out{running}")


def _check_ledger(store: Store) -> Check:
    path = store.ledger_path
    try:
        is_whole = read_through(path)
        with closing(sqlite3.connect(path, _READING_SECONDS)) as connection:
            [(found,)] = connection.execute("PRAGMA user_version").fetchall()
        if found > FORMAT:
            Database(store, create=False)  # which refuses it
    except VoltsweepError as error:
        return Check.failure("ledger", error)
    except sqlite3.Error as error:
        if sqlite_code(error) == sqlite3.SQLITE_BUSY:
            finding = f"another program has kept {path} locked for {_READING_SECONDS:g} s"
            return Check("ledger", "warning", finding, "Unless that is a study, close it: a study would wait for it.")
        known = DamagedLedgerError(store, str(error)[:60]) if is_damage(error) else StoreError(store.root, error)
        return Check.failure("ledger", known)
    state = "is sound" if is_whole else f"is sound as far as it could be read in {_READING_SECONDS:g} s"
    return Check("ledger", "ok", f"{path} {state}{'; the next study upgrades its format' if found < FORMAT else ''}")
