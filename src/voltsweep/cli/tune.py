import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli import options as shared
from voltsweep.cli.status import FAILED
from voltsweep.cli.terminal import note, say


def tune(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A tuning file.")],
    dry_run: shared.DryRun = False,
    workers: shared.Workers = None,
    address: shared.Address = None,
    store: shared.StoreFolder = shared.DEFAULT_STORE,
    tracking_uri: shared.TrackingUri = None,
    mlflow: shared.UseMlflow = True,
    job_timeout: shared.JobTimeout = None,
) -> None:
    """Tune with Taguchi and Optuna, and cross-check them. Run again, it goes on."""
    from voltsweep.api.options import engine_options
    from voltsweep.cli.progress import progress_display, resumable
    from voltsweep.engine.process import stop_on_sigterm

    started = time.monotonic()
    with stop_on_sigterm(), resumable():
        from voltsweep.cli.summary_view import note_how_to_retry, note_troubles, say_where_results_are
        from voltsweep.cli.tuning_view import say_findings, say_verdict, workload
        from voltsweep.reports.writing import write_report_or_warn
        from voltsweep.studies.study_text import read_study_text
        from voltsweep.studies.tuning.preparation import prepare
        from voltsweep.studies.tuning.run import BEST_FILE, check_resumable, run_tuning

        options = engine_options(
            store, workers=workers, address=address, tracking_uri=tracking_uri, mlflow=mlflow, job_timeout=job_timeout
        )
        tuning = prepare(read_study_text(file))
        check_resumable(tuning, options)
        (say if dry_run else note)(workload(tuning))
        if dry_run:
            return
        with progress_display() as display:
            outcome = run_tuning(tuning, replace(options, on_progress=display), write_report_or_warn)
    name = tuning.file.name
    say_findings(outcome.findings)
    note_troubles(outcome.records)
    failed = note_how_to_retry(outcome.records, store / name)
    say_where_results_are(name, store, outcome.jobs_run, time.monotonic() - started, "the rows and trials")
    say(f"The recommended parameters, for `solve --params` and sweeps: {store / name / BEST_FILE}")
    say_verdict(outcome.findings)
    if failed:
        raise typer.Exit(FAILED)
