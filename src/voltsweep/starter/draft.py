"""Draft a city from a table of places: its zones and depots, what is guessed, and what is left out."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.clock_times import with_plain_times
from voltsweep.formats.tables.cells import cell_at, cell_text, on_one_line
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import column_headed
from voltsweep.formats.tables.places.table import PlaceTable, comparable
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.validation import validate
from voltsweep.model.limits import MAX_POINTS, MAX_ZONES
from voltsweep.model.places import Point
from voltsweep.model.vehicles import Units
from voltsweep.starter.day import GuessedDay, guess_day, lone_trips
from voltsweep.starter.guesses import Reading, settle_amounts, settle_optional_columns, settle_position

LARGE_ZONE, _LARGE_CITY = 1_000, 2_000
_UNNAMED = "(empty)"

_USUAL_SERVICE = "2 min"
_FLAT_METRES = ("m", "metres", "meters")
_OPTIONAL = {"window": ("window", "earliest", "latest"), **{key: (key,) for key in ("class", "elevation", "service")}}


class ZoneDraft(NamedTuple):
    name: str
    value: str | None  # in the column of zones; None if there is no such column
    rows: list[int]  # those that can be read, by their position in the table
    places: list[dict[str, Any]]

    def middle(self) -> dict[str, float]:
        keys = ("lat", "lon") if "lat" in self.places[0] else ("x", "y")
        return {key: round(median(place[key] for place in self.places), 5) for key in keys}


def _draft_zones(table: PlaceTable, options: dict[str, Any], column: int | None, name: str) -> list[ZoneDraft]:
    """In the order of the file. A value none of whose rows can be read makes no zone."""
    grid, kept = table.grid, table.filter.kept(PlacesFile.model_validate(options).where)
    values = [None if column is None else on_one_line(cell_text(cell_at(grid.rows[row][1], column))) for row in kept]
    groups: dict[str, tuple[str | None, list[int]]] = {}
    for row, value in zip(kept, values, strict=True):
        groups.setdefault(comparable(value or ""), (value, []))[1].append(row)
    _require_within_limits(table, column, [(value, len(rows)) for value, rows in groups.values()])
    unnamed = _UNNAMED
    while unnamed in groups:
        unnamed = f"({unnamed})"
    zones = [
        ZoneDraft(name if value is None else value or unnamed, value, list(places), list(places.values()))
        for value, rows in groups.values()
        if (places := table.read(rows))
    ]
    if not zones:
        raise InputError(f"no row can be read: {table.skipped[min(table.skipped)]}")
    return zones


def _require_within_limits(table: PlaceTable, column: int | None, sizes: list[tuple[str | None, int]]) -> None:
    source, (value, largest) = table.grid.source, max(sizes, key=lambda pair: pair[1])
    if column is not None and len(sizes) > MAX_ZONES:
        reason = f"{table.grid.header[column][:60]!r} has {len(sizes):,} values, and the limit is {MAX_ZONES:,} zones"
    elif largest > MAX_POINTS:
        which = "it has" if value is None else f"the zone {value[:60]!r} would have"
        reason = f"{which} {largest:,} rows, and the limit is {MAX_POINTS:,} points in a zone"
    else:
        return
    keep = f"Keep fewer rows with --with 'where: {yaml_line({'HEADING': 'VALUE'})}'."
    raise InputError(f"{source}: {reason}. {_zone_hint(table)} {keep}".replace("  ", " "))


def _zone_hint(table: PlaceTable) -> str:
    """A sentence with the columns that split the table into zones of a size that solves well, if there are any."""
    choices = [f"{heading[:40]!r} ({count:,} values)" for _, count, heading in sorted(_splits(table))[:5]]
    return f"--zone could split it by {', '.join(choices)}." if choices else ""


def _splits(table: PlaceTable) -> Iterator[tuple[int, int, str]]:
    for at, heading in enumerate(table.grid.header[:100]):
        if heading and at not in table.used:
            sizes = [len(rows) for rows in table.filter.groups(at).values()]
            if 1 < len(sizes) <= min(MAX_ZONES, sum(sizes) / 20) and max(sizes) <= MAX_POINTS:
                yield max(sizes), len(sizes), heading


@dataclass(frozen=True)
class Draft:
    name: str
    options: dict[str, Any]  # of the table, but for the rows of each zone
    zone_heading: str | None
    zones: list[ZoneDraft]
    depot_id: str
    charger_id: str
    day: GuessedDay
    in_metres: bool
    system: str | None
    unused: list[str]  # headings
    guesses: dict[str, str]  # by what each is about
    notes: list[str]


def draft_city(name: str, file: Path, zone: str | None, crs: str | None, options: dict[str, Any]) -> Draft:
    """`options` are the user's own for the table, and are kept."""
    in_metres = crs is not None and crs.strip().lower() in _FLAT_METRES
    options = {**options, "file": str(file), **({"crs": crs} if crs is not None and not in_metres else {})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VoltsweepWarning)  # loading the finished city gives those that still hold
        reading = Reading(options)
        settle_position(reading, in_metres)
        settle_amounts(reading)
        settle_optional_columns(reading)
        return _draft(on_one_line(name) or "my-city", reading, zone, in_metres)


