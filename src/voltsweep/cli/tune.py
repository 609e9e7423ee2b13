from dataclasses import replace

import typer

from voltsweep.cli.status import FAILED
from voltsweep.cli.study_command import Call, study_command
from voltsweep.cli.terminal import note, say


@study_command
def tune(call: Call) -> None:
    """Tune with Taguchi and Optuna, and cross-check them. Run again, it goes on."""
    from voltsweep.cli.progress import progress_display
    from voltsweep.cli.summary_view import note_how_to_retry, note_troubles, say_where_results_are
    from voltsweep.cli.tuning_view import say_findings, say_verdict, workload
    from voltsweep.reports.writing import write_report_or_warn
    from voltsweep.studies.study_text import read_study_text
    from voltsweep.studies.tuning.preparation import prepare
    from voltsweep.studies.tuning.run import BEST_FILE, check_resumable, run_tuning

    options, store = call.options, call.options.store
    tuning = prepare(read_study_text(call.file))
    check_resumable(tuning, options)
    (say if call.dry_run else note)(workload(tuning))
    if call.dry_run:
        return
    with progress_display() as display:
        outcome = run_tuning(tuning, replace(options, on_progress=display), write_report_or_warn)
    name = outcome.findings["name"]
    say_findings(outcome.findings)
    note_troubles(outcome.records)
    failed = note_how_to_retry(outcome.records, store / name)
    say_where_results_are(name, store, outcome.jobs_run, call.seconds, "the rows and trials")
    if outcome.findings["recommended"]:
        say(f"The recommended parameters, for `solve --params` and sweeps: {store / name / BEST_FILE}")
    say_verdict(outcome.findings)
    if failed:
        raise typer.Exit(FAILED)
