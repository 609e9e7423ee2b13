"""A zone, or the haul, as an instance of its own."""

import re

from voltsweep.model.instance import Instance, Zone
from voltsweep.model.problem import Problem
from voltsweep.solvers.programs.inputs.written import Written


def alone(problem: Problem) -> Instance:
    zone = {name: getattr(problem, name) for name in ("name", "depot", "points", "stations", "distances")}
    zone["fleet"] = {name: problem.fleet[name] for name in sorted(problem.fleet, key=_with_numbers_in_order)}
    return Instance.model_construct(
        name=problem.name,
        units=problem.units,
        rules=problem.rules,
        prices=problem.prices,
        vehicle_types={name: problem.vehicle_types[name] for name in problem.fleet},
        zones=(Zone.model_construct(**zone),),
    )


def _with_numbers_in_order(name: str) -> str:
    """A solution file counts through a numbered fleet, so vehicle-10 must follow vehicle-9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def write(problem: Problem) -> Written:
    """With the defaults spelled out, so that a program need not know them."""
    stops = {place.id: place.id for place in (*problem.points, *problem.stations)}
    return Written(alone(problem).model_dump_json(exclude_none=True) + "\n", stops, names_vehicles=True)
