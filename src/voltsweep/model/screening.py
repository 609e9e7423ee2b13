"""Why a zone cannot be served, found before any search.

Every reason is a proof, drawn from a relaxation. A zone that passes may still have no feasible plan.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.features import PAPER_MODEL, Support
from voltsweep.model.legs import Leg, Numbers, length_between
from voltsweep.model.places import Point
from voltsweep.model.plan import Violation, ViolationKind
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.model.vehicles import VehicleType

Floats = NDArray[np.float64]

# What each proof allows for. It is left out for a problem that has anything else, since it might then be false.
POINT_FITS_NO_VEHICLE = Support(PAPER_MODEL)
POINT_IS_OUT_OF_REACH = Support(PAPER_MODEL)
FLEET_IS_TOO_SMALL = Support(PAPER_MODEL)

_DEPOT = 0
_SLACK = 2 * TOLERANCE  # pricing's tolerance, and as much again for sums taken in another order
_MOST_GROUPS = 256


class _Obstacle(NamedTuple):
    kind: ViolationKind
    excess: float
    reason: str


def obstacles(problem: Problem) -> list[Violation]:
    """The points that no vehicle can serve, and the fleet's shortfall. Empty unless no feasible plan exists."""
    if not problem.points:
        return []
    if not problem.fleet:
        remedy = "raise haul.truck.count" if problem.is_haul else "give its fleet at least one"
        return [_violation(problem, "fleet", f"there is no vehicle for its {len(problem.points)} points; {remedy}")]
    if not POINT_FITS_NO_VEHICLE.covers(problem):  # the other proofs build on it
        return []
    loads = [problem.load(point) for point in problem.points]
    carriers = [_carriers(problem, point, load) for point, load in zip(problem.points, loads, strict=True)]
    quick, thorough = _LoneTrips(problem, loads, thorough=False), _LoneTrips(problem, loads, thorough=True)
    tests_reach = POINT_IS_OUT_OF_REACH.covers(problem)
    found = []
    for position, (point, names) in enumerate(zip(problem.points, carriers, strict=True)):
        if not names:
            found.append(_cannot_be_carried(problem, point, loads[position]))
        elif tests_reach and all(quick.obstacle(position, name) for name in names):
            per_type = [obstacle for name in names if (obstacle := thorough.obstacle(position, name))]
            if len(per_type) == len(names):
                kind, _, reason = min(per_type)
                found.append(_violation(problem, kind, f"point '{point.id}' {reason}", point.id))
    return [*found, *_shortfalls(problem, loads, carriers)] if FLEET_IS_TOO_SMALL.covers(problem) else found


def _violation(problem: Problem, kind: ViolationKind, reason: str, stop: str | None = None) -> Violation:
    return Violation(kind=kind, message=f"{problem.title}: {reason}", zone=problem.name, stop=stop)


def _for_its_classes(problem: Problem, point: Point) -> list[str]:
    classes = problem.classes(point)
    return [name for name in problem.fleet if all(map(problem.vehicle_types[name].carries, classes))]


def _carriers(problem: Problem, point: Point, load: float) -> list[str]:
    return [name for name in _for_its_classes(problem, point) if load <= problem.vehicle_types[name].capacity + _SLACK]


def _cannot_be_carried(problem: Problem, point: Point, load: float) -> Violation:
    names = _for_its_classes(problem, point)
    if not names:
        classes = problem.classes(point)
        what = f"class {classes[0]}" if len(classes) == 1 else f"the classes {', '.join(classes)} together"
        reason = f"no vehicle of the fleet carries waste of {what}, which point '{point.id}' has; add one that does"
        return _violation(problem, "class", reason, point.id)
    capacity, name = max((problem.vehicle_types[name].capacity, name) for name in names)
    reason = (
        f"point '{point.id}' has {load:g} kg, which is {load - capacity:g} kg more than the capacity of the largest "
        f"vehicle for it ('{name}', {capacity:g} kg); add a larger vehicle, or split the point"
    )
    return _violation(problem, "capacity", reason, point.id)


