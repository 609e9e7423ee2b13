from dataclasses import replace

import typer

from voltsweep.cli.status import FAILED
from voltsweep.cli.study_command import Call, study_command
from voltsweep.cli.terminal import counted, note, say


@study_command
def sweep(call: Call) -> None:
    """Run a sweep. Run again, it does only what is missing."""
    from voltsweep.cli.progress import progress_display
    from voltsweep.cli.summary_view import note_how_to_retry, say_runs, say_where_results_are
    from voltsweep.reports.writing import warm_up, write_report_or_warn
    from voltsweep.studies.study_text import read_study_text
    from voltsweep.studies.sweep.expansion import expand
    from voltsweep.studies.sweep.run import count_work, run_sweep

    options, store = call.options, call.options.store
    expanded = expand(read_study_text(call.file))
    work = count_work(expanded, options)
    excluded = f"{expanded.excluded:,} excluded; " if expanded.excluded else ""
    (say if call.dry_run else note)(
        f"{expanded.file.name}: {counted(len(expanded.requests), 'run')} and {counted(work.jobs, 'job')}; {excluded}"
        f"to do: {counted(work.runs_to_do, 'run')} and {counted(work.jobs_to_run, 'job')}"
    )
    if call.dry_run:
        return
    with progress_display() as display:
        outcome = run_sweep(expanded, replace(options, on_progress=display), write_report_or_warn, warm_up)
    say()
    say_runs(outcome.runs)
    say_where_results_are(outcome.name, store, outcome.jobs_run, call.seconds, "the runs")
    if note_how_to_retry(outcome.runs.troubled, store / outcome.name):
        raise typer.Exit(FAILED)
