"""Put the distances of each zone and of the haul in place of the file that holds them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.instances.osrm import read_osrm
from voltsweep.formats.instances.unchecked import (
    Document,
    id_of,
    listed,
    lon_lat_of,
    name_of,
    places_of,
    value_of,
    with_each_zone,
)
from voltsweep.formats.tables.matrices import complete_matrix, read_matrix
from voltsweep.formats.tables.options import MatrixFile
from voltsweep.formats.tables.workbooks import is_workbook
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.validation import validate
from voltsweep.model.places import Matrix


def with_distances(city: Document, distance_m: float, source: str) -> Document:
    def opened(zone: Document, path: str) -> Document:
        places = {id_of(place): place for place in places_of(zone)} if zone.get("distances") else {}
        _open_distances(zone, places, name_of(zone.get("name")), distance_m, f"{source}: {path}.distances")
        return zone

    result = with_each_zone(city, opened)
    if isinstance(city.get("haul"), Mapping):
        haul = result["haul"] = dict(city["haul"])
        depots = {name_of(value_of(zone, "name")): value_of(zone, "depot") for zone in listed(city.get("zones"))}
        places = {id_of(haul.get("centre")): haul.get("centre"), **depots}
        _open_distances(haul, places, "haul", distance_m, f"{source}: haul.distances")
    return result


def _open_distances(section: dict[str, Any], places: dict[str, Any], owner: str, distance_m: float, where: str) -> None:
    given = section.get("distances")
    if isinstance(given, Mapping):
        section["distances"] = _inline_matrix(given, where)
    elif isinstance(given, MatrixFile) and "" in places:
        del section["distances"]  # validation will name the place that has no id
    elif isinstance(given, MatrixFile):
        section["distances"] = _matrix_from(given, places, owner, distance_m)


def _inline_matrix(given: Mapping[str, Any], where: str) -> Mapping[str, Any]:
    ids, rows = listed(given.get("ids")), listed(given.get("rows"))
    if ids and len(rows) == len(ids) and all(len(listed(row)) == len(ids) for row in rows):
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
    return read_osrm(document, table, {name: lon_lat_of(place) for name, place in places.items()}, distance_m)
