from typing import Annotated

import typer

from voltsweep.cli.options import DEFAULT_STORE, StoreFolder, StudyName
from voltsweep.cli.terminal import say


def report(
    name: StudyName,
    store: StoreFolder = DEFAULT_STORE,
    pdf: Annotated[bool, typer.Option("--pdf", help="Write each figure as PDF too.")] = False,
) -> None:
    """Write a study's report.html, even while it runs."""
    from voltsweep.api import reporting

    say(f"Wrote {reporting.report(name, store=store, pdf=pdf)}, with its figures/ and tables/ beside it.")
