from contextlib import closing

from voltsweep.cli.options import DEFAULT_STORE, StoreFolder, StudyName, TrackingUri
from voltsweep.cli.terminal import counted, say


def sync(name: StudyName, store: StoreFolder = DEFAULT_STORE, tracking_uri: TrackingUri = None) -> None:
    """Bring MLflow up to date from the ledger, or fill a new server."""
    from voltsweep.api.options import engine_options
    from voltsweep.cli.progress import progress_display, resumable
    from voltsweep.engine.ledger import Ledger
    from voltsweep.engine.store import Store
    from voltsweep.engine.stored_study import StoredStudy
    from voltsweep.mlflow.publisher import sync_study

    with resumable(), progress_display() as display:
        options = engine_options(store, tracking_uri=tracking_uri, on_progress=display)
        with closing(Ledger(Store(options.store))) as ledger:
            stored = StoredStudy(ledger, name)
            destination = sync_study(stored, options)
            done = sum(record.status != "pending" for record in stored.stream())
    say(f"MLflow at {destination} is up to date with the {counted(done, 'finished run')} of {name}.")
