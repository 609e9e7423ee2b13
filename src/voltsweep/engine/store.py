"""The folder that holds the ledger, the local MLflow database and a folder per study."""

import os
import re
import socket
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from voltsweep.errors import InputError, VoltsweepError
from voltsweep.formats.text.files import DiskFullError

_NAME = re.compile(r"\w(?:[\w .+=,()-]{0,98}[\w)])?")
_RESERVED = ("ledger.db", "mlflow.db")


class StoreError(VoltsweepError):
    """The store could not be read or written."""

    def __init__(self, root: Path, cause: Exception) -> None:
        super().__init__(
            f"the store {root} cannot be used: {getattr(cause, 'strerror', None) or cause}. Finished work is kept. "
            "Make room on the disk or mend its permissions, and run the same command again."
        )


def composed(name: str) -> str:
    """macOS spells an accented letter as the letter and then the accent, and other systems as one character."""
    return unicodedata.normalize("NFC", name)


def check_study_name(name: str) -> str:
    """Returns it with its accents composed."""
    name = composed(name)
    letters = name[:1] + "".join("a" if unicodedata.category(sign) in ("Mn", "Mc") else sign for sign in name[1:])
    if not _NAME.fullmatch(letters) or name.lower().startswith(_RESERVED):
        raise InputError(
            f"{name!r} cannot be a study's name, which is also its folder's. Use up to 100 letters, digits, spaces "
            f"and . _ - +, begin and end with a letter or digit, and avoid {', '.join(_RESERVED)}."
        )
    return name


@dataclass(frozen=True)
class Store:
    root: Path

    @property
    def ledger_path(self) -> Path:
        return self.root / "ledger.db"

    @property
    def mlflow_path(self) -> Path:
        return self.root / "mlflow.db"

    def folder(self, study: str) -> Path:
        name = check_study_name(study)
        if name.isascii():
            return self.root / name
        spellings = [self.root / spelling for spelling in (name, study, unicodedata.normalize("NFD", name))]
        return next(filter(os.path.isdir, spellings), spellings[0])  # a copy from a Mac may have the other

    def log_path(self, study: str) -> Path:
        return self.folder(study) / "engine.log"

    def report_path(self, study: str) -> Path:
        return self.folder(study) / "report.html"

    @contextmanager
    def claim(self, study: str) -> Iterator[None]:
        """Be the one process that works on a study. The system frees the lock when that process dies."""
        lock = self._lock(study)
        try:
            self.folder(study).mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=1)  # `show` holds it for an instant, to see whether it is free
            holder = f"process {os.getpid()} on {socket.gethostname()}, started {datetime.now():%Y-%m-%d %H:%M:%S}"
            self._holder_path(study).write_text(holder, encoding="utf-8")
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
            self._holder_path(study).unlink(missing_ok=True)
            lock.release()

    @contextmanager
    def blamed_for_a_full_disk(self) -> Iterator[None]:
        """A study's files are not the user's input, whichever of them is the first that does not fit."""
        try:
            yield
        except DiskFullError as error:
            raise StoreError(self.root, error.cause) from error

    def holder(self, study: str) -> str | None:
        """The process that is working on a study, if there is one."""
        try:
            holder = self._holder_path(study).read_text(encoding="utf-8")
            with self._lock(study).acquire(timeout=0):
                return None
        except Timeout:
            return holder
        except OSError:
            return None

    def _lock(self, study: str) -> FileLock:
        return FileLock(self.folder(study) / ".lock")

    def _holder_path(self, study: str) -> Path:
        return self.folder(study) / ".holder"
