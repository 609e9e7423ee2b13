"""The values of a sweep's parameters and `vary` paths, and the setting at each point of an algorithm's axes.

A mapping is a range only where it cannot be a value itself.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError

from voltsweep.engine.requests import plain
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.validation import child_of, choices, is_model, keys_of
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Instance
from voltsweep.solvers.contract import Budget, Plugin
from voltsweep.solvers.registry import Solver, locate
from voltsweep.solvers.run import admit_budget
from voltsweep.studies.axes import Range, as_list, range_values
from voltsweep.studies.parameter_file import ParameterFile, read_parameter_file
from voltsweep.studies.sweep.sweep_file import AlgorithmEntry, SweepFile

_RANGE_IN_A_LIST = "a range stands in place of a list, not inside one; drop the brackets, or list every value"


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


class AlgorithmAxes:
    """One entry of `algorithms`."""

    def __init__(self, label: str, file: SweepFile, folder: Path, functions: Mapping[str, Plugin]) -> None:
        entry = file.algorithms[label]
        stored, given = _stored_parameters(entry, folder), entry.model_extra or {}
        self.label, self._place, self._stored = label, f"algorithms.{label}", stored.params
        self._located = locate(entry.algorithm or stored.algorithm or label, stored.home(folder), functions)
        self._parameters = self._located.algorithm.parameters
        self._values = _parameter_values(given, self._parameters, stored.params, self._place)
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
        if inactive := solver.inactive:  # settings that differ only in these are one
            solver = self._located.solver(self._stored | values | dict.fromkeys(inactive), self._place)
            title = " ".join([self.label, *(each for each in shown if each.partition("=")[0] not in inactive)])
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


def _parameter_values(
    given: Mapping[str, Any], parameters: type[BaseModel], stored: Mapping[str, Any], place: str
) -> dict[str, Sequence[Any]]:
    axes = {name: _listed(value, f"{place}.{name}") for name, value in given.items()}
    first = {**stored, **{name: values[0] for name, values in axes.items()}}
    for name, value in given.items():
        if _may_be_a_range(value) and _refuses(parameters, first, name):
            axes[name] = range_values(value, _is_whole(choices(child_of(parameters, name))), f"{place}.{name}")
        elif any(_may_be_a_range(item) and _refuses(parameters, first | {name: item}, name) for item in axes[name]):
            raise InputError(f"{place}.{name}: {_RANGE_IN_A_LIST}")
    return axes


def vary_values(path: str, given: Any) -> Sequence[Any]:
    place = f"vary.{path}"
    if any(map(_may_be_a_range, as_list(given))):
        kinds = _kinds_at(path)
        if not any(is_model(kind) or get_origin(kind) is dict for kind in kinds):
            if not isinstance(given, Mapping):
                raise InputError(f"{place}: {_RANGE_IN_A_LIST}")
            return range_values(given, _is_whole(kinds), place)
        if isinstance(given, Mapping) and {"low", "high"} < set(given) <= set(Range.model_fields):
            message = (
                f"{place} takes a mapping, so this is one value with the keys {', '.join(given)}, and not a range. "
                f"For a range, name one of its entries, as in {path}.*"
            )
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return _listed(given, place)


def _listed(given: Any, place: str) -> Sequence[Any]:
    values: Sequence[Any] = as_list(given)
    if not values:
        raise InputError(f"{place}: the list is empty; give at least one value")
    return values


def _may_be_a_range(value: Any) -> bool:
    return isinstance(value, Mapping) and any(key in Range.model_fields for key in value)


def _refuses(parameters: type[BaseModel], values: Mapping[str, Any], name: str) -> bool:
    try:
        parameters.model_validate(dict(values))
    except ValidationError as error:
        return any(fault["loc"][:1] == (name,) for fault in error.errors())
    except (TypeError, KeyError, AttributeError):  # a validator of the user's that expects a number
        return not any(
            is_model(kind) or dict in (kind, get_origin(kind)) for kind in choices(child_of(parameters, name))
        )
    return False


def _kinds_at(path: str) -> list[Any]:
    """The types that an instance allows there."""
    kinds: list[Any] = [Instance]
    for step in map(str.strip, path.split(".")):
        kinds = [choice for kind in kinds for child in _children(kind, step) for choice in choices(child)]
    return kinds


def _children(kind: Any, step: str) -> list[Any]:
    if fields := keys_of(kind):
        return [annotation for name, annotation in fields.items() if step in (name, "*")]
    child = float if kind is Triangle else child_of(kind, 0)
    return [] if child is None else [child]


def _is_whole(kinds: Sequence[Any]) -> bool:
    types = {type(option) for kind in kinds if get_origin(kind) is Literal for option in get_args(kind)}
    return (int in kinds or int in types) and not (float in kinds or float in types or Triangle in kinds)
