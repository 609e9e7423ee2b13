"""The numbers of a table, whose decimal mark may follow only from their neighbours."""

from collections.abc import Iterable
from functools import cached_property

from voltsweep.formats.tables.cells import Cell
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.text.numerals import decimal_marks, is_ambiguous, read_number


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
