"""A route's stops as a driver reads them, for the sheets and for a navigator (GPX 1.1)."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree import ElementTree

from voltsweep.formats.plans.timetables import notes_by_part, route_rows
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place
from voltsweep.model.plan import BREAK, Plan, PricedRoute
from voltsweep.model.problem import TOLERANCE, Problem, problems_of


class DriverStop(NamedTuple):
    number: int | None  # points are counted, from 1
    kind: str
    place: Place  # of a break: where the vehicle is
    time: str
    window: str
    task: str  # what is done there, unless that is collecting
    load_kg: float
    battery_kwh: float | None
    notes: Mapping[str, str]


class DriverRoute(NamedTuple):
    title: str
    problem: Problem
    route: PricedRoute
    stops: list[DriverStop]
    violations: list[str]


def driver_routes(plan: Plan, instance: Instance) -> Iterator[DriverRoute]:
    for problem, part, notes in zip(problems_of(instance), plan.parts, notes_by_part(instance), strict=True):
        for number, route in enumerate(part.routes, start=1):
            title = f"{'Haul' if problem.is_haul else problem.name}, route {number}: {route.vehicle}"
            broken = [violation.message for violation in part.violations if violation.route == number]
            yield DriverRoute(title, problem, route, list(_stops(problem, route, notes)), broken)


def _stops(problem: Problem, route: PricedRoute, notes: Mapping[str, Mapping[str, str]]) -> Iterator[DriverStop]:
    def at(time: float | None) -> str:
        return "" if time is None else problem.moment_text(time if problem.clock_times else round(time, 2))

    def lasting(time: float) -> str:
        return problem.duration_text(time if problem.clock_times else round(time, 2))

    points = 0
    visits = zip(route_rows(problem, route), problem.whereabouts(route.stops), (None, *route.timetable), strict=True)
    for row, place, visit in visits:
        is_point = row["kind"] != BREAK and place.kind == "point"
        points += is_point
        if visit is None or visit is route.timetable[-1]:
            task = "back" if visit else "leave"
        elif row["kind"] == BREAK:
            task = f"break until {at(visit.departure)}"
        elif place.kind == "station":
            until = f", until {at(visit.departure)}" if visit.departure - visit.arrival > TOLERANCE else ""
            task = (
                "charge" if visit.charged is None else f"charge {math.ceil(visit.charged - TOLERANCE):,} kWh"
            ) + until
        else:
            task = "" if is_point else "unload"
        late = f"{lasting(visit.late)} late" if visit and visit.late > TOLERANCE else ""
        has_hours = place.kind != "depot" and row["kind"] != BREAK
        yield DriverStop(
            number=points if is_point else None,
            kind=row["kind"],
            place=place,
            time=at(visit.arrival if visit else route.departure),
            window=_window_text(at(row.get("earliest")), at(row.get("latest"))) if has_hours else "",
            task=", ".join(filter(None, (task, late))),
            load_kg=row["load_kg"],
            battery_kwh=row["battery_kwh"],
            notes={} if row["kind"] == BREAK else notes.get(place.id, {}),
        )


def _window_text(opens: str, closes: str) -> str:
    if opens and closes:
        return f"{opens}–{closes}"
    return f"from {opens}" if opens else f"by {closes}" if closes else ""


def gpx_text(plan: Plan, instance: Instance) -> str:
    """A route for each vehicle. A break is no place to drive to, so it joins the description of the stop before it."""
    namespace = "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", version="1.1", creator="voltsweep", xmlns=namespace)
    ElementTree.SubElement(ElementTree.SubElement(root, "metadata"), "name").text = plan.instance
    for driven in driver_routes(plan, instance):
        route = ElementTree.SubElement(root, "rte")
        ElementTree.SubElement(route, "name").text = driven.title
        for stop in driven.stops:
            if stop.kind == BREAK:
                route[-1][1].text = f"{route[-1][1].text}; then {stop.task}"
                continue
            point = ElementTree.SubElement(route, "rtept", lat=f"{stop.place.lat:.7f}", lon=f"{stop.place.lon:.7f}")
            texts = {
                "name": f"{stop.number}. {stop.place.id}" if stop.number else stop.place.id,
                "desc": "; ".join(filter(None, (stop.time, stop.task, *stop.notes.values()))),
                "type": stop.kind,
            }
            for tag, text in texts.items():
                ElementTree.SubElement(point, tag).text = text
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