def _draft(name: str, reading: Reading, zone: str | None, in_metres: bool) -> Draft:
    grid, own_zones = reading.grid, reading.table().columns.at("zone")
    column = own_zones if zone is None else column_headed(grid, zone, "--zone")
    if own_zones is not None:
        reading.leave_out("zone")
    notes = _leave_out_unreadable_columns(reading)
    table = reading.table()
    zones = _draft_zones(table, reading.options, column, name)
    notes += _settle_ids(reading, table, zones)
    if table.skipped:
        reading.options["skip_bad_rows"] = True
    guesses = reading.guesses
    if table.columns.at("service") is None and "service" not in reading.defaults:
        reading.defaults["service"] = _USUAL_SERVICE
        guesses["service"] = f"{_USUAL_SERVICE} at each point"
    day = guess_day([trip for zone in zones for trip in lone_trips(zone.middle(), zone.places, in_metres)])
    guesses["depot"] = "in the middle of the points" + (" of each zone" if len(zones) > 1 else "")
    guesses |= day.guesses
    if (largest := max(len(zone.rows) for zone in zones)) > LARGE_ZONE:
        notes.append(f"A zone of {largest:,} points takes long to solve well. {_zone_hint(table)}".strip())
    if len(zones) > 1 and (points := sum(len(zone.rows) for zone in zones)) > _LARGE_CITY:
        notes.append(f"Solving {points:,} points takes minutes. For a first map, give `solve` --evaluations 2000.")
    final, projection = reading.table(), table.reader.positions.projection
    used = {*final.used, *final.columns.firm_ids[:1], column}
    cells = {cell for at in final.columns.firm_ids[:1] for cell in grid.column(at)}
    return Draft(
        name=name,
        options=reading.options,
        zone_heading=None if column is None else on_one_line(grid.header[column]),
        zones=zones,
        depot_id=_free_id("depot", cells),
        charger_id=_free_id("charger", cells),
        day=day,
        in_metres=in_metres and "x" in zones[0].places[0],
        system=projection.title if projection else None,
        unused=[heading for at, heading in enumerate(grid.header) if heading and at not in used],
        guesses=guesses,
        notes=notes,
    )


def _free_id(word: str, taken: Collection[object]) -> str:
    return next(name for name in (word, *(f"{word} {n}" for n in range(len(taken) + 1))) if name not in taken)


def _leave_out_unreadable_columns(reading: Reading) -> list[str]:
    """Better a city without opening hours than one without the bins whose hours cannot be read."""
    notes, table = [], reading.table()
    for group, fields in _OPTIONAL.items():
        columns = [at for field in fields if (at := table.columns.at(field)) is not None]
        if columns and (fault := _first_fault(table, group)):
            notes.append(f"Left out {table.candidates.headings(columns)}: {fault}")
            for field in fields:  # all, or a column that was second best would take their place
                reading.leave_out(field)
    return notes


def _first_fault(table: PlaceTable, field: str) -> str | None:
    for number, cells in (table.grid.rows[row] for row in table.candidates.kept):
        try:
            values = {} if table.grid.overflows(cells) else table.reader.read_only(field, number, cells)
            if values:
                point = with_plain_times({"id": "-", "waste": 0, **values}, Units().time_s, "")
                point.pop("clock_times", None)
                validate(Point, point, table.grid.place(number))
        except InputError as error:
            return str(error).removeprefix(f"{table.grid.source}, ").partition(". To do without")[0]
    return None


def _settle_ids(reading: Reading, table: PlaceTable, zones: list[ZoneDraft]) -> list[str]:
    """One column must serve in every zone."""
    if table.candidates.named("id") or not table.candidates.may_find("id"):
        return []
    flaws = {}
    for at in table.columns.ids:
        flaw = next(filter(None, (table.flaw_as_id(at, zone.rows) for zone in zones)), None)
        if flaw is None:
            reading.name("id", at)
            if "id" in reading.columns:
                return []
        else:
            flaws[at] = flaw
    reading.leave_out("id")
    return [f"{table.grid.header[at][:60]!r} is no id, since {flaw}." for at, flaw in list(flaws.items())[:1]]
