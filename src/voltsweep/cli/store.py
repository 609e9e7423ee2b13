"""The commands that look after a store's studies: `compare`, `rename`, `delete` and `repair`."""

import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import DEFAULT_STORE, AsJson, StoreFolder, StudyName, TrackingUri
from voltsweep.cli.progress import ProgressPrinter
from voltsweep.cli.terminal import counted, figure, note, say, say_json, say_table
from voltsweep.errors import VoltsweepError

if TYPE_CHECKING:
    from voltsweep.results.comparison import StudyComparison
    from voltsweep.studies.lifecycle import Deletion

_MOST_INSTANCES_SHOWN = 10
_SETTING = "Only this setting. Given twice: one of A, and one of B."

InMlflowToo = Annotated[bool, typer.Option("--mlflow/--no-mlflow", help="Whether MLflow is changed too.")]


def compare(
    first: Annotated[str, typer.Argument(metavar="A", help="A study. Changes are in percent of its costs.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The study to set against it.")],
    setting: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_SETTING)] = None,
    store: StoreFolder = DEFAULT_STORE,
    as_json: AsJson = False,
) -> None:
    """Compare the costs of two studies, paired by instance and seed."""
    comparison = voltsweep.compare(first, second, store=store, setting=setting)
    if as_json:
        say_json(comparison.to_dict())
        return
    say("\n".join(comparison.verdict))
    _say_what_moved(comparison)
    for caution in comparison.cautions:
        note(f"warning: {caution}")


def _say_what_moved(comparison: "StudyComparison") -> None:
    from voltsweep.results.wording import places_to_show, signed

    moved = comparison.instances[comparison.instances["change"] != 0].head(_MOST_INSTANCES_SHOWN)
    if moved.empty:
        return
    places, rows = min(4, places_to_show(*moved["change"])), []
    for row in moved.to_dict("records"):
        ends = [signed(row[end], places) for end in ("change_low", "change_high") if not math.isnan(row[end])]
        costs = [figure(row["cost_first"]), figure(row["cost_second"])]
        figures = [str(row["seeds"]), *costs, signed(row["change"], places), " to ".join(ends) or "-"]
        rows.append([row["instance"], row["setting_second"], *figures])
    say("\nThe instances that moved most, with their mean costs:")
    headers = ["instance", "setting", "seeds", comparison.first, comparison.second, "change %", "95% interval"]
    say_table(headers, rows, left=(0, 1))


def rename(
    name: StudyName,
    new_name: Annotated[str, typer.Argument(metavar="NEW_NAME", help="Its new name.")],
    store: StoreFolder = DEFAULT_STORE,
    tracking_uri: TrackingUri = None,
    mlflow: InMlflowToo = True,
) -> None:
    """Give a study another name, in the ledger, its folder and MLflow."""
    with ProgressPrinter() as printer, listening(printer):
        folder = voltsweep.rename(name, new_name, store=store, tracking_uri=tracking_uri, mlflow=mlflow)
    say(f"'{name}' is now '{folder.name}', in {folder}. To go on with it, put the new name into its file.")


def delete(
    name: StudyName,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    store: StoreFolder = DEFAULT_STORE,
    tracking_uri: TrackingUri = None,
    mlflow: InMlflowToo = True,
) -> None:
    """Delete a study from the ledger, the disk and MLflow. Jobs that other studies use are kept."""
    with _Asker(yes, mlflow) as asker, listening(asker):
        jobs = voltsweep.delete(name, store=store, tracking_uri=tracking_uri, mlflow=mlflow)
    say(f"Deleted '{name}' and {counted(jobs, 'job')}.")
    if jobs < asker.own_jobs:
        note("Its jobs were kept, because a study that is running may count on them.")


class _Asker(ProgressPrinter):
    def __init__(self, yes: bool, mlflow: bool) -> None:
        super().__init__()
        self._yes, self._mlflow, self.own_jobs = yes, mlflow, 0

    def deleting(self, deletion: "Deletion") -> None:
        self.own_jobs, stored = deletion.own_jobs, deletion.stored
        if self._yes:
            return
        kept = f" It keeps {counted(deletion.shared_jobs, 'job')} that other studies use." * bool(deletion.shared_jobs)
        note(
            f"This deletes the {stored.entry.kind} '{stored.name}' for good: {counted(deletion.runs, 'finished run')}, "
            f"{counted(deletion.own_jobs, 'job')}{', its runs in MLflow' * self._mlflow} and all in {stored.folder}."
            f"{kept}\nDelete it? [y/N]"
        )
        if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
            raise VoltsweepError("nothing was deleted. Answer y, or add --yes.")


def repair(store: StoreFolder = DEFAULT_STORE) -> None:
    """Keep all that can be read of a damaged ledger, and set the damaged file aside."""
    done = voltsweep.repair(store=store)
    if done.damaged_file is None:
        say(f"The ledger of {store} is sound, with {counted(done.jobs_kept, 'finished job')}. Nothing was changed.")
        return
    say(f"The new ledger has {counted(done.jobs_kept, 'finished job')}. The damaged one is now {done.damaged_file}.")
    if done.incomplete:
        say(f"Run these again, to solve what was lost: {', '.join(done.incomplete)}")
    elif not done.jobs_kept:
        say("Run each study again.")
