"""GeoJSON as a table: a row for each feature, a column for each property, and the geometry as WKT.

The records that portals and map servers answer with are read likewise.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, Rows, numbered
from voltsweep.formats.text.documents import parse_json

GEOMETRY = "geometry"
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')
_MOST_PROPERTIES = 5_000
_WRAPPERS = ("properties", "attributes", "fields", "tags")  # whose keys need no prefix
_DEEPEST = 3
_ESRI_WEB_MERCATOR = {"102100": "3857", "102113": "3857"}


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def read_features(text: str, path: Path) -> tuple[list[str], Rows]:
    """The header and the rows."""
    document = parse_json(text, str(path))
    system = _stated_system(document, path)
    records = [_record(item, system) for item in _items(document, path)]
    header = list(dict.fromkeys(key for record in records for key in record))
    if not header:
        raise InputError(f"{path}: it has no features; for no places, write `[]` in the instance")
    if len(header) > _MOST_PROPERTIES:
        raise InputError(f"{path}: its features have {len(header):,} properties; the limit is {_MOST_PROPERTIES:,}")
    rows = numbered(([_cell(record.get(key)) for key in header] for record in records), path)
    return [key.strip() for key in header], rows


def _items(document: Any, path: Path) -> list[dict[str, Any]]:
    """The features, or else the one list of records that is not a description of the columns."""
    if isinstance(document, dict) and document.get("type") == "Feature":
        return [document]
    stated = document.get("features") if isinstance(document, dict) else document
    lists = [stated] if stated is not None else list(_lists_in(document))
    if len(lists) != 1 or not isinstance(lists[0], list) or not all(isinstance(item, dict) for item in lists[0]):
        raise InputError(
            f"{path}: this JSON is no table. It needs to be a GeoJSON FeatureCollection of points, or to hold one "
            "list of records."
        )
    return lists[0]


def _lists_in(node: Any, depth: int = 1) -> Iterator[list[Any]]:
    for key, value in node.items() if isinstance(node, dict) and depth <= _DEEPEST else ():
        if isinstance(value, list) and value and isinstance(value[0], dict) and key not in ("fields", "links"):
            yield value
        yield from _lists_in(value, depth + 1)


def _stated_system(document: Any, path: Path) -> str:
    """GeoJSON from before 2016, and much from map servers since, names its coordinate system."""
    crs = document.get("crs") or document.get("spatialReference") if isinstance(document, dict) else None
    if not crs:
        return ""
    named = json.dumps(crs, sort_keys=True)  # which puts ArcGIS's latestWkid first
    if re.search(r"CRS:*8[34]", named, re.IGNORECASE):
        return ""
    if code := re.search(r"(?:EPSG|ESRI|wkid)\D*(?:[\d.]+[:/])?(\d{4,6})\b", named, re.IGNORECASE):
        return f"SRID={_ESRI_WEB_MERCATOR.get(code[1], code[1])};"
    raise InputError(f"{path}: its `crs` has no EPSG code ({named[:100]}); remove it, and give the table's `crs`")


def _record(item: dict[str, Any], system: str) -> dict[str, Any]:
    is_feature = item.get("type") == "Feature" or ("properties" in item and GEOMETRY in item)
    record = dict(_flattened({"properties": item.get("properties") or {}} if is_feature else item))
    if is_feature and item.get("id") is not None and "id" not in map(str.lower, record):
        record = {"id": item["id"], **record}
    if is_feature or isinstance(item.get(GEOMETRY), dict):
        record[GEOMETRY] = _well_known_text(item.get(GEOMETRY), system)
    return record


def _flattened(node: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    """A nested value goes by its dotted path. A shape stays one cell, and a record's own keys come last and win."""
    nested = {
        key: value
        for key, value in node.items()
        if isinstance(value, dict) and depth <= _DEEPEST and key != GEOMETRY and "coordinates" not in value
    }
    for key, value in nested.items():
        yield from _flattened(value, prefix if key in _WRAPPERS else f"{prefix}{key}.", depth + 1)
    yield from ((prefix + key, value) for key, value in node.items() if key not in nested)


def _well_known_text(geometry: Any, system: str) -> str:
    """Of any shape but a point, only the name, for a message to quote."""
    if not isinstance(geometry, dict) or not geometry.get("coordinates", True):
        return ""
    shape, point = geometry.get("type", "shape"), geometry.get("coordinates")
    if geometry.keys() >= {"x", "y"}:
        shape, point = "Point", [geometry["x"], geometry["y"]]
    if shape == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        shape, point = "Point", point[0]
    if shape == "Point" and isinstance(point, list):
        return f"{system}POINT ({' '.join(map(str, point[:2]))})"
    return f"{str(shape).upper()} (…)"


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    return "" if value is None else json.dumps(value, ensure_ascii=False)
