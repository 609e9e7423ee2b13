"""The files in a study's folder, which are written again only when its runs have changed."""

from collections.abc import Callable

from voltsweep.engine.archive import Archive
from voltsweep.engine.ledger import Ledger
from voltsweep.studies.tables import write_tables

Reporter = Callable[[Archive], object]
"""Writes the report, or returns False if it could not. It is handed in, because a layer above draws it."""


def refresh_outputs(archive: Archive, write_report: Reporter | None) -> None:
    _refresh(archive, ("results.csv", "zones.csv"), write_tables)
    if write_report:
        _refresh(archive, ("report.html",), write_report)


def _refresh(archive: Archive, files: tuple[str, ...], write: Reporter) -> None:
    ledger, revision = archive.ledger, str(archive.entry.revision)
    present = all((archive.folder / name).exists() for name in files)
    if (not present or ledger.copied_state(archive.name, files[0]) != revision) and write(archive) is not False:
        ledger.mark_copied(archive.name, files[0], revision)


def rewrite_outputs(ledger: Ledger, name: str, write_report: Reporter) -> None:
    """On request, and perhaps beside the process that runs the study. Only that one marks the files as current."""
    while True:
        archive = Archive(ledger, name)
        write_tables(archive)
        write_report(archive)
        # Had the study ended meanwhile, its final files would now be replaced by older ones.
        if ledger.store.holder(archive.name) or ledger.studies()[archive.name].revision == archive.entry.revision:
            return
