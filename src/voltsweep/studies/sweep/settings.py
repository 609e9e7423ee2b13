"""A label's axes, and the setting at each of their points."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.engine.requests import plain
from voltsweep.errors import InputError
from voltsweep.solvers.contract import Budget, Plugin
from voltsweep.solvers.registry import Solver, locate
from voltsweep.solvers.run import admit_budget
from voltsweep.studies.parameter_file import ParameterFile, read_parameter_file
from voltsweep.studies.sweep.sweep_file import AlgorithmEntry, SweepFile
from voltsweep.studies.sweep.values import parameter_values


class Setting(NamedTuple):
    label: str
    title: str
    solver: Solver  # with the values as they were given, if it has refused them
    budget: Budget
    refusal: str | None = None

    @property
    def columns(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "algorithm": self.solver.name,
            "setting": self.title,
            **{f"param.{name}": value for name, value in self.solver.values.items()},
            **{f"budget.{name}": value for name, value in self.budget},
        }


class Contender:
    """One entry of `algorithms`."""

    def __init__(self, label: str, file: SweepFile, folder: Path, functions: Mapping[str, Plugin]) -> None:
        entry = file.algorithms[label]
        stored, given = _stored_parameters(entry, folder), entry.model_extra or {}
        self.label, self._place, self._stored = label, f"algorithms.{label}", stored.params
        self._located = locate(entry.algorithm or stored.algorithm or label, stored.home(folder), functions)
        self._parameters = self._located.algorithm.parameters
        self._values = parameter_values(given, self._parameters, stored.params, self._place)
        self._limits = (entry.budget or file.budget).axes
        self.axes = {
            **{f"param.{name}": values for name, values in self._values.items()},
            **{f"budget.{name}": values for name, values in self._limits.items()},
        }
        lists = {f"param.{name}" for name, value in given.items() if isinstance(value, list | tuple)}
        self.fixed = {name for name, values in self.axes.items() if len(values) == 1 and name not in lists}

    def setting(self, positions: Sequence[int]) -> Setting:
        """`positions` has one for each of `axes`."""
        point = iter(positions)
        values = {name: axis[next(point)] for name, axis in self._values.items()}
        limits = {name: axis[next(point)] for name, axis in self._limits.items()}
        varied = [name for axes in (self._values, self._limits) for name, axis in axes.items() if len(axis) > 1]
        shown = [f"{name}={plain(value)}" for name, value in (values | limits).items() if name in varied]
        title, budget = " ".join([self.label, *shown]), Budget(**limits)
        try:
            solver = self._located.solver(self._stored | values, self._place)
        except InputError as error:
            unchecked = Solver(self._located.name, {**self._defaults(), **self._stored, **values})
            return Setting(self.label, title, unchecked, budget, f"{error}{f' (for {title})' if shown else ''}")
        try:
            admit_budget(solver, budget)
        except InputError as error:
            return Setting(self.label, title, solver, budget, f"{self._place}: {error}")
        return Setting(self.label, title, solver, budget)

    def _defaults(self) -> Mapping[str, Any]:
        return self._parameters.model_construct().model_dump(mode="json", warnings=False)


def _stored_parameters(entry: AlgorithmEntry, folder: Path) -> ParameterFile:
    if entry.params is None:
        return ParameterFile()
    # A store lies in the current folder by default, so a path into it is also looked for there.
    beside, here = folder / entry.params, Path(entry.params)
    return read_parameter_file(here if here.exists() and not beside.exists() else beside, entry.algorithm)
