"""The folder that holds the ledger, the local MLflow database and a folder per study."""

import errno
import itertools
import os
import re
import shlex
import socket
import sqlite3
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from voltsweep.errors import InputError, VoltsweepError
from voltsweep.formats.text.files import DiskFullError

LONGEST_NAME, LONGEST_NAME_BYTES = 100, 255
_NAME = re.compile(rf"\w(?:[\w .+=,()-]{{0,{LONGEST_NAME - 2}}}[\w)])?")
_RESERVED = ("ledger.db", "mlflow.db")
_LOCK, _HOLDER = ".lock", ".holder"
_MOUNTS = Path("/proc/self/mountinfo")
_LOCAL_LOCKS = ("nolock", "local_lock=all", "local_lock=posix", "local_lock=flock", "localflock", "nobrl")

_FULL = "Finished work is kept. Make room on the disk, and run the same command again."
_READ_ONLY = (
    "It can still be read with show, compare, report, ui and sync. To change it, get the right to write there, "
    "or copy the folder and name the copy with --store."
)
_REMEDIES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EROFS: _READ_ONLY,
    errno.ENAMETOOLONG: "Give the study or the store a shorter name.",
    errno.EACCES: "Mend its permissions, or name another --store.",
    errno.ENOTDIR: "Move the file that is in the way, or name another --store.",
    errno.EEXIST: "Move the file that is in the way, or name another --store.",
}
_SQLITE_REMEDIES = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_BUSY: "Another program has kept it locked for minutes. Close that, and run the same command again.",
}
_OTHER_REMEDY = (
    "Check that its disk is there, has room, allows file locks and lets you write. Then run the same command again."
)


class StoreError(VoltsweepError):
    """The store could not be read or written."""

    def __init__(self, root: Path, cause: Exception) -> None:
        if isinstance(cause, OSError):
            where = f" ({cause.filename})" if cause.filename and Path(cause.filename) != root else ""
            reason, remedy = f"{cause.strerror or cause}{where}", _REMEDIES.get(cause.errno or 0)
        else:
            reason, remedy = str(cause), _SQLITE_REMEDIES.get(sqlite_code(cause))
        super().__init__(f"the store {root} cannot be used: {reason}. {remedy or _OTHER_REMEDY}")


class DamagedLedgerError(StoreError):
    def __init__(self, store: "Store", what: str) -> None:
        VoltsweepError.__init__(
            self,
            f"{store.ledger_path} is damaged ({what}). Put back a copy of it, or run "
            f"`{shlex.join(['voltsweep', 'repair', '--store', str(store.root)])}`. That sets the file aside and keeps "
            "all that can be read of it. Each study's command then solves what was lost.",
        )


