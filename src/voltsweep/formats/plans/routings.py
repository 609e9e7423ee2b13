"""Read a plan from JSON or from a VRPLIB solution, and write a solution."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.validation import abridged, validate
from voltsweep.model.fields import FormatVersion, Text
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, Route, Routing
from voltsweep.model.pricing import price_plan

_ROUTE_LINE = re.compile(r"\s*route\s*#?\s*\d+\s*:(.*)", re.IGNORECASE)


class _Route(BaseModel):
    vehicle: Text
    stops: list[Text]


class _Part(BaseModel):
    routes: list[_Route]

    def as_routes(self) -> list[Route]:
        return [Route(route.vehicle, tuple(route.stops)) for route in self.routes]


class _Zone(_Part):
    name: Text


class _Plan(BaseModel):
    """Other keys, such as totals and timetables, are ignored: pricing works them out again."""

    format: FormatVersion = 1
    zones: list[_Zone]
    haul: _Part | None = None


def read_plan(source: Path | Mapping[str, Any], instance: Instance) -> Routing:
    """The routes of a plan, all of whose zones, vehicles and stops the instance knows."""
    if isinstance(source, Mapping):
        label = "the plan"
        routing = _from_document(dict(source), label)
    else:
        path, label = Path(source), str(source)
        text = decode(read_bytes(path), path)
        if (path.suffix.lower() == ".sol" and not text.lstrip().startswith("{")) or _has_route_lines(text):
            routing = _from_solution(text, instance, path)
        else:
            routing = _from_document(parse_document(text, path), label)
    try:
        price_plan(instance, routing)
    except InputError as error:
        raise InputError(f"{label}: {abridged(str(error))}") from None
    return routing


def _has_route_lines(text: str) -> bool:
    return any(map(_ROUTE_LINE.match, text.split("\n", 100)[:100]))


def _from_document(document: Any, label: str) -> Routing:
    if not isinstance(document, dict) or "vehicle_types" in document:
        raise InputError(f"{label}: this is not a plan. Give JSON with `zones` and their `routes`, or a .sol file.")
    plan = validate(_Plan, document, label)
    for name, times in Counter(zone.name for zone in plan.zones).items():
        if times > 1:
            raise InputError(f"{label}: the zone '{name}' stands {times} times; list all its routes in one place")
    return Routing({zone.name: zone.as_routes() for zone in plan.zones}, plan.haul.as_routes() if plan.haul else ())


def solution_vehicle(instance: Instance, path: Path) -> str:
    """The one vehicle type that a solution file's routes can mean."""
    vehicles = [name for name, count in instance.zones[0].fleet.items() if count != 0]
    if len(instance.zones) > 1 or instance.haul or len(vehicles) != 1:
        raise InputError(
            f"{path}: a .sol file names no zones and no vehicles, so it suits only an instance with one zone, "
            "one vehicle type and no haul. Use a .json plan."
        )
    return vehicles[0]


def _numbered_stops(instance: Instance) -> dict[int, str]:
    zone = instance.zones[0]
    return {number: place.id for number, place in enumerate((*zone.points, *zone.stations), start=1)}


def _from_solution(text: str, instance: Instance, path: Path) -> Routing:
    vehicle, stops = solution_vehicle(instance, path), _numbered_stops(instance)
    routes = []
    for number, line in enumerate(text.split("\n"), start=1):
        match = _ROUTE_LINE.match(line)
        if not match:
            if re.match(r"\s*(route\b.*\d|\d+\s+\d|\d+\s*$)", line, re.IGNORECASE):
                raise InputError(f"{path}, line {number}: write each route on one line, as in `Route #1: 5 3 7`")
            continue
        words = re.findall(r"[^\s,;]+", match[1])
        if len(words) > 1 and words[0] == words[-1] == "0":
            words = words[1:-1]
        for word in words:
            if not word.isdecimal() or len(word) > 9 or int(word) not in stops:
                raise InputError(
                    f"{path}, line {number}: there is no stop {word[:40]!r}. A .sol file holds positions among the "
                    f"points, not ids, and leaves out the depot; here they go from 1 to {len(stops)}."
                )
        routes.append(Route(vehicle, tuple(stops[int(word)] for word in words)))
    if not routes and not re.search(r"^\s*cost\b", text, re.IGNORECASE | re.MULTILINE):
        raise InputError(f"{path}: it has no route; write each on a line, as in `Route #1: 5 3 7`")
    return Routing({instance.zones[0].name: routes})


def solution_text(plan: Plan, instance: Instance) -> str:
    """Stations are numbered on from the last point."""
    numbers = {stop: number for number, stop in _numbered_stops(instance).items()}
    lines = [
        f"Route #{position}: {' '.join(str(numbers[stop]) for stop in route.stops)}\n"
        for position, route in enumerate(plan.zones[0].routes, start=1)
    ]
    return "".join(lines) + f"Cost {round(plan.total, 6):.15g}\n"
