"""Find the table in a file: its separator or its sheet, and its header below any title."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NoReturn

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.tables.workbooks import Cell, Rows, is_workbook, numbered, read_sheets
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.numerals import decimal_marks, is_ambiguous, is_number, read_number

HeaderScore = Callable[[list[str]], int]  # how much a row looks like the header; 0 for not at all

_SEPARATORS = (",", ";", "\t", "|")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_MOST_ROWS_ABOVE = 50


def cell_text(cell: Cell) -> str:
    """A workbook's number as it shows: the id 7 is not 7.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


@dataclass
class Grid:
    source: str
    header: list[str]
    header_number: int
    rows: Rows
    separator: str | None  # None in a workbook
    decimal: str | None
    score: int
    widths: Sequence[int] = ()  # of each row of a text file, with its empty cells

    @property
    def headings(self) -> str:
        return ", ".join(repr(heading[:30]) for heading in self.header[:15])

    def refuse(self, number: int, column: int | None, reason: str) -> NoReturn:
        where = "" if column is None else f", column {self.header[column][:60]!r}"
        raise InputError(f"{self.source}, row {number}{where}: {reason}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", VoltsweepWarning, stacklevel=2)

    def column(self, position: int) -> list[Cell]:
        return [cells[position] if position < len(cells) else "" for _, cells in self.rows]

    def require_no_overflow(self) -> None:
        """A cell past the header may be a note, but also the sign that an unquoted separator has shifted the row."""
        width = len(self.header)
        for number, cells in self.rows:
            if len(cells) > width and self.separator:
                advice = "a decimal comma or text with a comma" if self.separator == "," else "text with a separator"
                reason = f"it has {len(cells)} cells, but the header has {width}"
                self.refuse(number, None, f"{reason}. Give each column a heading, and put {advice} in quotes.")
        if self.separator == "," and self.widths:
            full = self.widths[self.header_number - 1]
            longer = [number for number, _ in self.rows if self.widths[number - 1] > full]
            if 0 < len(longer) < len(self.rows):
                self.warn(f"row {longer[0]} has more commas than the header; if one is a decimal comma, quote it")


class Numbers:
    """Reads a table's numbers. What `1,250` means follows from the other cells of its column, or else of the table."""

    def __init__(self, grid: Grid, columns: Iterable[int], degrees: Iterable[int] = ()) -> None:
        self._grid = grid
        self._columns = list(columns)
        self._degrees = list(degrees)
        self._by_column: dict[int, set[str]] = {}
        self._assumed = False

    def read(self, cell: Cell, number: int, column: int) -> float:
        if not isinstance(cell, str):
            return cell
        unsure = is_ambiguous(cell)
        try:
            return read_number(cell, self._decimal(cell, column) if unsure else None)
        except ValueError as error:
            option = ", or name the table as {file: …, decimal: '.'} or {file: …, decimal: ','}" if unsure else ""
            self._grid.refuse(number, column, f"{error}{option}")

    def _marks(self, column: int) -> set[str]:
        if column not in self._by_column:
            texts = [cell for cell in self._grid.column(column) if isinstance(cell, str)]
            self._by_column[column] = decimal_marks(texts)
            if column in self._degrees:  # which never reach a thousand
                self._by_column[column] |= {mark for text in texts for mark in ".," if mark in text}
        return self._by_column[column]

    @cached_property
    def _table_marks(self) -> set[str]:
        return set().union(*map(self._marks, self._columns))

    def _decimal(self, text: str, column: int) -> str | None:
        mark, separator = "." if "." in text else ",", self._grid.separator
        if column in self._degrees:
            return mark
        if self._grid.decimal:
            return self._grid.decimal
        marks = self._marks(column) or self._table_marks
        # Coordinates are often pasted in with points, into a sheet that otherwise has decimal commas.
        if marks == {"."} and separator == ";" and not self._marks(column):
            self._assume(text, ".")
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        if mark == "," or separator == ";":
            return None
        if separator != ",":
            self._assume(text, ".")
        return "."

    def _assume(self, text: str, decimal: str) -> None:
        if not self._assumed:
            self._assumed = True
            self._grid.warn(
                f"{text!r} is read as {read_number(text, decimal):g}. If that is wrong, name the table as "
                "{file: …, decimal: ','}."
            )


