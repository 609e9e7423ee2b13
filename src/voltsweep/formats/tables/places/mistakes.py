"""Rows and cells that can be read, but not as they were meant."""

import math
import re
from collections.abc import Sequence

from voltsweep.formats.tables.cells import cell_at, cell_text
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.places.amount_columns import is_numeric
from voltsweep.formats.tables.places.columns import Columns
from voltsweep.formats.tables.places.rows import RowReader
from voltsweep.formats.text.numerals import is_number

_TOTAL = re.compile(r"(grand )?tota+l|sum|somm|gesamt", re.IGNORECASE)


def ends_in_totals(grid: Grid, reader: RowReader, names: Sequence[int]) -> bool:
    """A last row that sums the others would pass for a point. Its name alone is no proof."""
    if not reader.amounts or len(grid.rows) < 3:
        return False
    _, cells = grid.rows[-1]
    if not any(_TOTAL.match(cell_text(cell_at(cells, at))) for at in (0, *names)):
        return False
    column = next(iter(reader.amounts.values()))[1]
    *amounts, last = (
        reader.numbers.read(cell, row, column) if is_numeric(cell) else 0.0
        for (row, _), cell in zip(grid.rows, grid.column(column), strict=True)
    )
    return bool(last) and math.isclose(last, sum(amounts), rel_tol=0.01)


def warn_of_disguised_times(grid: Grid, columns: Columns) -> None:
    """Clock times that have lost their colon or their format pass for numbers."""
    ends = [
        at for at, meaning in columns.meanings.items() if meaning.field in ("earliest", "latest") and not meaning.unit
    ]
    texts = [cell_text(cell) for column in ends for cell in grid.column(column) if cell != ""]
    plain = [text.replace(",", ".") for text in texts if text.strip("0.,") and is_number(text)]
    dotted = all(re.fullmatch(r"[012]?\d\.[0-5][05]", text) for text in plain)
    suspects = [
        text for text in plain if re.fullmatch(r"0\d[0-5]\d", text) or (dotted and text.endswith((".15", ".30", ".45")))
    ]
    if not suspects and columns.at("latest") is not None and all(re.fullmatch(r"0\.\d+", text) for text in plain):
        suspects = plain  # a spreadsheet holds a time as a part of a day
    if suspects:
        grid.warn(
            f"the time {suspects[0]!r} is read as a plain number of time units. If it is a time of day, "
            "write it with a colon, as in 7:30, or format the cells as times."
        )
