"""From x and y in a named coordinate system to longitude and latitude, with pyproj and without the network."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

LonLat = tuple[float, float]

# pyproj would also take any word that is part of some system's name.
_DEFINITION = re.compile(r"[a-z]+:[\w:.+]+|https?://www\.opengis\.net/\S+|\+proj=.*|[a-z_]+\[.*\]|wgs ?84", re.I | re.S)
_DECIMALS = 8  # a millimetre, so that a job's key does not hang on the last bits of PROJ's arithmetic
_MARGIN_EAST, _MARGIN_NORTH = 10, 5  # degrees; countries use one UTM zone well beyond its edges


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ fetches correction grids where the environment, or the caller's own program, has allowed that."""
    from pyproj import network

    allowed = network.is_network_enabled()  # type: ignore[attr-defined]
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        network.set_network_enabled(allowed)  # type: ignore[attr-defined]


class Projection:
    """x is east and y is north, whichever order the system's definition has. A ValueError says what is wrong."""

    def __init__(self, name: str) -> None:
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError

        self.name = re.sub(r"^(?:epsg[\s:_-]*)?(\d+)$", r"EPSG:\1", name.strip(), flags=re.IGNORECASE)
        unknown = f"{name[:60]!r} is no known coordinate system; give its code, as in EPSG:25831"
        if not _DEFINITION.fullmatch(self.name):
            raise ValueError(unknown)
        try:
            with _offline():
                system = CRS.from_user_input(self.name)
                if not (system.is_projected or system.is_geographic):
                    raise ValueError(f"{self.name} ({system.name}) is not a system of places on a map")
                self._transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        except ProjError:
            raise ValueError(unknown) from None
        self.in_degrees, self.title = system.is_geographic, f"{self.name[:60]} ({system.name})"
        self._area = system.area_of_use

    def lon_lat(self, x: float, y: float) -> LonLat:
        with _offline():
            lon, lat = self._transformer.transform(x, y)
        if not (math.isfinite(lon + lat) and abs(lon) <= 180 and abs(lat) <= 90):
            raise ValueError(f"x {x:.10g}, y {y:.10g} is no place in {self.title}; check the position and `crs`")
        return round(lon, _DECIMALS), round(lat, _DECIMALS)

    def covers(self, x: float, y: float) -> bool:
        """Whether the place lies in or near the region that the system is made for."""
        try:
            lon, lat = self.lon_lat(x, y)
        except ValueError:
            return False
        if self._area is None:
            return True
        west, south, east, north = self._area.bounds
        width = (east - west) % 360 or 360
        across = (lon - west + _MARGIN_EAST) % 360 <= width + 2 * _MARGIN_EAST
        return across and south - _MARGIN_NORTH <= lat <= north + _MARGIN_NORTH


@lru_cache(maxsize=32)
def projection_named(name: str) -> Projection:
    return Projection(name)