class _LoneTrips:
    """What stops a vehicle that has one point to serve, and may pass the others for free."""

    def __init__(self, problem: Problem, loads: list[float], thorough: bool) -> None:
        self._problem = problem
        self._loads = loads
        self._thorough = thorough
        self._drains: dict[str, Floats] = {}

    @cached_property
    def _paths(self) -> "_ShortestPaths":
        return _ShortestPaths(self._problem, self._thorough)

    @cached_property
    def _lengths(self) -> tuple[Floats, Floats]:
        return self._paths.shortest(homeward=False), self._paths.shortest(homeward=True)

    def obstacle(self, position: int, name: str) -> _Obstacle | None:
        return self._too_far(position, name) or self._too_late(position, name)

    def _too_far(self, position: int, name: str) -> _Obstacle | None:
        vehicle = self._problem.vehicle_types[name]
        if vehicle.battery is None:
            return None
        if name not in self._drains:
            self._drains[name] = self._paths.least_drain(vehicle, np.array(self._loads))
        drain = float(self._drains[name][position])
        if drain <= vehicle.battery + _SLACK:
            return None
        reason = (
            f"is out of reach: from one full charge, past it, to the next takes '{name}' at least {drain:.4g} kWh, "
            f"and its battery holds {vehicle.battery:g}; add a station on the way, or a larger battery"
        )
        return _Obstacle("battery", drain / vehicle.battery, reason)

    def _too_late(self, position: int, name: str) -> _Obstacle | None:
        problem = self._problem
        point, depot = problem.points[position], problem.depot
        if problem.rules.windows != "hard" or math.isinf(min(point.latest, depot.latest)):
            return None
        ways = (Leg(problem.vehicle_types[name], problem.units, float(lengths[position])) for lengths in self._lengths)
        out, home = (way.time(problem.rules.beta) for way in ways)
        arrival = depot.earliest + out
        if arrival > point.latest + _SLACK:
            reason = (
                f"closes too soon: its window ends at {point.latest:g}, and no vehicle can be there before "
                f"{arrival:g}; widen the window, or open '{depot.id}' earlier"
            )
            return _Obstacle("window", arrival - point.latest, reason)
        back = max(arrival, point.earliest) + point.service + home
        if back > depot.latest + _SLACK:
            reason = (
                f"cannot be served in time: no vehicle can be back from it before {back:g}, and the window of "
                f"'{depot.id}' ends at {depot.latest:g}; close that later, or open the point earlier"
            )
            return _Obstacle("window", back - depot.latest, reason)
        return None


class _ShortestPaths:
    """The least length and energy with which each point can be reached and left.

    A matrix, rounding or a hill can make a way past other points cheaper than the direct leg, so these are shortest
    paths. With `thorough` off they may be too high, since few ways are tried.
    """

    def __init__(self, problem: Problem, thorough: bool) -> None:
        self._problem = problem
        places = list(problem.places.values())
        self._points = slice(1, 1 + len(problem.points))
        self._is_station = np.array([place.kind == "station" for place in places])
        self._elevations = np.array([place.elevation for place in places])
        if problem.distances:
            self._matrix_rows = problem.distances.rows
            self._order = [problem.distances.index[place.id] for place in places]
        else:
            self._x, self._y = np.array([place.position for place in places]).T
        self._lengths = self._leg_lengths if thorough else cache(self._leg_lengths)
        self._passable = self._is_station | thorough
        self._passable[1 + np.argmin(self._lengths(_DEPOT, False)[self._points])] = True  # a first stop before stations

    def shortest(self, homeward: bool) -> Floats:
        """The length from the depot, or back to it."""
        return self._least(lambda node: self._lengths(node, homeward), battery=None)

    def least_drain(self, vehicle: VehicleType, loads: Floats) -> Floats:
        """The kWh from the last full charge before a point to the next after it, carrying that point's load only."""
        outward = self._least(lambda node: self._leg_energy(vehicle, node, False)[0], vehicle.battery, outward=True)
        homeward = self._least(lambda node: self._leg_energy(vehicle, node, True)[0], vehicle.battery)
        per_kg = self._least(lambda node: self._leg_energy(vehicle, node, True)[1], np.inf)
        return outward + homeward + per_kg * loads

    def _least(self, legs: Callable[[int], Floats], battery: float | None, outward: bool = False) -> Floats:
        """Dijkstra's method from the depot. With a `battery`, the sum starts anew at each station within its reach."""
        rules = self._problem.rules
        spent = np.full(len(self._is_station), np.inf)
        in_a_row = np.where(self._is_station, rules.stations_in_a_row + 1, 0)  # the fewest with which it was reached
        waiting = np.zeros(len(spent), dtype=bool)
        spent[_DEPOT], waiting[_DEPOT] = 0.0, True
        while waiting.any():
            node = int(np.argmin(np.where(waiting, spent, np.inf)))
            waiting[node] = False
            arrival = spent[node] + legs(node)
            improved = arrival < spent
            if battery is not None:
                charged = (arrival <= battery + 2 * TOLERANCE) & (in_a_row[node] + 1 < in_a_row)
                charged &= rules.charge_first or not outward or node != _DEPOT
                in_a_row[charged], arrival[charged] = in_a_row[node] + 1, 0.0
                improved = np.where(self._is_station, charged, improved)
            spent[improved] = arrival[improved]
            waiting |= improved & self._passable
        return spent[self._points]

    def _leg_lengths(self, node: int, backward: bool) -> Floats:
        """From a node to all, or from all to it."""
        problem = self._problem
        if problem.distances:
            rows, own = self._matrix_rows, self._order[node]
            return np.array([rows[other][own] if backward else rows[own][other] for other in self._order])
        here, everywhere = (self._x[node], self._y[node]), (self._x, self._y)
        lengths: Floats = length_between(here, everywhere, problem.depot.geographic, problem.rules, problem.units, np)
        return lengths

    def _leg_energy(self, vehicle: VehicleType, node: int, backward: bool) -> tuple[Numbers, Numbers]:
        """The drain of all legs of a node: when empty, and per kg."""
        climbs = (self._elevations - self._elevations[node]) * (-1 if backward else 1)
        energy = Leg(vehicle, self._problem.units, self._lengths(node, backward), climbs, np).energy()
        return energy.empty.at(self._problem.rules.beta), energy.per_kg.at(self._problem.rules.beta)


