"""Warn of coordinates and distances that are valid, but probably not what was meant."""

import math
import statistics
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from voltsweep.errors import VoltsweepWarning
from voltsweep.model.instance import Instance
from voltsweep.model.places import Matrix, Place
from voltsweep.model.problem import EARTH_RADIUS_M

LonLat = tuple[float, float]

_FAR_M = 150_000.0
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


def metres_between(start: LonLat, ends: Any) -> Any:
    """On a flat map around `start`, which is good enough to tell near from far. `ends` is an array of (lon, lat)."""
    east = ((ends[:, 0] - start[0] + 180) % 360 - 180) * math.cos(math.radians(start[1]))
    return (east**2 + (ends[:, 1] - start[1]) ** 2) ** 0.5 * math.radians(EARTH_RADIUS_M)


def warn_of_odd_geography(instance: Instance, source: str) -> None:
    groups = {
        f"zone '{zone.name}'": (
            {place.id: place for place in (zone.depot, *zone.points, *zone.stations)},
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
    for doubt in doubts[:5]:
        warnings.warn(f"{source}: {doubt}", VoltsweepWarning, stacklevel=2)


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
    stray = np.flatnonzero(metres > max(_FAR_M, 20 * np.median(metres)))
    if len(swapped):
        first = swapped[0]
        others = f" and {len(swapped) - 1} more" if len(swapped) > 1 else ""
        yield (
            f"latitude and longitude look swapped, at {names[first]!r}{others} or else at {depot!r}: it lies "
            f"{metres[first] / 1000:,.0f} km from there, and would lie {if_swapped[first] / 1000:,.1f} km"
        )
    elif len(stray):
        yield f"{names[stray[0]]!r} lies {metres[stray[0]] / 1000:,.0f} km from {depot!r}; check its lat and lon"
    elif _is_empty_region(*home) and abs(home[0]) <= 90 and not _is_empty_region(*home[::-1]):
        yield f"latitude and longitude look swapped: lat {home[1]:g}, lon {home[0]:g} is open sea or polar ice"
    elif matrix:
        ratios = [matrix.between(depot, names[at]) * distance_m / metres[at] for at in np.flatnonzero(metres > 100)]
        if ratios and not 0.02 < (ratio := statistics.median(ratios)) < 50:
            yield (
                f"the matrix has {ratio:,.3g} times the straight distances. If it is in another unit, "
                "name it as {file: …, unit: m} or {file: …, unit: km}."
            )


def _is_empty_region(lon: float, lat: float) -> bool:
    return any(south <= lat <= north and west <= lon <= east for south, north, west, east in _EMPTY_REGIONS)
