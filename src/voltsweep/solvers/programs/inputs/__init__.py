"""The formats in which a program can be given a zone."""

from collections.abc import Callable
from typing import NamedTuple

from voltsweep.model.problem import Problem
from voltsweep.solvers.programs.inputs import instance_file, schneider, vrplib
from voltsweep.solvers.programs.inputs.written import Written


class Format(NamedTuple):
    instance_file: str
    solution_file: str
    write: Callable[[Problem], Written]
    admit: Callable[[Problem], None] | None = None


FORMATS = {
    "json": Format("instance.json", "solution.json", instance_file.write),
    "vrplib": Format("instance.vrp", "solution.sol", vrplib.write, vrplib.admit),
    "schneider": Format("instance.txt", "solution.sol", schneider.write, schneider.admit),
}
