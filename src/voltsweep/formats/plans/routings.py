"""Read a plan from JSON or from a VRPLIB solution."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.formats.plans.solutions import has_route_lines, read_solution
from voltsweep.formats.plans.stated_costs import warn_of_another_cost
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.validation import abridged, validate
from voltsweep.model.fields import FormatVersion, Text
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan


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
    stated = None
    if isinstance(source, Mapping):
        label = "the plan"
        routing = _from_document(dict(source), label)
    else:
        path, label = Path(source), str(source)
        text = decode(read_bytes(path), path)
        if (path.suffix.lower() == ".sol" and not text.lstrip().startswith("{")) or has_route_lines(text):
            routing, stated = read_solution(text, instance, path)
        else:
            routing = _from_document(parse_document(text, path), label)
    try:
        plan = price_plan(instance, routing)
    except InputError as error:
        raise InputError(f"{label}: {abridged(str(error))}") from None
    if stated:
        warn_of_another_cost(stated, plan, instance, label)
    return routing


def _from_document(document: Any, label: str) -> Routing:
    if not isinstance(document, dict) or "vehicle_types" in document:
        raise InputError(f"{label}: this is not a plan. Give JSON with `zones` and their `routes`, or a .sol file.")
    plan = validate(_Plan, document, label)
    for name, times in Counter(zone.name for zone in plan.zones).items():
        if times > 1:
            raise InputError(f"{label}: the zone '{name}' stands {times} times; list all its routes in one place")
    return Routing({zone.name: zone.as_routes() for zone in plan.zones}, plan.haul.as_routes() if plan.haul else ())
