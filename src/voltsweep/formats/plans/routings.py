"""Read a plan from JSON or from a VRPLIB solution, and tell a plan's file from a user's input."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.formats.plans.solutions import has_route_lines, read_solution, warn_of_another_cost
from voltsweep.formats.tables.cells import Rows
from voltsweep.formats.tables.grids import read_grids
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.tables.places.header_row import header_score
from voltsweep.formats.text.documents import parse_document, read_document
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.formats.text.validation import abridged, validate
from voltsweep.model.fields import FormatVersion, NonNegative, Text
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan


class _StatedRoute(BaseModel):
    vehicle: Text
    stops: list[Text]
    charges: tuple[NonNegative, ...] | None = None


class _StatedPart(BaseModel):
    routes: list[_StatedRoute]

    def as_routes(self) -> list[Route]:
        return [Route(route.vehicle, tuple(route.stops), route.charges) for route in self.routes]


class _StatedZone(_StatedPart):
    name: Text


class _StatedPlan(BaseModel):
    """Other keys, such as totals and timetables, are ignored: pricing works them out again."""

    format: FormatVersion = 1
    zones: list[_StatedZone]
    haul: _StatedPart | None = None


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
    plan = validate(_StatedPlan, document, label)
    for name, times in Counter(zone.name for zone in plan.zones).items():
        if times > 1:
            raise InputError(f"{label}: the zone '{name}' stands {times} times; list all its routes in one place")
    return Routing({zone.name: zone.as_routes() for zone in plan.zones}, plan.haul.as_routes() if plan.haul else ())


def holds_input(path: Path, instance: Instance) -> bool:
    """Whether the file is an instance, or a table or matrix of one: `--out bins.csv` must not cost a user the bins."""
    ids = {place.id for zone in instance.zones for place in zone.places}
    ids |= {zone.name for zone in instance.zones} | ({instance.haul.centre.id} if instance.haul else set())

    def score(cells: list[str], below: Rows) -> int:
        is_matrix = len(ids.intersection(cells)) >= max(2, len(cells) - 1)
        return header_score(cells, below) + is_matrix

    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() in (".json", ".geojson"):
            document = read_document(path)
            keys = document.keys() if isinstance(document, dict) else set()
            return "feasible" not in keys and bool(
                keys & {"vehicle_types", "distances", "durations", "rows", "features"}
            )
        if path.suffix.lower() in (".csv", ".xlsx"):
            grids = read_grids(TableFile.model_construct(file=str(path)), score).values()
            return any(grid.score and "arrival" not in grid.header for grid in grids)
    return False
