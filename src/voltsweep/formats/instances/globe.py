"""Rough geography, to tell near from far and land from sea."""

import math
from typing import Any

from voltsweep.formats.tables.places.projection import LonLat
from voltsweep.model.problem import EARTH_RADIUS_M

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


def looks_swapped(lon: float, lat: float) -> bool:
    """Whether the place is open sea or polar ice, and would not be with latitude and longitude the other way round."""
    return _is_empty_region(lon, lat) and abs(lon) <= 90 and not _is_empty_region(lat, lon)


def _is_empty_region(lon: float, lat: float) -> bool:
    return any(south <= lat <= north and west <= lon <= east for south, north, west, east in _EMPTY_REGIONS)
