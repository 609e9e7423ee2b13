"""Whether two problems differ in anything that could change a plan, its timetable or its cost."""

import math
from collections.abc import Sequence
from typing import Any

from voltsweep.model.places import TimedPlace
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType

_PLACES = {"depot", "points", "stations", "tips", "distances", "durations"}


def are_equivalent(first: Sequence[Problem], second: Sequence[Problem]) -> bool:
    """Of two instances. It may miss that they are, but never says so wrongly."""
    if len(first) != len(second):
        return False
    pairs = list(zip(first, second, strict=True))
    return all(_in_effect(one) == _in_effect(other) for one, other in pairs) and all(
        one.model_dump(include=_PLACES) == other.model_dump(include=_PLACES) for one, other in pairs
    )


def _in_effect(problem: Problem) -> dict[str, Any]:
    """Its rules, prices and vehicles, without the values that nothing reads."""
    rules, prices = problem.rules.model_dump(), problem.prices.model_dump()
    vehicles = [problem.vehicle_types[name] for name in problem.fleet]
    uses_energy = any(map(_uses_energy, vehicles))
    timed = [place for place in problem.places.values() if isinstance(place, TimedPlace)]
    closes = any(math.isfinite(place.latest) for place in timed)
    triangles = [
        *(amount for point in problem.points for amount in point.waste.values()),
        *(vehicle.speed for vehicle in vehicles),
        *(vehicle.energy_factor for vehicle in vehicles if _uses_energy(vehicle)),
    ]
    is_read = {
        "fuzzy": False,  # it has done its work on the triangles
        "beta": any(triangle.low < triangle.high for triangle in triangles),
        "windows": closes or any(place.earliest for place in timed),
        **dict.fromkeys(("rounding", "detour", "metric"), not problem.distances),
        **dict.fromkeys(("charge_first", "stations_in_a_row", "station"), bool(problem.stations)),
        **dict.fromkeys(("charging", "charging_takes_time", "recharge"), bool(problem.stations) and uses_energy),
        "energy": uses_energy,
        "early": problem.rules.windows == "penalty",
        "late": problem.rules.windows != "hard" and closes,
    }
    points = len(problem.points)
    return {
        **{name: value for name, value in (rules | prices).items() if is_read.get(name, True)},
        "units": problem.units.model_dump(),
        "fleet": {
            name: (min(points, count or points), _vehicle_in_effect(problem, problem.vehicle_types[name]))
            for name, count in problem.fleet.items()
        },
    }


def _uses_energy(vehicle: VehicleType) -> bool:
    per_distance = vehicle.consumption and any(vehicle.consumption.model_dump().values())
    return bool(vehicle.physics or per_distance or vehicle.stop_energy)


def _vehicle_in_effect(problem: Problem, vehicle: VehicleType) -> dict[str, Any]:
    unread = set() if _uses_energy(vehicle) else {"energy_factor", "battery", "charge_rate", "consumption"}
    if not (problem.stations and (problem.rules.charging_takes_time or problem.prices.recharge)):
        unread.add("charge_rate")
    return vehicle.model_dump(exclude=unread) | {"trips": problem.most_trips(vehicle)}
