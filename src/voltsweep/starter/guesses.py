"""Settle how a user's table is read: its position, amounts and times, where the headings leave them open.

An instance has its depot to tell coordinates by. A bare table has none, so more must be guessed here.
"""

from contextlib import suppress
from statistics import median
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.instances.geography import are_projected_metres, looks_swapped
from voltsweep.formats.tables.cells import on_one_line
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import (
    NAMED,
    Candidates,
    Needs,
    UnclearColumns,
    column_headed,
    has_no_value,
)
from voltsweep.formats.tables.places.columns import amount_candidates, is_numeric
from voltsweep.formats.tables.places.coordinates import read_pair, rough_coordinate
from voltsweep.formats.tables.places.header_row import choose_place_grid, read_place_grids
from voltsweep.formats.tables.places.headings import CLOCK_DIGITS, POSITION_FIELDS, Meaning
from voltsweep.formats.tables.places.positions import Position, PositionReader
from voltsweep.formats.tables.places.table import PlaceTable
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.validation import validate

USUAL_KG = 100

_MOST_HOURS = {"service": 1, "earliest": 48, "latest": 48}
_ENDS = {"earliest", "latest"}


class Reading:
    """In the end `options` name each column, so that they read the same whatever depot is put beside them."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.given = validate(PlacesFile, options, "the table's options")
        self.columns: dict[str, str | None] = dict(self.given.columns)
        self.defaults: dict[str, Any] = {"waste": USUAL_KG, **options.get("defaults", {})}
        self.options = {**options, "columns": self.columns, "defaults": self.defaults}
        self.guesses: dict[str, str] = {}  # by what each is about
        self.grid = self._sheet()

    def table(self) -> PlaceTable:
        """As the options stand. Where several columns could be meant, the likeliest is taken."""
        while True:
            try:
                options = PlacesFile.model_validate({"skip_bad_rows": True, **self.options})
                return PlaceTable(self.grid, options, Needs("points"), [options.where])
            except UnclearColumns as error:
                if None in error.likeliest.values() or error.likeliest.keys() & self.columns.keys():
                    raise
                chosen = dict(error.likeliest)
                self.columns.update(chosen)
                self.guess("columns", f"{yaml_line(chosen)}, where {'; '.join(error.reasons)}")

    def guess(self, subject: str, text: str) -> None:
        self.guesses[subject] = f"{self.guesses[subject]}; {text}" if subject in self.guesses else text

    def name(self, key: str, at: int) -> None:
        """A heading that is missing or stands twice cannot be named, and is found again as it was."""
        heading = on_one_line(self.grid.header[at])
        with suppress(InputError):
            if heading and column_headed(self.grid, heading, "columns") == at:
                self.columns[key] = heading

    def leave_out(self, field: str) -> None:
        for key in [key for key in self.columns if key.startswith(field)]:
            del self.columns[key]
        self.columns[field] = None

    def _sheet(self) -> Grid:
        grids = read_place_grids(self.given, ())
        try:
            return choose_place_grid(grids, self.given, ["points", "bins"], ())
        except InputError:
            if self.given.sheet:
                raise
        self.options["sheet"] = sheet = max(grids, key=lambda name: (grids[name].score, len(grids[name].rows)))
        self.guess("sheet", f"{sheet!r}, though others could be meant")
        return grids[sheet]


def settle_position(reading: Reading, in_metres: bool) -> None:
    table = reading.table()
    position, positions = table.columns.position, table.reader.positions
    if position is None or positions.typical is None:
        raise InputError(f"{reading.grid.source}: no row below the header has a position")
    names, (east, north) = table.candidates.headings(position.columns), positions.typical
    by_the_user = reading.given.lon_first is not None or bool({"x", "y", "lat", "lon"} & reading.given.columns.keys())
    order_is_open = "columns" in reading.guesses or _has_bare_pairs(table.candidates, position)
    if not (position.in_degrees or positions.projection or in_metres):
        if are_projected_metres(positions.sampled):
            raise InputError(
                f"{reading.grid.source}: x {east:.0f} and y {north:.0f}, under {names}, look like projected metres. "
                "Either give their coordinate system, which the publisher states, as in --crs EPSG:25831, or give "
                "--crs metres for a flat map with `units: {distance_m: 1}`."
            )
        if by_the_user or not _look_like_degrees(table.candidates, position, positions):
            reading.guess("position", f"the numbers under {names} are km on a flat map")
        else:
            position, order_is_open = position._replace(in_degrees=True), True
    may_swap = position.in_degrees and not by_the_user
    swapped = may_swap and (
        looks_swapped(east, north) or abs(north) > 90 or (order_is_open and _in_europe(north, east))
    )
    _name(reading, position, swapped, state_order=may_swap and (swapped or order_is_open))
    if swapped or (may_swap and order_is_open):
        lon, lat = (north, east) if swapped else (east, north)
        reading.guess("position", f"degrees under {names}, in the order that gives lat {lat:.2f}, lon {lon:.2f}")


def _name(reading: Reading, position: Position, swapped: bool, state_order: bool) -> None:
    for field in POSITION_FIELDS:
        reading.columns.pop(field, None)
    if len(position.columns) == 1:
        reading.name("position", position.columns[0])
        if state_order:
            reading.options["lon_first"] = (position.lon_first is not False) != swapped
        return
    east, north = position.columns[::-1] if swapped else position.columns
    for key, at in ({"lat": north, "lon": east} if position.in_degrees else {"x": east, "y": north}).items():
        reading.name(key, at)


def _has_bare_pairs(candidates: Candidates, position: Position) -> bool:
    pairs = map(read_pair, candidates.sample(position.columns[0]))
    return any(pair.lon_first is None for pair in pairs if pair)


def _look_like_degrees(candidates: Candidates, position: Position, positions: PositionReader) -> bool:
    """Map servers head degrees with X and Y. A made-up plane has coarser numbers, or spreads around its origin."""
    east, north = positions.typical or (0, 0)
    spread = median(max(abs(x - east), abs(y - north)) for x, y in positions.sampled)
    least, most = sorted((abs(east), abs(north)))
    fine = all(candidates.decimals(at) >= 3 for at in position.columns)
    return fine and least <= 90 and most <= 180 and spread < min(5, most / 4)


def _in_europe(lon: float, lat: float) -> bool:
    """That part of it which lies in or off the Horn of Africa when swapped. Far fewer tables come from there."""
    return -9 < lon < 11 and 40.2 < lat < 60


def settle_amounts(reading: Reading) -> None:
    """What may be a count or litres is offered, and not taken."""
    table = reading.table()
    taken = {at: meaning for at, meaning in table.columns.meanings.items() if meaning.field == "waste"}
    others = [at for at, _ in amount_candidates(table.candidates) if at not in taken and table.candidates.sample(at)]
    for at, meaning in taken.items():
        if meaning.rank != NAMED:
            reading.name(_key_of(meaning), at)
    if any(meaning.doubt for meaning in taken.values()):
        rather = f", rather than {table.candidates.headings(others)}" if others else ""
        reading.guess("amounts", f"{table.candidates.headings(list(taken))} is taken for the kg of waste{rather}")
    if not taken:
        reading.leave_out("waste")
    if reading.given.defaults.waste is not None:
        return
    if taken:
        _fill_gaps(reading, table, list(taken))
        return
    reading.guess("amounts", f"{USUAL_KG} kg at each point, since no column plainly has the kg")
    if others:
        line = yaml_line({"waste": on_one_line(reading.grid.header[others[0]])})
        reading.guess("amounts", f"{table.candidates.headings(others)} may be a count or litres (if kg: {line})")


def _fill_gaps(reading: Reading, table: PlaceTable, columns: list[int]) -> None:
    gaps = sum(all(map(has_no_value, cells)) for cells in zip(*map(reading.grid.column, columns), strict=True))
    if not gaps:
        del reading.defaults["waste"]
        return
    amounts = []
    for number, cells in reading.grid.rows:
        for corners in table.reader.amounts.values():
            with suppress(InputError):
                amounts.append(table.reader.kg(number, cells, corners[1]))
    reading.defaults["waste"] = usual = float(f"{median([kg for kg in amounts if kg] or [USUAL_KG]):.3g}")
    reading.guess("amounts", f"a usual {usual:g} kg where the table has none, in {gaps:,} of its rows")


def settle_optional_columns(reading: Reading) -> None:
    """The city counts in hours, but a bare 5 under `service` is hardly five of those."""
    table = reading.table()
    found = {
        at: meaning
        for at, meaning in table.columns.meanings.items()
        if meaning.field not in ("waste", "zone") and meaning.rank != NAMED
    }
    bare = {at: meaning.field for at, meaning in found.items() if meaning.field in _MOST_HOURS and not meaning.unit}
    too_long = {field for at, field in bare.items() if _largest(table, at) > _MOST_HOURS[field]}
    in_minutes = [at for at, field in bare.items() if field in too_long or (field in _ENDS and too_long & _ENDS)]
    for at, meaning in found.items():
        reading.name(_key_of(meaning._replace(unit="min") if at in in_minutes else meaning), at)
    if as_clock := [at for at, meaning in found.items() if meaning.unit == CLOCK_DIGITS]:
        reading.guess("times", f"a number such as 1630 under {table.candidates.headings(as_clock)} is 16:30")
    if in_minutes:
        reading.guess("times", f"the numbers under {table.candidates.headings(in_minutes)} are minutes")


def _largest(table: PlaceTable, at: int) -> float:
    return max((rough_coordinate(cell) or 0 for cell in table.candidates.sample(at) if is_numeric(cell)), default=0)


def _key_of(meaning: Meaning) -> str:
    """As `columns` spells it."""
    words = (meaning.field, meaning.waste_class, ("low", None, "high")[meaning.corner])
    return " ".join(filter(None, words)) + (f" ({meaning.unit})" if meaning.unit not in (None, "kg") else "")
