from dataclasses import replace

import typer

from voltsweep.cli.status import FAILED
from voltsweep.cli.study_command import Call, study_command
from voltsweep.cli.terminal import counted, note, say


@study_command
def sweep(call: Call) -> None:
    """Run a sweep. Run again, it does only what is missing."""
    from voltsweep.cli.progress import progress_display
    from voltsweep.cli.summary_view import note_how_to_retry, note_troubles, say_summary, say_where_results_are
    from voltsweep.reports.writing import write_report_or_warn
    from voltsweep.studies.study_text import read_study_text
    from voltsweep.studies.sweep.expansion import expand
    from voltsweep.studies.sweep.run import count_work, run_sweep
    from voltsweep.studies.tables import summary_table

    options, store = call.options, call.options.store
    expanded = expand(read_study_text(call.file))
    work = count_work(expanded, options)
    (say if call.dry_run else note)(
        f"{work.name}: {counted(len(work.records), 'run')} and {counted(work.jobs, 'job')}; "
        f"to do: {counted(work.runs_to_do, 'run')} and {counted(work.jobs_to_run, 'job')}"
    )
    if call.dry_run:
        return
    with progress_display() as display:
        outcome = run_sweep(expanded, replace(options, on_progress=display), write_report_or_warn)
    say()
    say_summary(summary_table(outcome.records))
    say()
    note_troubles(outcome.records)
    say_where_results_are(work.name, store, outcome.jobs_run, call.seconds, "the runs")
    if note_how_to_retry(outcome.records, store / work.name):
        raise typer.Exit(FAILED)
