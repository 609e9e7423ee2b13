"""A table of points, stations or tips, from which each zone takes its rows."""

import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from voltsweep.errors import InputError, suggest
from voltsweep.formats.tables.cells import Cell, cell_at, cell_text, on_one_line
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Candidates, Needs, column_headed, has_no_value
from voltsweep.formats.tables.places.columns import Columns, choose_columns, is_numeric
from voltsweep.formats.tables.places.coordinates import Projection
from voltsweep.formats.tables.places.rows import RowReader
from voltsweep.formats.text.quantities import is_ambiguous, is_number
from voltsweep.formats.text.validation import Row
from voltsweep.model.fields import is_text
from voltsweep.model.limits import MAX_POINTS, MAX_STATIONS, MAX_TIPS

Where = Mapping[str, Sequence[str]]

_MOST_VALUES_SHOWN = 30

_TOTAL = re.compile(r"(grand )?tota+l|sum|somm|gesamt", re.IGNORECASE)


class PlaceRow(Row):
    """It knows its table's coordinate system, which the zone's other places may share."""

    __slots__ = ("projection",)
    projection: Projection | None

    def __copy__(self) -> Self:
        row = super().__copy__()
        row.projection = self.projection
        return row


class Taken(NamedTuple):
    rows: list[PlaceRow]
    id_column: int | None  # None: the rows are numbered


