"""A study's runs, zones and summary as tables."""

from collections.abc import Iterable

import pandas as pd

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.text.files import replace_file
from voltsweep.results.columns import PAGE, csv_pieces
from voltsweep.results.runs import Runs, runs_of, zones_of

__all__ = ["Runs", "finished_runs", "runs_of", "runs_table", "summary_table", "write_tables", "zones_table"]


def finished_runs(stored: StoredStudy) -> list[RunRecord]:
    return [record for record in stored.records if record.role == "solve" and record.status != "pending"]


def runs_table(records: Iterable[RunRecord]) -> pd.DataFrame:
    return Runs(records).table


def summary_table(records: Iterable[RunRecord]) -> pd.DataFrame:
    return Runs(records).summary


def zones_table(stored: StoredStudy) -> pd.DataFrame:
    """A row for each zone of each run. Its RPI is against the best run on that zone."""
    return zones_of(stored).table()


def write_tables(stored: StoredStudy) -> None:
    runs = runs_of(stored).table
    run_pages = (runs.iloc[start : start + 5 * PAGE] for start in range(0, max(len(runs), 1), 5 * PAGE))
    replace_file(stored.folder / "results.csv", csv_pieces(run_pages))
    replace_file(stored.folder / "zones.csv", csv_pieces(zones_of(stored).tables()))
