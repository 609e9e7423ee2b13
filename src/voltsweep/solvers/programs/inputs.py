"""The formats in which a program can be given a zone: our own JSON, VRPLIB, and Schneider's E-VRPTW."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.model.features import FEATURES, Support, can_run_flat, has_hard_windows
from voltsweep.model.instance import Instance, Zone
from voltsweep.model.legs import Leg
from voltsweep.model.places import Place, TimedPlace
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType

_HEADINGS = ("StringID", "Type", "x", "y", "demand", "ReadyTime", "DueDate", "ServiceTime")
_ROW = " ".join(["{:<10}"] * len(_HEADINGS))
_USUAL_ID = re.compile(r"[A-Za-z]{1,9}\d{1,9}")
_LEGS_BETWEEN_POINTS = ELECTRIC_RULES["stations_in_a_row"] + 1


class Written(NamedTuple):
    text: str
    stops: Mapping[str, str]  # the zone's ids, by those in the text; the points come first
    names_vehicles: bool = False


def number(value: float) -> str:
    """Whole where it can be, since many programs read only that, and never with an exponent."""
    if abs(value - (whole := round(value))) <= 1e-12 * abs(value):
        return str(whole)
    return f"{value:.20f}".rstrip("0") if abs(value) < 1e-4 else repr(float(value))


def _one_word(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)


def _is_on_a_plane(problem: Problem) -> bool:
    return problem.distances is None and not problem.depot.geographic


def _position(problem: Problem, place: Place) -> list[str]:
    """On a plane it is stretched by the detour, so that straight lines have the true lengths."""
    stretch = problem.rules.detour if _is_on_a_plane(problem) else 1
    return [number(value * stretch) for value in place.position or ()]


def _longest_leg(problem: Problem) -> float:
    """A bound."""
    if problem.distances:
        return max(map(max, problem.distances.rows))
    return 2 * max(problem.distance(problem.depot, place) for place in problem.places.values()) + 2


def _windows(problem: Problem, time_per_leg: float) -> dict[str, tuple[float, float]]:
    """By id. An open end is an hour that no route reaches, and windows that change nothing are wide open."""
    places: list[TimedPlace] = [problem.depot, *problem.points]
    hours = [(place.earliest, place.latest) if has_hard_windows(problem) else (0.0, math.inf) for place in places]
    busy = math.fsum(point.service for point in problem.points) + len(places) * time_per_leg
    never = math.ceil(max(opens for opens, _ in hours) + busy)
    return {
        place.id: (opens, never if closes == math.inf else closes)
        for place, (opens, closes) in zip(places, hours, strict=True)
    }


def alone(problem: Problem) -> Instance:
    """A zone, or the haul, as an instance of its own."""
    zone = {name: getattr(problem, name) for name in ("name", "depot", "points", "stations", "distances")}
    zone["fleet"] = {name: problem.fleet[name] for name in sorted(problem.fleet, key=_with_numbers_in_order)}
    return Instance.model_construct(
        name=problem.name,
        units=problem.units,
        rules=problem.rules,
        prices=problem.prices,
        vehicle_types={name: problem.vehicle_types[name] for name in problem.fleet},
        zones=(Zone.model_construct(**zone),),
    )


def _with_numbers_in_order(name: str) -> str:
    """A solution file counts through a numbered fleet, so vehicle-10 must follow vehicle-9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def _write_json(problem: Problem) -> Written:
    """With the defaults spelled out, so that a program need not know them."""
    stops = {place.id: place.id for place in (*problem.points, *problem.stations)}
    return Written(alone(problem).model_dump_json(exclude_none=True) + "\n", stops, names_vehicles=True)


def _write_vrplib(problem: Problem) -> Written:
    """With no key that it can do without: readers differ in which they know."""
    stops = {str(node): point.id for node, point in enumerate(problem.points, start=2)}
    return Written("\n".join(_vrplib_lines(problem)) + "\n", stops)


