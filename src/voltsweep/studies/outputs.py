"""The files in a study's folder. They are written again when its runs have changed, or one is lost or damaged."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.stored_study import StoredStudy, set_aside_and_warn
from voltsweep.hashing import digest
from voltsweep.results.csv_files import write_tables

Reporter = Callable[[StoredStudy], object]
"""Writes the report, or returns False if it could not. It is handed in, because a layer above draws it."""

_TABLES, _REPORT = ("results.csv", "zones.csv"), ("report.html",)  # the ledger knows each group by its first file
_PLACE = "store named in report.html"
_PATTERNS = ("*.csv", "*.html", "*.tex", "figures/*", "tables/*")


def refresh_outputs(stored: StoredStudy, write_report: Reporter | None) -> None:
    """At the end of a study, by the process that runs it."""
    for files, write in ((_TABLES, write_tables), (_REPORT, write_report)):
        if write and not (_is_current(stored, files) and _is_whole(stored, files)) and _write(stored, files, write):
            stored.ledger.mark_copied(stored.name, files[0], str(stored.entry.revision))


def restore_outputs(stored: StoredStudy, write_report: Reporter) -> None:
    """Make again what a study that is not running has lost."""
    if not stored.ledger.store.holder(stored.name):
        stored.restore_files()
        for files, write in ((_TABLES, write_tables), (_REPORT, write_report)):
            if _is_current(stored, files) and not _is_whole(stored, files):
                _write(stored, files, write)


def rewrite_outputs(ledger: Ledger, name: str, write_report: Reporter) -> None:
    """On request, and perhaps beside the process that runs the study. Only that one marks the files as current."""
    while True:
        stored = StoredStudy(ledger, name)
        is_idle = not ledger.store.holder(stored.name)
        if is_idle:
            stored.restore_files()
        for files, write in ((_TABLES, write_tables), (_REPORT, write_report)):
            if is_idle and _is_current(stored, files):
                _set_aside_damaged(stored, files)
            _write(stored, files, write)
        # Had the study ended meanwhile, its final files would now be replaced by older ones.
        if ledger.store.holder(stored.name) or ledger.studies()[stored.name].revision == stored.entry.revision:
            return


def _is_current(stored: StoredStudy, files: tuple[str, ...]) -> bool:
    return stored.ledger.copied_state(stored.name, files[0]) == str(stored.entry.revision)


def _is_whole(stored: StoredStudy, files: tuple[str, ...]) -> bool:
    _set_aside_damaged(stored, files)
    if files == _REPORT and stored.ledger.copied_state(stored.name, _PLACE) not in (None, _place(stored)):
        return False  # its commands name the store where it was
    return all((stored.folder / name).exists() for name in (*files, *_sizes(stored, files)))


def _set_aside_damaged(stored: StoredStudy, files: tuple[str, ...]) -> None:
    """Figures and tables are left alone, since people edit those for their papers."""
    for name, size in _sizes(stored, files).items():
        path = stored.folder / name
        if path.parent == stored.folder and path.suffix != ".tex" and path.exists() and path.stat().st_size != size:
            set_aside_and_warn(path)


def _sizes(stored: StoredStudy, files: tuple[str, ...]) -> dict[str, int]:
    """Of all that was last written with these files."""
    return dict(json.loads(stored.ledger.copied_state(stored.name, f"sizes with {files[0]}") or "{}"))


def _write(stored: StoredStudy, files: tuple[str, ...], write: Reporter) -> bool:
    before = _versions(stored.folder)
    try:
        return write(stored) is not False
    finally:
        sizes = {name: version[0] for name, version in _versions(stored.folder).items() if version != before.get(name)}
        stored.ledger.mark_copied(stored.name, f"sizes with {files[0]}", json.dumps(sizes))
        if files == _REPORT:
            stored.ledger.mark_copied(stored.name, _PLACE, _place(stored))


def _place(stored: StoredStudy) -> str:
    return digest(str(stored.ledger.store.root.resolve()))


def _versions(folder: Path) -> dict[str, tuple[int, int, int]]:
    """A file that is written again has another inode."""
    found = {}
    for path in (path for pattern in _PATTERNS for path in folder.glob(pattern) if not path.name.startswith(".")):
        with suppress(FileNotFoundError):
            status = path.stat()
            found[path.relative_to(folder).as_posix()] = (status.st_size, status.st_ino, status.st_mtime_ns)
    return found
