"""The commands that run a study: `sweep` and `tune`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import DEFAULT_STORE, StoreFolder, TrackingUri
from voltsweep.cli.progress import ProgressPrinter, resumable
from voltsweep.cli.terminal import FAILED, counted, note, say

if TYPE_CHECKING:
    from voltsweep.studies.sweep.expansion import Sweep
    from voltsweep.studies.sweep.run import SweepOutcome, Workload
    from voltsweep.studies.tuning.preparation import Tuning
    from voltsweep.studies.tuning.run import TuningOutcome

_ADDRESS = "A Ray cluster: HOST:PORT or auto. Default: RAY_ADDRESS, else a local Ray."
_TIMEOUT = "Fail a job that runs longer. Default: twice its budget of seconds (of cpu: ten times) plus 20, else 3600."

StudyFile = Annotated[Path, typer.Argument(metavar="FILE", help="The study's YAML file.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check the file and count the work, but run nothing.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Jobs at a time. Default: one per CPU.")]
Address = Annotated[str | None, typer.Option(metavar="RAY_ADDRESS", help=_ADDRESS)]
UseMlflow = Annotated[bool, typer.Option("--mlflow/--no-mlflow", help="Without MLflow, `sync` can fill it later.")]
JobTimeout = Annotated[float | None, typer.Option(metavar="SECONDS", help=_TIMEOUT)]


def _study_command(function: str, description: str) -> Callable[..., None]:
    """Both commands take the same flags."""

    def command(
        file: StudyFile,
        dry_run: DryRun = False,
        workers: Workers = None,
        address: Address = None,
        store: StoreFolder = DEFAULT_STORE,
        tracking_uri: TrackingUri = None,
        mlflow: UseMlflow = True,
        job_timeout: JobTimeout = None,
    ) -> None:
        from voltsweep.engine.process import stop_on_sigterm

        with stop_on_sigterm(), resumable(), _StudyPrinter(store.expanduser(), dry_run) as printer, listening(printer):
            getattr(voltsweep, function)(
                file,
                store=store,
                workers=workers,
                address=address,
                tracking_uri=tracking_uri,
                mlflow=mlflow,
                job_timeout=job_timeout,
                dry_run=dry_run,
            )
        if printer.some_failed:
            raise typer.Exit(FAILED)

    command.__name__, command.__doc__ = function, description
    return command


sweep = _study_command("sweep", "Run a sweep. Run again, it does only what is missing.")
tune = _study_command("tune", "Tune with Taguchi and Optuna, and cross-check them. Run again, it goes on.")


class _StudyPrinter(ProgressPrinter):
    def __init__(self, store: Path, dry_run: bool) -> None:
        super().__init__()
        self._store, self._started = store, time.monotonic()
        self._say_work = say if dry_run else note  # it is the answer of a dry run
        self.some_failed = False

    def sweep_planned(self, sweep: "Sweep", work: "Workload") -> None:
        excluded = f"{sweep.excluded:,} excluded; " if sweep.excluded else ""
        self._say_work(
            f"{sweep.file.name}: {counted(len(sweep.requests), 'run')} and {counted(work.jobs, 'job')}; {excluded}"
            f"to do: {counted(work.runs_to_do, 'run')} and {counted(work.jobs_to_run, 'job')}"
        )

    def sweep_finished(self, outcome: "SweepOutcome") -> None:
        from voltsweep.cli.summary_view import note_how_to_retry, say_runs, say_where_results_are

        self.close()
        say()
        say_runs(outcome.results)
        say_where_results_are(outcome.name, self._store, outcome.jobs_run, self._seconds, "the runs")
        self.some_failed = note_how_to_retry(outcome.results.read.troubled, self._store / outcome.name)

    def tuning_planned(self, tuning: "Tuning") -> None:
        from voltsweep.cli.tuning_view import workload

        self._say_work(workload(tuning))

    def tuning_finished(self, outcome: "TuningOutcome") -> None:
        from voltsweep.cli.summary_view import note_how_to_retry, note_troubles, say_where_results_are
        from voltsweep.cli.tuning_view import say_findings, say_verdict
        from voltsweep.studies.tuning.run import BEST_FILE

        self.close()
        name = outcome.findings.name
        say_findings(outcome.findings)
        note_troubles(outcome.records)
        self.some_failed = note_how_to_retry(outcome.records, self._store / name)
        say_where_results_are(name, self._store, outcome.jobs_run, self._seconds, "the rows and trials")
        if outcome.findings.recommended:
            say(f"The recommended parameters, for `solve --params` and sweeps: {self._store / name / BEST_FILE}")
        say_verdict(outcome.findings)

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._started
