"""Drive one route: its timetable, its costs, and the rules that it breaks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from voltsweep.model.places import Depot, Place, Point, Station, StopKind, Tip
from voltsweep.model.plan import BREAK, Costs, PricedRoute, Route, ViolationKind, Visit
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.model.vehicles import VehicleType


class Fault(NamedTuple):
    kind: ViolationKind
    stop: str
    reason: str


@dataclass
class _Stop:
    """The drive to a stop, and the stay there. Nothing in it depends on the clock."""

    kind: StopKind | Literal["break", "return"]  # `depot` is an unloading there during the day
    place: Place  # of a break: where the vehicle is
    load: float  # on leaving
    length: float = 0.0
    travel_time: float = 0.0
    expected_kwh: float = 0.0
    leg_drain: float = 0.0
    stay: float = 0.0
    earliest: float = -math.inf
    latest: float = math.inf
    drain: float = 0.0  # what the battery lacks on arrival
    charged: float | None = None
    paid_charging_time: float = 0.0

    @property
    def id(self) -> str:
        return BREAK if self.kind == "break" else self.place.id


def drive(problem: Problem, route: Route) -> tuple[PricedRoute, list[Fault]]:
    vehicle = problem.vehicle_types[route.vehicle]
    stops = list(_stops(problem, vehicle, route))
    _charge(problem, vehicle, stops, route.charges)
    departure = _departure(problem, vehicle, stops)
    timetable = tuple(_timetable(problem, vehicle, stops, departure))
    distance = math.fsum(stop.length for stop in stops)
    energy = math.fsum(stop.expected_kwh for stop in stops)
    costs = Costs(
        vehicles=vehicle.fixed_cost,
        distance=vehicle.distance_cost * distance,
        windows=_window_cost(problem, stops, timetable),
        energy=problem.prices.energy * energy,
        recharge=problem.prices.recharge * math.fsum(stop.paid_charging_time for stop in stops),
        time=vehicle.time_cost * (timetable[-1].arrival - departure),
    )
    charges = tuple(stop.charged for stop in stops if stop.charged is not None)
    priced = PricedRoute(
        vehicle=route.vehicle,
        stops=tuple(route.stops),
        charges=charges if problem.rules.charging == "partial" else None,
        departure=departure,
        distance=distance,
        energy_kwh=energy,
        costs=costs,
        trips=sum(_unloads(problem, stop) for stop in stops),
        timetable=timetable,
    )
    faults = [
        *_load_faults(problem, vehicle, stops),
        *_unloading_faults(problem, vehicle, stops),
        *_battery_faults(vehicle, stops),
        *_station_faults(problem, stops),
        *_time_faults(problem, vehicle, stops, priced),
        *_break_faults(problem, vehicle, stops, timetable),
    ]
    return priced, faults


def _unloads(problem: Problem, stop: _Stop) -> bool:
    return stop.kind in ("tip", "depot") or (stop.kind == "return" and not problem.tips)


def _stops(problem: Problem, vehicle: VehicleType, route: Route) -> Iterator[_Stop]:
    beta, load = problem.rules.beta, 0.0
    origin: Place = problem.depot
    for position, name in enumerate([*route.stops, problem.depot.id]):
        if name not in problem.places:
            stop = _Stop("break", origin, load)
            if rest := vehicle.break_:
                stop.stay, stop.earliest, stop.latest = rest.duration, rest.earliest, rest.latest
            yield stop
            continue
        place = problem.places[name]
        leg = problem.leg(vehicle, origin, place)
        energy = leg.energy()
        kind: StopKind | Literal["return"] = "return" if position == len(route.stops) else place.kind
        stop = _Stop(kind, place, load, leg.length, leg.time(beta), energy.expected(load), energy.drain(beta, load))
        if isinstance(place, Point | Tip | Depot):
            stop.earliest, stop.latest = place.earliest, place.latest
            if kind != "return":
                stop.stay = place.service
                stop.load = load + problem.load(place) if isinstance(place, Point) else 0.0
        origin, load = place, stop.load
        yield stop


def _charge(problem: Problem, vehicle: VehicleType, stops: list[_Stop], charges: Sequence[float] | None) -> None:
    """Follow the battery, and give each visit to a station its amount and its time."""
    drain, given = 0.0, iter(() if charges is None else charges)
    for position, stop in enumerate(stops):
        stop.drain = drain + stop.leg_drain
        if stop.kind == "station" and isinstance(stop.place, Station):
            if problem.rules.charging == "full":
                stop.charged, paid = stop.drain, drain + stop.expected_kwh
            else:
                stop.charged = paid = _lacking(vehicle, stops[position:]) if charges is None else float(next(given))
            if rate := vehicle.charge_rate_at(stop.place):
                stop.paid_charging_time = paid / rate
                stop.stay = stop.charged / rate if problem.rules.charging_takes_time else 0.0
        drain = max(0.0, stop.drain - (stop.charged or 0.0))


def _lacking(vehicle: VehicleType, stops: list[_Stop]) -> float:
    """What the first of these stops must add for the vehicle to reach its next station or its end, if that fits."""
    needed = 0.0
    for stop in stops[1:]:
        needed += stop.leg_drain
        if stop.kind == "station":
            break
    return min(stops[0].drain, max(0.0, stops[0].drain + needed - (vehicle.battery or math.inf)))


def _departure(problem: Problem, vehicle: VehicleType, stops: list[_Stop]) -> float:
    opening = problem.depot.earliest
    if problem.rules.windows == "penalty":
        return _cheapest_departure(problem, stops)
    if not vehicle.counts_duration:
        return opening
    # As much later as saves waiting, and makes no arrival late, or later if it is late already.
    waited, delay = 0.0, math.inf
    for stop, visit in zip(stops, _timetable(problem, vehicle, stops, opening), strict=True):
        delay = min(delay, waited + max(0.0, stop.latest - visit.arrival))
        waited += visit.early
    return opening + min(waited, delay)


def _cheapest_departure(problem: Problem, stops: list[_Stop]) -> float:
    """The window cost is convex in the departure: walk its breakpoints until it stops falling."""
    prices = problem.prices
    breakpoints = []
    slope = elapsed = 0.0
    for stop in stops:
        elapsed += stop.travel_time
        if stop.kind not in ("station", "break"):
            slope -= prices.early
            breakpoints += [(stop.earliest - elapsed, prices.early), (stop.latest - elapsed, prices.late)]
        elapsed += stop.stay
    departure = problem.depot.earliest
    for time, steepening in sorted(breakpoints):
        if slope >= -1e-9 * prices.early:
            break
        departure = max(departure, time)
        slope += steepening
    return departure


def _timetable(problem: Problem, vehicle: VehicleType, stops: list[_Stop], clock: float) -> Iterator[Visit]:
    waits = problem.rules.windows != "penalty"
    distance = charging_time = 0.0
    for stop in stops:
        arrival, stay, earliest = clock + stop.travel_time, stop.stay, stop.earliest
        if stop.kind == "break" and charging_time:  # the two overlap, so the break may begin as the charging does
            arrival, stay = clock - charging_time, max(stop.stay, charging_time)
            earliest += stop.stay - stay
        early, late = max(0.0, earliest - arrival), max(0.0, arrival - stop.latest)
        clock = arrival + (early if waits else 0.0) + stay
        distance += stop.length
        charging_time = stay if stop.kind == "station" else 0.0
        yield Visit(
            stop=stop.id,
            arrival=arrival,
            departure=clock,
            distance=distance,
            load=stop.load,
            battery=None if vehicle.battery is None else vehicle.battery - stop.drain,
            early=early,
            late=late,
            charged=stop.charged,
        )


def _window_cost(problem: Problem, stops: list[_Stop], timetable: tuple[Visit, ...]) -> float:
    early_price = problem.prices.early if problem.rules.windows == "penalty" else 0.0
    late_price = problem.prices.late if problem.rules.windows != "hard" else 0.0
    visits = (visit for stop, visit in zip(stops, timetable, strict=True) if stop.kind != "break")
    return math.fsum(early_price * visit.early + late_price * visit.late for visit in visits)


def _load_faults(problem: Problem, vehicle: VehicleType, stops: list[_Stop]) -> Iterator[Fault]:
    overloaded, load = None, 0.0
    for stop in stops:
        if overloaded and _unloads(problem, stop) | (stop.kind == "return"):
            reason = f"the load passes the capacity of {vehicle.capacity:g} kg here, and ends at {load:g} kg"
            yield Fault("capacity", overloaded, reason)
            overloaded = None
        elif not overloaded and stop.load > vehicle.capacity + TOLERANCE:
            overloaded = stop.id
        load = stop.load
    points = [stop.place for stop in stops if stop.kind == "point" and isinstance(stop.place, Point)]
    for point in points:
        for waste_class in problem.classes(point):
            if not vehicle.carries(waste_class):
                yield Fault("class", point.id, f"the vehicle cannot carry waste of class {waste_class}")
    if vehicle.day_load and (total := math.fsum(map(problem.load, points))) > vehicle.day_load + TOLERANCE:
        yield Fault("day_limit", points[-1].id, f"it collects {total:g} kg, and day_load is {vehicle.day_load:g}")
    if vehicle.day_points and len(points) > vehicle.day_points:
        reason = f"it serves {len(points)} points, and day_points is {vehicle.day_points}"
        yield Fault("day_limit", points[vehicle.day_points].id, reason)


def _unloading_faults(problem: Problem, vehicle: VehicleType, stops: list[_Stop]) -> Iterator[Fault]:
    points = trips = 0
    for stop in stops:
        points += stop.kind == "point"
        if _unloads(problem, stop):
            if not points and (trips or stop.kind != "return"):
                hint = "; a route starts and ends at the depot without naming it" if not problem.tips else ""
                yield Fault("unload", stop.id, f"it unloads here with nothing collected{hint}")
            points, trips = 0, trips + 1
            if trips == problem.most_trips(vehicle) + 1:
                hint = (
                    ""
                    if problem.tips
                    else "; the depot among the stops is an unloading, so leave it out, or raise trips"
                )
                yield Fault("trips", stop.id, f"this is load {trips} of the day, and trips is {trips - 1}{hint}")
    if points:
        yield Fault("unload", problem.depot.id, "it comes back without having emptied its last load at a tip")


def _battery_faults(vehicle: VehicleType, stops: list[_Stop]) -> Iterator[Fault]:
    already_flat = False
    for stop in stops:
        flat = vehicle.battery is not None and stop.drain > vehicle.battery + TOLERANCE
        if flat and not already_flat:
            reason = f"getting here takes {stop.drain:g} kWh of a battery of {vehicle.battery:g}"
            yield Fault("battery", stop.id, reason)
        already_flat = flat and stop.kind != "station"
        if stop.charged is not None and stop.charged > stop.drain + TOLERANCE:
            yield Fault("battery", stop.id, f"it charges {stop.charged:g} kWh, and only {stop.drain:g} fit")


def _station_faults(problem: Problem, stops: list[_Stop]) -> Iterator[Fault]:
    rules = problem.rules
    places = [stop.place for stop in stops if stop.kind != "break"]
    if places[0].kind == "station" and not rules.charge_first:
        yield Fault("station_order", places[0].id, "a station is the first stop, and rules.charge_first is off")
    in_a_row = 0
    previous: Place = problem.depot
    for place in places:
        in_a_row = in_a_row + 1 if place.kind == "station" else 0
        if in_a_row and place is previous:
            yield Fault("station_order", place.id, "the station follows itself")
        elif in_a_row == rules.stations_in_a_row + 1:
            reason = f"more stations follow one another than rules.stations_in_a_row ({rules.stations_in_a_row})"
            yield Fault("station_order", place.id, reason)
        previous = place


def _time_faults(problem: Problem, vehicle: VehicleType, stops: list[_Stop], route: PricedRoute) -> Iterator[Fault]:
    if problem.rules.windows == "hard":
        for stop, visit in zip(stops, route.timetable, strict=True):
            if visit.late > TOLERANCE and stop.kind != "break":
                at, late = problem.moment_text(visit.arrival), problem.duration_text(visit.late)
                how = f"{late} late" if problem.clock_times else f"which is {late} after the window closes"
                yield Fault("window", visit.stop, f"it arrives at {at}, {how}")
    if vehicle.shift is not None and route.duration > vehicle.shift + TOLERANCE:
        out, shift = problem.duration_text(route.duration), problem.duration_text(vehicle.shift)
        over = (
            f"{shift}, which is {problem.duration_text(route.duration - vehicle.shift)} less" if out == shift else shift
        )
        yield Fault("shift", problem.depot.id, f"it is out for {out}, and the shift is {over}")


def _break_faults(
    problem: Problem, vehicle: VehicleType, stops: list[_Stop], timetable: tuple[Visit, ...]
) -> Iterator[Fault]:
    taken = [visit for stop, visit in zip(stops, timetable, strict=True) if stop.kind == "break"]
    rest, back, at = vehicle.break_, timetable[-1], problem.moment_text
    if rest is None:
        if taken:
            yield Fault("break", BREAK, "this type of vehicle has no break")
    elif len(taken) > 1:
        yield Fault("break", BREAK, f"the break is taken {len(taken)} times")
    elif taken and taken[0].late > TOLERANCE:
        yield Fault("break", BREAK, f"the break starts at {at(taken[0].arrival)}, and must start by {at(rest.latest)}")
    elif not taken and back.arrival > rest.latest + TOLERANCE:
        reason = f"it is back at {at(back.arrival)} without a break, which must start by {at(rest.latest)}"
        yield Fault("break", back.stop, reason)
