"""Find the table in a file (its sheet, and its header below any title), and read its numbers."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NoReturn

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.tables.cells import Cell, HeaderScore, Rows, best_header, cell_at, cell_text
from voltsweep.formats.tables.delimited import read_delimited, without_aligning_tabs
from voltsweep.formats.tables.geojson import is_json, read_features
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.tables.workbooks import is_workbook, read_sheets
from voltsweep.formats.text.documents import refuse_javascript
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.formats.text.quantities import decimal_marks, is_ambiguous, is_number, read_number

_CONVERT = "Download it as CSV or GeoJSON, or convert it with QGIS or `ogr2ogr -f GeoJSON`."
_UNPACK = "Unpack it, and name the table inside."
_BY_START = {
    rb"\x00\x00\x27\x0a": f"a shapefile. {_CONVERT}",
    rb"SQLite format 3\x00": f"a GeoPackage or another database. {_CONVERT}",
    rb"PAR1\x15": f"a Parquet file. {_CONVERT}",
    rb"%PDF-": "a PDF document. Download the table as CSV, Excel or GeoJSON.",
    rb"\x1f\x8b": f"a gzip archive. {_UNPACK}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "a web page. Download the table itself, by its raw link.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|kml|gpx|osm|wfs:)": f"XML, such as KML, GPX or GML. {_CONVERT}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`.",
}
_IN_A_WORKBOOK = ("[Content_Types].xml", "mimetype", "xl/workbook.xml", "xl/workbook.bin", "content.xml")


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
    _refuse_other_files(content, path)
    if is_workbook(content):
        sheets = {name: rows for name, rows in read_sheets(content, path).items() if rows}
        grids = {name: _grid(f"{path}, sheet {name!r}", rows, None, table, score) for name, rows in sheets.items()}
    elif is_json(text := decode(content, path, table.encoding)) or path.suffix.lower() == ".geojson":
        header, rows = read_features(text, path)
        grids = {"": Grid(str(path), header, 0, rows, None, table.decimal, score(header, rows[:1]))}
    else:
        refuse_javascript(text, str(path))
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


def _refuse_other_files(content: bytes, path: Path) -> None:
    kind = next((kind for start, kind in _BY_START.items() if re.match(start, content[:200])), None)
    if kind := kind or _archive(content):
        raise InputError(f"{path}: this is no table, but {kind}")


def _archive(content: bytes) -> str | None:
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content.startswith(b"PK") else []
    except Exception:  # a damaged archive raises anything; it may be a workbook, whose reader will say so
        return None
    if not names or any(name in _IN_A_WORKBOOK for name in names):
        return None
    suffixes = {Path(name).suffix.lower() for name in names}
    if suffixes & {".shp", ".kml"} and ".csv" not in suffixes:
        return f"a zipped {'shapefile' if '.shp' in suffixes else 'KML file'}. {_CONVERT}"
    return f"a zip archive. {_UNPACK}"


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
