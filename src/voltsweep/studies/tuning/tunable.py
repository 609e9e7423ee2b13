"""An algorithm with its fixed parameters, and the space and starting settings that a tuning file gives it."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.text.validation import validate
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.registry import Solver, locate
from voltsweep.studies.axes import Span, holds, is_number, same, warn_of_an_uneven_step
from voltsweep.studies.parameter_file import read_parameter_file
from voltsweep.studies.tuning.space import Choice, Condition, Conditions, Dimension, Interval, Params, Space, drawn
from voltsweep.studies.tuning.tuning_file import ChoicesSection, OptunaSection, RangeSection, TuningFile


@dataclass(frozen=True)
class Tunable:
    file: TuningFile
    folder: Path
    functions: Mapping[str, Plugin]

    @cached_property
    def default(self) -> Solver:
        located = locate(self.file.algorithm, self.folder, self.functions)
        declared = located.algorithm.parameters.model_fields
        for name in self.file.tuned:
            if name not in declared:
                raise InputError(f"{self.file.algorithm} has no parameter '{name}' to tune. {suggest(name, declared)}")
            if declared[name].is_required():
                raise InputError(f"a tuning starts from the defaults, and '{name}' has none; give it one in its class")
        return located.solver(self.file.fixed, "fixed")

    @property
    def defaults(self) -> Params:
        return {name: self.default.values[name] for name in self.file.tuned}

    def solver(self, params: Mapping[str, Any], place: str = "parameters") -> Solver:
        """Built from the default one, so that a user's module is read once, however it is edited meanwhile."""
        parameters = validate(self.default.algorithm.parameters, {**self.file.fixed, **params}, place)
        return Solver(self.default.name, parameters.model_dump(mode="json"), self.default.plugin)

    def refusal(self, params: Mapping[str, Any]) -> str | None:
        """Why the algorithm does not take a combination of values that are each fine."""
        try:
            self.default.algorithm.parameters.model_validate({**self.file.fixed, **params})
        except ValidationError as error:
            fault = error.errors()[0]
            return ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
        return None

    def levels(self) -> dict[str, list[Any]]:
        return {name: self.checked(name, levels, "taguchi") for name, levels in (self.file.taguchi or {}).items()}

    def json_types(self, name: str) -> set[str | None]:
        declared = self.default.algorithm.parameters.model_json_schema(by_alias=False)["properties"][name]
        return {option.get("type") for option in declared.get("anyOf", [declared])}

    def checked(self, name: str, values: list[Any], place: str) -> list[Any]:
        for value in values:
            try:
                self.default.algorithm.parameters.model_validate({**self.file.fixed, name: value})
            except ValidationError as error:
                if any(fault["loc"][:1] == (name,) for fault in error.errors()):  # and not a rule between parameters
                    self.solver({name: value}, place)
        plain: list[Any] = json.loads(json.dumps(values))
        return plain


def describe(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in params.items())


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)


def declared_space(search: OptunaSection, tunable: Tunable) -> Space:
    dimensions = {name: _dimension(name, given, tunable) for name, given in search.space.items()}
    when = {}
    for name, given in search.space.items():
        if not isinstance(given, list) and given.when:
            place = f"optuna.space.{name}.when"
            conditions = _on_tuned(given.when, dimensions, tunable, place)
            if conditions is None or not all(_can_hold(dimensions[key], conditions[key]) for key in conditions):
                raise InputError(f"{place}: it can never hold, so {name} would never be tuned")
            when[name] = conditions
    entries = [_on_tuned(entry, dimensions, tunable, f"optuna.forbid.{n}") for n, entry in enumerate(search.forbid)]
    space = Space(dimensions, when, [entry for entry in entries if entry is not None])
    try:
        space.parents_first  # noqa: B018
    except CycleError as error:
        cycle = " waits for ".join(reversed(error.args[1]))
        raise InputError(f"optuna.space: the `when` conditions form a cycle: {cycle}. Take one of them out.") from None
    if not len(drawn(space, 1, np.random.default_rng(0))):
        raise InputError("optuna.forbid: it leaves no setting in the space, or next to none; forbid less")
    return space


def as_written(search: OptunaSection, space: Space) -> dict[str, Any]:
    """For tuning.json."""
    written: dict[str, Any] = {}
    for name, dimension in space.dimensions.items():
        given = search.space[name]
        more = {} if isinstance(given, list) else given.model_dump(include={"step", "when"}, exclude_none=True)
        if isinstance(dimension, Interval):
            written[name] = {"low": dimension.low, "high": dimension.high, "log": dimension.log, **more}
        else:
            written[name] = {"choices": dimension.options, **more} if more else dimension.options
    return written


