from contextlib import ExitStack
from typing import Annotated

import typer

from voltsweep.cli.options import DEFAULT_STORE, StoreFolder, TrackingUri
from voltsweep.cli.terminal import note, say
from voltsweep.errors import VoltsweepError


def ui(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: the study that changed last.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Default: 5000, or a free one.")
    ] = None,
    store: StoreFolder = DEFAULT_STORE,
    tracking_uri: TrackingUri = None,
) -> None:
    """Serve the MLflow UI, and print the link to the runs table."""
    from voltsweep.api.options import engine_options
    from voltsweep.cli.progress import progress_display
    from voltsweep.engine.options import Progress
    from voltsweep.mlflow.server import browse

    with ExitStack() as server:
        with progress_display() as display:
            display(Progress("Starting the MLflow UI"))
            options = engine_options(store, tracking_uri=tracking_uri, on_progress=display)
            viewing = server.enter_context(browse(name, port, options))
        say(f"The runs of {viewing.study}:\n\n{viewing.link}\n")
        if viewing.wait:
            note("Press Ctrl-C to stop the server.")
            viewing.wait()
            raise VoltsweepError("the MLflow server has stopped")