def sqlite_code(error: Exception) -> int:
    """The kind of an error, without the detail in its upper bits. 0 if SQLite itself did not raise it."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def composed(name: str) -> str:
    """macOS spells an accented letter as the letter and then the accent, and other systems as one character."""
    return unicodedata.normalize("NFC", name)


def check_study_name(name: str) -> str:
    """Returns it with its accents composed."""
    name = composed(name)
    letters = name[:1] + "".join("a" if unicodedata.category(sign) in ("Mn", "Mc") else sign for sign in name[1:])
    if not _NAME.fullmatch(letters) or name.lower().startswith(_RESERVED):
        raise InputError(
            f"{name!r} cannot be a study's name, which is also its folder's. Use up to {LONGEST_NAME} letters, digits, "
            f"spaces and . _ - +, begin and end with a letter or digit, and avoid {', '.join(_RESERVED)}."
        )
    return name


def set_aside(path: Path, why: str = "damaged") -> Path:
    """Give a file a name that says why and when it was taken out of use. Returns that name."""
    stem = f"{path.name}.{why}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (path.with_name(f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


@dataclass(frozen=True)
class Store:
    root: Path

    @property
    def ledger_path(self) -> Path:
        return self.root / "ledger.db"

    @property
    def mlflow_path(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def is_read_only(self) -> bool:
        paths = (self.root, self.ledger_path)
        return os.path.exists(self.ledger_path) and not all(os.access(path, os.W_OK) for path in paths)

    def require_writable(self) -> None:
        if self.is_read_only:
            raise StoreError(self.root, OSError(errno.EROFS, "it is read-only"))

    def folder(self, study: str) -> Path:
        name = check_study_name(study)
        if name.isascii():
            return self.root / name
        spellings = [self.root / spelling for spelling in (name, study, unicodedata.normalize("NFD", name))]
        return next(filter(os.path.isdir, spellings), spellings[0])  # a copy from a Mac may have the other

    def fits(self, study: str) -> bool:
        """Disks count a name in bytes, and a letter takes up to four."""
        return len(os.fsencode(composed(study))) <= self._longest_name()

    def check_name(self, study: str) -> None:
        """Refuse a name that cannot be a folder here."""
        if not self.fits(check_study_name(study)):
            raise InputError(
                f"the name '{study}' takes {len(os.fsencode(composed(study)))} bytes, and the disk of {self.root} "
                f"allows {self._longest_name()} for a folder. Give the study a shorter name."
            )

    def log_path(self, study: str) -> Path:
        return self.folder(study) / "engine.log"

    def report_path(self, study: str) -> Path:
        return self.folder(study) / "report.html"

    @contextmanager
    def claim(self, study: str) -> Iterator[None]:
        """Be the one process that works on a study. The system frees the lock when that process dies."""
        self._refuse_a_second_host()
        folder = self.folder(study)
        lock = FileLock(folder / _LOCK)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=1)  # `show` holds it for an instant, to see whether it is free
            holder = f"process {os.getpid()} on {socket.gethostname()}, started {datetime.now():%Y-%m-%d %H:%M:%S}"
            (folder / _HOLDER).write_text(holder, encoding="utf-8")
        except Timeout:
            raise InputError(
                f"the study '{study}' is already running in {self.root} ({self.holder(study)}). "
                "Wait for it or stop it, or give this study another name."
            ) from None
        except OSError as error:
            lock.release()
            raise StoreError(self.root, error) from error
        try:
            yield
        finally:
            (folder / _HOLDER).unlink(missing_ok=True)
            lock.release()

    def move_folder(self, study: str, target: Path) -> None:
        """For the process that has claimed the study."""
        try:
            self.folder(study).rename(target)
            (target / _HOLDER).unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(self.root, error) from error

    @contextmanager
    def naming_a_full_disk(self) -> Iterator[None]:
        """A study's files are not the user's input, whichever of them is the first that does not fit."""
        try:
            yield
        except DiskFullError as error:
            raise StoreError(self.root, error.cause) from error

    def holder(self, study: str) -> str | None:
        """The process that is working on a study, if there is one."""
        return _holder(self.folder(study))

    def holders(self) -> dict[str, str]:
        """The same for all studies that are being worked on, by their folders' names."""
        return {path.parent.name: holder for path in self.root.glob(f"*/{_HOLDER}") if (holder := _holder(path.parent))}

    def local_locks(self) -> str | None:
        """The option, if the store is on a network disk that is mounted so that other hosts do not see our locks."""
        root, options = self.root.resolve(), {}
        with suppress(OSError):
            for fields in map(str.split, _MOUNTS.read_text(errors="surrogateescape").splitlines()):
                mounted_at = Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), fields[4]))
                if root.is_relative_to(mounted_at):
                    options[len(mounted_at.parts)] = fields[-1].split(",")
        return next((option for option in _LOCAL_LOCKS if options and option in options[max(options)]), None)

    def _refuse_a_second_host(self) -> None:
        for path in self.root.glob(f"*/{_HOLDER}") if (option := self.local_locks()) else ():
            with suppress(OSError):
                if f" on {socket.gethostname()}," not in (holder := path.read_text(encoding="utf-8")):
                    raise InputError(
                        f"the store {self.root} is in use on another host ({holder}), and its disk is mounted with "
                        f"'{option}', so the two would not see each other's locks and could damage the ledger. "
                        f"Wait for it, or use another --store. If that process has died, delete {path}."
                    )

    def _longest_name(self) -> int:
        for folder in (self.root, *self.root.absolute().parents):
            with suppress(OSError):
                return min(LONGEST_NAME_BYTES, os.pathconf(folder, "PC_NAME_MAX"))
        return LONGEST_NAME_BYTES


def _holder(folder: Path) -> str | None:
    try:
        holder = (folder / _HOLDER).read_text(encoding="utf-8")
        with FileLock(folder / _LOCK).acquire(timeout=0):
            return None
    except Timeout:
        return holder
    except OSError:
        return None
