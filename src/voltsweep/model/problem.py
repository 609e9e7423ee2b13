"""One routing problem: a zone, or the haul. It holds all that a solver needs and nothing else."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

from pydantic import Field

from voltsweep.errors import InputError
from voltsweep.hashing import digest
from voltsweep.model.clock import clock_text, duration_text
from voltsweep.model.fields import Section
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Haul, Instance, Prices, Rules, Zone
from voltsweep.model.legs import Leg, length_between
from voltsweep.model.places import Depot, Matrix, Place, Point, Station, Tip
from voltsweep.model.vehicles import Units, VehicleType

TOLERANCE = 1e-6
HAUL = "haul"
TRUCK = "truck"
MAX_TRUCKLOADS = 5_000

_AnyPlace = TypeVar("_AnyPlace", bound=Place)


class Problem(Section):
    """With `rules.fuzzy` off, its triangles are already flattened to their middle values."""

    name: str
    is_haul: bool = False
    units: Units
    rules: Rules
    prices: Prices
    vehicle_types: dict[str, VehicleType]
    fleet: dict[str, int | None]  # only the types that the zone has; None is no limit
    depot: Depot
    points: tuple[Point, ...]
    stations: tuple[Station, ...] = ()
    distances: Matrix | None = None
    tips: tuple[Tip, ...] = ()
    durations: Matrix | None = None
    clock_times: bool = Field(default=False, exclude=True)  # it only words messages, so it is no part of the key

    @cached_property
    def key(self) -> str:
        # Without defaults, so that a field added in a later release keeps the keys of stored jobs.
        return digest(self.model_dump(mode="json", exclude_defaults=True))

    @cached_property
    def places(self) -> dict[str, Place]:
        """By id: the depot, and then the points, the stations and the tips."""
        return {place.id: place for place in (self.depot, *self.points, *self.stations, *self.tips)}

    @cached_property
    def has_day_rules(self) -> bool:
        """Whether a rule of the working day is at work that depends on more than a single leg."""
        vehicles = [self.vehicle_types[name] for name in self.fleet]
        limited = any(
            v.day_load or v.day_points or v.break_ or v.counts_duration or self.most_trips(v) > 1 for v in vehicles
        )
        partial = self.rules.charging == "partial"
        chargers = any(partial or station.power or station.price is not None for station in self.stations)
        return bool(self.tips or self.durations or limited or chargers)

    @property
    def title(self) -> str:
        return "the haul" if self.is_haul else f"zone '{self.name}'"

    def moment_text(self, time: float) -> str:
        return clock_text(time * self.units.time_s) if self.clock_times else f"{time:g}"

    def duration_text(self, time: float) -> str:
        return duration_text(time * self.units.time_s) if self.clock_times else f"{time:g}"

    def load(self, point: Point) -> float:
        """The kg that a plan reserves for a point (equations 73-74)."""
        return sum(amount.at(self.rules.beta) for amount in point.waste.values())

    def classes(self, point: Point) -> list[str]:
        return [waste_class for waste_class, amount in point.waste.items() if amount.expected > 0]

    def distance(self, origin: Place, destination: Place) -> float:
        if self.distances:
            return self.distances.between(origin.id, destination.id)
        start, end = origin.position, destination.position
        assert start is not None and end is not None
        return float(length_between(start, end, origin.geographic, self.rules, self.units))

    def leg(self, vehicle: VehicleType, origin: Place, destination: Place) -> Leg:
        length, climb = self.distance(origin, destination), destination.elevation - origin.elevation
        duration = self.durations.between(origin.id, destination.id) if self.durations else None
        return Leg(vehicle, self.units, length, climb, duration=duration, reaches_point=destination.kind == "point")

    def most_trips(self, vehicle: VehicleType) -> float:
        """The most loads in a day; inf for no limit."""
        if vehicle.trips == "auto":
            return math.inf if self.tips else 1
        return math.inf if vehicle.trips is None else vehicle.trips

    @property
    def reloads_at_depot(self) -> bool:
        """Whether the depot can be a stop of a feasible route."""
        return not self.tips and any(self.most_trips(self.vehicle_types[name]) > 1 for name in self.fleet)

    def whereabouts(self, stops: Iterable[str]) -> list[Place]:
        """The depot, the place of each stop, and the depot again. A break is at the place before it."""
        path: list[Place] = [self.depot]
        for stop in stops:
            path.append(self.places.get(stop, path[-1]))
        return [*path, self.depot]

    def most_load(self, vehicle: VehicleType) -> float:
        """The most kg in a day; inf for no limit."""
        return min(vehicle.capacity * self.most_trips(vehicle), vehicle.day_load or math.inf)

    def station_price(self, station: Station) -> float:
        return self.prices.station if station.price is None else station.price


def problems_of(instance: Instance) -> list[Problem]:
    """The zones in order, and then the haul if there is one."""
    problems = [_zone_problem(instance, zone) for zone in instance.zones]
    if instance.haul:
        problems.append(_haul_problem(instance, instance.haul, problems))
    return problems


def _zone_problem(instance: Instance, zone: Zone) -> Problem:
    # Sorted, because a job's key ignores the order of a mapping and so its result must too.
    vehicle_types = dict(sorted(instance.vehicle_types.items()))
    points = instance.points_of(zone)
    if not instance.rules.fuzzy:
        vehicle_types = {
            name: kind.model_copy(update={"speed": kind.speed.crisp(), "energy_factor": kind.energy_factor.crisp()})
            for name, kind in vehicle_types.items()
        }
        points = tuple(
            point.model_copy(update={"waste": {name: amount.crisp() for name, amount in point.waste.items()}})
            for point in points
        )
    return Problem.model_construct(
        name=zone.name,
        units=instance.units,
        rules=instance.rules,
        prices=instance.prices,
        vehicle_types=vehicle_types,
        fleet={name: count for name, count in sorted(zone.fleet.items()) if count != 0},
        depot=_without_notes(zone.depot),
        points=tuple(map(_without_notes, points)),
        stations=tuple(map(_without_notes, zone.stations)),
        distances=zone.distances,
        tips=tuple(map(_without_notes, zone.tips)),
        durations=zone.durations,
        clock_times=instance.clock_times,
    )


def _without_notes(place: _AnyPlace) -> _AnyPlace:
    """So that a corrected address solves nothing again, and reaches no solver."""
    return place.model_copy(update={"notes": None}) if place.notes else place


def _haul_problem(instance: Instance, haul: Haul, zone_problems: list[Problem]) -> Problem:
    """A zone with one vehicle type, whose points are truckloads (equations 41-62)."""
    truck = haul.truck
    amounts = [
        0.0
        if problem.tips
        else math.fsum(amount.expected for point in problem.points for amount in point.waste.values())
        for problem in zone_problems
    ]
    if sum(amounts) / truck.capacity > MAX_TRUCKLOADS:
        raise InputError(
            f"haul.truck.capacity: at {truck.capacity:g} kg, the {sum(amounts):g} kg of waste make more than "
            f"{MAX_TRUCKLOADS:,} truckloads. Check that both are in kg."
        )
    loads = []
    sites = {haul.centre.id: haul.centre.id}
    for zone, amount in zip(instance.zones, amounts, strict=True):
        where = zone.depot.model_dump(exclude={"id", "window", "service", "notes"})
        for number, kg in enumerate(_truckloads(amount, truck.capacity), start=1):
            waste = {"1": Triangle(kg, kg, kg)}
            name = f"{zone.name}#{number}"
            loads.append(Point(id=name, waste=waste, window=zone.haul_window, service=haul.service, **where))
            sites[name] = zone.name
    rules = instance.rules
    return Problem(
        name=HAUL,
        is_haul=True,
        units=instance.units,
        # Only the rules that touch trucks, so that a sweep over β solves the haul once.
        rules=Rules(windows=rules.windows, rounding=rules.rounding, detour=rules.detour, metric=rules.metric),
        prices=Prices(early=haul.penalty, late=haul.penalty),
        vehicle_types={TRUCK: VehicleType.model_validate(truck.model_dump(exclude={"count"}))},
        fleet={} if truck.count == 0 else {TRUCK: truck.count},
        depot=Depot(**haul.centre.model_dump(exclude={"notes"})),
        points=tuple(loads),
        distances=_between_loads(haul.distances, sites) if haul.distances else None,
        durations=_between_loads(haul.durations, sites) if haul.durations else None,
        clock_times=instance.clock_times,
    )


def _truckloads(amount: float, capacity: float) -> list[float]:
    full = math.floor((amount + TOLERANCE) / capacity)
    rest = amount - full * capacity
    return [capacity] * full + ([rest] if rest > TOLERANCE else [])


def _between_loads(matrix: Matrix, sites: dict[str, str]) -> Matrix:
    rows = tuple(tuple(matrix.between(origin, target) for target in sites.values()) for origin in sites.values())
    return Matrix(ids=tuple(sites), rows=rows)
