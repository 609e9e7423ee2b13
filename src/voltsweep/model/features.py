"""What a problem can ask for, and who supports it.

Each algorithm, input format and proof has a `Support`, which lists the features that it handles. Any other feature is
refused by name. So is a field of the model that neither the core nor a feature accounts for, as soon as a problem
sets it: a new rule can therefore never be ignored in silence.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType


def has_deadlines(problem: Problem) -> bool:
    """Without one, a vehicle can wait or leave later, so that openings and service times change nothing."""
    return any(place.latest < math.inf for place in (problem.depot, *problem.points, *problem.tips))


def has_hard_windows(problem: Problem) -> bool:
    return problem.rules.windows == "hard" and has_deadlines(problem)


def can_run_flat(vehicle: VehicleType) -> bool:
    by_distance = vehicle.consumption is not None and vehicle.consumption.per_distance > 0
    draws_energy = vehicle.energy_factor.high > 0 and (by_distance or _draws_by_load(vehicle))
    return vehicle.battery is not None and draws_energy


def _draws_by_load(vehicle: VehicleType) -> bool:
    per_kg = vehicle.consumption is not None and vehicle.consumption.per_distance_per_kg > 0
    return vehicle.energy_factor.high > 0 and (vehicle.physics is not None or per_kg)


def _fleet(problem: Problem) -> dict[str, VehicleType]:
    return {name: problem.vehicle_types[name] for name in problem.fleet}


def _electric(problem: Problem) -> dict[str, VehicleType]:
    return {name: vehicle for name, vehicle in _fleet(problem).items() if can_run_flat(vehicle)}


def _can_charge(problem: Problem) -> bool:
    return bool(problem.stations and _electric(problem))


def _keys(section: str, names: str) -> tuple[str, ...]:
    return tuple(f"{section}.{name}" for name in names.split())


class Feature(NamedTuple):
    find: Callable[[Problem], str | None]
    """Says how a problem has it, in words that follow "which has". None where it has no effect."""
    fields: tuple[str, ...] = ()
    """The fields that it accounts for. One choice of a field is written `key=word`."""
    part_of: str | None = None
    """Where that feature is refused, this one is not worth naming too."""


def _battery(problem: Problem) -> str | None:
    return next((f"a battery (vehicle_types.{name}.battery)" for name in _electric(problem)), None)


def _soft_windows(problem: Problem) -> str | None:
    if problem.rules.windows == "hard" or problem.prices.late == 0 or not has_deadlines(problem):
        return None
    price = "haul.penalty" if problem.is_haul else "prices.late"
    return f"soft windows (rules.windows is {problem.rules.windows}, and {price} is not 0)"


def _energy_price_by_load(problem: Problem) -> str | None:
    priced = problem.prices.energy > 0 and any(map(_draws_by_load, _fleet(problem).values()))
    return "a price on energy that depends on the load (prices.energy)" if priced else None


def _mixed_fleet(problem: Problem) -> str | None:
    return f"a mixed fleet ({', '.join(problem.fleet)})" if len(problem.fleet) > 1 else None


def _distance_matrix(problem: Problem) -> str | None:
    return "a distance matrix (distances)" if problem.distances else None


def _geographic(problem: Problem) -> str | None:
    return "latitudes and longitudes" if problem.depot.geographic and not problem.distances else None


def _rounding(problem: Problem) -> str | None:
    rounded = problem.rules.rounding != "none" and not problem.distances
    return "rounded distances (rules.rounding)" if rounded else None


def _limited_fleet(problem: Problem) -> str | None:
    counts = problem.fleet.values()
    if None in counts or sum(filter(None, counts)) >= len(problem.points):
        return None
    return f"a limit on its vehicles ({'haul.truck.count' if problem.is_haul else 'fleet'}; null is no limit)"


def _drain_by_load(problem: Problem) -> str | None:
    if not any(map(_draws_by_load, _electric(problem).values())):
        return None
    return "a battery whose use depends on the load (physics, or consumption.per_distance_per_kg)"


def _station_price(problem: Problem) -> str | None:
    return "a price on stations (prices.station)" if _can_charge(problem) and problem.prices.station > 0 else None


def _recharge_price(problem: Problem) -> str | None:
    priced = problem.prices.recharge > 0 and any(vehicle.charge_rate for vehicle in _electric(problem).values())
    return "a price on charging (prices.recharge)" if priced and problem.stations else None


def _no_charge_first(problem: Problem) -> str | None:
    barred = _can_charge(problem) and not problem.rules.charge_first
    return "no charging at a route's first stop (rules.charge_first)" if barred else None


def _station_limit(problem: Problem) -> str | None:
    most = problem.rules.stations_in_a_row
    limited = _can_charge(problem) and most < min(len(problem.stations), 2)
    return f"at most {most} station in a row (rules.stations_in_a_row)" if limited else None


def _vehicle_rule(what: str, key: str, holds: Callable[[Problem, VehicleType], object]) -> Feature:
    def find(problem: Problem) -> str | None:
        names = (name for name, vehicle in _fleet(problem).items() if holds(problem, vehicle))
        return next((f"{what} (vehicle_types.{name}.{key})" for name in names), None)

    return Feature(find, (f"vehicle_types.{key}",))


def _manhattan(problem: Problem) -> str | None:
    on_a_grid = problem.rules.metric == "manhattan" and not problem.distances
    return "distances along a grid (rules.metric)" if on_a_grid else None


def _partial_charging(problem: Problem) -> str | None:
    partial = problem.rules.charging == "partial" and problem.stations
    return "partial charging (rules.charging)" if partial else None


def _station_power(problem: Problem) -> str | None:
    return next((f"a station with its own power ('{place.id}')" for place in problem.stations if place.power), None)


def _own_station_price(problem: Problem) -> str | None:
    priced = (place for place in problem.stations if place.price is not None)
    return next((f"a station with its own price ('{place.id}')" for place in priced), None)


_RELOADING = _vehicle_rule("several loads in a day", "trips", lambda problem, vehicle: problem.most_trips(vehicle) > 1)
_BREAK = _vehicle_rule("a break", "break", lambda _, vehicle: vehicle.break_)
FEATURES = {
    "battery": Feature(
        _battery,
        (
            *("stations", "rules.charging_takes_time"),
            *_keys("stations", "id x y lat lon elevation"),
            *_keys("vehicle_types", "battery charge_rate"),
        ),
    ),
    "mixed_fleet": Feature(_mixed_fleet),
    "soft_windows": Feature(
        _soft_windows, ("rules.windows=wait", "rules.windows=penalty", "prices.early", "prices.late")
    ),
    "energy_price_by_load": Feature(_energy_price_by_load),
    "distance_matrix": Feature(_distance_matrix, ("distances", "distances.ids", "distances.rows")),
    "geographic": Feature(_geographic, (*_keys("depot", "lat lon"), *_keys("points", "lat lon"))),
    "rounding": Feature(_rounding, ("rules.rounding=dimacs", "rules.rounding=round")),
    "limited_fleet": Feature(_limited_fleet),
    "drain_by_load": Feature(_drain_by_load, part_of="battery"),
    "station_price": Feature(_station_price, ("prices.station",), part_of="battery"),
    "recharge_price": Feature(_recharge_price, ("prices.recharge",), part_of="battery"),
    "no_charge_first": Feature(_no_charge_first, ("rules.charge_first",), part_of="battery"),
    "station_limit": Feature(_station_limit, ("rules.stations_in_a_row",), part_of="battery"),
    "reloading": _RELOADING._replace(fields=(*_RELOADING.fields, "vehicle_types.trips=auto", "depot.service")),
    "tips": Feature(
        lambda problem: "tips to unload at (tips)" if problem.tips else None,
        ("tips", *_keys("tips", "id x y lat lon elevation window service")),
    ),
    "day_load": _vehicle_rule("a limit on a day's load", "day_load", lambda _, vehicle: vehicle.day_load),
    "day_points": _vehicle_rule("a limit on a day's points", "day_points", lambda _, vehicle: vehicle.day_points),
    "shift": _vehicle_rule("a shift", "shift", lambda _, vehicle: vehicle.shift),
    "time_cost": _vehicle_rule("a price on time", "time_cost", lambda _, vehicle: vehicle.time_cost),
    "break": _BREAK._replace(fields=(*_BREAK.fields, *_keys("vehicle_types.break", "duration window"))),
    "stop_energy": _vehicle_rule("energy at each point", "stop_energy", lambda _, vehicle: vehicle.stop_energy),
    "durations": Feature(
        lambda problem: "a matrix of durations (durations)" if problem.durations else None,
        ("durations", "durations.ids", "durations.rows"),
    ),
    "manhattan": Feature(_manhattan, ("rules.metric", "rules.metric=straight", "rules.metric=manhattan")),
    "partial_charging": Feature(_partial_charging, ("rules.charging", "rules.charging=full", "rules.charging=partial")),
    "station_power": Feature(_station_power, ("stations.power",)),
    "own_station_price": Feature(_own_station_price, ("stations.price",)),
}

# These three never grow. What is added to the model is a feature, which each `Support` that handles it then names.
CORE_FIELDS = frozenset(
    {
        *("name", "is_haul", "units", "rules", "prices", "vehicle_types", "fleet", "depot", "points"),
        *_keys("units", "distance_m time_s"),
        *_keys("rules", "fuzzy beta detour windows windows=hard rounding rounding=none"),
        *_keys("prices", "energy"),
        *_keys("vehicle_types", "capacity speed classes fixed_cost distance_cost energy_factor physics consumption"),
        *_keys("vehicle_types.physics", "mass efficiency acceleration frontal_area rolling drag"),
        *_keys("vehicle_types.consumption", "per_distance per_distance_per_kg"),
        *_keys("depot", "id x y elevation window"),
        *_keys("points", "id x y elevation window waste service"),
    }
)
PAPER_MODEL = frozenset(
    {
        *("mixed_fleet", "limited_fleet", "soft_windows", "energy_price_by_load"),
        *("distance_matrix", "geographic", "rounding"),
        *("battery", "drain_by_load", "station_price", "recharge_price", "no_charge_first", "station_limit"),
    }
)
WORKING_DAY = frozenset(
    {
        *("reloading", "tips", "day_load", "day_points", "shift", "time_cost", "break", "stop_energy"),
        *("durations", "manhattan", "partial_charging", "station_power", "own_station_price"),
    }
)
_ONLY_FOR_READERS = ("clock_times", *(f"{places}.notes" for places in ("depot", "points", "stations", "tips")))


@dataclass(frozen=True)
class Support:
    """What an algorithm, an input format or a proof handles beyond the core."""

    features: frozenset[str]
    refusal: str = ""  # how its error begins, as in "VRPLIB cannot express"
    is_declared_by_user: bool = False

    def __post_init__(self) -> None:
        assert self.features <= FEATURES.keys(), f"there are no features {set(self.features - FEATURES.keys())}"

    def covers(self, problem: Problem) -> bool:
        return not self._lacking(problem) and not any(_unaccounted([problem], "", accounted_fields()))

    def require(self, problem: Problem) -> None:
        lacking = self._lacking(problem)
        if found := [*lacking.values(), *_unaccounted([problem], "", accounted_fields())]:
            message = f"{self.refusal} {problem.title}, which has {'; and '.join(found)}"
            if lacking and self.is_declared_by_user:
                message += f". If it does, add {', '.join(lacking)} to its `supports`."
            raise InputError(message)

    def _lacking(self, problem: Problem) -> dict[str, str]:
        return {
            name: words
            for name, feature in FEATURES.items()
            if name not in self.features and feature.part_of in (None, *self.features)
            if (words := feature.find(problem))
        }


def accounted_fields() -> frozenset[str]:
    return CORE_FIELDS.union(_ONLY_FOR_READERS, *(feature.fields for feature in FEATURES.values()))


def _unaccounted(sections: list[BaseModel], path: str, accounted: frozenset[str]) -> Iterator[str]:
    """The keys that some of these sections set, and the words that they choose, beyond those accounted for."""
    with_parts, with_choices = _inner_keys(accounted)
    for model in dict.fromkeys(type(section) for section in sections):
        for name, field in model.model_fields.items():
            key = path + (field.alias or name)
            values = (_value(section, name) for section in sections if type(section) is model)
            if key not in accounted:
                default = field.get_default(call_default_factory=True)
                yield from [key] if any(value != default for value in values) else []
            elif key in with_choices:
                words = sorted({value for value in values if isinstance(value, str)})
                yield from (f"{key}: {word}" for word in words if f"{key}={word}" not in accounted)
            elif key in with_parts:
                yield from _unaccounted([part for value in values for part in _parts(value)], f"{key}.", accounted)


@cache
def _inner_keys(accounted: frozenset[str]) -> tuple[set[str], set[str]]:
    """Those that have fields below them, and those that have words to choose from."""
    return {key.rpartition(".")[0] for key in accounted}, {key.partition("=")[0] for key in accounted if "=" in key}


def _value(section: BaseModel, name: str) -> Any:
    """A vehicle type that a zone does not use asks for nothing."""
    return _fleet(section) if isinstance(section, Problem) and name == "vehicle_types" else getattr(section, name)


def _parts(value: BaseModel | dict[str, BaseModel] | tuple[BaseModel, ...] | None) -> Iterable[BaseModel]:
    if isinstance(value, BaseModel):
        return [value]
    return value.values() if isinstance(value, dict) else value or ()
