"""The ledger's SQLite file: its tables, its format, and errors that name the store.

It keeps SQLite's rollback journal, because a write-ahead log is not safe on a cluster's network disk.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from voltsweep.engine.store import Store, StoreError
from voltsweep.errors import InputError

FORMAT = 1
# A table that older releases can ignore needs no new format: a store gains it when it is next written.
_SCHEMA = {
    "jobs": "TABLE jobs (key TEXT PRIMARY KEY, summary TEXT NOT NULL, trace TEXT NOT NULL, plan BLOB NOT NULL)",
    "cities": "TABLE cities (key TEXT PRIMARY KEY, instance BLOB NOT NULL)",
    "studies": """TABLE studies (name TEXT PRIMARY KEY, kind TEXT NOT NULL, definition TEXT NOT NULL,
        revision INTEGER NOT NULL, updated_at REAL NOT NULL)""",
    "runs": """TABLE runs (study TEXT NOT NULL, key TEXT NOT NULL, position INTEGER NOT NULL,
        revision INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (study, key))""",
    "runs_by_revision": "INDEX runs_by_revision ON runs (study, revision)",
    "copies": """TABLE copies (study TEXT NOT NULL, destination TEXT NOT NULL, state TEXT NOT NULL,
        PRIMARY KEY (study, destination))""",
    "origins": "TABLE origins (study TEXT PRIMARY KEY, id TEXT NOT NULL, user TEXT, source TEXT, git_commit TEXT)",
    "outputs": "TABLE outputs (key TEXT PRIMARY KEY, output BLOB NOT NULL)",
}
_BUSY_SECONDS = 120
_KEYS_PER_QUERY = 500
_WRITER_CACHE_KB = 64_000  # holds the index of a million jobs, whose keys arrive in no order


class Database:
    def __init__(self, store: Store, create: bool) -> None:
        """Without `create`, a store that does not exist reads as empty, and one that exists is left as it is."""
        self._root = store.root
        try:
            if create:
                store.root.mkdir(parents=True, exist_ok=True)
            location = store.ledger_path if create or store.ledger_path.exists() else ":memory:"
            self._connection = sqlite3.connect(location, timeout=_BUSY_SECONDS, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(store.root, error) from error
        if self._format() == 0 or (create and self._lacking()):
            self._create_tables()
        if create:
            self.rows(f"PRAGMA cache_size = -{_WRITER_CACHE_KB}")

    def close(self) -> None:
        self._connection.close()

    def has(self, table: str) -> bool:
        return table not in self._lacking()

    def rows(self, query: str, *arguments: object) -> list[Any]:
        try:
            return self._connection.execute(query, arguments).fetchall()
        except sqlite3.DatabaseError as error:
            raise StoreError(self._root, error) from error

    def rows_by_key(self, query: str, keys: Iterable[str], *arguments: object) -> Iterator[Any]:
        """`query` ends with the column that is to be among the keys. No lock is held between its pages."""
        wanted = list(keys)
        for start in range(0, len(wanted), _KEYS_PER_QUERY):
            page = wanted[start : start + _KEYS_PER_QUERY]
            yield from self.rows(f"{query} IN ({','.join('?' * len(page))})", *arguments, *page)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield self._connection
        except sqlite3.DatabaseError as error:
            raise StoreError(self._root, error) from error

    def _format(self) -> int:
        found: int = self.rows("PRAGMA user_version")[0][0]
        if found > FORMAT:
            raise InputError(
                f"the store {self._root} was written by a newer voltsweep (ledger format {found}; this one reads "
                f"up to {FORMAT}). It was left untouched. Upgrade voltsweep, or use another --store."
            )
        return found

    def _lacking(self) -> list[str]:
        present = {name for (name,) in self.rows("SELECT name FROM sqlite_master")}
        return [name for name in _SCHEMA if name not in present]

    def _create_tables(self) -> None:
        with self.transaction() as connection:
            for name in self._lacking():  # another process may have been first
                connection.execute(f"CREATE {_SCHEMA[name]}")
            connection.execute(f"PRAGMA user_version = {FORMAT}")
