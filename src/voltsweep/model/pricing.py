"""Price any plan, and name each rule that it breaks. This shares no code with the compiled kernel."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from voltsweep.errors import InputError, suggest
from voltsweep.model.driving import drive
from voltsweep.model.instance import Instance
from voltsweep.model.plan import BREAK, Costs, Plan, Route, Routing, Violation, ZonePlan, add_costs, join_plans
from voltsweep.model.problem import Problem, problems_of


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
    # A search may keep them in arrays, and in a class of its own.
    routes = [Route(route.vehicle, tuple(route.stops), getattr(route, "charges", None)) for route in given]
    priced = []
    violations = []
    for number, route in enumerate(routes, start=1):
        where = f"{problem.title}, route {number}"
        _require_known_names(problem, route, where)
        require_fitting_charges(problem, route, where)
        if not route.stops:
            continue
        priced_route, faults = drive(problem, route)
        priced.append(priced_route)
        for kind, stop, reason in faults:
            message = f"{where} ({route.vehicle}), stop '{stop}': {reason}"
            violations.append(Violation(kind=kind, message=message, zone=problem.name, route=number, stop=stop))
    violations += [*_coverage_violations(problem, routes), *_fleet_violations(problem, routes)]
    visited = {stop for route in routes for stop in route.stops}
    built = [station for station in problem.stations if station.id in visited]
    building = Costs(stations=math.fsum(map(problem.station_price, built)))
    costs = add_costs([building, *(route.costs for route in priced)])
    return ZonePlan(
        name=problem.name,
        feasible=not violations,
        total=costs.total,
        costs=costs,
        distance=math.fsum(route.distance for route in priced),
        energy_kwh=math.fsum(route.energy_kwh for route in priced),
        stations_built=tuple(station.id for station in built),
        violations=tuple(violations),
        routes=tuple(priced),
    )


def _require_known_names(problem: Problem, route: Route, where: str) -> None:
    if route.vehicle not in problem.vehicle_types:
        hint = suggest(route.vehicle, problem.vehicle_types)
        raise InputError(f"{where}: there is no vehicle type '{route.vehicle}'. {hint}")
    for stop in route.stops:
        if stop == problem.depot.id and problem.tips:
            raise InputError(f"{where}: '{stop}' is the depot, and this zone unloads only at its tips; leave it out")
        if stop not in problem.places and stop != BREAK:
            raise InputError(f"{where}: there is no stop {stop!r}. {suggest(stop, list(problem.places)[1:])}")


def require_fitting_charges(problem: Problem, route: Route, where: str) -> None:
    if route.charges is None:
        return
    if problem.rules.charging != "partial":
        raise InputError(f"{where}: it has charges, but every charge is full; set rules.charging to partial")
    visits = sum(stop in problem.places and problem.places[stop].kind == "station" for stop in route.stops)
    if len(route.charges) != visits:
        raise InputError(
            f"{where}: it visits stations {visits} times, so charges needs {visits} amounts, not {len(route.charges)}"
        )
    if not all(0 <= amount < math.inf for amount in route.charges):
        raise InputError(f"{where}: each of its charges must be a number of kWh that is not negative")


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