def _vrplib_lines(problem: Problem) -> Iterator[str]:
    ((name, count),) = problem.fleet.items()
    vehicle, places = problem.vehicle_types[name], (problem.depot, *problem.points)
    pace = vehicle.pace(problem.rules.beta)  # the format's speed is 1, so times become distances
    is_limited = has_hard_windows(problem) and _only_the_depot_closes(problem)
    has_windows = has_hard_windows(problem) and not is_limited
    kind = _kind_of_distance(problem, has_windows)
    yield from (f"NAME : {_one_word(problem.name)}", "COMMENT : (written by voltsweep)")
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
        yield from _section("NODE_COORD_SECTION", [_position(problem, place) for place in places])
    if kind == "EXPLICIT":
        yield "EDGE_WEIGHT_SECTION"
        for origin in places:
            yield " ".join("0" if to is origin else number(problem.distance(origin, to)) for to in places)
    yield from _section("DEMAND_SECTION", [["0"], *([number(problem.load(point))] for point in problem.points)])
    if has_windows:
        hours = _windows(problem, _longest_leg(problem) * pace).values()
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
    if not _is_on_a_plane(problem):
        return "EXPLICIT"
    if problem.rules.rounding == "none":
        return "EUC_2D" if has_windows else "EXACT_2D"
    return "EUC_2D" if problem.rules.rounding == "round" and not has_windows else "EXPLICIT"


def _section(title: str, rows: list[list[str]]) -> Iterator[str]:
    yield title
    yield from (" ".join([str(node), *row]) for node, row in enumerate(rows, start=1))


def _write_schneider(problem: Problem) -> Written:
    """The format of Schneider, Stenger and Goeke (2014)."""
    (vehicle,) = (problem.vehicle_types[name] for name in problem.fleet)
    stations = problem.stations if can_run_flat(vehicle) else ()
    pace, leg = vehicle.pace(problem.rules.beta), _longest_leg(problem)
    battery, per_distance, time_per_kwh = _battery(problem, vehicle, leg)
    hours = _windows(problem, _LEGS_BETWEEN_POINTS * (leg * pace + battery * time_per_kwh))
    ids = _ids(problem, stations)

    def row(place: Place, kind: str, load: float = 0, service: float = 0) -> list[str]:
        window = hours.get(place.id, hours[problem.depot.id])
        return [ids[place.id], kind, *_position(problem, place), *map(number, (load, *window, service))]

    rows = [
        _HEADINGS,
        row(problem.depot, "d"),
        *(row(station, "f") for station in stations),
        *(row(point, "c", problem.load(point), point.service) for point in problem.points),
    ]
    lines = [
        *(_ROW.format(*cells) for cells in rows),
        "",
        f"Q Vehicle fuel tank capacity /{number(battery)}/",
        f"C Vehicle load capacity /{number(vehicle.capacity)}/",
        f"r fuel consumption rate /{number(per_distance)}/",
        f"g inverse refueling rate /{number(time_per_kwh)}/",
        f"v average Velocity /{number(1 / pace)}/",
    ]
    return Written("\n".join(lines) + "\n", {ids[place.id]: place.id for place in (*problem.points, *stations)})


def _battery(problem: Problem, vehicle: VehicleType, longest: float) -> tuple[float, float, float]:
    """Q, r and g. Without a battery, it has one that no route empties."""
    if vehicle.battery is None or not can_run_flat(vehicle):
        return math.ceil((len(problem.points) + 1) * longest), 1.0, 0.0
    per_distance = Leg(vehicle, problem.units, 1).energy().drain(problem.rules.beta, 0)
    rate = vehicle.charge_rate if problem.rules.charging_takes_time else None
    return vehicle.battery, per_distance, 1 / rate if rate else 0.0


def _ids(problem: Problem, stations: tuple[Place, ...]) -> dict[str, str]:
    """The zone's own, if they look like those of the format."""
    if all(map(_USUAL_ID.fullmatch, problem.places)):
        return {name: name for name in problem.places}
    return {
        problem.depot.id: "D0",
        **{station.id: f"S{at}" for at, station in enumerate(stations, start=1)},
        **{point.id: f"C{at}" for at, point in enumerate(problem.points, start=1)},
    }


class InputWriter(NamedTuple):
    instance_file: str
    solution_file: str
    write: Callable[[Problem], Written]
    supports: Support


FORMATS = {
    "json": InputWriter(
        "instance.json", "solution.json", _write_json, Support(frozenset(FEATURES), "JSON cannot express")
    ),
    "vrplib": InputWriter(
        "instance.vrp",
        "solution.sol",
        _write_vrplib,
        Support(frozenset({"limited_fleet", "distance_matrix", "geographic", "rounding"}), "VRPLIB cannot express"),
    ),
    "schneider": InputWriter(
        "instance.txt",
        "solution.sol",
        _write_schneider,
        Support(frozenset({"battery"}), "Schneider's format cannot express"),
    ),
}
