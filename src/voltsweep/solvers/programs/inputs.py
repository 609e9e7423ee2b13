"""The formats in which a program can be given a zone: our own JSON, VRPLIB, and Schneider's E-VRPTW."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.model.features import FEATURES, Support, can_run_flat, has_hard_windows
from voltsweep.model.instance import Instance, Zone
from voltsweep.model.legs import Leg
from voltsweep.model.places import Place, TimedPlace
from voltsweep.model.plan import BREAK
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType

_HEADINGS = ("StringID", "Type", "x", "y", "demand", "ReadyTime", "DueDate", "ServiceTime")
_ROW = " ".join(["{:<10}"] * len(_HEADINGS))
_USUAL_ID = re.compile(r"[A-Za-z]{1,9}\d{1,9}")
_LEGS_BETWEEN_POINTS = ELECTRIC_RULES["stations_in_a_row"] + 1
_MOST_NUDGES = 100
OmittableKey = Literal[
    "NAME", "COMMENT", "TYPE", "DIMENSION", "VEHICLES", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT", "DISTANCE",
    "SERVICE_TIME", "NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "TIME_WINDOW_SECTION", "SERVICE_TIME_SECTION",
    "DEPOT_SECTION", "EOF",
]  # fmt: skip
WRITTEN_KEYS = ("DIMENSION", "VEHICLES", "EDGE_WEIGHT_FORMAT", "CAPACITY", "DISTANCE", "SERVICE_TIME", "EOF")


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
    """The `vrplib` package takes any line that has EOF or _SECTION in it for one of those."""
    return re.sub("EOF|_SECTION", lambda word: word[0].lower(), re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII))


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
    zone = {
        name: getattr(problem, name)
        for name in ("name", "depot", "points", "stations", "tips", "distances", "durations")
    }
    zone["fleet"] = {name: problem.fleet[name] for name in sorted(problem.fleet, key=_with_numbers_in_order)}
    return Instance.model_construct(
        name=problem.name,
        units=problem.units,
        rules=problem.rules,
        prices=problem.prices,
        clock_times=problem.clock_times,
        vehicle_types={name: problem.vehicle_types[name] for name in problem.fleet},
        zones=(Zone.model_construct(**zone),),
    )


def _with_numbers_in_order(name: str) -> str:
    """A solution file counts through a numbered fleet, so vehicle-10 must follow vehicle-9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def _write_json(problem: Problem) -> Written:
    """With the defaults spelled out, so that a program need not know them."""
    stops = [place.id for place in (*problem.points, *problem.stations, *problem.tips)]
    stops += [problem.depot.id] if problem.reloads_at_depot else []
    document = alone(problem).model_dump(mode="json", exclude_none=True)
    for name, vehicle in document["vehicle_types"].items():
        trips = problem.most_trips(problem.vehicle_types[name])
        vehicle["trips"] = None if trips == math.inf else trips
        stops += [BREAK] if BREAK in vehicle else []
    text = json.dumps(document, ensure_ascii=False, separators=(",", ":"))
    return Written(text + "\n", {stop: stop for stop in stops}, names_vehicles=True)


def vehicle_limit(problem: Problem) -> int | None:
    """None also for a fleet so large that no plan needs more."""
    counts = problem.fleet.values()
    total = sum(filter(None, counts))
    return total if None not in counts and total < len(problem.points) else None


