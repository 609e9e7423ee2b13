"""Pick the rows that have certain values."""

import unicodedata
from collections.abc import Mapping, Sequence

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, cell_text, on_one_line
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.places.candidates import column_headed
from voltsweep.formats.text.numerals import is_ambiguous, is_number

_MOST_VALUES_SHOWN = 30


def comparable(cell: Cell) -> str:
    """Without padding and case, and with accents in one spelling."""
    return unicodedata.normalize("NFC", on_one_line(cell_text(cell))).casefold()


def _as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".")) if is_number(text) and not is_ambiguous(text) else None
    except ValueError:
        return None


class Filter:
    """Rows go by their position in the grid. A column is indexed once, however many zones pick from it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._indexes: dict[int, dict[str, list[int]]] = {}

    def groups(self, column: int) -> dict[str, list[int]]:
        """The rows by their comparable value."""
        if column not in self._indexes:
            index = self._indexes[column] = {}
            for row, cell in enumerate(self._grid.column(column)):
                index.setdefault(comparable(cell), []).append(row)
        return self._indexes[column]

    def having(self, column: int, value: str) -> list[int]:
        """Where no cell is spelled so, 7 also finds 07 and 7.0."""
        groups, wanted = self.groups(column), comparable(value)
        if wanted in groups or (number := _as_number(wanted)) is None:
            return groups.get(wanted, [])
        return [row for text, rows in groups.items() if _as_number(text) == number for row in rows]

    def kept(self, where: Mapping[str, Sequence[str]]) -> Sequence[int]:
        """The rows that have, under each heading, one of its values. They stay in the file's order."""
        grid = self._grid
        kept: Sequence[int] = range(len(grid.rows))
        for position, (heading, values) in enumerate(where.items()):
            column = column_headed(grid, heading, "where")
            found = {value: self.having(column, value) for value in values}
            rows = set().union(*found.values())
            if not (remaining := sorted(rows.intersection(kept) if position else rows)):
                among = " among the rows that the rest of `where` keeps" if position else ""
                wanted = " or ".join(repr(value[:60]) for value in values[:10])
                raise InputError(
                    f"{grid.source}: `where` keeps no row, since none has {wanted} under {grid.header[column][:60]!r}"
                    f"{among}. The values there are {self.listed(column, kept)}."
                )
            if absent := [repr(value[:60]) for value, rows_with_it in found.items() if not rows_with_it]:
                grid.warn(f"no row has {', '.join(absent[:10])} under {grid.header[column][:60]!r}")
            kept = remaining
        return kept

    def listed(self, column: int, rows: Sequence[int]) -> str:
        cells = self._grid.column(column)
        values = sorted({comparable(cells[row]): cell_text(cells[row]) for row in rows}.values())
        more = len(values) - _MOST_VALUES_SHOWN
        shown = ", ".join(repr(value[:40]) for value in values[:_MOST_VALUES_SHOWN])
        return shown + (f" and {more:,} more" if more > 0 else "") if values else "none: the table has no rows"
