"""Draft a city from a table of places: which columns it takes, what it guesses, and what it leaves out."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.clock_times import with_plain_times
from voltsweep.formats.tables.cells import on_one_line
from voltsweep.formats.tables.places.candidates import column_headed
from voltsweep.formats.tables.places.table import PlaceTable
from voltsweep.formats.text.validation import validate
from voltsweep.model.places import Point
from voltsweep.model.vehicles import Units
from voltsweep.starter.amount_guesses import settle_amounts, settle_optional_columns
from voltsweep.starter.fleet import KM_PER_HOUR, Truck, guess_truck
from voltsweep.starter.position_guesses import settle_position
from voltsweep.starter.reading import Reading
from voltsweep.starter.zones import LARGE_ZONE, ZoneDraft, draft_zones, zone_hint

_USUAL_SERVICE = "2 min"
_FLAT_METRES = ("m", "metres", "meters")
_OPTIONAL = {"window": ("window", "earliest", "latest"), **{key: (key,) for key in ("class", "elevation", "service")}}


@dataclass(frozen=True)
class Draft:
    name: str
    options: dict[str, Any]  # of the table, but for the rows of each zone
    zone_heading: str | None
    zones: list[ZoneDraft]
    depot_id: str
    truck: Truck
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
    zones = draft_zones(table, reading.options, column, name)
    notes += _settle_ids(reading, table, zones)
    if table.skipped:
        reading.options["skip_bad_rows"] = True
    guesses = reading.guesses
    if table.columns.at("service") is None and "service" not in reading.defaults:
        reading.defaults["service"] = _USUAL_SERVICE
        guesses["service"] = f"{_USUAL_SERVICE} at each point"
    truck = guess_truck(zones, in_metres)
    guesses["depot"] = "in the middle of the points" + (" of each zone" if len(zones) > 1 else "")
    guesses["fleet"] = (
        f"any number of electric trucks for {truck.capacity:,.10g} kg, with {truck.battery:,.10g} kWh, at "
        f"{KM_PER_HOUR} km/h, and all costs"
    )
    if (largest := max(len(zone.rows) for zone in zones)) > LARGE_ZONE:
        notes.append(f"A zone of {largest:,} points takes long to solve well. {zone_hint(table)}".strip())
    final, projection = reading.table(), table.reader.positions.projection
    used = {*final.used, *final.columns.firm_ids[:1], column}
    cells = {cell for at in final.columns.firm_ids[:1] for cell in grid.column(at)}
    return Draft(
        name=name,
        options=reading.options,
        zone_heading=None if column is None else on_one_line(grid.header[column]),
        zones=zones,
        depot_id=next(name for name in ("depot", *(f"depot {n}" for n in range(len(cells) + 1))) if name not in cells),
        truck=truck,
        in_metres=in_metres and "x" in zones[0].places[0],
        system=projection.title if projection else None,
        unused=[heading for at, heading in enumerate(grid.header) if heading and at not in used],
        guesses=guesses,
        notes=notes,
    )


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
    for number, cells in table.grid.rows:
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
