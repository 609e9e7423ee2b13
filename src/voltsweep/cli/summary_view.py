"""A study's summary on the terminal."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from voltsweep.cli.options import command_for
from voltsweep.cli.terminal import counted, figure, note, say, say_table
from voltsweep.engine.records import RunRecord
from voltsweep.results.ranking import Results
from voltsweep.results.scenario_findings import sweep_warnings
from voltsweep.results.scenarios import FLEET_EXPLAINED, fleet_answer, fleet_texts, scenarios_table
from voltsweep.results.summary import summary_frame

_MOST_REASONS_SHOWN = 5
_MOST_ROWS_SHOWN = 100


def say_runs(results: Results) -> None:
    """The summary, and what a reader must know beside it."""
    say_fleet(scenarios_table(fleet_answer(results.stored)))
    say_summary(summary_frame(results))
    say()
    note_troubles(results.read.troubled)
    for warning in sweep_warnings(results):
        note(f"warning: {warning}")


def say_fleet(scenarios: pd.DataFrame) -> None:
    """From the rows of scenarios.csv."""
    if scenarios["run"].isna().all():
        return
    header, *rows = fleet_texts(scenarios.head(_MOST_ROWS_SHOWN))
    say_table(header, rows, left=(0, 1, 12))
    if len(rows) < len(scenarios):
        say(f"These are the first {len(rows)} of {len(scenarios):,} scenarios. scenarios.csv has all.")
    say(FLEET_EXPLAINED)
    say()


def say_summary(summary: pd.DataFrame) -> None:
    texts = ["setting", *(["variant"] if summary["variant"].any() else [])]
    figures = {"mean_cost": "mean cost", "best_cost": "best cost", "mean_rpi": "mean RPI %"}
    if summary["mean_gap"].notna().any():
        figures["mean_gap"] = "mean gap %"
    shown = summary.sort_values(["rank", "mean_rpi"], kind="stable").head(_MOST_ROWS_SHOWN).sort_index()
    rows = [
        [
            *(row[name] for name in texts),
            *(figure(row[name]) for name in figures),
            f"{row['feasible']}/{row['runs']}" + (f" ({row['failed']} failed)" if row["failed"] else ""),
            figure(row["mean_seconds"]),
        ]
        for row in shown.to_dict("records")
    ]
    say_table([*texts, *figures.values(), "feasible", "s per run"], rows, left=range(len(texts)))
    if len(shown) < len(summary):
        say(f"These are the {len(shown)} of {len(summary):,} rows that rank highest. results.csv has every run.")
    for remark in summary.attrs["notes"]:
        say(remark)


def note_troubles(records: Sequence[RunRecord]) -> None:
    for status, outcome in (("infeasible", "found no feasible plan"), ("failed", "failed")):
        troubled = [record for record in records if record.status == status]
        if troubled:
            note(f"{counted(len(troubled), 'run')} {outcome}:")
        example = {record.reason: record.name for record in reversed(troubled)}
        for reason, times in Counter(record.reason for record in troubled).most_common(_MOST_REASONS_SHOWN):
            note(f"  {example[reason]}{f' and {times - 1} more' if times > 1 else ''}: {reason}")


def say_where_results_are(name: str, store: Path, jobs_run: int, seconds: float, in_mlflow: str) -> None:
    say(f"Ran {counted(jobs_run, 'job')} in {seconds:.1f} s. Results: {store / name}/")
    if (report := store / name / "report.html").exists():
        say(f"Read the findings in {report}")
    say(f"Browse {in_mlflow} in MLflow with: {command_for('ui', name, store)}")


def note_how_to_retry(records: Sequence[RunRecord], folder: Path) -> bool:
    """Returns whether any run failed."""
    failed = any(record.status == "failed" for record in records)
    if failed:
        note(f"The same command tries the failed runs again. Details: {folder / 'engine.log'}")
    return failed
