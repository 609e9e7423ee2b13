"""Warn of coordinates and distances that are valid, but probably not what was meant."""

import statistics
import warnings
from collections.abc import Iterator, Mapping

from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.instances.globe import looks_swapped, metres_between
from voltsweep.formats.tables.places.projection import LonLat
from voltsweep.model.instance import Instance
from voltsweep.model.places import Matrix, Place

_FAR_M = 150_000.0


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
    elif looks_swapped(*home):
        yield f"latitude and longitude look swapped: lat {home[1]:g}, lon {home[0]:g} is open sea or polar ice"
    elif matrix:
        ratios = [matrix.between(depot, names[at]) * distance_m / metres[at] for at in np.flatnonzero(metres > 100)]
        if ratios and not 0.02 < (ratio := statistics.median(ratios)) < 50:
            yield (
                f"the matrix has {ratio:,.3g} times the straight distances. If it is in another unit, "
                "name it as {file: …, unit: m} or {file: …, unit: km}."
            )
