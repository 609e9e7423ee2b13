"""Find the table in a file: its sheet, and its header below any title."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.tables.cells import Cell, HeaderScore, Rows, best_header, cell_at, cell_text
from voltsweep.formats.tables.delimited import read_delimited, without_aligning_tabs
from voltsweep.formats.tables.features import is_json, read_features
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.tables.other_files import refuse_other_files
from voltsweep.formats.tables.workbooks import is_workbook, read_sheets
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.numerals import is_number


@dataclass
class Grid:
    source: str
    header: list[str]
    header_number: int  # 0 in GeoJSON, which has no such row
    rows: Rows
    separator: str | None  # None in a workbook and in GeoJSON
    decimal: str | None
    score: int
    widths: Sequence[int] = ()  # of each row of a text file, with its empty cells

    @property
    def headings(self) -> str:
        return ", ".join(repr(heading[:30]) for heading in self.header[:40]) + (", …" if self.header[40:] else "")

    @property
    def row_word(self) -> str:
        return "row" if self.header_number else "feature"

    def place(self, number: int, column: int | None = None) -> str:
        row = f", {self.row_word} {number}" if number else ""
        return self.source + row + ("" if column is None else f", column {self.header[column][:60]!r}")

    def refuse(self, number: int, column: int | None, reason: str) -> NoReturn:
        raise InputError(f"{self.place(number, column)}: {reason}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", VoltsweepWarning, stacklevel=2)

    def column(self, position: int) -> list[Cell]:
        return [cell_at(cells, position) for _, cells in self.rows]

    def overflows(self, cells: list[Cell]) -> bool:
        """A cell past the header may be a note, but also the sign that an unquoted separator has shifted the row."""
        return len(cells) > len(self.header) and self.separator is not None

    def require_fit(self, number: int, cells: list[Cell]) -> None:
        if self.overflows(cells):
            advice = "a decimal comma or text with a comma" if self.separator == "," else "text with a separator"
            reason = f"it has {len(cells)} cells, but the header has {len(self.header)}"
            self.refuse(number, None, f"{reason}. Give each column a heading, and put {advice} in quotes.")

    def warn_of_extra_commas(self) -> None:
        if self.separator == "," and self.widths:
            full = self.widths[self.header_number - 1]
            fitting = [number for number, cells in self.rows if not self.overflows(cells)]
            longer = [number for number in fitting if self.widths[number - 1] > full]
            if 0 < len(longer) < len(fitting):
                self.warn(f"row {longer[0]} has more commas than the header; if one is a decimal comma, quote it")

    def require_no_overflow(self) -> None:
        for number, cells in self.rows:
            self.require_fit(number, cells)
        self.warn_of_extra_commas()


def read_grids(table: TableFile, score: HeaderScore) -> dict[str, Grid]:
    """By sheet, or under the name "" for a text file. Where no row looks like a header, the first stands for one."""
    path = Path(table.file)
    content = read_bytes(path)
    refuse_other_files(content, path)
    if is_workbook(content):
        sheets = {name: rows for name, rows in read_sheets(content, path).items() if rows}
        grids = {name: _grid(f"{path}, sheet {name!r}", rows, None, table, score) for name, rows in sheets.items()}
    elif is_json(text := decode(content, path, table.encoding)) or path.suffix.lower() == ".geojson":
        header, rows = read_features(text, path)
        grids = {"": Grid(str(path), header, 0, rows, None, table.decimal, score(header, rows[:1]))}
    else:
        separator, rows, widths = read_delimited(text, path, score)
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


def _grid(source: str, rows: Rows, separator: str | None, table: TableFile, score: HeaderScore) -> Grid:
    best, position = best_header(rows, score)
    if separator == "\t":
        rows = [*rows[:position], *without_aligning_tabs(rows[position:])]
    number, header = rows[position]
    grid = Grid(source, list(map(cell_text, header)), number, rows[position + 1 :], separator, table.decimal, best)
    for above, cells in rows[:position]:
        if sum(is_number(cell_text(cell)) for cell in cells) >= 3:
            grid.warn(f"row {above} holds numbers, but stands above the header and is ignored")
    return grid
