import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli import options as shared
from voltsweep.cli.status import FAILED
from voltsweep.cli.terminal import counted, note, say


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    dry_run: shared.DryRun = False,
    workers: shared.Workers = None,
    address: shared.Address = None,
    store: shared.StoreFolder = shared.DEFAULT_STORE,
    tracking_uri: shared.TrackingUri = None,
    mlflow: shared.UseMlflow = True,
    job_timeout: shared.JobTimeout = None,
) -> None:
    """Run a sweep. Run again, it does only what is missing."""
    from voltsweep.api.options import engine_options
    from voltsweep.cli.progress import progress_display, resumable
    from voltsweep.engine.process import stop_on_sigterm

    started = time.monotonic()
    with stop_on_sigterm(), resumable():
        from voltsweep.cli.summary_view import note_how_to_retry, note_troubles, say_summary, say_where_results_are
        from voltsweep.reports.writing import write_report_or_warn
        from voltsweep.studies.study_text import read_study_text
        from voltsweep.studies.sweep.expansion import expand
        from voltsweep.studies.sweep.run import count_work, run_sweep
        from voltsweep.studies.tables import summary_table

        options = engine_options(
            store, workers=workers, address=address, tracking_uri=tracking_uri, mlflow=mlflow, job_timeout=job_timeout
        )
        expanded = expand(read_study_text(file))
        work = count_work(expanded, options)
        (say if dry_run else note)(
            f"{work.name}: {counted(len(work.records), 'run')} and {counted(work.jobs, 'job')}; "
            f"to do: {counted(work.runs_to_do, 'run')} and {counted(work.jobs_to_run, 'job')}"
        )
        if dry_run:
            return
        with progress_display() as display:
            outcome = run_sweep(expanded, replace(options, on_progress=display), write_report_or_warn)
    say()
    say_summary(summary_table(outcome.records))
    say()
    note_troubles(outcome.records)
    say_where_results_are(work.name, store, outcome.jobs_run, time.monotonic() - started, "the runs")
    if note_how_to_retry(outcome.records, store / work.name):
        raise typer.Exit(FAILED)
