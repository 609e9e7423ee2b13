"""A zone as a VRPLIB file, with no key that it can do without: readers differ in which they know."""

from collections.abc import Iterator
from itertools import chain

from voltsweep.model import features
from voltsweep.model.problem import Problem
from voltsweep.solvers.programs.inputs.written import (
    Written,
    is_on_a_plane,
    longest_leg,
    number,
    one_word,
    position,
    windows,
)

_LACKING = (features.batteries, features.soft_windows, features.energy_priced_by_load, features.mixed_fleet)


def admit(problem: Problem) -> None:
    features.refuse(problem, "VRPLIB cannot express", chain.from_iterable(feature(problem) for feature in _LACKING))


def write(problem: Problem) -> Written:
    stops = {str(node): point.id for node, point in enumerate(problem.points, start=2)}
    return Written("\n".join(_lines(problem)) + "\n", stops)


def _lines(problem: Problem) -> Iterator[str]:
    ((name, count),) = problem.fleet.items()
    vehicle, places = problem.vehicle_types[name], (problem.depot, *problem.points)
    pace = vehicle.pace(problem.rules.beta)  # the format's speed is 1, so times become distances
    is_limited = features.has_hard_windows(problem) and _only_the_depot_closes(problem)
    has_windows = features.has_hard_windows(problem) and not is_limited
    kind = _kind_of_distance(problem, has_windows)
    yield from (f"NAME : {one_word(problem.name)}", "COMMENT : (written by voltsweep)")
    yield from (f"TYPE : {'VRPTW' if has_windows else 'CVRP'}", f"DIMENSION : {len(places)}")
    if count is not None and count < len(problem.points):
        yield f"VEHICLES : {count}"
    yield f"EDGE_WEIGHT_TYPE : {kind}"
    if kind == "EXPLICIT":
        yield "EDGE_WEIGHT_FORMAT : FULL_MATRIX"
    yield f"CAPACITY : {number(vehicle.capacity)}"
    if is_limited:
        yield f"DISTANCE : {number(problem.depot.latest / pace)}"
        yield f"SERVICE_TIME : {number(problem.points[0].service / pace)}"
    if all(place.position for place in places):
        yield from _section("NODE_COORD_SECTION", [position(problem, place) for place in places])
    if kind == "EXPLICIT":
        yield "EDGE_WEIGHT_SECTION"
        for origin in places:
            yield " ".join("0" if to is origin else number(problem.distance(origin, to)) for to in places)
    yield from _section("DEMAND_SECTION", [["0"], *([number(problem.load(point))] for point in problem.points)])
    if has_windows:
        hours = windows(problem, longest_leg(problem) * pace).values()
        yield from _section("TIME_WINDOW_SECTION", [[number(hour / pace) for hour in window] for window in hours])
        services = [0.0, *(point.service for point in problem.points)]
        yield from _section("SERVICE_TIME_SECTION", [[number(service / pace)] for service in services])
    yield from ("DEPOT_SECTION", "1", "-1", "EOF")


def _only_the_depot_closes(problem: Problem) -> bool:
    """That is a limit on a route's length, which readers without windows know too."""
    always_open = all(point.window == (0, None) for point in problem.points)
    alike = len({point.service for point in problem.points}) == 1
    return always_open and alike and problem.depot.earliest == 0 < problem.depot.latest


def _kind_of_distance(problem: Problem, has_windows: bool) -> str:
    """By custom, EUC_2D is rounded in a file without windows, and exact in one with them."""
    if not is_on_a_plane(problem):
        return "EXPLICIT"
    if problem.rules.rounding == "none":
        return "EUC_2D" if has_windows else "EXACT_2D"
    return "EUC_2D" if problem.rules.rounding == "round" and not has_windows else "EXPLICIT"


def _section(title: str, rows: list[list[str]]) -> Iterator[str]:
    yield title
    yield from (" ".join([str(node), *row]) for node, row in enumerate(rows, start=1))
