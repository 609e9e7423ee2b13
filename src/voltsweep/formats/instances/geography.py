"""Bring a city's places into one coordinate system, and warn of positions that are probably not what was meant."""

import copy
import math
import statistics
import warnings
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.benchmarks.lines import BenchmarkRow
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
from voltsweep.formats.tables.places.coordinates import LonLat, Projection
from voltsweep.formats.tables.places.table import PlaceRow
from voltsweep.formats.text.validation import Row
from voltsweep.model.instance import Instance
from voltsweep.model.legs import EARTH_RADIUS_M
from voltsweep.model.places import Matrix, Place
from voltsweep.model.problem import problems_of
from voltsweep.model.vehicles import Units

# South, north, west, east. Swapped, much of America and Asia falls on polar ice, and of Europe in the sea off Somalia.
_EMPTY_REGIONS = (
    (-90, -56, -180, 180),
    (72, 90, -180, 180),
    (-3.5, 1, 45, 65),
    (1, 4, 48, 65),
    (4, 8, 50.3, 65),
    (8, 12, 51.6, 65),
    (11.55, 12.9, 46, 50),
    (12.9, 15, 51, 65),
)

# As km, a coordinate in this range would lie off the Earth. As metres or feet, it lies in some country's grid.
_LEAST_PROJECTED, _MOST_PROJECTED = 20_000, 100_000_000

_FAR_M = 150_000.0
_STRAY_M = 30_000.0  # where most places are within an eighth of that
_MOST_STRAYS_NAMED = 10
_MOST_ODD_PACE = 15


def metres_between(start: LonLat, ends: Any) -> Any:
    """On a flat map around `start`, which is good enough to tell near from far. `ends` is an array of (lon, lat)."""
    east = ((ends[:, 0] - start[0] + 180) % 360 - 180) * math.cos(math.radians(start[1]))
    return (east**2 + (ends[:, 1] - start[1]) ** 2) ** 0.5 * math.radians(EARTH_RADIUS_M)


def looks_swapped(lon: float, lat: float) -> bool:
    """Whether the place is open sea or polar ice, and would not be with latitude and longitude the other way round."""
    return _is_empty_region(lon, lat) and abs(lon) <= 90 and not _is_empty_region(lat, lon)


def _is_empty_region(lon: float, lat: float) -> bool:
    return any(south <= lat <= north and west <= lon <= east for south, north, west, east in _EMPTY_REGIONS)


def in_one_system(city: Document, source: str) -> Document:
    """A zone's depot and other places share the `crs` of its tables, and the centre shares that of the zones."""
    systems: dict[str, Projection] = {}

    def converted(zone: Document, path: str) -> Document:
        rows = (place for place in places_of(zone) if isinstance(place, PlaceRow))
        projection = next((row.projection for row in rows if row.projection), None)
        if projection is None:
            _require_the_depots_kind(zone)
            return zone
        systems[projection.name] = projection
        if "depot" in zone:
            zone["depot"] = _in_degrees(zone["depot"], projection, f"{source}: {path}.depot")
        for key in PLACE_LISTS:
            if places := listed(zone.get(key)):
                zone[key] = [_in_degrees(place, projection, f"{source}: {path}.{key}") for place in places]
        return zone

    result = with_each_zone(city, converted)
    haul = city.get("haul")
    if len(systems) == 1 and isinstance(haul, Mapping) and "centre" in haul:
        (shared,) = systems.values()
        centre = _in_degrees(haul["centre"], shared, f"{source}: haul.centre")
        result["haul"] = {**haul, "centre": centre}
    return result


def _in_degrees(place: Any, projection: Projection, where: str) -> Any:
    position = coordinates_of(place, "x", "y")
    if position is None or not isinstance(place, dict) or any(place.get(key) is not None for key in ("lat", "lon")):
        return place
    if not projection.covers(*position):
        raise InputError(
            f"{place.place('x') if isinstance(place, Row) else where}: x {position[0]:.10g}, y {position[1]:.10g} of "
            f"{id_of(place)[:60]!r} lies far outside the region of the zone's {projection.title}; give x and y in "
            "that system, or lat and lon"
        )
    result = copy.copy(place)
    del result["x"], result["y"]
    result["lon"], result["lat"] = projection.lon_lat(*position)
    return result