class VrplibDialect(NamedTuple):
    """Readers differ in the keys that they know, so a file has none that it can do without."""

    omitted: Collection[str] = ()
    header: Mapping[str, str] = {}

    def write(self, problem: Problem) -> Written:
        stops = {str(node): point.id for node, point in enumerate(problem.points, start=2)}
        lines = [f"{key} : {value}" for key, value in self._header(problem).items() if key not in self.omitted]
        for title, rows in self._sections(problem):
            lines += [] if title in self.omitted else [title, *rows]
        return Written("\n".join(lines) + "\n", stops)

    def losses(self, problem: Problem) -> dict[str, str]:
        """The omitted keys that the zone needs, and what for."""
        needs = {"VEHICLES": "a limit on its vehicles"} if vehicle_limit(problem) is not None else {}
        if self._needs_a_matrix(problem):
            cause = "latitudes and longitudes" if problem.depot.geographic else "distances that need a matrix"
            cause = "a distance matrix" if problem.distances else cause
            needs |= dict.fromkeys(("EDGE_WEIGHT_SECTION", "EDGE_WEIGHT_FORMAT"), cause)
        if self._needs_windows(problem):
            needs["TIME_WINDOW_SECTION"] = "hard windows"
            if any(point.service for point in problem.points):
                needs["SERVICE_TIME_SECTION"] = "service times under hard windows"
        return {key: need for key, need in needs.items() if key in self.omitted}

    def _header(self, problem: Problem) -> dict[str, object]:
        (vehicle,) = (problem.vehicle_types[name] for name in problem.fleet)
        has_matrix, has_windows = self._needs_a_matrix(problem), self._needs_windows(problem)
        is_exact = not has_matrix and problem.rules.rounding == "none"
        own = dict(self.header)
        # Not EXACT_2D unless it is asked for: the `vrplib` package reads that as 1,000 times the length.
        exact_kind = own.pop("EDGE_WEIGHT_TYPE", "EUC_2D")
        header: dict[str, object] = {
            "NAME": _one_word(problem.name),
            "COMMENT": f"(written by voltsweep{', distances not rounded' if is_exact else ''})",
            "TYPE": "CVRPTW" if has_windows else "CVRP",
            "DIMENSION": len(problem.points) + 1,
            **own,
            "VEHICLES": vehicle_limit(problem),
            "EDGE_WEIGHT_TYPE": "EXPLICIT" if has_matrix else exact_kind if is_exact else "EUC_2D",
            "EDGE_WEIGHT_FORMAT": "FULL_MATRIX" if has_matrix else None,
            "CAPACITY": number(vehicle.capacity),
        }
        if has_hard_windows(problem) and not has_windows:
            header["DISTANCE"] = number(problem.depot.latest / _pace(problem))
            header["SERVICE_TIME"] = number(problem.points[0].service / _pace(problem))
        return {key: value for key, value in header.items() if value is not None}

    def _sections(self, problem: Problem) -> Iterator[tuple[str, list[str]]]:
        places, pace = (problem.depot, *problem.points), _pace(problem)
        if all(place.position for place in places):
            positions = [tuple(_position(problem, place)) for place in places]
            shared = {at: _exactly_zero_apart(*at) for at, count in Counter(positions).items() if count > 1}
            yield "NODE_COORD_SECTION", _by_node(list(shared.get(at, at)) for at in positions)
        if self._needs_a_matrix(problem):
            rows = (["0" if to is at else number(problem.distance(at, to)) for to in places] for at in places)
            yield "EDGE_WEIGHT_SECTION", list(map(" ".join, rows))
        yield "DEMAND_SECTION", _by_node([["0"], *([number(problem.load(point))] for point in problem.points)])
        if self._needs_windows(problem):
            hours = _windows(problem, _longest_leg(problem) * pace).values()
            yield "TIME_WINDOW_SECTION", _by_node([number(hour / pace) for hour in window] for window in hours)
            services = [0.0, *(point.service for point in problem.points)]
            yield "SERVICE_TIME_SECTION", _by_node([number(service / pace)] for service in services)
        yield "DEPOT_SECTION", ["1", "-1"]
        yield "EOF", []

    def _needs_windows(self, problem: Problem) -> bool:
        keys = ["DISTANCE", *(["SERVICE_TIME"] if problem.points[0].service else [])]
        can_limit_routes = not any(key in self.omitted for key in keys)
        return has_hard_windows(problem) and not (can_limit_routes and _only_the_depot_closes(problem))

    def _needs_a_matrix(self, problem: Problem) -> bool:
        """By custom, EUC_2D is not rounded in a file with windows."""
        if not _is_on_a_plane(problem) or "NODE_COORD_SECTION" in self.omitted:
            return True
        return problem.rules.rounding != "none" and (problem.rules.rounding != "round" or self._needs_windows(problem))


def _pace(problem: Problem) -> float:
    """VRPLIB's speed is 1, so times are divided by this to become distances."""
    (name,) = problem.fleet
    return problem.vehicle_types[name].pace(problem.rules.beta)


def _only_the_depot_closes(problem: Problem) -> bool:
    """That is a limit on a route's length, which readers without windows know too."""
    always_open = all(point.window == (0, None) for point in problem.points)
    alike = len({point.service for point in problem.points}) == 1
    return always_open and alike and problem.depot.earliest == 0 < problem.depot.latest


def _exactly_zero_apart(x_text: str, y_text: str) -> tuple[str, str]:
    """A position for several nodes, such as a zone's truckloads, moved by no more than its last digits.

    The `vrplib` package takes the root of a·a + b·b − 2 a·b. That can be NaN for a = b, unless the three products come
    out the same whether or not the processor fuses a multiplication with the addition.
    """
    x, y = float(x_text), float(y_text)
    for _ in range(_MOST_NUDGES):
        fused = {float(Fraction(a) ** 2 + Fraction(b * b)) for a, b in ((x, y), (y, x))}
        if fused == {x * x + y * y}:
            return number(x), number(y)
        x, y = (value if value.is_integer() else math.nextafter(value, 0) for value in (x, y))
    return x_text, y_text


def _by_node(rows: Iterable[list[str]]) -> list[str]:
    return [" ".join([str(node), *row]) for node, row in enumerate(rows, start=1)]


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
        VrplibDialect().write,
        Support(frozenset({"limited_fleet", "distance_matrix", "geographic", "rounding"}), "VRPLIB cannot express"),
    ),
    "schneider": InputWriter(
        "instance.txt",
        "solution.sol",
        _write_schneider,
        Support(frozenset({"battery"}), "Schneider's format cannot express"),
    ),
}
