"""Price any plan, and name each rule that it breaks. This shares no code with the compiled kernel.

A plan is priced zone by zone, and a zone by driving each of its routes.
"""

import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from voltsweep.errors import InputError, suggest
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place, Point, TimedPlace
from voltsweep.model.plan import (
    Costs,
    Plan,
    PricedRoute,
    Route,
    Routing,
    Violation,
    ViolationKind,
    Visit,
    ZonePlan,
    add_costs,
    join_plans,
)
from voltsweep.model.problem import TOLERANCE, Problem, problems_of
from voltsweep.model.vehicles import VehicleType


def price_plan(instance: Instance, routing: Routing) -> Plan:
    zone_names = [zone.name for zone in instance.zones]
    for name in routing.zones:
        if name not in zone_names:
            raise InputError(f"the plan has a zone '{name}' that the instance lacks. {suggest(name, zone_names)}")
    if routing.haul and not instance.haul:
        raise InputError("the plan has haul routes, but the instance has no haul")
    problems = problems_of(instance)
    zones = [price(problem, routing.zones.get(problem.name, ())) for problem in problems if not problem.is_haul]
    return join_plans(instance.name, zones, price(problems[-1], routing.haul) if instance.haul else None)


def price(problem: Problem, routes: Sequence[Route]) -> ZonePlan:
    """Price the routes of one zone, or of the haul, and list the rules that they break.

    Args:
        problem: The one that a search was given.
        routes: Their vehicle types and stops. A route with no stop is an unused vehicle.

    Returns:
        The priced routes, with `feasible`, `total`, `costs` and `violations`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be the Problem that a search is given, not {reprlib.repr(problem)}")
    given = list(routes) if isinstance(routes, Iterable) else [None]
    if not all(isinstance(getattr(route, "stops", None), Iterable) for route in given):
        raise InputError(f"routes must be a list of Route(vehicle, stops), not {reprlib.repr(routes)}")
    routes = [Route(route.vehicle, tuple(route.stops)) for route in given]  # a search may keep them in arrays
    priced = []
    violations = []
    for number, route in enumerate(routes, start=1):
        where = f"{problem.title}, route {number}"
        _require_known_names(problem, route, where)
        if not route.stops:
            continue
        priced_route, faults = drive(problem, route)
        priced.append(priced_route)
        for kind, stop, reason in faults:
            message = f"{where} ({route.vehicle}), stop '{stop}': {reason}"
            violations.append(Violation(kind=kind, message=message, zone=problem.name, route=number, stop=stop))
    violations += [*_coverage_violations(problem, routes), *_fleet_violations(problem, routes)]
    visited = {stop for route in routes for stop in route.stops}
    built = tuple(station.id for station in problem.stations if station.id in visited)
    costs = add_costs([Costs(stations=problem.prices.station * len(built)), *(route.costs for route in priced)])
    return ZonePlan(
        name=problem.name,
        feasible=not violations,
        total=costs.total,
        costs=costs,
        distance=math.fsum(route.distance for route in priced),
        energy_kwh=math.fsum(route.energy_kwh for route in priced),
        stations_built=built,
        violations=tuple(violations),
        routes=tuple(priced),
    )


def _require_known_names(problem: Problem, route: Route, where: str) -> None:
    if route.vehicle not in problem.vehicle_types:
        hint = suggest(route.vehicle, problem.vehicle_types)
        raise InputError(f"{where}: there is no vehicle type '{route.vehicle}'. {hint}")
    for stop in route.stops:
        if stop == problem.depot.id:
            raise InputError(f"{where}: '{stop}' is the depot; leave it out of the stops")
        if stop not in problem.places:
            raise InputError(f"{where}: there is no stop {stop!r}. {suggest(stop, list(problem.places)[1:])}")


def _coverage_violations(problem: Problem, routes: Sequence[Route]) -> Iterator[Violation]:
    served_by: dict[str, list[int]] = {point.id: [] for point in problem.points}
    for number, route in enumerate(routes, start=1):
        for stop in route.stops:
            if stop in served_by:
                served_by[stop].append(number)
    for stop, numbers in served_by.items():
        if len(numbers) != 1:
            repeated = f"is served {len(numbers)} times, on routes {', '.join(map(str, numbers))}"
            message = f"{problem.title}: point '{stop}' {repeated if numbers else 'is not served'}"
            route_number = numbers[-1] if numbers else None
            yield Violation(kind="coverage", message=message, zone=problem.name, route=route_number, stop=stop)


def _fleet_violations(problem: Problem, routes: Sequence[Route]) -> Iterator[Violation]:
    for vehicle, used in Counter(route.vehicle for route in routes if route.stops).items():
        available = problem.fleet.get(vehicle, 0)
        if available is not None and used > available:
            numbers = [number for number, route in enumerate(routes, 1) if route.stops and route.vehicle == vehicle]
            message = (
                f"{problem.title}: the fleet has {available} of type '{vehicle}', "
                f"but the plan uses {used} (routes {', '.join(map(str, numbers))})"
            )
            yield Violation(kind="fleet", message=message, zone=problem.name, route=numbers[available])


class Fault(NamedTuple):
    kind: ViolationKind
    stop: str
    reason: str


@dataclass
class _Call:
    """A call at `place`: the drive to it, and the stay there. Nothing in it depends on the clock."""

    place: Place
    length: float
    travel_time: float
    expected_kwh: float
    drain: float  # since the last full charge, on arrival
    load: float  # on leaving
    stay: float = 0.0
    paid_charging_time: float = 0.0


def drive(problem: Problem, route: Route) -> tuple[PricedRoute, list[Fault]]:
    vehicle = problem.vehicle_types[route.vehicle]
    calls = list(_calls(problem, vehicle, route))
    departure = _cheapest_departure(problem, calls) if problem.rules.windows == "penalty" else problem.depot.earliest
    timetable = tuple(_timetable(problem, vehicle, calls, departure))
    distance = math.fsum(call.length for call in calls)
    energy = math.fsum(call.expected_kwh for call in calls)
    costs = Costs(
        vehicles=vehicle.fixed_cost,
        distance=vehicle.distance_cost * distance,
        windows=_window_cost(problem, timetable),
        energy=problem.prices.energy * energy,
        recharge=problem.prices.recharge * math.fsum(call.paid_charging_time for call in calls),
    )
    priced = PricedRoute(
        vehicle=route.vehicle,
        stops=tuple(route.stops),
        departure=departure,
        distance=distance,
        energy_kwh=energy,
        costs=costs,
        timetable=timetable,
    )
    faults = [
        *_load_faults(problem, vehicle, calls),
        *_battery_faults(vehicle, calls),
        *_station_faults(problem, calls),
        *_window_faults(problem, timetable),
    ]
    return priced, faults


def _calls(problem: Problem, vehicle: VehicleType, route: Route) -> Iterator[_Call]:
    rules = problem.rules
    path = [problem.depot, *(problem.places[stop] for stop in route.stops), problem.depot]
    load = drain = 0.0
    for origin, place in pairwise(path):
        leg = problem.leg(vehicle, origin, place)
        energy = leg.energy()
        arrival_drain = drain + energy.drain(rules.beta, load)
        call = _Call(place, leg.length, leg.time(rules.beta), energy.expected(load), arrival_drain, load)
        if isinstance(place, Point):
            call.load += problem.load(place)
            call.stay = place.service
        elif place.kind == "station" and vehicle.charge_rate:
            call.paid_charging_time = (drain + call.expected_kwh) / vehicle.charge_rate
            call.stay = arrival_drain / vehicle.charge_rate if rules.charging_takes_time else 0.0
        load, drain = call.load, 0.0 if place.kind == "station" else arrival_drain
        yield call


def _cheapest_departure(problem: Problem, calls: list[_Call]) -> float:
    """The window cost is convex in the departure: walk its breakpoints until it stops falling."""
    prices = problem.prices
    breakpoints = []
    slope = elapsed = 0.0
    for call in calls:
        elapsed += call.travel_time
        if isinstance(call.place, TimedPlace):
            slope -= prices.early
            breakpoints += [(call.place.earliest - elapsed, prices.early), (call.place.latest - elapsed, prices.late)]
        elapsed += call.stay
    departure = problem.depot.earliest
    for time, steepening in sorted(breakpoints):
        if slope >= -1e-9 * prices.early:
            break
        departure = max(departure, time)
        slope += steepening
    return departure


def _timetable(problem: Problem, vehicle: VehicleType, calls: list[_Call], clock: float) -> Iterator[Visit]:
    waits = problem.rules.windows != "penalty"
    distance = 0.0
    for call in calls:
        arrival = clock + call.travel_time
        early = late = 0.0
        if isinstance(call.place, TimedPlace):
            early, late = max(0.0, call.place.earliest - arrival), max(0.0, arrival - call.place.latest)
        clock = arrival + (early if waits else 0.0) + call.stay
        distance += call.length
        yield Visit(
            stop=call.place.id,
            arrival=arrival,
            departure=clock,
            distance=distance,
            load=call.load,
            battery=None if vehicle.battery is None else vehicle.battery - call.drain,
            early=early,
            late=late,
        )


def _window_cost(problem: Problem, timetable: tuple[Visit, ...]) -> float:
    early_price = problem.prices.early if problem.rules.windows == "penalty" else 0.0
    late_price = problem.prices.late if problem.rules.windows != "hard" else 0.0
    return math.fsum(early_price * visit.early + late_price * visit.late for visit in timetable)


def _load_faults(problem: Problem, vehicle: VehicleType, calls: list[_Call]) -> Iterator[Fault]:
    overloaded = next((call for call in calls if call.load > vehicle.capacity + TOLERANCE), None)
    if overloaded:
        reason = f"the load passes the capacity of {vehicle.capacity:g} kg here, and ends at {calls[-1].load:g} kg"
        yield Fault("capacity", overloaded.place.id, reason)
    for call in calls:
        if isinstance(call.place, Point):
            for waste_class in problem.classes(call.place):
                if not vehicle.carries(waste_class):
                    yield Fault("class", call.place.id, f"the vehicle cannot carry waste of class {waste_class}")


def _battery_faults(vehicle: VehicleType, calls: list[_Call]) -> Iterator[Fault]:
    already_flat = False
    for call in calls:
        flat = vehicle.battery is not None and call.drain > vehicle.battery + TOLERANCE
        if flat and not already_flat:
            reason = f"getting here takes {call.drain:g} kWh of a battery of {vehicle.battery:g}"
            yield Fault("battery", call.place.id, reason)
        already_flat = flat and call.place.kind != "station"


def _station_faults(problem: Problem, calls: list[_Call]) -> Iterator[Fault]:
    rules = problem.rules
    if calls[0].place.kind == "station" and not rules.charge_first:
        yield Fault("station_order", calls[0].place.id, "a station is the first stop, and rules.charge_first is off")
    in_a_row = 0
    previous: Place = problem.depot
    for call in calls:
        in_a_row = in_a_row + 1 if call.place.kind == "station" else 0
        if in_a_row and call.place is previous:
            yield Fault("station_order", call.place.id, "the station follows itself")
        elif in_a_row == rules.stations_in_a_row + 1:
            reason = f"more stations follow one another than rules.stations_in_a_row ({rules.stations_in_a_row})"
            yield Fault("station_order", call.place.id, reason)
        previous = call.place


def _window_faults(problem: Problem, timetable: tuple[Visit, ...]) -> Iterator[Fault]:
    if problem.rules.windows == "hard":
        for visit in timetable:
            if visit.late > TOLERANCE:
                reason = f"it arrives at {visit.arrival:g}, which is {visit.late:g} after the window closes"
                yield Fault("window", visit.stop, reason)
