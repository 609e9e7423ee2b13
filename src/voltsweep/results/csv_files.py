"""Write results.csv, zones.csv, traces.csv and scenarios.csv."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.text.files import replace_file, spreadsheet_text
from voltsweep.results.columns import PAGE
from voltsweep.results.runs import runs_of, trace_pages, zones_of
from voltsweep.results.scenarios import fleet_answer, has_scenarios, scenarios_table

_COUNTS = ("budget.evaluations", "stations_built", "vehicles_used", "trucks_used", "trips", "evaluations")


def write_tables(stored: StoredStudy) -> None:
    runs, zones = runs_of(stored).table, zones_of(stored)
    replace_file(stored.folder / "results.csv", _csv_pieces(runs.iloc[rows] for rows in _slices(len(runs))))
    replace_file(stored.folder / "zones.csv", _csv_pieces(map(zones.table, _slices(len(zones.figures)))))
    replace_file(stored.folder / "traces.csv", _trace_pieces(stored))
    if has_scenarios(stored) and (answer := fleet_answer(stored)).scenarios:
        replace_file(stored.folder / "scenarios.csv", _csv_pieces([scenarios_table(answer)]))
    else:
        (stored.folder / "scenarios.csv").unlink(missing_ok=True)


def _trace_pieces(stored: StoredStudy) -> Iterator[bytes]:
    """There may be millions of rows, so they do not pass through pandas."""
    yield b"run,zone,seconds,evaluations,cost\n"
    quoted = cache(_quoted)
    for page in trace_pages(stored):
        lines = (
            f"{run},{quoted(zone)},{seconds},{evaluations if counts else ''},{cost}\n"
            for run, zone, trace, counts in page
            for evaluations, seconds, cost in trace
        )
        yield "".join(lines).encode()


def _quoted(cell: str) -> str:
    text = io.StringIO()
    csv.writer(text).writerow([spreadsheet_text(cell)])
    return text.getvalue().removesuffix("\r\n")


def _slices(rows: int) -> Iterator[slice]:
    """At least one, so that an empty table has its header."""
    return (slice(start, start + 5 * PAGE) for start in range(0, max(rows, 1), 5 * PAGE))


def _csv_pieces(frames: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """The frames have the same columns. Each distinct cell is formatted once, which `to_csv` does not do."""
    for number, frame in enumerate(frames):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not number:
            writer.writerow(frame.columns)
        writer.writerows(zip(*(_cells(str(name), column) for name, column in frame.items()), strict=True))
        yield text.getvalue().encode()


def _cells(name: str, column: "pd.Series[Any]") -> Sequence[str]:
    if column.dtype == object:  # 1, 1.0 and True would count as one value
        return ["" if missing else _text(cell) for cell, missing in zip(column.tolist(), column.isna(), strict=True)]
    codes, values = pd.factorize(column)
    if name in _COUNTS or name.startswith("vehicles_used."):  # an empty cell has turned 3 into 3.0
        values = values.astype("int64")
    texts = map(str if pd.api.types.is_numeric_dtype(column) else _text, values.tolist())
    cells: list[str] = np.array([*texts, ""], dtype=object)[codes].tolist()
    return cells


def _text(cell: Any) -> str:
    return spreadsheet_text(cell) if isinstance(cell, str) else str(cell)
