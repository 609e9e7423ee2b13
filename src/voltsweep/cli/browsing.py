"""The commands that look at a store's studies: `show`, `report`, `sync` and `ui`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import DEFAULT_STORE, AsJson, PlanOut, StoreFolder, StudyName, TrackingUri, command_for
from voltsweep.cli.plan_view import PlanPrinter
from voltsweep.cli.progress import ProgressPrinter, resumable
from voltsweep.cli.terminal import counted, figure, note, say, say_json, say_table
from voltsweep.engine.options import Progress
from voltsweep.errors import InputError, VoltsweepError

if TYPE_CHECKING:
    import pandas as pd

    from voltsweep.mlflow.server import Viewing
    from voltsweep.studies.study import Study

_BEST_RUNS_SHOWN = 5


def show(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A study in the store.")] = None,
    run: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="A run's or a scenario's key, or its beginning.")
    ] = None,
    store: StoreFolder = DEFAULT_STORE,
    as_json: AsJson = False,
    out: PlanOut = None,
) -> None:
    """List the studies; or show one's progress, one run's plan, or what a failed run printed."""
    if name is not None and run is not None:
        with listening(_OutputPrinter(as_json)) as printer:
            plan = voltsweep.show(name, run, store=store, out=out)
        printer.show(plan, out, as_json)
        return
    if out:
        raise InputError("--out writes the plan of one run: voltsweep show NAME RUN --out FILE")
    if name is None:
        studies = _records(voltsweep.show(store=store))
        say_json(studies) if as_json else _say_studies(studies) if studies else say(f"{store} has no studies yet.")
        return
    study = voltsweep.show(name, store=store)
    if as_json:
        say_json(
            {
                **study.progress,
                "verdict": study.verdict,
                **{name: _records(getattr(study, name)) for name in ("summary", "scenarios")},
            }
        )
    else:
        _say_study(study, command_for("show", name, store))


class _OutputPrinter(PlanPrinter):
    def __init__(self, as_json: bool) -> None:
        self._say = note if as_json else say

    def solver_printed(self, text: str) -> None:
        self._say(f"What its solver printed:\n{text}")


def _records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = json.loads(table.to_json(orient="records", double_precision=15))
    return records


def _say_studies(studies: list[dict[str, Any]]) -> None:
    columns = ["name", "kind", "state", "runs", "ok", "infeasible", "failed", "pending", "updated"]
    say_table(columns, [[str(study[name]) for name in columns] for study in studies], left=(0, 1, 2, 8))


def _say_study(study: "Study", command: str) -> None:
    from voltsweep.cli.summary_view import say_fleet, say_summary

    progress = study.progress
    holder = f" ({progress['running_as']})" if progress["running_as"] else ""
    say(f"{study.name}: a {progress['kind']}, {progress['state']}{holder}")
    say(
        f"{progress['runs'] - progress['pending']:,} of {counted(progress['runs'], 'run')} and "
        f"{progress['jobs_done']:,} of {counted(progress['jobs'], 'job')} are done; "
        f"{progress['infeasible']:,} infeasible, {progress['failed']:,} failed."
    )
    if verdict := study.verdict:
        say(f"\n{verdict}")
        return
    runs = study.runs
    if runs.empty:
        return
    say()
    say_fleet(study.scenarios)
    say_summary(study.summary)
    best = runs[runs["rpi"] == 0].head(_BEST_RUNS_SHOWN).to_dict("records")
    if best:
        say(f"\nBest runs. See one's plan with: {command} RUN")
        rows = [[row["run"], row["instance"], row["setting"], figure(row["total_cost"])] for row in best]
        say_table(["run", "instance", "setting", "cost"], rows, left=(0, 1, 2))


def report(
    name: StudyName,
    store: StoreFolder = DEFAULT_STORE,
    pdf: Annotated[bool, typer.Option("--pdf", help="Write each figure as PDF too.")] = False,
) -> None:
    """Write a study's report.html, even while it runs."""
    say(f"Wrote {voltsweep.report(name, store=store, pdf=pdf)}, with its figures/ and tables/ beside it.")


def sync(name: StudyName, store: StoreFolder = DEFAULT_STORE, tracking_uri: TrackingUri = None) -> None:
    """Bring MLflow up to date from the ledger, or fill a new server."""
    with resumable(), _MlflowPrinter() as printer, listening(printer):
        voltsweep.sync(name, store=store, tracking_uri=tracking_uri)
    say(f"MLflow at {printer.destination} is up to date with the {counted(printer.runs, 'finished run')} of {name}.")


def ui(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: the study that changed last.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Default: 5000, or a free one.")
    ] = None,
    store: StoreFolder = DEFAULT_STORE,
    tracking_uri: TrackingUri = None,
) -> None:
    """Serve the MLflow UI, and print the link to the study's summary."""
    with _MlflowPrinter() as printer, listening(printer):
        printer.progress(Progress("Starting the MLflow UI"))
        with voltsweep.ui(name, store=store, port=port, tracking_uri=tracking_uri) as link:
            say(f"The runs of {printer.viewing.study}:\n\n{link}\n")
            if printer.viewing.wait:
                note("Press Ctrl-C to stop the server.")
                printer.viewing.wait()
                raise VoltsweepError("the MLflow server has stopped")


class _MlflowPrinter(ProgressPrinter):
    def synced(self, destination: str, runs: int) -> None:
        self.destination, self.runs = destination, runs

    def serving(self, viewing: "Viewing") -> None:
        self.close()
        self.viewing = viewing
