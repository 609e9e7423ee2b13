"""Put the distances and durations of each zone and of the haul in place of the file that holds them.

That is a table, or a saved response of OSRM's table service, which is in metres and seconds, and carries no ids.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.geography import metres_between
from voltsweep.formats.instances.unchecked import (
    MATRICES,
    Document,
    id_of,
    listed,
    lon_lat_of,
    name_of,
    places_of,
    value_of,
    with_each_zone,
)
from voltsweep.formats.tables.matrices import Measure, complete_matrix, measures, read_matrix
from voltsweep.formats.tables.options import MatrixFile
from voltsweep.formats.tables.places.coordinates import LonLat
from voltsweep.formats.tables.workbooks import is_workbook
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import NonNegative, Number, Text
from voltsweep.model.places import Matrix
from voltsweep.model.vehicles import Units

_USUAL_SNAP_M = 30.0  # OSRM moves each place to the nearest road, and says how far
_BEYOND_SNAP_M = 25.0  # for a request whose coordinates were rounded
_TINY = 5.0  # metres or seconds: OSRM's rounding can take a leg between neighbours below 0


def with_matrices(city: Document, units: Units, source: str) -> Document:
    def opened(zone: Document, path: str) -> Document:
        places = {id_of(place): place for place in places_of(zone)} if any(map(zone.get, MATRICES)) else {}
        for measure in measures(units):
            _open(zone, places, name_of(zone.get("name")), measure, f"{source}: {path}.{measure.key}")
        return zone

    result = with_each_zone(city, opened)
    if isinstance(city.get("haul"), Mapping):
        haul = result["haul"] = dict(city["haul"])
        depots = {name_of(value_of(zone, "name")): value_of(zone, "depot") for zone in listed(city.get("zones"))}
        places = {id_of(haul.get("centre")): haul.get("centre"), **depots}
        for measure in measures(units):
            _open(haul, places, "haul", measure, f"{source}: haul.{measure.key}")
    return result


def _open(section: dict[str, Any], places: dict[str, Any], owner: str, measure: Measure, where: str) -> None:
    given = section.get(measure.key)
    if isinstance(given, Mapping):
        section[measure.key] = _inline_matrix(given, where, measure)
    elif isinstance(given, MatrixFile) and "" in places:
        del section[measure.key]  # validation will name the place that has no id
    elif isinstance(given, MatrixFile):
        section[measure.key] = _matrix_from(given, places, owner, measure)


def _inline_matrix(given: Mapping[str, Any], where: str, measure: Measure) -> Mapping[str, Any]:
    ids, rows = listed(given.get("ids")), listed(given.get("rows"))
    if ids and len(rows) == len(ids) and all(len(listed(row)) == len(ids) for row in rows):
        return {**given, **complete_matrix(ids, rows, where, measure)}
    return given


def _matrix_from(table: MatrixFile, places: dict[str, Any], owner: str, measure: Measure) -> Any:
    path = Path(table.file)
    if table.unit and table.unit not in measure.sizes:
        raise InputError(f"{path}: {table.unit} is no unit of {measure.noun}; write one of {', '.join(measure.sizes)}")
    content = read_bytes(path)
    if is_workbook(content) or not content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        if table.ids:
            raise InputError(f"{path}: `ids` is for an OSRM response; a table has its ids on both edges")
        return read_matrix(table, list(places), owner, measure)
    if table.unit not in (None, measure.base):
        raise InputError(f"{path}: an OSRM response is in metres and seconds; leave out `unit`")
    document = parse_document(decode(content, path, table.encoding), path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: this is neither a table nor an OSRM table response")
    if "rows" in document and not table.unit:
        return validate(Matrix, _inline_matrix(document, str(path), measure), str(path))
    return _read_osrm(document, table, {name: lon_lat_of(place) for name, place in places.items()}, measure)


class _Waypoint(BaseModel):
    location: tuple[Number, Number] | None = None
    distance: NonNegative = _USUAL_SNAP_M


class _Response(BaseModel):
    distances: list[list[Number | None]] = []
    durations: list[list[Number | None]] = []
    sources: list[_Waypoint] = []
    destinations: list[_Waypoint] = []
    ids: list[Text] | None = None
    fallback_speed_cells: list[Any] = []


def _read_osrm(
    document: dict[str, Any], table: MatrixFile, places: Mapping[str, LonLat | None], measure: Measure
) -> dict[str, Any]:
    """`places` are in the order that a request is expected to have: depot, points, stations, tips."""
    source = table.file
    if document.get("code", "Ok") != "Ok":
        answer = f"{document['code']!r} ({str(document.get('message', 'no message'))[:200]!r})"
        remedy = "mend the request"
        if document["code"] == "TooBig":
            remedy = f"it takes 100 places by default, so start it as `osrm-routed --max-table-size {len(places)}`"
        raise InputError(f"{source}: OSRM answered {answer}; {remedy}, and save its response again")
    if measure.key not in document:
        raise InputError(
            f"{source}: it has no {measure.key}; ask OSRM's table service with ?annotations=distance,duration"
        )
    unread = set(MATRICES) - {measure.key}
    response = validate(_Response, {key: value for key, value in document.items() if key not in unread}, source)
    given: list[list[float | None]] = getattr(response, measure.key)
    if len({len(row) for row in given}) != 1:
        raise InputError(f"{source}: the rows of {measure.key} differ in length, or there are none; save it again")
    if response.fallback_speed_cells:
        message = f"{source}: {len(response.fallback_speed_cells)} {measure.key} are straight lines; OSRM found no road"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    ids = list(table.ids) if table.ids else response.ids
    origins = _positions(source, places, ids, response.sources, len(given))
    targets = _positions(source, places, ids, response.destinations or response.sources, len(given[0]))
    names = list(places)

    def entry(origin: int, target: int) -> float | None:
        value = given[origins[origin]][targets[target]]
        if value is not None and value < -_TINY:
            raise InputError(
                f"{source}: the {measure.noun} from {names[origin]!r} to {names[target]!r} is {value:g} "
                f"{measure.base}, and cannot be negative. Move one of them a little and ask again, or mend the number."
            )
        return None if value is None else max(0.0, value) / measure.own_size

    numbers = range(len(names))
    rows = [[entry(origin, target) for target in numbers] for origin in numbers]
    return complete_matrix(names, rows, source, measure)


def _positions(
    source: str, places: Mapping[str, LonLat | None], ids: list[str] | None, waypoints: list[_Waypoint], size: int
) -> list[int]:
    """Where each place is along one edge of the matrix."""
    if ids is not None:
        missing = [repr(name) for name in places if name not in ids]
        if missing or len(ids) != size or len(set(ids)) != size:
            lacking = f"; it lacks {', '.join(missing[:10])}" if missing else ""
            raise InputError(f"{source}: `ids` must name each of the response's {size} places once{lacking}")
        positions = [ids.index(name) for name in places]
        if len(waypoints) == size:
            _warn_of_moved_places(source, places, [waypoints[at] for at in positions])
        return positions
    located = {name: position for name, position in places.items() if position}
    if len(located) == len(places) and len(waypoints) == size and all(point.location for point in waypoints):
        return _by_location(source, located, waypoints)
    if size != len(places):
        raise InputError(
            f"{source}: the response has {size} places, but {len(places)} are needed, in the order depot, points, "
            "stations, tips (for the haul: centre, zones). Ask again, or give its order as {file: …, ids: […]}."
        )
    return list(range(size))


def _warn_of_moved_places(source: str, places: Mapping[str, LonLat | None], waypoints: list[_Waypoint]) -> None:
    """With `ids`, the user may have asked for a gate in place of the bin behind it."""
    import numpy as np

    for (name, position), point in zip(places.items(), waypoints, strict=True):
        metres = metres_between(position, np.array([point.location]))[0] if position and point.location else 0
        if metres > point.distance + _BEYOND_SNAP_M:
            message = f"{source}: {name!r} lies {metres:,.0f} m from its place in the response; if it moved, ask again"
            warnings.warn(message, VoltsweepWarning, stacklevel=2)
            return


def _by_location(source: str, places: Mapping[str, LonLat], waypoints: list[_Waypoint]) -> list[int]:
    """The expected order where the locations bear it out, else each place's nearest waypoint."""
    import numpy as np

    locations = np.array([point.location for point in waypoints])
    snaps = np.array([point.distance for point in waypoints])
    nearest = []
    in_order = len(waypoints) == len(places)
    for expected, (name, position) in enumerate(places.items()):
        metres = metres_between(position, locations)
        beyond_snap = np.maximum(0.0, metres - snaps)
        if beyond_snap.min() > _BEYOND_SNAP_M:
            raise InputError(
                f"{source}: no place in the response is near {name!r} (the nearest is {metres.min():,.0f} m away), so "
                "it has moved or was not asked for. Ask again with every place, each as longitude,latitude."
            )
        nearest.append(int(np.argmin(np.where(beyond_snap > _BEYOND_SNAP_M, np.inf, np.abs(metres - snaps)))))
        in_order = in_order and beyond_snap[expected] <= min(beyond_snap.min() + 5, _BEYOND_SNAP_M)
    if in_order:
        return list(range(len(places)))
    taken: dict[int, str] = {}
    for name, waypoint in zip(places, nearest, strict=True):
        other = taken.setdefault(waypoint, name)
        if places[other] != places[name]:
            raise InputError(
                f"{source}: {other!r} and {name!r} both lie nearest to the response's place {waypoint}. "
                "Ask again with every place, or give the order as {file: …, ids: […]}."
            )
    return nearest
