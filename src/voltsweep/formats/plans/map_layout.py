"""What a map of a plan shows, whatever draws it."""

import math
from collections.abc import Sequence

from voltsweep.model.places import Place
from voltsweep.model.plan import Plan, PricedRoute, Visit, ZonePlan
from voltsweep.model.problem import Problem

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#9a9a00")
_DASHES = ((), (5, 2), (1.2, 1.6), (6, 1.5, 1.2, 1.5))  # in widths of the line
MOST_IN_A_LEGEND = len(COLOURS) * len(_DASHES)  # routes
MOST_LABELS = 40
_MOST_PANELS = 16
_MOST_AT_FULL_SIZE = 1500

Position = tuple[float, float]


def can_be_drawn(problem: Problem) -> bool:
    """Where a matrix gives the distances, places may have no position, or positions of both kinds."""
    places = problem.places.values()
    return all(place.position and place.geographic == problem.depot.geographic for place in places)


def panels_for(parts: int) -> int:
    """One for each zone and for the haul, or where those are too many, one for all."""
    return parts if parts <= _MOST_PANELS else 1


def mark_size(problems: Sequence[Problem]) -> float:
    """Against their usual size: among thousands of places, marks would hide the routes."""
    return 1.0 if sum(len(problem.places) for problem in problems) <= _MOST_AT_FULL_SIZE else 0.45


def short(name: str) -> str:
    return " ".join(name.split()) if len(name) <= 30 else f"{name[:29]}…"


def position(place: Place) -> Position:
    assert place.position is not None
    return place.position


def width_of_a_step_east(problem: Problem) -> float:
    """Against a step north. A degree of longitude shrinks toward the poles."""
    return 1.0 if problem.depot.lat is None else max(0.05, math.cos(math.radians(problem.depot.lat)))


def path_of(problem: Problem, route: PricedRoute) -> list[Position]:
    return [position(place) for place in problem.whereabouts(route.stops)]


def route_look(index: int) -> tuple[str, tuple[float, ...]]:
    """A colour and dashes. No two routes of a legend have the same."""
    return COLOURS[index % len(COLOURS)], _DASHES[index // len(COLOURS) % len(_DASHES)]


def badge_position(path: Sequence[Position]) -> Position:
    """Where a route's number is written: at its farthest stop, since near the depot all routes meet."""
    return max(path, key=lambda stop: math.dist(stop, path[0]))


def route_label(number: int, route: PricedRoute) -> str:
    return f"{number}: {short(route.vehicle)}" + (f", {route.trips} loads" if route.trips > 1 else "")


def breaks_of(problem: Problem, route: PricedRoute) -> list[tuple[Visit, Place]]:
    visits = zip(route.timetable, problem.whereabouts(route.stops)[1:], strict=True)
    return [(visit, place) for visit, place in visits if visit.stop not in problem.places]


def landmarks(problem: Problem, part: ZonePlan) -> dict[str, Sequence[Place]]:
    """The places that are marked apart from the routes, by their name in the legend."""
    visited = {stop for route in part.routes for stop in route.stops}
    kinds: dict[str, Sequence[Place]] = {
        "centre" if problem.is_haul else "depot": [problem.depot],
        "station": [station for station in problem.stations if station.id in visited],
        "unused station": [station for station in problem.stations if station.id not in visited],
        "tip": [tip for tip in problem.tips if tip.id in visited],
        "unused tip": [tip for tip in problem.tips if tip.id not in visited],
        "break": [place for route in part.routes for _, place in breaks_of(problem, route)],
        "not served": [point for point in problem.points if point.id not in visited],
    }
    return {kind: places for kind, places in kinds.items() if places}


def landmarks_on(problem: Problem, route: PricedRoute) -> dict[str, Sequence[Place]]:
    """As `landmarks`, of one route."""
    kinds: dict[str, list[Place]] = {}
    for place in dict.fromkeys(place.id for place in problem.whereabouts(route.stops) if place.kind != "point"):
        kind = problem.places[place].kind
        kinds.setdefault("centre" if problem.is_haul else kind, []).append(problem.places[place])
    breaks = [place for _, place in breaks_of(problem, route)]
    return {**kinds, **({"break": breaks} if breaks else {})}


def ids_by_position(problem: Problem) -> dict[Position, str]:
    names: dict[Position, dict[str, None]] = {}
    for place in problem.places.values():
        is_load = problem.is_haul and place is not problem.depot
        names.setdefault(position(place), {})[short(place.id.rpartition("#")[0] if is_load else place.id)] = None
    return {where: ", ".join(here) for where, here in names.items()}


def legend_routes(part: ZonePlan) -> dict[int, str]:
    """By number. Where there are too many, the last stands for the rest."""
    labels = {number: route_label(number, route) for number, route in enumerate(part.routes[:MOST_IN_A_LEGEND], 1)}
    if len(part.routes) > MOST_IN_A_LEGEND:
        labels[MOST_IN_A_LEGEND] += f"; and {len(part.routes) - MOST_IN_A_LEGEND:,} more, by their numbers"
    return labels


def part_title(problem: Problem, part: ZonePlan) -> str:
    name = "Haul" if problem.is_haul else short(problem.name)
    if not can_be_drawn(problem):
        return f"{name}: no coordinates"
    routes = f"{len(part.routes)} route{'' if len(part.routes) == 1 else 's'}"
    return f"{name}: {routes}, cost {part.total:,.2f}{'' if part.feasible else ', infeasible'}"


def plan_title(plan: Plan) -> str:
    return f"{short(plan.instance)}: total cost {plan.total:,.2f}{'' if plan.feasible else ', infeasible'}"
