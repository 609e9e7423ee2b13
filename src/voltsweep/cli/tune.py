import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli import options as shared
from voltsweep.cli.status import FAILED
from voltsweep.cli.terminal import counted, note, say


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
        from voltsweep.cli.summary_view import note_troubles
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
    folder, failed = store / tuning.file.name, any(record.status == "failed" for record in outcome.records)
    say_findings(outcome.findings)
    note_troubles(outcome.records)
    if failed:
        note(f"The same command tries the failed runs again. Details: {folder / 'engine.log'}")
    say(f"Ran {counted(outcome.jobs_run, 'job')} in {time.monotonic() - started:.1f} s. Results: {folder}/")
    if (report := folder / "report.html").exists():
        say(f"Read the findings in {report}")
    say(f"Browse the rows and trials in MLflow with: {shared.command_for('ui', tuning.file.name, store)}")
    say(f"The recommended parameters, for `solve --params` and sweeps: {folder / BEST_FILE}")
    say_verdict(outcome.findings)
    if failed:
        raise typer.Exit(FAILED)
