"""The files in a study's folder, which are written again only when its runs have changed."""

from collections.abc import Callable

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.csv_files import write_tables

Reporter = Callable[[StoredStudy], object]
"""Writes the report, or returns False if it could not. It is handed in, because a layer above draws it."""


def refresh_outputs(stored: StoredStudy, write_report: Reporter | None) -> None:
    _refresh(stored, ("results.csv", "zones.csv"), write_tables)
    if write_report:
        _refresh(stored, ("report.html",), write_report)


def _refresh(stored: StoredStudy, files: tuple[str, ...], write: Reporter) -> None:
    ledger, revision = stored.ledger, str(stored.entry.revision)
    present = all((stored.folder / name).exists() for name in files)
    if (not present or ledger.copied_state(stored.name, files[0]) != revision) and write(stored) is not False:
        ledger.mark_copied(stored.name, files[0], revision)


def rewrite_outputs(ledger: Ledger, name: str, write_report: Reporter) -> None:
    """On request, and perhaps beside the process that runs the study. Only that one marks the files as current."""
    while True:
        stored = StoredStudy(ledger, name)
        write_tables(stored)
        write_report(stored)
        # Had the study ended meanwhile, its final files would now be replaced by older ones.
        if ledger.store.holder(stored.name) or ledger.studies()[stored.name].revision == stored.entry.revision:
            return
