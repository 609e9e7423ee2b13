"""Look into an instance before it is validated. What has the wrong shape is passed over, for validation to report."""

from collections.abc import Callable, Mapping
from typing import Any

from voltsweep.formats.tables.places.projection import LonLat
from voltsweep.model.fields import as_text

PLACE_LISTS = ("points", "stations")
Document = dict[str, Any]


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
    return [value_of(zone, "depot"), *listed(value_of(zone, "points")), *listed(value_of(zone, "stations"))]


def with_each_zone(city: Document, changed: Callable[[Document, str], Document]) -> Document:
    """A copy of the city. `changed` is given a copy of each zone, and its dotted path."""
    zones = [
        changed(dict(zone), f"zones.{position}") if isinstance(zone, Mapping) else zone
        for position, zone in enumerate(listed(city.get("zones")))
    ]
    return {**city, "zones": zones} if zones else dict(city)
