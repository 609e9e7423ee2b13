"""GeoJSON as a table: a row for each feature, a column for each property, and the geometry as WKT."""

import json
import re
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, Rows, numbered
from voltsweep.formats.text.documents import parse_json

GEOMETRY = "geometry"
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')
_MOST_PROPERTIES = 5_000


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def read_features(text: str, path: Path) -> tuple[list[str], Rows]:
    """The header and the rows. A plain list of records, as portals' interfaces give it, is read likewise."""
    document = parse_json(text, str(path))
    items = document
    if isinstance(document, dict):
        items = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{path}: this JSON is no table. It needs to be a GeoJSON FeatureCollection of points.")
    system = _stated_system(document, path)
    records = [_record(item, system) for item in items]
    header = list(dict.fromkeys(key for record in records for key in record))
    if not header:
        raise InputError(f"{path}: it has no features; for no places, write `[]` in the instance")
    if len(header) > _MOST_PROPERTIES:
        raise InputError(f"{path}: its features have {len(header):,} properties; the limit is {_MOST_PROPERTIES:,}")
    rows = numbered(([_cell(record.get(key)) for key in header] for record in records), path)
    return [key.strip() for key in header], rows


def _stated_system(document: Any, path: Path) -> str:
    """GeoJSON from before 2016, and much from map servers since, names its coordinate system."""
    crs = document.get("crs") if isinstance(document, dict) else None
    if not crs:
        return ""
    named = json.dumps(crs)
    if re.search(r"CRS:*8[34]", named, re.IGNORECASE):
        return ""
    if code := re.search(r"(?:EPSG|ESRI)\D*(?:[\d.]+[:/])?(\d{4,6})\b", named, re.IGNORECASE):
        return f"SRID={code[1]};"
    raise InputError(f"{path}: its `crs` has no EPSG code ({named[:100]}); remove it, and give the table's `crs`")


def _record(item: dict[str, Any], system: str) -> dict[str, Any]:
    if item.get("type") != "Feature" and "properties" not in item:
        return item
    properties = item.get("properties")
    record = dict(properties) if isinstance(properties, dict) else {}
    if item.get("id") is not None and "id" not in map(str.lower, record):
        record = {"id": item["id"], **record}
    return {**record, GEOMETRY: _well_known_text(item.get(GEOMETRY), system)}


def _well_known_text(geometry: Any, system: str) -> str:
    """Of any shape but a point, only the name, for a message to quote."""
    if not isinstance(geometry, dict) or not geometry.get("coordinates", True):
        return ""
    shape, point = geometry.get("type"), geometry.get("coordinates")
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
