"""Bring MLflow up to date from the ledger, or fill a new server from it."""

from contextlib import closing

from voltsweep.engine.archive import Archive
from voltsweep.engine.options import Options
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.tracking.publisher import Publisher
from voltsweep.errors import VoltsweepError


def sync_study(archive: Archive, options: Options, only_if_behind: bool = False) -> str:
    """Returns where the runs went. Unless told otherwise it asks MLflow itself, which may have been emptied."""
    store = archive.ledger.store
    with (
        stop_on_sigterm(),
        store.claim(archive.name),
        log_to(store.log_path(archive.name)),
        closing(Publisher(archive.ledger, archive.name, options)) as publisher,
    ):
        if not (only_if_behind and publisher.is_up_to_date()) and (reason := publisher.catch_up(patient=True)):
            raise VoltsweepError(
                f"MLflow at {publisher.destination} did not take all runs ({reason}). Nothing is lost: "
                f"run this again once it is up. The details are in {store.log_path(archive.name)}."
            )
        return publisher.destination
