"""Choose the columns that give the position, and read it from each row, in degrees where its system is known.

A position is a pair of columns in degrees, a pair on a plane, or one column that holds both coordinates.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from statistics import median
from typing import NamedTuple

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, cell_at, cell_text
from voltsweep.formats.tables.geojson import GEOMETRY
from voltsweep.formats.tables.grids import Grid, Numbers
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Candidates, has_no_value
from voltsweep.formats.tables.places.coordinates import (
    LonLat,
    Pair,
    Projection,
    projection_named,
    read_angle,
    read_pair,
    rough_coordinate,
    without_trailing_signs,
)
from voltsweep.formats.tables.places.headings import VAGUE, WHOLE
from voltsweep.model.limits import LARGEST_NUMBER

_NO_DEGREES = 1000  # a coordinate beyond this is no mistyped angle
_NEAR_DEGREES = 1.5
_SAME_DEGREES = 1e-3
_CLOCK_TIMES = re.compile(r"[012]?\d[.,][0-5][05]\D+[012]?\d[.,][0-5][05]")

_SAMPLE_ROWS = 200
_STRAY_DEGREES, _STRAY_METRES = 1.5, 150_000


class Position(NamedTuple):
    columns: tuple[int, ...]  # east and north, or the one that holds both
    in_degrees: bool
    lon_first: bool | None = None  # in one column; None where each cell says so itself
    rivals: tuple[tuple[str, list[int]], ...] = ()  # by field, the columns between which nothing decides


def choose_position(candidates: Candidates) -> Position | None:
    """A table may give the position in several ways. The user's choice goes first, and then the depot's kind."""
    named = {meaning.field for _, meaning in candidates.named("x", "y", "lat", "lon", "position")}
    ways = [
        *(_pair(candidates, "lon", "lat") if not named or named & {"lon", "lat"} else ()),
        *(_single(candidates) if not named or "position" in named else ()),
        *(_pair(candidates, "x", "y") if not named or named & {"x", "y"} else ()),
    ]
    if not ways:
        _report_lack(candidates)
        return None
    grid, planar = candidates.grid, _wants_a_plane(candidates)

    def drawbacks(way: Position) -> tuple[bool, ...]:
        empty = not all(map(candidates.sample, way.columns))
        is_property = not grid.header_number and grid.header[way.columns[0]] != GEOMETRY
        return empty, is_property, way.in_degrees == planar, bool(way.rivals), len(way.columns) == 1

    chosen = min(ways, key=drawbacks)
    for field, columns in chosen.rivals:
        candidates.ambiguous(field, columns)
    if len(chosen.columns) == 1:
        return _with_order(candidates, chosen)
    _refuse_lost_decimal_marks(candidates, chosen)
    if named & {"x", "y"} or not candidates.table.crs:
        return _by_the_depot(candidates, chosen)
    return _by_the_system(candidates, chosen)


def _wants_a_plane(candidates: Candidates) -> bool:
    return bool(candidates.table.crs) or candidates.needs.geographic is False


def _typical(candidates: Candidates, at: int) -> float:
    values = [value for value in map(rough_coordinate, candidates.sample(at)) if value]
    return median(values) if values else 0.0


def _columns_for(candidates: Candidates, field: str) -> list[int]:
    def borne_out(at: int, rank: int) -> bool:
        if rank < WHOLE:
            return True
        if candidates.share(at, lambda cell: rough_coordinate(cell) is not None) < 0.5:
            return False
        size, decimals = abs(_typical(candidates, at)), candidates.decimals(at)
        if field in ("x", "y"):
            return rank < VAGUE or size > _NO_DEGREES or decimals >= 3
        return size <= 180 and decimals >= 3 if rank == VAGUE else size <= 180 or size > 20 * _NO_DEGREES

    found = candidates.named(field) or [pair for pair in candidates.found(field) if borne_out(pair[0], pair[1].rank)]
    best = [at for at, meaning in found if meaning.rank == found[0][1].rank]
    if field in ("lat", "lon"):  # some tables also have the metres under such a heading
        best = [at for at in best if abs(_typical(candidates, at)) <= 180] or best
    elif len(best) > 1:  # and some have degrees as well as metres under x and y
        best = [at for at in best if (abs(_typical(candidates, at)) > 180) == _wants_a_plane(candidates)] or best
    return best[:1] if _agree(candidates, best) else best


def _agree(candidates: Candidates, columns: list[int]) -> bool:
    """Whether the columns say the same in nearly every row, in whichever order and to however many decimals."""

    def values(cell: str | float) -> list[float]:
        pair, single = read_pair(cell), rough_coordinate(cell)
        return sorted(pair[:2]) if pair else [] if single is None else [single]

    if len(columns) < 2:
        return True
    rows = [[found for cell in cells if (found := values(cell))] for cells in candidates.side_by_side(columns)]
    differing = [
        any(len(other) != len(row[0]) or math.dist(row[0], other) > _SAME_DEGREES for other in row) for row in rows
    ]
    return sum(differing) <= len(differing) / 10


def _pair(candidates: Candidates, east: str, north: str) -> Iterator[Position]:
    found = {field: _columns_for(candidates, field) for field in (north, east)}
    if all(found.values()):
        columns = (found[east][0], found[north][0])
        in_degrees = east == "lon" and not all(abs(_typical(candidates, at)) > _NO_DEGREES for at in columns)
        yield Position(columns, in_degrees, rivals=tuple(item for item in found.items() if len(item[1]) > 1))


def _pairs_in(candidates: Candidates, at: int) -> list[Pair]:
    return [pair for pair in map(read_pair, candidates.sample(at)) if pair]


def _holds_positions(candidates: Candidates, at: int) -> bool:
    if candidates.share(at, read_pair) < 0.5:
        return False
    pairs = _pairs_in(candidates, at)
    if any(pair.lon_first is not None for pair in pairs):
        return True
    if candidates.share(at, lambda cell: _CLOCK_TIMES.fullmatch(cell_text(cell))) == 1:
        return False
    fractional = any(not (pair.first.is_integer() or pair.second.is_integer()) for pair in pairs)
    return fractional or all(min(abs(pair.first), abs(pair.second)) > 20 * _NO_DEGREES for pair in pairs)


def _single(candidates: Candidates) -> Iterator[Position]:
    def in_degrees(at: int) -> bool:
        pairs = _pairs_in(candidates, at)
        if pairs and median(max(abs(pair.first), abs(pair.second)) for pair in pairs) > _NO_DEGREES:
            return False
        abstract = candidates.needs.geographic is False and not candidates.table.crs and candidates.decimals(at) < 3
        return not abstract

    columns = [at for at, _ in candidates.named("position")]
    if not columns and not (candidates.is_plain and candidates.grid.header_number) and candidates.may_find("position"):
        columns = [at for at in candidates.free if _holds_positions(candidates, at)]
    for kind in (True, False):
        alike = [at for at in columns if in_degrees(at) == kind]
        if alike and _agree(candidates, alike):  # take one that states its order
            yield Position(
                (max(alike, key=lambda at: any(pair.lon_first for pair in _pairs_in(candidates, at))),), kind
            )
        elif alike:
            yield Position((alike[0],), kind, rivals=(("position", alike),))


def _is_near(depot: LonLat | None, lon: float, lat: float) -> bool:
    return depot is not None and math.dist(depot, (lon, lat)) < _NEAR_DEGREES


def _by_the_depot(candidates: Candidates, position: Position) -> Position:
    """Map servers head degrees with X and Y. A depot among them settles that."""
    if position.in_degrees or candidates.table.crs or not candidates.needs.position:
        return position
    x, y = (_typical(candidates, at) for at in position.columns)
    if _is_near(candidates.needs.depot, x, y):
        return position._replace(in_degrees=True)
    if _is_near(candidates.needs.depot, y, x):
        names = candidates.headings(position.columns)
        candidates.grid.warn(f"{names} are read as latitude and longitude, in that order, since the depot lies there")
        return Position(position.columns[::-1], True)
    return position


def _by_the_system(candidates: Candidates, position: Position) -> Position:
    """Surveyors in northern and eastern Europe count x northwards."""
    try:
        projection = projection_named(candidates.table.crs or "")
    except ValueError:
        return position  # reading it will say why

    def fit(east: float, north: float) -> int:
        return projection.covers(east, north) and 1 + _is_near(candidates.needs.depot, *projection.lon_lat(east, north))

    x, y = (_typical(candidates, at) for at in position.columns)
    if position.in_degrees or fit(y, x) <= fit(x, y):
        return position
    names = candidates.headings(position.columns)
    candidates.grid.warn(f"{names} are read as north and east, in that order, since only that suits {projection.title}")
    return position._replace(columns=position.columns[::-1])


def _refuse_lost_decimal_marks(candidates: Candidates, position: Position) -> None:
    """A spreadsheet with decimal commas takes 52.520008 for a whole number, and saves it as 52.520.008."""
    latitudes = [at for at, _ in candidates.found("lat", loosely=True)]
    north = position.columns[1]
    if north in latitudes and not candidates.table.crs and candidates.share(north, _has_two_points) > 0.5:
        example = cell_text(next(filter(_has_two_points, candidates.sample(north))))
        reason = (
            f"{example[:40]!r} is no latitude: a spreadsheet has taken its decimal point for a mark between "
            "thousands. Use the file as it was downloaded, or import the column as text."
        )
        candidates.grid.refuse(0, north, reason)


def _has_two_points(cell: Cell) -> bool:
    return cell_text(cell).count(".") > 1


def _with_order(candidates: Candidates, position: Position) -> Position:
    (at,) = position.columns
    pairs = [pair for pair in _pairs_in(candidates, at) if pair.lon_first is None]
    if candidates.table.lon_first is not None or not pairs:
        return position._replace(lon_first=candidates.table.lon_first)
    if not position.in_degrees:
        return position._replace(lon_first=True)
    first, second = median(pair.first for pair in pairs), median(pair.second for pair in pairs)
    if max(abs(first), abs(second)) > 90:
        return position._replace(lon_first=abs(first) > 90)
    heading = candidates.grid.header[at].lower()
    stated = re.search(r"((?:lon|lng).*lat|x[ ,_/]*y\b)|lat.*(?:lon|lng)", heading[:200])
    lon_first = bool(stated[1]) if stated else candidates.share(at, lambda cell: cell_text(cell)[:1] == "[") > 0.5
    usual, other = ((first, second), (second, first)) if lon_first else ((second, first), (first, second))
    if _is_near(candidates.needs.depot, *other) and not _is_near(candidates.needs.depot, *usual):
        lon_first = not lon_first
        candidates.grid.warn(
            f"{candidates.headings([at])} is read with the {'longitude' if lon_first else 'latitude'} first, since the "
            f"depot lies there. If that is right, add `lon_first: {str(lon_first).lower()}`; if not, mend the depot."
        )
    return position._replace(lon_first=lon_first)


def _report_lack(candidates: Candidates) -> None:
    for one, other in (("lat", "lon"), ("lon", "lat"), ("x", "y"), ("y", "x")):
        halves = candidates.named(one) or candidates.found(one, loosely=False)
        if halves or (candidates.needs.position and _columns_for(candidates, one)):
            guesses = [at for at in _fine_columns(candidates) if at not in _columns_for(candidates, one)]
            candidates.fault(f"there is a column for {one} but none for {other}", {other: next(iter(guesses), None)})
            return
    if candidates.needs.position:
        first, second, *_ = [*_fine_columns(candidates), None, None]
        metres = first is not None and abs(_typical(candidates, first)) > _NO_DEGREES
        keys = ("x", "y") if metres or candidates.needs.geographic is False else ("lat", "lon")
        if first is not None and second is not None and not metres:
            east, north = _typical(candidates, first), _typical(candidates, second)
            if abs(east) > 90 or _is_near(candidates.needs.depot, east, north):
                keys = ("x", "y") if "x" in keys else ("lon", "lat")
        reason = "there is no position: lat and lon, x and y, or both in one column 'position'"
        candidates.fault(reason, dict(zip(keys, (first, second), strict=True)))


def _fine_columns(candidates: Candidates) -> list[int]:
    """Those whose numbers are as fine as degrees, or as large as projected metres."""
    numeric = (at for at in candidates.free if candidates.share(at, rough_coordinate) > 0.5)
    return [at for at in numeric if candidates.decimals(at) >= 3 or abs(_typical(candidates, at)) > 100 * _NO_DEGREES]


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
