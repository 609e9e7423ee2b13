"""The ledger's SQLite file: its tables, its format, and errors that name it.

It keeps SQLite's rollback journal, which needs only file locks. A write-ahead log needs shared memory, and so is not
safe where several hosts use one network disk.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from voltsweep.engine.store import DamagedLedgerError, Store, StoreError, sqlite_code
from voltsweep.errors import InputError
from voltsweep.migrations.ledger import fill_new_tables

FORMAT = 2
TABLES = {
    "studies": """name TEXT PRIMARY KEY, kind TEXT NOT NULL, definition TEXT NOT NULL, revision INTEGER NOT NULL,
        updated_at REAL NOT NULL""",
    "jobs": "key TEXT PRIMARY KEY, summary TEXT NOT NULL, trace TEXT NOT NULL, plan BLOB NOT NULL",
    "outputs": "key TEXT PRIMARY KEY, output BLOB NOT NULL",
    "cities": "key TEXT PRIMARY KEY, instance BLOB NOT NULL",
    "sources": "key TEXT PRIMARY KEY, content BLOB NOT NULL",
    "runs": """study TEXT NOT NULL, key TEXT NOT NULL, position INTEGER NOT NULL, revision INTEGER NOT NULL,
        record TEXT NOT NULL, PRIMARY KEY (study, key)""",
    "copies": "study TEXT NOT NULL, destination TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (study, destination)",
    "origins": "study TEXT PRIMARY KEY, id TEXT NOT NULL, user TEXT, source TEXT, git_commit TEXT",
    "documents": "study TEXT NOT NULL, name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (study, name)",
    "files": "study TEXT NOT NULL, name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (study, name)",
}
BUSY_SECONDS = 120
_KEYS_PER_QUERY = 500
_WRITER_CACHE_KB = 64_000  # holds the index of a million jobs, whose keys arrive in no order


def is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault, and not the disk, its permissions or another process."""
    is_garbled_text = isinstance(error, sqlite3.OperationalError) and str(error).startswith("Could not decode")
    return is_garbled_text or sqlite_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Database:
    def __init__(self, store: Store, create: bool) -> None:
        """Without `create`, a store that does not exist reads as empty, and an older one is left as it is."""
        self._store = store
        try:
            if create:
                store.require_writable()
                store.root.mkdir(parents=True, exist_ok=True)
            location = store.ledger_path if create or store.ledger_path.exists() else ":memory:"
            self._connection = sqlite3.connect(location, timeout=BUSY_SECONDS, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(store.root, error) from error
        try:
            if self._format() < FORMAT:
                self._upgrade() if create else self._read_as_upgraded()
        except BaseException:
            self.close()
            raise
        if create:
            self.rows(f"PRAGMA cache_size = -{_WRITER_CACHE_KB}")

    def close(self) -> None:
        self._connection.close()

    def rows(self, query: str, *arguments: object) -> list[Any]:
        with self._errors_named():
            return self._connection.execute(query, arguments).fetchall()

    def rows_by_key(self, query: str, keys: Iterable[str], *arguments: object) -> Iterator[Any]:
        """`query` ends with the column that is to be among the keys. No lock is held between its pages."""
        wanted = list(keys)
        for start in range(0, len(wanted), _KEYS_PER_QUERY):
            page = wanted[start : start + _KEYS_PER_QUERY]
            yield from self.rows(f"{query} IN ({','.join('?' * len(page))})", *arguments, *page)

    @contextmanager
    def transaction(self, shut_out_readers: bool = False) -> Iterator[sqlite3.Connection]:
        with self._errors_named(), self._connection:
            self._connection.execute("BEGIN EXCLUSIVE" if shut_out_readers else "BEGIN IMMEDIATE")
            yield self._connection

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            if is_damage(error):
                raise DamagedLedgerError(self._store, str(error)[:60]) from error
            raise StoreError(self._store.root, error) from error

    def _format(self) -> int:
        found: int = self.rows("PRAGMA user_version")[0][0]
        if found > FORMAT:
            raise InputError(
                f"the store {self._store.root} was written by a newer voltsweep (ledger format {found}; this one reads "
                f"up to {FORMAT}). It was left untouched. Upgrade voltsweep, or use another --store."
            )
        return found

    def _upgrade(self) -> None:
        with self.transaction() as connection:
            if self._format() == FORMAT:  # another process was first
                return
            for name, columns in TABLES.items():
                connection.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
            connection.execute("CREATE INDEX IF NOT EXISTS runs_by_revision ON runs (study, revision)")
            for (study,) in self.rows("SELECT name FROM studies"):
                if holder := self._store.holder(study):
                    raise InputError(
                        f"the store {self._store.root} has an older format, and cannot be upgraded while the study "
                        f"'{study}' is in use ({holder}). Wait for it or stop it, or use another --store."
                    )
            fill_new_tables(connection, self._store.folder)
            connection.execute(f"PRAGMA user_version = {FORMAT}")

    def _read_as_upgraded(self) -> None:
        """Temporary tables hide the file's own of the same name, and need no right to write."""
        self.rows("PRAGMA temp_store = MEMORY")
        present = {name for (name,) in self.rows("SELECT name FROM sqlite_master")}
        for name in (TABLES.keys() - present) | {"origins"}:
            self.rows(f"CREATE TEMP TABLE {name} ({TABLES[name]})")
        if "origins" in present:
            self.rows("INSERT INTO temp.origins SELECT * FROM main.origins")
        with self._errors_named():
            fill_new_tables(self._connection, self._store.folder)