def _dimension(name: str, given: RangeSection | ChoicesSection | list[Any], tunable: Tunable) -> Dimension:
    if not isinstance(given, RangeSection):
        return Choice(tunable.checked(name, given if isinstance(given, list) else given.choices, "optuna.space"))
    types = tunable.json_types(name)
    if not types & {"integer", "number"}:
        raise InputError(f"optuna.space.{name}: it is not a number, so give a list of choices in place of a range")
    whole = "number" not in types
    if whole and given.step and not given.step.is_integer():
        raise InputError(f"optuna.space.{name}.step: {name} is a whole number, so it cannot step by {given.step:g}")
    ends = [int(end) if whole and end.is_integer() else end for end in (given.low, given.high)]
    low, high = tunable.checked(name, ends, "optuna.space")
    if given.step:
        warn_of_an_uneven_step(f"optuna.space.{name}", low, high, given.step, includes_high=False)
    return Interval(low, high, given.log, whole, given.step)


def _on_tuned(
    pattern: Conditions, dimensions: Mapping[str, Dimension], tunable: Tunable, place: str
) -> Conditions | None:
    """Conditions on parameters that Optuna does not move are settled here. None if one of those fails."""
    constants = tunable.default.values
    for name, condition in pattern.items():
        if name not in constants:
            raise InputError(f"{place}: {tunable.file.algorithm} has no parameter '{name}'. {suggest(name, constants)}")
        if name in dimensions:
            _require_on_offer(dimensions[name], condition, f"{place}.{name}")
    if not all(holds(pattern[name], constants[name]) for name in pattern if name not in dimensions):
        return None
    return {name: condition for name, condition in pattern.items() if name in dimensions}


def _require_on_offer(dimension: Dimension, condition: Condition, place: str) -> None:
    if isinstance(condition, Span):
        if isinstance(dimension, Choice) and not any(map(is_number, dimension.options)):
            raise InputError(f"{place}: its choices are not numbers, so give one of them or a list in place of a range")
        return
    for value in condition:
        code = dimension.nearest_code(value)
        if code is None or not same(dimension.value(code), value):
            offer = f": {', '.join(map(shown, dimension.options))}" if isinstance(dimension, Choice) else ""
            raise InputError(f"{place}: {shown(value)} is not among its values in the space{offer}")


def _can_hold(dimension: Dimension, condition: Condition) -> bool:
    if isinstance(dimension, Choice):
        return bool(dimension.satisfies(dimension.all_codes(), condition).any())
    if not isinstance(condition, Span):
        return bool(np.isfinite(dimension.count))
    low = max(dimension.low, dimension.low if condition.low is None else condition.low)
    high = min(dimension.high, dimension.high if condition.high is None else condition.high)
    return holds(condition, dimension.nearest_code((low + high) / 2))


def starting_settings(search: OptunaSection, space: Space, tunable: Tunable) -> list[Params]:
    """Those under `start`, and then the defaults."""
    starts = [_start(entry, space, tunable, f"optuna.start.{number}") for number, entry in enumerate(search.start)]
    defaults = _nearest(space, tunable.defaults)
    return starts if defaults is None else [*starts, defaults]


def _start(entry: str | Mapping[str, Any], space: Space, tunable: Tunable, place: str) -> Params:
    """A file may come from a tuning over another space, so what does not fit there is changed, with a warning."""
    is_file, constants = isinstance(entry, str), tunable.default.values
    given = _from_file(entry, tunable, place) if isinstance(entry, str) else entry
    for name in given.keys() - constants.keys():
        raise InputError(f"{place}: {tunable.file.algorithm} has no parameter '{name}'. {suggest(name, constants)}")
    optional = tunable.default.algorithm.optional  # best.yaml has null for those that were inactive
    given = {name: value for name, value in given.items() if value is not None or name not in optional}
    start = _nearest(space, {**constants, **given})
    if start is None:
        raise InputError(f"{place}: {describe(given)} is forbidden by optuna.forbid")
    changed = {name: value for name, value in given.items() if not same(start.get(name, constants[name]), value)}
    if changed and not is_file:
        raise InputError(
            f"{place}: {describe(changed)} is not in the space: it is out of range, not tuned, or not active there"
        )
    if changed:
        used = describe({name: start.get(name, constants[name]) for name in changed})
        message = f"{place}: {entry} has {describe(changed)}, which is not in the space, so it is tried with {used}"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return start


def _from_file(entry: str, tunable: Tunable, place: str) -> Params:
    try:
        return read_parameter_file(tunable.folder / entry, tunable.file.algorithm).params
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _nearest(space: Space, params: Mapping[str, Any]) -> Params | None:
    """None if that is forbidden. A value that is like none on offer gives way to the first."""
    firsts = [dimension.codes_at(np.zeros(1))[0] for dimension in space.dimensions.values()]
    rows = space.deactivated(np.where(np.isnan(space.rows([params])), firsts, space.rows([params])))
    return space.params(rows[0]) if space.allows(rows)[0] else None
