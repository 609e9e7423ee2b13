"""The commands for a reviewer's copy of a study: `archive` and `verify`."""

import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import DEFAULT_STORE, AsJson, StoreFolder, StudyName
from voltsweep.cli.progress import ProgressPrinter
from voltsweep.cli.terminal import FAILED, counted, figure, say, say_json, say_table

if TYPE_CHECKING:
    from voltsweep import Verification
    from voltsweep.studies.archive.contents import Difference

_MOST_SHOWN = 30


def archive(
    name: StudyName,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="The zip file. Default: NAME.zip.")] = None,
    anonymous: Annotated[bool, typer.Option("--anonymous", help="Leave out the user, hosts and paths.")] = False,
    store: StoreFolder = DEFAULT_STORE,
) -> None:
    """Write a study, with its instances, solvers, plans and report, as one zip file."""
    with ProgressPrinter() as printer, listening(printer):
        path = voltsweep.archive(name, out, store=store, anonymous=anonymous)
    size = max(0.1, path.stat().st_size / 1e6)
    say(f"Wrote {path} ({size:,.1f} MB). Anybody can check it with: voltsweep verify {shlex.quote(str(path))}")


def verify(
    file: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="A zip file that `voltsweep archive` wrote.")],
    rerun: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also solve N runs again. This runs the archive's code.")
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Price an archive's plans again, and check its tables. Exits 1 if a figure differs."""
    with ProgressPrinter() as printer, listening(printer), redirect_stdout(sys.stderr):  # a solver may print
        found = voltsweep.verify(file, rerun=rerun)
    if as_json:
        lists = {name: [item._asdict() for item in getattr(found, name)] for name in ("differences", "reruns")}
        say_json({"ok": found.ok, **vars(found), **lists})
    else:
        _say_verification(found)
    if not found.ok:
        raise typer.Exit(FAILED)


def _say_verification(found: "Verification") -> None:
    say(f"{found.name}: priced {counted(found.plans, 'plan')} again, and compared {', '.join(found.tables)}.")
    if found.reruns:
        say(f"\nSolved {counted(len(found.reruns), 'run')} again, which runs any solver that the archive holds:")
        rows = [[run.run, run.name, figure(run.stated, 4), figure(run.found, 4)] for run in found.reruns]
        say_table(["run", "name", "stated cost", "cost now"], rows, left=(0, 1))
        if any(run.timed for run in found.reruns):
            say("With a budget of seconds the cost depends on the machine, so another cost is no difference.")
    for sentence in found.notes:
        say(f"Note: {sentence}")
    if found.ok:
        say("No figure differs.")
        return
    first: dict[str, Difference] = {}  # a wrong cost shows in several tables
    for difference in found.differences:
        first.setdefault(difference.run or difference.name, difference)
    for of_runs, noun in ((True, "Runs"), (False, "Files")):
        if group := [difference for difference in first.values() if bool(difference.run) == of_runs]:
            say(f"\n{noun} that differ ({len(group):,}):")
            for run, name, what in group[:_MOST_SHOWN]:
                say(f"  {run} ({name}): {what}" if run else f"  {name}: {what}")
            if group[_MOST_SHOWN:]:
                say(f"  and {len(group) - _MOST_SHOWN:,} more, which --json lists")