class PlaceTable:
    def __init__(self, grid: Grid, table: PlacesFile, needs: Needs, wheres: Sequence[Where]) -> None:
        """Zones that differ only in their `where` share one of these. `wheres` has that of each."""
        self.grid, self._table, self._of_points = grid, table, needs.amounts
        self._kind = needs.kind
        self.filter = Filter(grid)
        self.candidates = Candidates(grid, table, needs, self.filter.kept_by_any(wheres))
        self.columns = choose_columns(self.candidates)
        self.reader = RowReader(grid, table, self.columns, needs)
        self.skipped: dict[int, str] = {}  # the reasons, by row
        self._kept: set[int] = set()
        self._claimed: set[int] = set()
        self.used: set[int] = {*self.columns.meanings, *(self.columns.position or [()])[0]}
        self._noted = {heading: column_headed(grid, heading, "keep") for heading in table.keep}
        self.used |= set(self._noted.values())
        self._passed_over: dict[int, str] = {}
        self.reader.positions.check_system()
        grid.warn_of_extra_commas()
        if _ends_in_totals(grid, self.reader, self.columns.firm_ids or self.columns.ids):
            reason = f"{grid.place(grid.rows[-1][0])}: this row holds the totals of the others; remove it"
            if not table.skip_bad_rows:
                raise InputError(reason)
            self.skipped[len(grid.rows) - 1] = reason
        _warn_of_disguised_times(grid, self.columns)

    def count(self, where: Where, zone: str) -> int:
        """Of the rows that `take` would read, which also gives any warning."""
        with warnings.catch_warnings(action="ignore"):
            return len(self._of_zone(self.filter.kept(where), where, zone)) if self.grid.rows else 0

    def take(self, where: Where, zone: str | None, taken_ids: Collection[str] = ()) -> Taken:
        """The rows that `where` keeps and that have the zone's name, if a column gives one."""
        grid = self.grid
        if not grid.rows and self._of_points:
            raise InputError(f"{grid.source}: there is no row below the header; for no points, write `points: []`")
        rows = self._of_zone(self.filter.kept(where), where, zone)
        limit, what = {"points": MAX_POINTS, "stations": MAX_STATIONS, "tips": MAX_TIPS}[self._kind], self._kind
        if len(rows) > limit and zone is not None:
            raise InputError(
                f"{grid.source}: zone '{zone}' would have {len(rows):,} rows of it, and the limit is {limit:,} {what} "
                "in a zone; keep fewer with `where: {HEADING: VALUE}`"
            )
        places = self.read(rows)
        if rows and not places and self._of_points:
            raise InputError(f"none of the zone's {len(rows):,} rows can be read: {self.skipped[rows[0]]}")
        id_column = self._id_column(list(places), taken_ids)
        headings = ({} if id_column is None else {"id": grid.header[id_column]}) | self.reader.headings()
        source, result = f"{grid.source}, {grid.row_word}", []
        for (row, place), name in zip(places.items(), self._ids(list(places), id_column, taken_ids), strict=True):
            result.append(PlaceRow.at(source, grid.rows[row][0], headings, {"id": name, **place, **self._notes(row)}))
            result[-1].projection = self.reader.positions.projection
        return Taken(result, id_column)

    def _notes(self, row: int) -> dict[str, dict[str, str]]:
        cells = self.grid.rows[row][1]
        texts = {heading: on_one_line(cell_text(cell_at(cells, at))) for heading, at in self._noted.items()}
        return {"notes": notes} if (notes := {heading: text for heading, text in texts.items() if text}) else {}

    def _of_zone(self, kept: Sequence[int], where: Where, zone: str | None) -> Sequence[int]:
        filtered = {column_headed(self.grid, heading, "where") for heading in where}
        self.used |= filtered
        column = self.columns.at("zone")
        rows = kept
        if column is not None and column not in filtered and zone is not None:
            named = self.filter.having(column, zone)
            rows = sorted(set(named).intersection(kept) if where else named)
            if not rows and self._of_points:
                hint = suggest(zone, dict.fromkeys(cell_text(cell)[:60] for cell in self.grid.column(column)))
                raise InputError(
                    f"{self.grid.source}: no row has '{zone}' in the column {self.grid.header[column][:60]}. {hint} "
                    "To use every row, add `columns: {zone: null}`."
                )
            if where or len(self._kept) < len(kept):
                self._kept.update(kept)
        self._claimed.update(rows)
        return rows

    def read(self, rows: Sequence[int]) -> dict[int, dict[str, Any]]:
        """All but the ids, by row."""
        places = {}
        for row in (row for row in rows if row not in self.skipped):
            try:
                places[row] = self.reader.read(*self.grid.rows[row])
            except InputError as error:
                if not self._table.skip_bad_rows:
                    raise
                self.skipped[row] = str(error)
        return places

    def flaw_as_id(self, column: int, rows: Sequence[int], taken_ids: Collection[str] = ()) -> str | None:
        seen = set(taken_ids)
        for row in rows:
            name = cell_text(cell_at(self.grid.rows[row][1], column))
            if not name or not is_text(name) or (name in seen and has_no_value(name)):
                return f"{self.grid.row_word} {self.grid.rows[row][0]} has none"
            if name in seen:
                return f"{name[:40]!r} {'is another place in the zone' if name in taken_ids else 'repeats'}"
            seen.add(name)
        return None

    def _id_column(self, rows: Sequence[int], taken_ids: Collection[str]) -> int | None:
        flaws = {}
        for column in self.columns.firm_ids or self.columns.ids:
            if (flaw := self.flaw_as_id(column, rows, taken_ids)) is None:
                break
            flaws[column] = flaw
        else:
            if not self.columns.firm_ids:
                self._passed_over |= flaws
                return None
            column = self.columns.firm_ids[0]
        self.used.add(column)
        return column

    def _ids(self, rows: Sequence[int], column: int | None, taken_ids: Collection[str]) -> list[str]:
        if column is None:  # by the place in the whole table, so that no filter changes a row's number
            prefix = "" if self._of_points else self._kind[0]
            while any(f"{prefix}{row + 1}" in taken_ids for row in rows):
                prefix += self._kind[0]
            return [f"{prefix}{row + 1}" for row in rows]
        names = [cell_text(cell_at(self.grid.rows[row][1], column)) for row in rows]
        if "" in names:
            reason = "it is empty; give the row an id, remove it, or number all rows with `columns: {id: null}`"
            self.grid.refuse(self.grid.rows[rows[names.index("")]][0], column, reason)
        return names

    def warn_of_leftovers(self) -> None:
        """Once every zone has taken its rows: the columns and the rows that none has used."""
        grid = self.grid
        filled = {at for _, cells in grid.rows for at, cell in enumerate(cells) if cell != ""}
        names = {at: repr(heading[:40]) for at, heading in enumerate(grid.header) if heading}
        for at, flaw in self._passed_over.items():
            names[at] += f" (no id, since {flaw}; the rows are numbered)"
        unused = sorted((filled | set(names)) - (self.used - set(self._passed_over)))
        if ignored := [names.get(at, f"column {at + 1} (no heading)") for at in unused]:
            grid.warn(f"ignored columns: {', '.join(ignored[:40])}{', …' if len(ignored) > 40 else ''}")
        if self.skipped:
            numbers = [str(grid.rows[row][0]) for row in sorted(self.skipped)]
            first = self.skipped[min(self.skipped)].removeprefix(f"{grid.source}, ")
            grid.warn(
                f"{len(numbers):,} left out as unreadable: {grid.row_word} {', '.join(numbers[:20])}"
                f"{', …' if numbers[20:] else ''}. In {first}"
            )
        shifted = [
            row for row, (_, cells) in enumerate(grid.rows) if grid.overflows(cells) and row not in self._claimed
        ]
        if shifted:
            grid.warn(f"row {grid.rows[shifted[0]][0]} is in no zone, but it has too many cells and may have shifted")
        self._warn_of_other_zones()

    def _warn_of_other_zones(self) -> None:
        column, left = self.columns.at("zone"), []
        for rows in self.filter.groups(column).values() if column is not None else ():
            if unclaimed := [row for row in rows if row in self._kept and row not in self._claimed]:
                number, cells = self.grid.rows[unclaimed[0]]
                left.append(f"{cell_text(cell_at(cells, column or 0))[:60]!r} ({len(unclaimed)}, from row {number})")
        if left:
            self.grid.warn(
                f"rows are left out, since no zone that reads the table has their name: {', '.join(left[:10])}"
            )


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

    def kept_by_any(self, wheres: Sequence[Where]) -> Sequence[int]:
        """All rows if a `where` is faulty, which shows when its zone takes its rows."""
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            if all(wheres):
                return sorted(set().union(*map(self.kept, {repr(where): where for where in wheres}.values())))
        return range(len(self._grid.rows))

    def listed(self, column: int, rows: Sequence[int]) -> str:
        cells = self._grid.column(column)
        values = sorted({comparable(cells[row]): cell_text(cells[row]) for row in rows}.values())
        more = len(values) - _MOST_VALUES_SHOWN
        shown = ", ".join(repr(value[:40]) for value in values[:_MOST_VALUES_SHOWN])
        return shown + (f" and {more:,} more" if more > 0 else "") if values else "none: the table has no rows"


def _ends_in_totals(grid: Grid, reader: RowReader, names: Sequence[int]) -> bool:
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


def _warn_of_disguised_times(grid: Grid, columns: Columns) -> None:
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
