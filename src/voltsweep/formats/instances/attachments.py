"""The files that an instance names: tables of points and stations, and distances."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.instances.osrm import read_osrm
from voltsweep.formats.instances.plausibility import LonLat
from voltsweep.formats.tables.columns import header_score
from voltsweep.formats.tables.grids import Grid, choose_grid, read_grids
from voltsweep.formats.tables.matrices import complete_matrix, read_matrix
from voltsweep.formats.tables.options import MatrixFile, TableFile
from voltsweep.formats.tables.places import PlaceTable
from voltsweep.formats.tables.workbooks import is_workbook
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.validation import Row, validate
from voltsweep.model.fields import as_text
from voltsweep.model.places import Matrix, Place

_PLACE_LISTS = ("points", "stations")


def _listed(value: Any) -> list[Any]:
    """Nothing is validated yet. What has the wrong shape is passed over here, for validation to report."""
    return list(value) if isinstance(value, list | tuple) else []


def anchored(city: dict[str, Any], folder: Path, source: str) -> dict[str, Any]:
    """A copy in which each file's name has become a `TableFile` or `MatrixFile`, relative to `folder`."""

    def section(node: Any, path: str) -> Any:
        if not isinstance(node, Mapping):
            return node
        kinds = {**dict.fromkeys(_PLACE_LISTS, TableFile), "distances": MatrixFile}
        return {
            key: named(kinds[key], value, f"{path}.{key}") if key in kinds else value for key, value in node.items()
        }

    def named(kind: type[TableFile], value: Any, path: str) -> Any:
        given = {"file": os.fspath(value)} if isinstance(value, str | Path) else value
        if not isinstance(given, Mapping) or "file" not in given:
            return value
        name = os.fspath(given["file"]) if isinstance(given["file"], Path) else given["file"]
        table = validate(kind, {**given, "file": name}, f"{source}: {path}")
        return table.model_copy(update={"file": str(_found(folder, table.file))})

    result = dict(city)
    if zones := _listed(city.get("zones")):
        result["zones"] = [section(zone, f"zones.{position}") for position, zone in enumerate(zones)]
    if "haul" in city:
        result["haul"] = section(city["haul"], "haul")
    return result


def _found(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))  # from Windows


@dataclass
class _SharedTable:
    source: str
    by_zone: dict[str | None, list[Row]]
    claimed: set[str | None] = field(default_factory=set)


class Attachments:
    """Reads each file once, however many zones share it."""

    def __init__(self) -> None:
        self._grids: dict[TableFile, dict[str, Grid]] = {}
        self._tables: dict[tuple[int, str], _SharedTable] = {}

    def places(self, city: Mapping[str, Any], zone: Mapping[str, Any], key: str) -> Any:
        """The value of a zone's key, with the zone's rows in place of a table."""
        table = zone[key]
        if key not in _PLACE_LISTS or not isinstance(table, TableFile):
            return table
        name, classes = _name(zone.get("name")), _classes(city)
        if table not in self._grids:
            self._grids[table] = read_grids(table, lambda headings: header_score(headings, classes))
        sheets = [f"{name} {key}", key, *((name, "bins") if key == "points" else ())]
        grid = choose_grid(self._grids[table], table, sheets)
        if (id(grid), key) not in self._tables:
            by_zone = PlaceTable(grid, key == "points", classes).by_zone()
            self._tables[id(grid), key] = _SharedTable(grid.source, by_zone)
        return _rows_of(self._tables[id(grid), key], name, key)

    def opened(self, city: dict[str, Any], distance_m: float, source: str) -> dict[str, Any]:
        """A copy with every file's content in place of its name."""
        result = dict(city)
        zones = [dict(zone) if isinstance(zone, Mapping) else zone for zone in _listed(city.get("zones"))]
        depots = {}
        for position, zone in enumerate(zones):
            if isinstance(zone, dict):
                zone.update({key: self.places(city, zone, key) for key in _PLACE_LISTS if key in zone})
                places = [zone.get("depot"), *_listed(zone.get("points")), *_listed(zone.get("stations"))]
                _require_own_ids(places)
                if zone.get("distances") is None:
                    _require_positions(places)
                name = _name(zone.get("name"))
                depots[name] = zone.get("depot")
                by_id = {_id(place): place for place in places}
                _open_distances(zone, by_id, name, distance_m, f"{source}: zones.{position}.distances")
        if zones:
            result["zones"] = zones
        if isinstance(city.get("haul"), Mapping):
            haul = result["haul"] = dict(city["haul"])
            by_id = {_id(haul.get("centre")): haul.get("centre"), **depots}
            _open_distances(haul, by_id, "haul", distance_m, f"{source}: haul.distances")
        self._warn_of_rows_left_over()
        return result

    def _warn_of_rows_left_over(self) -> None:
        for table in self._tables.values():
            left = [
                f"{zone!r} ({len(rows)}, from row {rows[0].number})"
                for zone, rows in table.by_zone.items()
                if zone not in table.claimed
            ]
            if left:
                message = f"{table.source}: rows are left out, since no zone that reads the table has their name: "
                warnings.warn(message + ", ".join(left[:10]), VoltsweepWarning, stacklevel=2)