def _shortfalls(problem: Problem, loads: list[float], carriers: list[list[str]]) -> Iterator[Violation]:
    """Hall's condition: each group of vehicle types must hold the points that no other type can take."""
    by_carriers: dict[frozenset[str], list[float]] = defaultdict(list)
    for load, names in zip(loads, carriers, strict=True):
        if names and all(problem.fleet[name] is not None for name in names):
            by_carriers[frozenset(names)].append(load)
    groups = {frozenset[str]().union(*by_carriers)} if by_carriers else set()
    for own in by_carriers:
        groups |= {own, *(own | group for group in groups if len(groups) < _MOST_GROUPS)}
    short = []
    for group in groups:
        theirs = [load for own, amounts in by_carriers.items() if own <= group for load in amounts]
        if shortfall := _shortfall(problem, sorted(group), theirs):
            short.append((-shortfall.excess, sorted(group), shortfall.reason))
    reported: set[str] = set()
    for _, names, reason in sorted(short):
        if reported.isdisjoint(names):
            reported.update(names)
            yield _violation(problem, "fleet", reason)


def _shortfall(problem: Problem, names: list[str], loads: list[float]) -> _Obstacle | None:
    counts = {name: problem.fleet[name] or 0 for name in names}
    vehicles = sum(counts.values())
    largest, name = max((problem.vehicle_types[name].capacity, name) for name in names)
    room = math.fsum(count * problem.vehicle_types[name].capacity for name, count in counts.items())
    fleet = " and ".join(f"{count} × '{name}'" for name, count in counts.items())
    points = "the points" if len(names) == len(problem.fleet) else "the points that no other type can take"
    missing = math.fsum(loads) - room
    # No two loads above half the largest capacity share a vehicle.
    heavy = sum(load > largest / 2 + _SLACK for load in loads)
    if missing > _SLACK * vehicles:
        more = max(math.ceil(missing / largest - TOLERANCE), heavy - vehicles, 1)
        reason = (
            f"the fleet is too small by {missing:.7g} kg: {points} have {room + missing:.7g} kg, and {fleet} "
            f"can carry {room:.7g} kg; add at least {more} of '{name}'"
        )
        return _Obstacle("fleet", missing, reason)
    if heavy > vehicles:
        reason = (
            f"the fleet is too small by {heavy - vehicles} of '{name}': {heavy} of {points} each fill more than half "
            f"a vehicle, and there are only {fleet}"
        )
        return _Obstacle("fleet", 0.0, reason)
    return None
