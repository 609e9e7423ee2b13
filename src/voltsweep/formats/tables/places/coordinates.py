"""Coordinates as cells spell them, and their projection to longitude and latitude, with pyproj and no network."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from voltsweep.formats.tables.cells import Cell
from voltsweep.formats.text.quantities import is_number, read_number

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_WITH_COMMA = r"[-+]?\d+,\d+"
_WKT = re.compile(
    rf"(?:srid=(\d+);)?\s*(?:(?:multi)?point\s*(?:zm?|m)?|c)\s*\(+\s*({_NUMBER})[\s,]+({_NUMBER})(?:\s+{_NUMBER}){{0,2}}\s*\)+"
)
_WKT_WITH_COMMAS = re.compile(rf"(?:srid=(\d+);)?\s*point\s*\(\s*({_WITH_COMMA})\s+({_WITH_COMMA})\s*\)")
_WKB = re.compile(r"01010000(?:00|20([0-9a-f]{8}))([0-9a-f]{32})")
_GEOJSON = re.compile(
    rf"coordinates[\"':=\s]+[\[(\s]+({_NUMBER})\s*,\s*({_NUMBER})(?:\s*,\s*{_NUMBER})?\s*[\])][\]),\s]*[}}\"'a-z]"
)
_LABELLED = [
    re.compile(rf"\b{name}[\"']?\s*[:=]\s*[\"']?({_NUMBER})") for name in ("lo?ng?(?:itude)?", "lat(?:itude)?")
]
_PAIRS = (
    re.compile(rf"({_NUMBER})°?(?:\s*[,;/|]\s*|\s+)({_NUMBER})°?(?:\s*,\s*0(?:\.0*)?)?"),
    re.compile(rf"({_WITH_COMMA})°?(?:\s*[,;/|]\s*|\s+)({_WITH_COMMA})°?"),
)
_DECIMAL = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"([-nsew])?\s*({_DECIMAL})\s*(?:[°º]\s*(?:({_DECIMAL})\s*['′’]\s*(?:({_DECIMAL})\s*(?:[\"″”]|'')?)?)?)?\s*([nsew])?"
)
_TWO_ANGLES = re.compile(r"(\d[^nsew]*[nsew])[\s,;/]*(\d[^nsew]*[nsew])|([nsew][^nsew]*?)[\s,;/]*([nsew][^nsew]*)")
_LONGEST = 400

LonLat = tuple[float, float]

# pyproj would also take any word that is part of some system's name.
_DEFINITION = re.compile(r"[a-z]+:[\w:.+]+|https?://www\.opengis\.net/\S+|\+proj=.*|[a-z_]+\[.*\]|wgs ?84", re.I | re.S)
_DECIMALS = 8  # a millimetre, so that a job's key does not hang on the last bits of PROJ's arithmetic
_MARGIN_EAST, _MARGIN_NORTH = 10, 5  # degrees; countries use one UTM zone well beyond its edges


class Pair(NamedTuple):
    first: float
    second: float
    lon_first: bool | None = None  # None: the cell does not say
    srid: str | None = None


def read_angle(text: str) -> float | None:
    """Degrees from `52°31'12"N` or `3.7 W`; None for anything else, a plain number too."""
    text = text.strip().lower()
    found = _ANGLE.fullmatch(text) if len(text) < 40 else None
    if not found or (found[1] and found[5]) or not (found[3] or found[5] or found[1] not in (None, "-")):
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4))
    if max(minutes, seconds) > 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if (found[1] or found[5]) in ("-", "s", "w") else 1)


def without_trailing_signs(cell: Cell) -> Cell:
    """A degree sign, or the comma or full stop that was copied with the number."""
    return cell.rstrip("°º., ") or cell if isinstance(cell, str) else cell


def rough_coordinate(cell: Cell) -> float | None:
    """Good enough to tell degrees from metres. None if the cell holds no single coordinate."""
    cell = without_trailing_signs(cell)
    if not isinstance(cell, str):
        return cell
    try:
        return read_number(cell, "," if "," in cell else ".") if is_number(cell) else read_angle(cell)
    except ValueError:
        return None


def read_pair(cell: Cell) -> Pair | None:
    """From WKT or its binary form, GeoJSON, two labelled values, two angles or two numbers."""
    if not isinstance(cell, str) or len(cell) > _LONGEST or is_number(cell):
        return None
    text = cell.lower().replace("−", "-")
    if found := _WKT.fullmatch(text) or _WKT_WITH_COMMAS.fullmatch(text):
        return Pair(_value(found[2]), _value(found[3]), True, found[1])
    if found := _WKB.fullmatch(text):
        srid = found[1] and str(int.from_bytes(bytes.fromhex(found[1]), "little"))
        x, y = struct.unpack("<2d", bytes.fromhex(found[2]))
        return Pair(x, y, True, srid)
    if "point" in text and (found := _GEOJSON.search(text)):
        return Pair(_value(found[1]), _value(found[2]), True)
    lon, lat = (label.search(text) for label in _LABELLED)
    if lon and lat:
        return Pair(_value(lon[1]), _value(lat[1]), True)
    if text.endswith(")"):  # some portals put the address before it
        text = text.rpartition("(")[2]
    text = text.removeprefix("geo:").strip("()[] ")
    if found := _PAIRS[0].fullmatch(text) or _PAIRS[1].fullmatch(text):
        return Pair(_value(found[1]), _value(found[2]))
    return _two_angles(text)


def _value(text: str) -> float:
    return float(text.replace(",", "."))


def _two_angles(text: str) -> Pair | None:
    found = _TWO_ANGLES.fullmatch(text)
    if not found:
        return None
    texts = [part for part in found.groups() if part]
    first, second = map(read_angle, texts)
    eastward = [bool(re.search("[ew]", part)) for part in texts]
    return None if first is None or second is None or eastward[0] == eastward[1] else Pair(first, second, eastward[0])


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
                try:
                    system = CRS.from_user_input(self.name)
                except ProjError:  # ArcGIS gives its own codes in the same place as EPSG's
                    self.name = self.name.replace("EPSG:", "ESRI:")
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