def _require_the_depots_kind(zone: Document) -> None:
    """Validation finds a mixture too, but does not know that a table can be given its system."""
    if zone.get("distances") is None and lon_lat_of(zone.get("depot")):
        for place in places_of(zone):
            if isinstance(place, PlaceRow) and (position := coordinates_of(place, "x", "y")):
                remedy = "name the columns, as in `columns: {lon: X, lat: Y}`, if they hold degrees"
                if max(map(abs, position)) > 180:
                    remedy = "give the depot x and y too, with `units: {distance_m: 1}` for metres"
                raise InputError(
                    f"{place.place('x')}: the table has x and y, but the depot has lat and lon. Give the table its "
                    f"coordinate system, as in {{file: …, crs: EPSG:25831}}, or {remedy}."
                )


def _groups_in_metres(city: Document) -> Iterator[tuple[Any, Any]]:
    """Each such zone, with one of its places."""
    for zone in listed(city.get("zones")):
        places = places_of(zone)[1:] if value_of(zone, "distances") is None else []
        positions = [
            (place, pair) for place in places[:: len(places) // 200 + 1] if (pair := coordinates_of(place, "x", "y"))
        ]
        if not positions or isinstance(positions[0][0], BenchmarkRow):
            continue
        if are_projected_metres([pair for _, pair in positions], coordinates_of(value_of(zone, "depot"), "x", "y")):
            yield zone, positions[0][0]


def are_projected_metres(positions: Sequence[tuple[float, float]], depot: tuple[float, float] | None = None) -> bool:
    """Whether the places huddle far from the origin. With a depot that stands apart, they must lie farther still."""
    middle = [median(pair[axis] for pair in positions) for axis in (0, 1)]
    offset = max(map(abs, middle))
    spread = median(max(abs(x - middle[0]), abs(y - middle[1])) for x, y in positions)
    apart = depot is not None and math.dist(depot, middle) > offset / 4
    return _LEAST_PROJECTED * (5 if apart else 1) < offset < _MOST_PROJECTED and spread < offset / 4


def has_projected_metres(city: Document) -> bool:
    return any(_groups_in_metres(city))


def require_a_scale(city: Document, units: Units, source: str, inline_too: bool) -> None:
    """Refuse x and y that are plainly projected metres, unless the instance states its unit of distance."""
    for zone, place in _groups_in_metres(city) if units.distance_m == Units().distance_m else ():
        if not (inline_too or isinstance(place, Row)):
            continue
        where = place.place("x") if isinstance(place, Row) else f"{source}: zone '{name_of(value_of(zone, 'name'))}'"
        x, y = coordinates_of(place, "x", "y") or (0, 0)
        message = (
            f"{where}: x {x:.10g} and y {y:.10g} look like projected metres, but would be read as km. Either give the "
            "table its coordinate system, as in {file: …, crs: EPSG:25831}, or state `units: {distance_m: 1}` and "
            "give speeds and costs per metre."
        )
        if "distance_m" not in units.model_fields_set:
            raise InputError(message)
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
        return


def warn_of_odd_geography(instance: Instance, source: str) -> None:
    groups = {
        f"zone '{zone.name}'": (
            {place.id: place for place in zone.places},
            zone.distances,
        )
        for zone in instance.zones
    }
    if haul := instance.haul:
        depots: dict[str, Place] = {zone.name: zone.depot for zone in instance.zones}
        groups["the haul"] = ({haul.centre.id: haul.centre, **depots}, haul.distances)
    doubts = [
        f"{title}: {doubt}"
        for title, (places, matrix) in groups.items()
        for doubt in _doubts(places, matrix, instance.units.distance_m)
    ]
    doubts += _doubts_of_durations(instance)
    for doubt in doubts[:5]:
        warnings.warn(f"{source}: {doubt}", VoltsweepWarning, stacklevel=2)


def _doubts_of_durations(instance: Instance) -> Iterator[str]:
    """Minutes that are read as hours make a vehicle sixty times slower than its speed."""
    timed = any(zone.durations for zone in instance.zones) or (instance.haul and instance.haul.durations)
    for problem in problems_of(instance) if timed else ():
        if problem.durations and problem.fleet:
            vehicle = problem.vehicle_types[next(iter(problem.fleet))]
            legs = (problem.leg(vehicle, problem.depot, point) for point in problem.points[:200])
            ratios = [leg.duration * vehicle.speed.middle / leg.length for leg in legs if leg.length and leg.duration]
            if ratios and not 1 / _MOST_ODD_PACE < (ratio := median(ratios)) < _MOST_ODD_PACE:
                yield (
                    f"{problem.title}: the durations are {ratio:,.3g} times those at the vehicle's speed. If they are "
                    "in another unit, name it as {file: …, unit: min}, or s or h."
                )


def _doubts(places: Mapping[str, Place], matrix: Matrix | None, distance_m: float) -> Iterator[str]:
    positions = {name: position for name, place in places.items() if (position := place.position)}
    kinds = {place.geographic for place in places.values()}
    if len(positions) < len(places) or len(kinds) > 1:
        return
    if kinds == {True}:
        yield from _doubts_on_the_globe(positions, matrix, distance_m)
    elif not matrix and distance_m <= 1000 and len(positions) > 3:
        x, y = zip(*positions.values(), strict=True)
        if all(0 < max(axis) - min(axis) < 0.5 for axis in (x, y)) and 5 < max(map(abs, x + y)) <= 180:
            yield "x and y look like degrees, but are read as distance units; for degrees, call them lon and lat"


def _doubts_on_the_globe(positions: dict[str, LonLat], matrix: Matrix | None, distance_m: float) -> Iterator[str]:
    import numpy as np

    (depot, home), *_ = positions.items()
    names, array = list(positions), np.array(list(positions.values()))
    metres, if_swapped = metres_between(home, array), metres_between(home, array[:, ::-1])
    swapped = np.flatnonzero((metres > _FAR_M) & (if_swapped < metres / 5))
    upper_quartile = np.quantile(metres, 0.75, method="higher")
    stray = np.flatnonzero(metres > min(max(_FAR_M, 20 * np.median(metres)), max(_STRAY_M, 8 * upper_quartile)))
    if len(swapped):
        first = swapped[0]
        others = f" and {len(swapped) - 1} more" if len(swapped) > 1 else ""
        yield (
            f"latitude and longitude look swapped, at {names[first]!r}{others} or else at {depot!r}: it lies "
            f"{metres[first] / 1000:,.0f} km from there, and would lie {if_swapped[first] / 1000:,.1f} km"
        )
    elif len(stray):
        named = ", ".join(f"{names[at]!r} lies {metres[at] / 1000:,.0f} km" for at in stray[:_MOST_STRAYS_NAMED])
        more = f", and {len(stray) - _MOST_STRAYS_NAMED:,} more lie far too" if len(stray) > _MOST_STRAYS_NAMED else ""
        yield (
            f"{named} from {depot!r}{more}, while the others are within "
            f"{math.ceil(np.delete(metres, stray).max() / 1000):,} km; check lat and lon there"
        )
    elif looks_swapped(*home):
        yield f"latitude and longitude look swapped: lat {home[1]:g}, lon {home[0]:g} is open sea or polar ice"
    elif matrix:
        ratios = [matrix.between(depot, names[at]) * distance_m / metres[at] for at in np.flatnonzero(metres > 100)]
        if ratios and not 0.02 < (ratio := statistics.median(ratios)) < 50:
            yield (
                f"the matrix has {ratio:,.3g} times the straight distances. If it is in another unit, "
                "name it as {file: …, unit: m} or {file: …, unit: km}."
            )
