"""Bring MLflow up to date from the ledger, or fill a new server from it."""

from contextlib import closing

from voltsweep.engine.options import Options
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.engine.tracking.publisher import Publisher
from voltsweep.errors import VoltsweepError


def sync_study(stored: StoredStudy, options: Options, only_if_behind: bool = False) -> str:
    """Returns where the runs went. Unless told otherwise it asks MLflow itself, which may have been emptied."""
    store = stored.ledger.store
    with (
        stop_on_sigterm(),
        store.claim(stored.name),
        log_to(store.log_path(stored.name)),
        closing(Publisher(stored.ledger, stored.name, options)) as publisher,
    ):
        if not (only_if_behind and publisher.is_up_to_date()) and (reason := publisher.catch_up(patient=True)):
            raise VoltsweepError(
                f"MLflow at {publisher.destination} did not take all runs ({reason}). Nothing is lost: "
                f"run this again once it is up. The details are in {store.log_path(stored.name)}."
            )
        return publisher.destination
