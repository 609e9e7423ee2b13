"""What every kind of table file is read into: numbered rows of text and numbers."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.model.limits import MAX_SHEET_CELLS, MAX_TABLE_ROWS

Cell = str | float
Rows = list[tuple[int, list[Cell]]]  # with their numbers from 1; no empty row, and no empty cell at the end of one
# How much a row looks like the header, given the next few rows; 0 for not at all.
HeaderScore = Callable[[list[str], Rows], int]

MOST_ROWS_ABOVE = 50
_ROWS_IN_VIEW = 5
_SPACING = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ufffe\uffff]+")


def cell_text(cell: Cell) -> str:
    """A workbook's number as it shows: the id 7 is not 7.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def on_one_line(text: str) -> str:
    """With single spaces, also in place of control characters, which an instance could not hold."""
    return _SPACING.sub(" ", text).strip()


def cell_at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def numbered(rows: Iterable[list[Cell]], path: Path) -> Rows:
    kept = []
    cells_seen = 0
    for number, cells in enumerate(rows, start=1):
        cells_seen += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append((number, cells))
        if len(kept) > MAX_TABLE_ROWS or cells_seen + number > MAX_SHEET_CELLS:
            raise too_large(path)
    return kept


def too_large(path: Path) -> InputError:
    limits = f"{MAX_TABLE_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells"
    return InputError(f"{path}: the table is larger than the limit of {limits}; split it, or delete empty cells")


def best_header(rows: Rows, score: HeaderScore) -> tuple[int, int]:
    """Its score and its position."""
    scores = [
        score([cell_text(cell) for cell in cells], rows[position + 1 : position + 1 + _ROWS_IN_VIEW])
        for position, (_, cells) in enumerate(rows[:MOST_ROWS_ABOVE])
    ] or [0]
    return max(scores), scores.index(max(scores))
