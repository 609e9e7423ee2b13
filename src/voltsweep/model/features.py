"""Which parts of the model have an effect in a problem. A solver or a format that lacks one must refuse it."""

import math
from collections.abc import Iterable, Iterator

from voltsweep.errors import InputError
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType


def refuse(problem: Problem, lacking: str, features: Iterable[str]) -> None:
    """`lacking` is as in "VRPLIB cannot express"."""
    if found := list(features):
        raise InputError(f"{lacking} {problem.title}, which has {'; and '.join(found)}")


def has_deadlines(problem: Problem) -> bool:
    """Without one, a vehicle can wait or leave later, so that openings and service times change nothing."""
    return any(place.latest < math.inf for place in (problem.depot, *problem.points))


def has_hard_windows(problem: Problem) -> bool:
    return problem.rules.windows == "hard" and has_deadlines(problem)


def draws_energy(kind: VehicleType) -> bool:
    by_distance = kind.consumption is not None and kind.consumption.per_distance > 0
    return kind.energy_factor.high > 0 and (by_distance or draws_by_load(kind))


def draws_by_load(kind: VehicleType) -> bool:
    by_load = kind.physics is not None or (kind.consumption is not None and kind.consumption.per_distance_per_kg > 0)
    return kind.energy_factor.high > 0 and by_load


def can_run_flat(kind: VehicleType) -> bool:
    return kind.battery is not None and draws_energy(kind)


def batteries(problem: Problem) -> Iterator[str]:
    if names := [name for name in problem.fleet if can_run_flat(problem.vehicle_types[name])]:
        yield f"a battery (vehicle_types.{names[0]}.battery)"


def soft_windows(problem: Problem) -> Iterator[str]:
    if problem.rules.windows != "hard" and problem.prices.late > 0 and has_deadlines(problem):
        price = "haul.penalty" if problem.is_haul else "prices.late"
        yield f"soft windows (rules.windows is {problem.rules.windows}, and {price} is not 0)"


def energy_priced_by_load(problem: Problem) -> Iterator[str]:
    if problem.prices.energy > 0 and any(draws_by_load(problem.vehicle_types[name]) for name in problem.fleet):
        yield "a price on energy that depends on the load (prices.energy)"


def mixed_fleet(problem: Problem) -> Iterator[str]:
    if len(problem.fleet) > 1:
        yield f"a mixed fleet ({', '.join(problem.fleet)})"
