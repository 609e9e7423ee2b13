"""Put each zone's rows in place of the tables of points, stations and tips that it names."""

from collections.abc import Mapping
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.instances.unchecked import (
    PLACE_LISTS,
    Document,
    coordinates_of,
    id_of,
    listed,
    lon_lat_of,
    name_of,
    places_of,
    value_of,
    with_each_zone,
)
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Needs
from voltsweep.formats.tables.places.header_row import choose_place_grid, named_headings, read_place_grids
from voltsweep.formats.tables.places.table import PlaceRow, PlaceTable
from voltsweep.formats.text.validation import Row
from voltsweep.model.limits import MAX_INSTANCE_POINTS, MAX_POINTS
from voltsweep.model.vehicles import Units


class ZoneTables:
    """Reads each file once, however many zones share it."""

    def __init__(self) -> None:
        self._grids: dict[object, dict[str, Grid]] = {}
        self._tables: dict[object, PlaceTable] = {}

    def require_few_points(self, city: Document, source: str) -> None:
        """Before any row is read: many zones can each take all rows of one table."""
        count = 0
        for zone in (zone for zone in listed(city.get("zones")) if isinstance(zone, Mapping)):
            if isinstance(file := zone.get("points"), PlacesFile):
                count += min(self._table(city, zone, "points").count(file.where, name_of(zone.get("name"))), MAX_POINTS)
            else:
                count += min(len(listed(file)), MAX_POINTS)  # a zone with more is refused by its name
            if count > MAX_INSTANCE_POINTS:
                raise InputError(
                    f"{source}: its zones have more than the limit of {MAX_INSTANCE_POINTS:,} points in all. Split it, "
                    "or let each zone take only its own rows of a table, with `where: {HEADING: VALUE}`."
                )

    def with_rows(self, city: Document) -> Document:
        def opened(zone: Document, _: str) -> Document:
            for key in PLACE_LISTS:  # points first, so that the others see their ids
                if key in zone:
                    zone[key] = self.rows(city, zone, key)
            _require_own_ids(places_of(zone))
            if zone.get("distances") is None:
                _require_positions(places_of(zone))
            return zone

        result = with_each_zone(city, opened)
        for table in self._tables.values():
            table.warn_of_leftovers()
        return result

    def rows(self, city: Document, zone: Mapping[str, Any], key: str) -> Any:
        """The value of a zone's key, with the zone's rows in place of a table."""
        file = zone[key]
        if not isinstance(file, PlacesFile):
            return file
        name, table = name_of(zone.get("name")), self._table(city, zone, key)
        taken_ids = {id_of(zone.get("depot"))}
        for other in (other for other in PLACE_LISTS if other != key and other in zone):
            places = zone[other]
            if PLACE_LISTS.index(other) < PLACE_LISTS.index(key):
                places = self.rows(city, zone, other)
            # Rows that are only numbered, or named, give way to those of a table with ids of its own.
            elif isinstance(places, PlacesFile) and (later := self._table(city, zone, other)).columns.firm_ids:
                places = later.take(places.where, name).rows
            taken_ids.update(map(id_of, listed(places)))
        return table.take(file.where, name, taken_ids).rows

    def _table(self, city: Document, zone: Mapping[str, Any], key: str) -> PlaceTable:
        file, name, depot = zone[key], name_of(zone.get("name")), zone.get("depot")
        geographic = True if lon_lat_of(depot) else False if coordinates_of(depot, "x", "y") else None
        time_s = value_of(city.get("units"), "time_s") or Units().time_s
        needs = Needs(
            key,
            _classes(city),
            zone.get("distances") is None,
            geographic,
            time_s if isinstance(time_s, int | float) else None,
            lon_lat_of(depot),
        )
        reading = (file.file, file.decimal, file.encoding, named_headings(file))
        if reading not in self._grids:
            self._grids[reading] = read_place_grids(file, needs.classes)
        sheets = [f"{name} {key}", key, *((name, "bins") if key == "points" else ())]
        grid = choose_place_grid(self._grids[reading], file, sheets, needs.classes)
        choice = (id(grid), needs, repr(file.model_dump(exclude={"where"})))
        if choice not in self._tables:
            named = (value_of(other, key) for other in listed(city.get("zones")))
            wheres = [other.where for other in named if isinstance(other, PlacesFile) and other.file == file.file]
            self._tables[choice] = PlaceTable(grid, file, needs, [file.where, *wheres])
        return self._tables[choice]


def _classes(city: Mapping[str, Any]) -> tuple[str, ...]:
    types = city.get("vehicle_types")
    kinds = [kind for kind in types.values() if isinstance(kind, Mapping)] if isinstance(types, Mapping) else []
    return tuple(name_of(name) for kind in kinds for name in listed(kind.get("classes")))


def _require_own_ids(places: list[Any]) -> None:
    """Validation finds a repeated id too, but cannot tell the rows."""
    seen: dict[str, int] = {}
    for position, place in enumerate(places):
        first = seen.setdefault(id_of(place), position)
        if first != position and isinstance(place, Row):
            other = places[first]
            owner = f"at {other.place()}" if isinstance(other, Row) else "by a point" if first else "by the depot"
            remedy = ". To number the rows instead, add `columns: {id: null}`." if isinstance(place, PlaceRow) else ""
            raise InputError(
                f"{place.place('id')}: the id {place['id']!r} is already used {owner}; each needs its own{remedy}"
            )


def _require_positions(places: list[Any]) -> None:
    for place in places:
        if isinstance(place, Row) and not place.keys() & {"x", "y", "lat", "lon"}:
            raise InputError(
                f"{place.place()}: {place['id']!r} has no position; give it lat and lon or x and y, remove the row, "
                "give the zone `distances`, or give the table `skip_bad_rows: true`"
            )