def read_grids(table: TableFile, score: HeaderScore) -> dict[str, Grid]:
    """By sheet, or under the name "" for a text file. Where no row looks like a header, the first stands for one."""
    path = Path(table.file)
    content = read_bytes(path)
    if is_workbook(content):
        sheets = {name: rows for name, rows in read_sheets(content, path).items() if rows}
        grids = {name: _grid(f"{path}, sheet {name!r}", rows, None, table, score) for name, rows in sheets.items()}
    else:
        separator, rows, widths = _text_rows(decode(content, path, table.encoding), path, score)
        grids = {"": replace(_grid(str(path), rows, separator, table, score), widths=widths)} if rows else {}
    if not grids:
        raise InputError(f"{path}: it is empty; it needs a header, and rows below that")
    return grids


def choose_grid(grids: dict[str, Grid], table: TableFile, preferred: Sequence[str] = ()) -> Grid:
    """The sheet that is named, or has a `preferred` name, or is the only one with a header."""
    by_name = {name.casefold().strip(): grid for name, grid in grids.items()}
    if table.sheet:
        if table.sheet.casefold() not in by_name:
            hint = "It is no workbook." if "" in grids else suggest(table.sheet, grids)
            raise InputError(f"{table.file}: it has no sheet '{table.sheet}' with anything on it. {hint}")
        return by_name[table.sheet.casefold()]
    for name in map(str.casefold, preferred):
        if name in by_name and by_name[name].score:
            return by_name[name]
    fitting = [name for name, grid in grids.items() if grid.score]
    if len(fitting) > 1:
        raise InputError(
            f"{table.file}: the sheets {', '.join(map(repr, fitting))} could each be meant; "
            f"name one, as in {{file: {Path(table.file).name}, sheet: {fitting[0]}}}"
        )
    return grids[fitting[0]] if fitting else next(iter(grids.values()))


def _best_header(rows: Rows, score: HeaderScore) -> tuple[int, int]:
    """Its score and its position."""
    scores = [score([cell_text(cell) for cell in cells]) for _, cells in rows[:_MOST_ROWS_ABOVE]] or [0]
    return max(scores), scores.index(max(scores))


def _grid(source: str, rows: Rows, separator: str | None, table: TableFile, score: HeaderScore) -> Grid:
    best, position = _best_header(rows, score)
    number, header = rows[position]
    grid = Grid(source, list(map(cell_text, header)), number, rows[position + 1 :], separator, table.decimal, best)
    for above, cells in rows[:position]:
        if sum(is_number(cell_text(cell)) for cell in cells) >= 3:
            grid.warn(f"row {above} holds numbers, but stands above the header and is ignored")
    return grid


def _text_rows(text: str, path: Path, score: HeaderScore) -> tuple[str, Rows, list[int]]:
    def fit(separator: str) -> tuple[int, int]:
        try:
            rows = numbered(islice(_records(start, separator, path, strict=False), 4 * _MOST_ROWS_ABOVE), path)
        except InputError:
            return (-1, 0)
        return _best_header(rows, score)[0], max((len(cells) for _, cells in rows), default=0)

    start = text[:2_000_000]
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=fit)
    widths: list[int] = []

    def measured() -> Iterator[list[Cell]]:
        for cells in _records(text, separator, path, strict=True):
            widths.append(len(cells))
            yield cells

    return separator, numbered(measured(), path), widths


def _records(text: str, separator: str, path: Path, strict: bool) -> Iterator[list[Cell]]:
    """With `strict`, a quote that is never closed is refused: it would swallow the rows after it."""
    text = re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text) if '" ' in text else text
    number = 0
    try:
        for cells in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
            number += 1
            yield [cell.strip().strip("\u200b\ufeff") for cell in cells]
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{path}, row {number + 1}: it cannot be cut into cells ({error}). Close each quote, and double any "
            "that is part of the text."
        ) from None