def _rows_of(table: _SharedTable, zone: str, key: str) -> list[Row]:
    names = [name for name in table.by_zone if name is None or name.casefold() == zone.casefold()]
    table.claimed.update(names)
    rows = sorted((row for name in names for row in table.by_zone[name]), key=lambda row: row.number)
    if not rows and key == "points":
        if not any(table.by_zone.values()):
            raise InputError(f"{table.source}: there is no row below the header; for no points, write `points: []`")
        hint = suggest(zone, map(str, table.by_zone))
        raise InputError(
            f"{table.source}: no row has '{zone}' in the column zone. {hint} To use every row, rename that column."
        )
    return rows


def _name(value: Any) -> str:
    return value if isinstance(value, str) else str(as_text(value)) if isinstance(value, int | float) else ""


def _id(place: Any) -> str:
    if isinstance(place, Place):
        return place.id
    return _name(place.get("id")) if isinstance(place, Mapping) else ""


def _classes(city: Mapping[str, Any]) -> list[str]:
    types = city.get("vehicle_types")
    kinds = [kind for kind in types.values() if isinstance(kind, Mapping)] if isinstance(types, Mapping) else []
    return [_name(name) for kind in kinds for name in _listed(kind.get("classes"))]


def _require_own_ids(places: list[Any]) -> None:
    """Validation finds a repeated id too, but cannot tell the rows."""
    seen: dict[str, int] = {}
    for position, place in enumerate(places):
        first = seen.setdefault(_id(place), position)
        if first != position and isinstance(place, Row):
            other = places[first]
            owner = f"at {other.place()}" if isinstance(other, Row) else "by a point" if first else "by the depot"
            raise InputError(f"{place.place('id')}: the id {place['id']!r} is already used {owner}; each needs its own")


def _require_positions(places: list[Any]) -> None:
    for place in places:
        if isinstance(place, Row) and not place.keys() & {"x", "y", "lat", "lon"}:
            raise InputError(
                f"{place.place()}: {place['id']!r} has no position; give it lat and lon or x and y, remove the row, "
                "or give the zone `distances`"
            )


def _lon_lat(place: Any) -> LonLat | None:
    lon, lat = (place.get(key) if isinstance(place, Mapping) else getattr(place, key, None) for key in ("lon", "lat"))
    numbers = isinstance(lon, int | float) and isinstance(lat, int | float)
    return (lon, lat) if numbers and abs(lon) <= 180 and abs(lat) <= 90 else None  # type: ignore[arg-type,return-value]


def _open_distances(section: dict[str, Any], places: dict[str, Any], owner: str, distance_m: float, where: str) -> None:
    given = section.get("distances")
    if isinstance(given, Mapping):
        section["distances"] = _inline_matrix(given, where)
    elif isinstance(given, MatrixFile) and "" in places:
        del section["distances"]  # validation will name the place that has no id
    elif isinstance(given, MatrixFile):
        section["distances"] = _matrix_from(given, places, owner, distance_m)


def _inline_matrix(given: Mapping[str, Any], where: str) -> Mapping[str, Any]:
    ids, rows = _listed(given.get("ids")), _listed(given.get("rows"))
    if ids and len(rows) == len(ids) and all(len(_listed(row)) == len(ids) for row in rows):
        return {**given, **complete_matrix(ids, rows, where)}
    return given


def _matrix_from(table: MatrixFile, places: dict[str, Any], owner: str, distance_m: float) -> Any:
    path = Path(table.file)
    content = read_bytes(path)
    if is_workbook(content) or not content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        if table.ids:
            raise InputError(f"{path}: `ids` is for an OSRM response; a table has its ids on both edges")
        return read_matrix(table, list(places), owner, distance_m)
    if table.unit not in (None, "m"):
        raise InputError(f"{path}: an OSRM response is in metres; leave out `unit`")
    document = parse_document(decode(content, path, table.encoding), path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: this is neither a table nor an OSRM table response")
    if "rows" in document and not table.unit:
        return validate(Matrix, _inline_matrix(document, str(path)), str(path))
    return read_osrm(document, table, {name: _lon_lat(place) for name, place in places.items()}, distance_m)
