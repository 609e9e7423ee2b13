"""A plan as GeoJSON: a line for each route, and a point for each place."""

import json
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from voltsweep.formats.plans.timetables import clock_text, kind_of
from voltsweep.model.instance import Instance
from voltsweep.model.places import Point
from voltsweep.model.plan import Plan, ZonePlan
from voltsweep.model.problem import Problem, problems_of


def geojson_text(plan: Plan, instance: Instance) -> str:
    parts = zip(problems_of(instance), plan.parts, strict=True)
    features = [feature for problem, part in parts for feature in _features(problem, part, instance)]
    head = {"type": "FeatureCollection", "name": plan.instance, "feasible": plan.feasible, "total": plan.total}
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{json.dumps(head, ensure_ascii=False)[:-1]}, "features": [\n{lines}\n]}}\n'


def _feature(shape: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}


def _features(problem: Problem, part: ZonePlan, instance: Instance) -> Iterator[dict[str, Any]]:
    served: dict[str, dict[str, Any]] = {}
    for number, route in enumerate(part.routes, start=1):
        which = {"route": number, "vehicle": route.vehicle}
        path = [problem.places[stop].position for stop in (problem.depot.id, *route.stops, problem.depot.id)]
        totals = {"distance": route.distance, "energy_kwh": route.energy_kwh, "cost": route.costs.total}
        yield _feature("LineString", path, kind="route", zone=part.name, **which, stops=route.stops, **totals)
        for visit in route.timetable:
            served[visit.stop] = {**which, "arrival": visit.arrival}
            seconds = visit.arrival * instance.units.time_s
            if instance.clock_times and seconds < 1e9:
                served[visit.stop]["arrival_clock"] = clock_text(timedelta(seconds=seconds))
    for place in problem.places.values():
        kind = kind_of(place, problem)
        details = {"built": place.id in part.stations_built} if kind == "station" else {}
        if isinstance(place, Point):
            details = served.get(place.id, {})
        yield _feature("Point", place.position, kind=kind, zone=part.name, id=place.id, **details)
