"""A table of points or stations, from which each zone takes its rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

from voltsweep.errors import InputError, suggest
from voltsweep.formats.tables.cells import cell_at, cell_text
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Candidates, Needs, column_headed, has_no_value
from voltsweep.formats.tables.places.columns import choose_columns
from voltsweep.formats.tables.places.filters import Filter
from voltsweep.formats.tables.places.mistakes import ends_in_totals, warn_of_disguised_times
from voltsweep.formats.tables.places.projection import Projection
from voltsweep.formats.tables.places.rows import RowReader
from voltsweep.formats.text.validation import Row
from voltsweep.model.fields import is_text
from voltsweep.model.limits import MAX_POINTS, MAX_STATIONS

Where = Mapping[str, Sequence[str]]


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
    def __init__(self, grid: Grid, table: PlacesFile, needs: Needs) -> None:
        """The table's `where` is left to `take`, so that zones which differ only in that can share the rest."""
        self.grid, self._table, self._of_points = grid, table, needs.amounts
        self.candidates = Candidates(grid, table, needs)
        self.columns = choose_columns(self.candidates)
        self.reader = RowReader(grid, table, self.columns, needs.amounts, needs.classes)
        self.filter = Filter(grid)
        self.skipped: dict[int, str] = {}  # the reasons, by row
        self._kept: set[int] = set()
        self._claimed: set[int] = set()
        self.used: set[int] = {*self.columns.meanings, *(self.columns.position or [()])[0]}
        self._passed_over: dict[int, str] = {}
        self.reader.positions.check_system()
        grid.warn_of_extra_commas()
        if ends_in_totals(grid, self.reader, self.columns.firm_ids or self.columns.ids):
            reason = f"{grid.place(grid.rows[-1][0])}: this row holds the totals of the others; remove it"
            if not table.skip_bad_rows:
                raise InputError(reason)
            self.skipped[len(grid.rows) - 1] = reason
        warn_of_disguised_times(grid, self.columns)

    def take(self, where: Where, zone: str | None, taken_ids: Collection[str] = ()) -> Taken:
        """The rows that `where` keeps and that have the zone's name, if a column gives one."""
        grid = self.grid
        if not grid.rows and self._of_points:
            raise InputError(f"{grid.source}: there is no row below the header; for no points, write `points: []`")
        rows = self._of_zone(self.filter.kept(where), where, zone)
        limit, what = (MAX_POINTS, "points") if self._of_points else (MAX_STATIONS, "stations")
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
            result.append(PlaceRow.at(source, grid.rows[row][0], headings, {"id": name, **place}))
            result[-1].projection = self.reader.positions.projection
        return Taken(result, id_column)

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
            prefix = "" if self._of_points else "s"
            while any(f"{prefix}{row + 1}" in taken_ids for row in rows):
                prefix += "p" if self._of_points else "s"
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
