"""Settle what a table's coordinates are. An instance has its depot to tell by, and a bare table has not."""

from statistics import median

from voltsweep.errors import InputError
from voltsweep.formats.instances.coordinate_systems import are_projected_metres
from voltsweep.formats.instances.globe import looks_swapped
from voltsweep.formats.tables.places.candidates import Candidates
from voltsweep.formats.tables.places.coordinates import read_pair
from voltsweep.formats.tables.places.headings import POSITION_FIELDS
from voltsweep.formats.tables.places.position_columns import Position
from voltsweep.formats.tables.places.positions import PositionReader
from voltsweep.starter.reading import Reading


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
