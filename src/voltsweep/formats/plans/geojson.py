"""A plan as GeoJSON: a line for each route, and a point for each place and each break."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from voltsweep.formats.plans.map_layout import breaks_of
from voltsweep.formats.plans.timetables import kind_of, notes_by_part
from voltsweep.model.clock import clock_text
from voltsweep.model.instance import Instance
from voltsweep.model.places import Point
from voltsweep.model.plan import Plan, Visit, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_OF_A_PLACE = ("kind", "zone", "id", "route", "vehicle", "arrival", "arrival_clock", "built", "unloadings")


def geojson_text(plan: Plan, instance: Instance) -> str:
    parts = zip(problems_of(instance), plan.parts, notes_by_part(instance, _OF_A_PLACE), strict=True)
    features = [feature for problem, part, notes in parts for feature in _features(problem, part, instance, notes)]
    head = {"type": "FeatureCollection", "name": plan.instance, "feasible": plan.feasible, "total": plan.total}
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{json.dumps(head, ensure_ascii=False)[:-1]}, "features": [\n{lines}\n]}}\n'


def _feature(shape: str, coordinates: Any, /, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}


def _arrival(visit: Visit, instance: Instance) -> dict[str, Any]:
    seconds = visit.arrival * instance.units.time_s
    by_the_clock = instance.clock_times and seconds < 1e9
    return {"arrival": visit.arrival} | ({"arrival_clock": clock_text(seconds)} if by_the_clock else {})


def _features(
    problem: Problem, part: ZonePlan, instance: Instance, notes: dict[str, dict[str, str]]
) -> Iterator[dict[str, Any]]:
    served: dict[str, dict[str, Any]] = {}
    for number, route in enumerate(part.routes, start=1):
        which: dict[str, Any] = {"route": number, "vehicle": route.vehicle}
        path = [place.position for place in problem.whereabouts(route.stops)]
        totals = {"distance": route.distance, "energy_kwh": route.energy_kwh, "cost": route.costs.total}
        totals |= {"trips": route.trips, "duration": route.duration}
        yield _feature("LineString", path, kind="route", zone=part.name, **which, stops=route.stops, **totals)
        served |= {visit.stop: which | _arrival(visit, instance) for visit in route.timetable}
        for visit, place in breaks_of(problem, route):
            details = {"at": place.id, **which, **_arrival(visit, instance)}
            yield _feature("Point", place.position, kind="break", zone=part.name, **details)
    visits = Counter(stop for route in part.routes for stop in route.stops)
    for place in problem.places.values():
        kind = kind_of(place, problem)
        details = {"built": place.id in part.stations_built} if kind == "station" else {}
        if isinstance(place, Point):
            details = served.get(place.id, {})
        elif kind == "tip":
            details = {"unloadings": visits[place.id]}
        yield _feature(
            "Point", place.position, kind=kind, zone=part.name, id=place.id, **details, **notes.get(place.id, {})
        )
