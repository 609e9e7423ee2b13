"""A zone as an E-VRPTW file of Schneider, Stenger and Goeke (2014)."""

import math
import re
from collections.abc import Iterator
from itertools import chain

from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.model import features
from voltsweep.model.places import Place
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType
from voltsweep.solvers.programs.inputs.written import Written, is_on_a_plane, longest_leg, number, position, windows

_HEADINGS = ("StringID", "Type", "x", "y", "demand", "ReadyTime", "DueDate", "ServiceTime")
_ROW = " ".join(["{:<10}"] * len(_HEADINGS))
_USUAL_ID = re.compile(r"[A-Za-z]{1,9}\d{1,9}")
_LEGS_BETWEEN_POINTS = ELECTRIC_RULES["stations_in_a_row"] + 1


def admit(problem: Problem) -> None:
    lacking = (
        features.mixed_fleet,
        features.soft_windows,
        features.energy_priced_by_load,
        _geometry,
        _fleet,
        _charging,
    )
    features.refuse(
        problem, "Schneider's format cannot express", chain.from_iterable(feature(problem) for feature in lacking)
    )


def _geometry(problem: Problem) -> Iterator[str]:
    if not is_on_a_plane(problem):
        yield "a distance matrix (distances)" if problem.distances else "latitudes and longitudes"
    elif problem.rules.rounding != "none":
        yield "rounded distances (rules.rounding)"


def _fleet(problem: Problem) -> Iterator[str]:
    counts = problem.fleet.values()
    if all(count is not None for count in counts) and sum(filter(None, counts)) < len(problem.points):
        yield f"a limit on its vehicles ({'haul.truck.count' if problem.is_haul else 'fleet'}; null is no limit)"


def _charging(problem: Problem) -> Iterator[str]:
    rules, prices = problem.rules, problem.prices
    electric = [kind for name in problem.fleet if features.can_run_flat(kind := problem.vehicle_types[name])]
    if any(map(features.draws_by_load, electric)):
        yield "a battery whose use depends on the load (physics, or consumption.per_distance_per_kg)"
    if not electric or not problem.stations:
        return
    if prices.station > 0:
        yield "a price on stations (prices.station)"
    if prices.recharge > 0 and any(kind.charge_rate for kind in electric):
        yield "a price on charging (prices.recharge)"
    if not rules.charge_first:
        yield "no charging at a route's first stop (rules.charge_first)"
    if rules.stations_in_a_row < min(len(problem.stations), ELECTRIC_RULES["stations_in_a_row"]):
        yield f"at most {rules.stations_in_a_row} station in a row (rules.stations_in_a_row)"


def write(problem: Problem) -> Written:
    (vehicle,) = (problem.vehicle_types[name] for name in problem.fleet)
    stations = problem.stations if features.can_run_flat(vehicle) else ()
    pace, leg = vehicle.pace(problem.rules.beta), longest_leg(problem)
    battery, per_distance, time_per_kwh = _battery(problem, vehicle, leg)
    hours = windows(problem, _LEGS_BETWEEN_POINTS * (leg * pace + battery * time_per_kwh))
    ids = _ids(problem, stations)

    def row(place: Place, kind: str, load: float = 0, service: float = 0) -> list[str]:
        window = hours.get(place.id, hours[problem.depot.id])
        return [ids[place.id], kind, *position(problem, place), *map(number, (load, *window, service))]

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
    if vehicle.battery is None or not features.can_run_flat(vehicle):
        return math.ceil((len(problem.points) + 1) * longest), 1.0, 0.0
    per_distance = vehicle.leg_energy(1, 0, problem.units).drain(problem.rules.beta, 0)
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
