"""Why a zone cannot be served, and how many vehicles it needs at least, found before any search.

Every reason is a proof, drawn from a relaxation. A zone that passes may still have no feasible plan.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.features import PAPER_MODEL, WORKING_DAY, Support
from voltsweep.model.legs import Leg, Numbers, length_between
from voltsweep.model.places import Matrix, Point, Tip
from voltsweep.model.plan import Violation, ViolationKind
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.model.vehicles import VehicleType

Floats = NDArray[np.float64]

# What each proof allows for. It is left out for a problem that has anything else, since it might then be false.
POINT_FITS_NO_VEHICLE = Support(PAPER_MODEL | WORKING_DAY)
POINT_IS_OUT_OF_REACH = Support(PAPER_MODEL | WORKING_DAY)
FLEET_IS_TOO_SMALL = Support(PAPER_MODEL | WORKING_DAY)
TIP_IS_OUT_OF_REACH = Support(PAPER_MODEL | WORKING_DAY)
VEHICLES_BOUND = Support(PAPER_MODEL | WORKING_DAY)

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
    if problem.tips and len(idle := unreachable_tips(problem)) == len(problem.tips):
        return idle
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
    if FLEET_IS_TOO_SMALL.covers(problem):
        found += _shortfalls(problem, loads, carriers)
    return found or list(_too_few_for_the_day(problem))


def unreachable_tips(problem: Problem) -> list[Violation]:
    """The tips to which no vehicle can drive, unload and come back in time."""
    if not (problem.tips and problem.fleet and TIP_IS_OUT_OF_REACH.covers(problem)):
        return []
    quick, thorough = _LoneTrips(problem, [], thorough=False), _LoneTrips(problem, [], thorough=True)
    found = []
    for tip in problem.tips:
        if all(trips.too_slow([tip], name) for trips in (quick, thorough) for name in problem.fleet):
            kind, _, reason = min(filter(None, (thorough.too_slow([tip], name) for name in problem.fleet)))
            found.append(_violation(problem, kind, f"tip '{tip.id}' {reason}", tip.id))
    return found


def vehicles_bound(problem: Problem) -> int:
    """No feasible plan has fewer vehicles, given the load, the points and the time that each can take in a day.

    Where the fleet is too small, it is counted on with vehicles of its own types.
    """
    points = len(problem.points)
    if not (points and problem.fleet and VEHICLES_BOUND.covers(problem)):
        return min(points, 1)
    vehicles = [problem.vehicle_types[name] for name in problem.fleet]

    def most(limit: Callable[[VehicleType], float]) -> Floats:
        """What the best one, two, three… vehicles can take together."""
        limits = sorted(zip(map(limit, vehicles), problem.fleet.values(), strict=True), key=lambda pair: -pair[0])
        fleet = (repeat(value, points if count is None else count) for value, count in limits)
        return np.cumsum(list(islice(chain(*fleet, repeat(limits[0][0])), points)), dtype=float)

    kg = [problem.load(point) for point in problem.points]
    largest = max(vehicle.capacity for vehicle in vehicles) + _SLACK
    loads = max(math.ceil(math.fsum(kg) / largest), sum(load > largest / 2 for load in kg))
    enough = most(problem.most_load) + _SLACK * points >= math.fsum(kg)
    enough &= most(problem.most_trips) >= loads
    enough &= most(lambda vehicle: vehicle.day_points or math.inf) >= points
    time = most(lambda vehicle: _working_time(problem, vehicle) + 2 * _SLACK)
    if math.isfinite(time[-1]):
        enough &= time >= _least_work(problem, vehicles, loads)
    return int(np.argmax(enough)) + 1 if enough.any() else points


def fleet_bound(problems: Iterable[Problem]) -> int:
    """`vehicles_bound` of a city: that of its zones together, without the haul."""
    return sum(vehicles_bound(problem) for problem in problems if not problem.is_haul)


def _longest_day(problem: Problem, vehicle: VehicleType) -> float:
    hours = problem.depot.latest - problem.depot.earliest if problem.rules.windows == "hard" else math.inf
    return min(hours, vehicle.shift or math.inf)


def _working_time(problem: Problem, vehicle: VehicleType) -> float:
    """The most that a day holds of driving and service. A vehicle that is back early needs no break."""
    day, rest = _longest_day(problem, vehicle), vehicle.break_
    return max(0.0, day - rest.duration, min(day, rest.latest - problem.depot.earliest)) if rest else day


def _least_work(problem: Problem, vehicles: list[VehicleType], loads: int) -> Floats:
    """The driving and service of one, two, three… vehicles, if each stop is reached by its shortest leg."""
    legs = _ShortestPaths(problem, thorough=True).shortest_arrivals()
    driving = dict(zip(problem.places, legs * min(_pace(problem, vehicle) for vehicle in vehicles), strict=True))
    routes = np.arange(1, len(problem.points) + 1)
    work: Floats = math.fsum(driving[point.id] + point.service for point in problem.points) + np.zeros(len(routes))
    work += routes * driving[problem.depot.id]
    if problem.tips:
        work += np.maximum(loads, routes) * min(driving[tip.id] + tip.service for tip in problem.tips)
    else:
        work += np.maximum(loads - routes, 0) * (driving[problem.depot.id] + problem.depot.service)
    return work


def _pace(problem: Problem, vehicle: VehicleType) -> float:
    """The time for one unit of the durations, or where there are none, of the distances."""
    return float(Leg(vehicle, problem.units, 1.0, duration=1.0 if problem.durations else None).time(problem.rules.beta))


def _too_few_for_the_day(problem: Problem) -> Iterator[Violation]:
    counts = problem.fleet.values()
    if problem.has_day_rules and None not in counts:
        needed, available = vehicles_bound(problem), sum(filter(None, counts))
        if needed > available:
            reason = (
                f"the fleet is too small: with the loads, the points and the time that fit in a day, it takes at least "
                f"{needed} vehicles, and there are {available}; add vehicles, or let each do more in a day"
            )
            yield _violation(problem, "fleet", reason)


def _violation(problem: Problem, kind: ViolationKind, reason: str, stop: str | None = None) -> Violation:
    return Violation(kind=kind, message=f"{problem.title}: {reason}", zone=problem.name, stop=stop)


def _for_its_classes(problem: Problem, point: Point) -> list[str]:
    classes = problem.classes(point)
    return [name for name in problem.fleet if all(map(problem.vehicle_types[name].carries, classes))]


def _carriers(problem: Problem, point: Point, load: float) -> list[str]:
    return [name for name in _for_its_classes(problem, point) if load <= _largest_load(problem, name) + _SLACK]


def _largest_load(problem: Problem, name: str) -> float:
    vehicle = problem.vehicle_types[name]
    return min(vehicle.capacity, problem.most_load(vehicle))


def _cannot_be_carried(problem: Problem, point: Point, load: float) -> Violation:
    names = _for_its_classes(problem, point)
    if not names:
        classes = problem.classes(point)
        what = f"class {classes[0]}" if len(classes) == 1 else f"the classes {', '.join(classes)} together"
        reason = f"no vehicle of the fleet carries waste of {what}, which point '{point.id}' has; add one that does"
        return _violation(problem, "class", reason, point.id)
    capacity, name = max((_largest_load(problem, name), name) for name in names)
    limit = "capacity" if capacity == problem.vehicle_types[name].capacity else "day_load"
    reason = (
        f"point '{point.id}' has {load:g} kg, which is {load - capacity:g} kg more than the {limit} of the largest "
        f"vehicle for it ('{name}', {capacity:g} kg); add a larger vehicle, or split the point"
    )
    return _violation(problem, "capacity" if limit == "capacity" else "day_limit", reason, point.id)


class _LoneTrips:
    """What stops a vehicle that has one place to serve, and may pass the others for free."""

    def __init__(self, problem: Problem, loads: list[float], thorough: bool) -> None:
        self._problem = problem
        self._loads = loads
        self._thorough = thorough
        self._drains: dict[str, Floats] = {}
        self._nodes = {name: node for node, name in enumerate(problem.places)}
        self._ways = cache(lambda node, backward: self._paths.quickest(node, backward))

    @cached_property
    def _paths(self) -> "_ShortestPaths":
        return _ShortestPaths(self._problem, self._thorough)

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
        point, tips = self._problem.points[position], self._problem.tips
        alone = self.too_slow([point], name)
        if alone or not tips or not all(self.too_slow([point, tip], name) for tip in tips):
            return alone
        return min(filter(None, (self.too_slow([point, tip], name) for tip in tips)))

    def too_slow(self, stops: list[Point | Tip], name: str) -> _Obstacle | None:
        """For a route with these stops. The reason speaks of the first."""
        problem, first = self._problem, stops[0]
        vehicle, depot, hard = problem.vehicle_types[name], problem.depot, problem.rules.windows == "hard"
        if not vehicle.shift and (not hard or all(math.isinf(place.latest) for place in (depot, *stops))):
            return None
        nodes, pace = [self._nodes[stop.id] for stop in stops], _pace(problem, vehicle)
        ways = [self._ways(_DEPOT, False)[nodes[0]], *(self._ways(node, True)[nodes[0]] for node in nodes[1:])]
        home = pace * float(self._ways(_DEPOT, True)[nodes[-1]])
        clock, duration, at = depot.earliest, home, problem.moment_text
        for stop, way in zip(stops, ways, strict=True):
            arrival = clock + pace * float(way)
            if hard and arrival > stop.latest + _SLACK:
                what = "closes too soon: its window" if stop is first else f"is served too late for '{stop.id}': that"
                reason = (
                    f"{what} ends at {at(stop.latest)}, and no vehicle can be there before "
                    f"{at(arrival)}; widen the window, or open '{depot.id}' earlier"
                )
                return _Obstacle("window", arrival - stop.latest, reason)
            clock = max(arrival, stop.earliest) + stop.service
            duration += pace * float(way) + stop.service
        by_tip = "" if stops[-1] is first else f" by way of '{stops[-1].id}'"
        if hard and (back := clock + home) > depot.latest + _SLACK:
            reason = (
                f"cannot be served in time: no vehicle can be back from it{by_tip} before {at(back)}, and the window "
                f"of '{depot.id}' ends at {at(depot.latest)}; close that later, or open the {first.kind} earlier"
            )
            return _Obstacle("window", back - depot.latest, reason)
        if vehicle.shift and duration > vehicle.shift + _SLACK:
            least, shift = map(problem.duration_text, (float(f"{duration:.4g}"), vehicle.shift))
            reason = (
                f"cannot be reached within a shift: there and back{by_tip} takes '{name}' at least {least}, "
                f"and its shift is {shift}; lengthen the shift, or check the position"
            )
            return _Obstacle("shift", duration - vehicle.shift, reason)
        return None


class _ShortestPaths:
    """The least time and energy with which each point can be reached and left.

    A matrix, rounding or a hill can make a way past other points cheaper than the direct leg, so these are shortest
    paths. With `thorough` off they may be too high, since few ways are tried.
    """

    def __init__(self, problem: Problem, thorough: bool) -> None:
        self._problem = problem
        places = list(problem.places.values())
        self._points = slice(1, 1 + len(problem.points))
        self._is_station = np.array([place.kind == "station" for place in places])
        self._elevations = np.array([place.elevation for place in places])
        if not problem.distances:
            self._x, self._y = np.array([place.position for place in places]).T
        self._orders: dict[int, list[int]] = {}  # by matrix: the row of each node
        self._lengths = self._leg_lengths if thorough else cache(self._leg_lengths)
        self._passable = self._is_station | thorough
        if problem.points:  # a first stop before stations
            self._passable[1 + np.argmin(self._lengths(_DEPOT, False)[self._points])] = True

    def quickest(self, start: int, backward: bool) -> Floats:
        """From a node to all, or from all to it: in durations, or where there are none, in distances."""
        return self._least(lambda node: self._timed(node, backward), battery=None, start=start)

    def shortest_arrivals(self) -> Floats:
        """For each node, the shortest leg that leads to it, in the same measure."""
        least = np.full(len(self._is_station), np.inf)
        for node in range(len(least)):
            legs = self._timed(node, False).astype(float)
            legs[node] = np.inf
            np.minimum(least, legs, out=least)
        return least

    def least_drain(self, vehicle: VehicleType, loads: Floats) -> Floats:
        """The kWh from the last full charge before a point to the next after it, carrying that point's load only."""
        outward = self._least(lambda node: self._leg_energy(vehicle, node, False)[0], vehicle.battery, outward=True)
        homeward = self._least(lambda node: self._leg_energy(vehicle, node, True)[0], vehicle.battery)
        per_kg = self._least(lambda node: self._leg_energy(vehicle, node, True)[1], np.inf)
        carried = 0.0 if self._problem.tips else per_kg[self._points] * loads  # a tip may be nearer than a charge
        return (outward + homeward)[self._points] + carried

    def _least(
        self, legs: Callable[[int], Floats], battery: float | None, outward: bool = False, start: int = _DEPOT
    ) -> Floats:
        """Dijkstra's method. With a `battery`, the sum starts anew at each station within its reach."""
        rules, reloads = self._problem.rules, self._problem.reloads_at_depot
        spent = np.full(len(self._is_station), np.inf)
        in_a_row = np.where(self._is_station, rules.stations_in_a_row + 1, 0)  # the fewest with which it was reached
        waiting = np.zeros(len(spent), dtype=bool)
        spent[start], waiting[start] = 0.0, True
        while waiting.any():
            node = int(np.argmin(np.where(waiting, spent, np.inf)))
            waiting[node] = False
            arrival = spent[node] + legs(node)
            improved = arrival < spent
            if battery is not None:
                charged = (arrival <= battery + 2 * TOLERANCE) & (in_a_row[node] + 1 < in_a_row)
                charged &= rules.charge_first or reloads or not outward or node != _DEPOT
                in_a_row[charged], arrival[charged] = in_a_row[node] + 1, 0.0
                improved = np.where(self._is_station, charged, improved)
            spent[improved] = arrival[improved]
            waiting |= improved & self._passable
        return spent

    def _entries(self, matrix: Matrix, node: int, backward: bool) -> Floats:
        if id(matrix) not in self._orders:
            self._orders[id(matrix)] = [matrix.index[name] for name in self._problem.places]
        order = self._orders[id(matrix)]
        if backward:
            return np.array([matrix.rows[other][order[node]] for other in order])
        row = matrix.rows[order[node]]
        return np.array([row[other] for other in order])

    def _timed(self, node: int, backward: bool) -> Floats:
        durations = self._problem.durations
        return self._entries(durations, node, backward) if durations else self._lengths(node, backward)

    def _leg_lengths(self, node: int, backward: bool) -> Floats:
        """From a node to all, or from all to it."""
        problem = self._problem
        if problem.distances:
            return self._entries(problem.distances, node, backward)
        here, everywhere = (self._x[node], self._y[node]), (self._x, self._y)
        lengths: Floats = length_between(here, everywhere, problem.depot.geographic, problem.rules, problem.units, np)
        return lengths

    def _leg_energy(self, vehicle: VehicleType, node: int, backward: bool) -> tuple[Numbers, Numbers]:
        """The drain of all legs of a node: when empty, and per kg."""
        climbs = (self._elevations - self._elevations[node]) * (-1 if backward else 1)
        durations = self._timed(node, backward) if self._problem.durations else None
        energy = Leg(vehicle, self._problem.units, self._lengths(node, backward), climbs, np, durations).energy()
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
    in_a_day = {name: problem.most_load(problem.vehicle_types[name]) for name in names}
    largest, name = max((kg, name) for name, kg in in_a_day.items())
    room = math.fsum(count * in_a_day[name] for name, count in counts.items())
    fleet = " and ".join(f"{count} × '{name}'" for name, count in counts.items())
    points = "the points" if len(names) == len(problem.fleet) else "the points that no other type can take"
    missing = math.fsum(loads) - room
    # No two loads above half of the most that a vehicle takes in a day share a vehicle.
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
