"""Look into an instance before it is validated, and find the files that it names.

What has the wrong shape is passed over, for validation to report.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from voltsweep.formats.tables.options import MatrixFile, PlacesFile, TableFile
from voltsweep.formats.tables.places.coordinates import LonLat
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import as_text

PLACE_LISTS = ("points", "stations", "tips")
MATRICES = ("distances", "durations")
Document = dict[str, Any]

FILE_KINDS: dict[str, type[TableFile]] = {
    **dict.fromkeys(PLACE_LISTS, PlacesFile),
    **dict.fromkeys(MATRICES, MatrixFile),
}


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def value_of(section: Any, key: str) -> Any:
    """A section is a mapping, or a model that a program has made."""
    return section.get(key) if isinstance(section, Mapping) else getattr(section, key, None)


def name_of(value: Any) -> str:
    return value if isinstance(value, str) else str(as_text(value)) if isinstance(value, int | float) else ""


def id_of(place: Any) -> str:
    return name_of(value_of(place, "id"))


def coordinates_of(place: Any, east: str, north: str) -> tuple[float, float] | None:
    try:
        pair = float(value_of(place, east)), float(value_of(place, north))
    except (TypeError, ValueError, OverflowError):
        return None
    return pair


def lon_lat_of(place: Any) -> LonLat | None:
    pair = coordinates_of(place, "lon", "lat")
    return pair if pair and abs(pair[0]) <= 180 and abs(pair[1]) <= 90 else None


def places_of(zone: Any) -> list[Any]:
    return [value_of(zone, "depot"), *(place for key in PLACE_LISTS for place in listed(value_of(zone, key)))]


def with_each_zone(city: Document, changed: Callable[[Document, str], Document]) -> Document:
    """A copy of the city. `changed` is given a copy of each zone, and its dotted path."""
    zones = [
        changed(dict(zone), f"zones.{position}") if isinstance(zone, Mapping) else zone
        for position, zone in enumerate(listed(city.get("zones")))
    ]
    return {**city, "zones": zones} if zones else dict(city)


class _Found(str):
    """A file's name that is not relative to any folder still to come."""


def options_of(table: TableFile) -> Document:
    """As a file would give them, so that a change can reach one of them."""
    options = table.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return {**options, "file": _Found(table.file)}


def anchored(city: Document, folder: Path, source: str) -> Document:
    """A copy in which each file's name has become a `PlacesFile` or `MatrixFile`, relative to `folder`."""

    def section(node: Mapping[str, Any], path: str) -> Document:
        return {
            key: named(FILE_KINDS[key], value, f"{path}.{key}") if key in FILE_KINDS else value
            for key, value in node.items()
        }

    def named(kind: type[TableFile], value: Any, path: str) -> Any:
        given = {"file": os.fspath(value)} if isinstance(value, str | Path) else value
        if not isinstance(given, Mapping) or "file" not in given:
            return value
        name = os.fspath(given["file"]) if isinstance(given["file"], Path) else given["file"]
        table = validate(kind, {**given, "file": name}, f"{source}: {path}")
        return table if isinstance(name, _Found) else table.model_copy(update={"file": str(_found(folder, table.file))})

    result = with_each_zone(city, section)
    if isinstance(city.get("haul"), Mapping):
        result["haul"] = section(city["haul"], "haul")
    return result


def _found(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))  # from Windows
