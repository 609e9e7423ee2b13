"""Open a store's studies in the MLflow UI."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.process import stop_on_sigterm
from voltsweep.engine.redaction import public_address
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.engine.sync import sync_study
from voltsweep.engine.tracking.database import local_uri, relocate
from voltsweep.engine.tracking.publisher import experiment_id
from voltsweep.engine.tracking.server import serve
from voltsweep.engine.tracking.view import runs_table_link
from voltsweep.errors import InputError


class Viewing(NamedTuple):
    study: str
    link: str
    wait: Callable[[], object] | None  # until the server stops; None where the server is someone else's


@contextmanager
def browse(name: str | None, port: int | None, options: Options) -> Iterator[Viewing]:
    """With no name, the link leads to the study that changed last."""
    store, uri = Store(options.store), options.tracking_uri
    with closing(Ledger(store)) as ledger:
        studies = ledger.studies()
        if not studies:
            raise InputError(f"the store {store.root} has no studies. Run a sweep first, or name another --store.")
        stored = StoredStudy(ledger, name or max(studies.values(), key=lambda study: study.updated_at).name)
        if uri is None:
            relocate(store, studies)
        if not store.holder(stored.name):
            sync_study(stored, options, only_if_behind=True)
        experiment = experiment_id(ledger, stored.name, uri)
        if experiment is None:
            raise InputError(f"'{stored.name}' is running and has no runs in this MLflow yet; try again in a moment")
    if uri and uri.startswith("http"):
        yield Viewing(stored.name, runs_table_link(public_address(uri), experiment), None)
        return
    with stop_on_sigterm(), serve(uri or local_uri(store), port) as (server, process):
        yield Viewing(stored.name, runs_table_link(server, experiment), process.wait)
