import shlex
from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli.terminal import say


def init(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if it is missing.")]) -> None:
    """Write a small city with its tables, a sweep and a tuning, to start from."""
    from voltsweep.formats.instances.starter import STARTER_FILES, write_starter

    write_starter(folder)
    say(f"Wrote {', '.join(STARTER_FILES)} in {folder}. Try:\n")
    if folder != Path():
        say(f"  cd {shlex.quote(str(folder))}")
    say("  voltsweep solve city.yaml --out map.png")
    say("  voltsweep sweep sweep.yaml")
    say("  voltsweep tune tuning.yaml")
