"""The position in one row, in degrees wherever its coordinate system is known."""

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import median

from voltsweep.errors import InputError
from voltsweep.formats.tables.cell_numbers import Numbers
from voltsweep.formats.tables.cells import Cell, cell_at, cell_text
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import has_no_value
from voltsweep.formats.tables.places.coordinates import read_angle, read_pair, without_trailing_signs
from voltsweep.formats.tables.places.position_columns import Position
from voltsweep.formats.tables.places.projection import Projection, projection_named
from voltsweep.model.limits import LARGEST_NUMBER

_SAMPLE_ROWS = 200
_STRAY_DEGREES, _STRAY_METRES = 1.5, 150_000


class PositionReader:
    def __init__(self, grid: Grid, table: PlacesFile, position: Position | None, numbers: Numbers) -> None:
        self._grid, self._table, self._numbers = grid, table, numbers
        self._position = position or Position((), in_degrees=False)
        self._columns = self._position.columns

    @cached_property
    def projection(self) -> Projection | None:
        """By the option `crs`, or else by the file's own word."""
        pairs = (read_pair(cell_at(cells, self._columns[0])) for cells in self._sample() if len(self._columns) == 1)
        name = self._table.crs or next((pair.srid for pair in pairs if pair and pair.srid not in (None, "0")), None)
        try:
            return projection_named(name) if name else None
        except ValueError as error:
            raise InputError(f"{self._grid.source}: {error}") from None

    def _sample(self) -> Sequence[list[Cell]]:
        return [cells for _, cells in self._grid.rows[:: len(self._grid.rows) // _SAMPLE_ROWS + 1]]

    def headings(self) -> dict[str, str]:
        """By the key that each column fills."""
        if not self._columns:
            return {}
        east, north = self._grid.header[self._columns[0]], self._grid.header[self._columns[-1]]
        return {"x": east, "y": north, "lon": east, "lat": north}

    @cached_property
    def sampled(self) -> list[tuple[float, float]]:
        return [pair for cells in self._sample() if (pair := self._roughly(cells)) and any(pair)]

    @cached_property
    def typical(self) -> tuple[float, float] | None:
        """The median east and north, as the table has them."""
        found = self.sampled
        return (median(pair[0] for pair in found), median(pair[1] for pair in found)) if found else None

    def _roughly(self, cells: list[Cell]) -> tuple[float, float] | None:
        if len(self._columns) != 2:
            return self._in_one_cell(cell_at(cells, self._columns[0])) if self._columns else None
        try:
            east, north = self._coordinates(0, cells)
        except InputError:
            return None
        return None if east is None or north is None else (east, north)

    def _in_one_cell(self, cell: Cell) -> tuple[float, float] | None:
        pair = read_pair(cell)
        if pair is None:
            return None
        overruled = self._table.lon_first is not None or pair.lon_first is None
        lon_first = self._position.lon_first if overruled else pair.lon_first
        return (pair.first, pair.second) if lon_first else (pair.second, pair.first)

    def check_system(self) -> None:
        """Whether `crs` suits the coordinates. That of a neighbouring zone of the globe cannot be told."""
        if not self.projection or not self.typical or self._position.in_degrees:
            return
        (x, y), title = self.typical, self.projection.title
        where = f"x and y (about {x:.7g} and {y:.7g})"
        if (max(abs(x), abs(y)) <= 180) != self.projection.in_degrees:
            remedy = "give the system of the metres" if self.projection.in_degrees else "write `crs: EPSG:4326`"
            kinds = "metres, but {} is in degrees" if self.projection.in_degrees else "degrees, but {} is not"
            raise InputError(f"{self._grid.source}: {where} look like {kinds.format(title)}; {remedy}")
        if not self.projection.covers(x, y):
            swap = "`lon_first: false`" if len(self._columns) == 1 else "x and y the other way round under `columns`"
            remedy = f"x is east here, so give {swap}" if self.projection.covers(y, x) else "check `crs`"
            if self.projection.covers(x % 1e6, y):
                remedy += ". x seems to start with the number of its UTM zone, as in EPSG:4647 and EPSG:5650."
            raise InputError(f"{self._grid.source}: {where} lie far outside the region of {title}; {remedy}")

    def read(self, number: int, cells: list[Cell]) -> dict[str, float]:
        """Half a position, or none, is left for the instance to refuse: with a matrix it may do without."""
        east, north = self._coordinates(number, cells)
        if self._table.skip_bad_rows and self._columns:
            self._require_usable(number, east, north)
        keys = ("lon", "lat") if self._position.in_degrees else ("x", "y")
        if self.projection and not self._position.in_degrees and east is not None and north is not None:
            try:
                keys, (east, north) = ("lon", "lat"), self.projection.lon_lat(east, north)
            except ValueError as error:
                self._grid.refuse(number, self._columns[0], str(error))
        return {key: value for key, value in zip(keys, (east, north), strict=True) if value is not None}

    def _coordinates(self, number: int, cells: list[Cell]) -> tuple[float | None, float | None]:
        if len(self._columns) == 2:
            east, north = self._columns
            return self._coordinate(number, cells, east), self._coordinate(number, cells, north)
        cell = cell_at(cells, self._columns[0]) if self._columns else ""
        pair = self._in_one_cell(cell)
        if pair is None and not has_no_value(cell):
            reason = (
                f"{cell_text(cell)[:60]!r} is not one position; write it as `52.52, 13.41` or `POINT (13.41 52.52)`, "
                "or give the table `skip_bad_rows: true`"
            )
            self._grid.refuse(number, self._columns[0], reason)
        return pair or (None, None)

    def _coordinate(self, number: int, cells: list[Cell], at: int) -> float | None:
        cell = cell_at(cells, at)
        if cell == "":
            return None
        angle = read_angle(cell) if isinstance(cell, str) and self._position.in_degrees else None
        return self._numbers.read(without_trailing_signs(cell), number, at) if angle is None else angle

    def _require_usable(self, number: int, east: float | None, north: float | None) -> None:
        on_a_map = self._position.in_degrees or self.projection
        if east is None or north is None or (on_a_map and east == north == 0):
            self._grid.refuse(number, None, "it has no position")
        limits = (180, 90) if self._position.in_degrees else (LARGEST_NUMBER, LARGEST_NUMBER)
        inside = abs(east) <= limits[0] and abs(north) <= limits[1]
        if not inside or (
            self.projection and not self._position.in_degrees and not self.projection.covers(east, north)
        ):
            self._grid.refuse(number, None, f"{east:.10g} east and {north:.10g} north is off the map")
        if self.typical and on_a_map and math.dist(self.typical, (east, north)) > self._reach:
            self._grid.refuse(number, None, f"{east:.10g} east and {north:.10g} north is far from all the others")

    @cached_property
    def _reach(self) -> float:
        """How far from the typical position a row may lie before it is taken for a slip of the pen."""
        middle = self.typical or (0, 0)
        lengths = sorted(math.dist(middle, pair) for pair in self.sampled)
        in_degrees = self._position.in_degrees or (self.projection and self.projection.in_degrees)
        return max(_STRAY_DEGREES if in_degrees else _STRAY_METRES, 20 * lengths[len(lengths) * 3 // 4])
