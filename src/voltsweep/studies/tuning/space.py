"""The parameters that a tuning may move, checked against what the algorithm declares."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from voltsweep.errors import InputError, suggest
from voltsweep.formats.text.validation import validate
from voltsweep.solvers.registry import Solver, find_algorithm, make_solver
from voltsweep.studies.tuning.tuning_file import Range, TuningFile

Params = dict[str, Any]


class Interval(NamedTuple):
    low: float
    high: float
    log: bool
    whole: bool


Space = dict[str, Interval | list[Any]]


@dataclass(frozen=True)
class Tunable:
    """An algorithm with its fixed parameters."""

    file: TuningFile
    folder: Path

    @cached_property
    def default(self) -> Solver:
        declared = find_algorithm(self.file.algorithm, self.folder).parameters.model_fields
        for name in self.file.tuned:
            if name not in declared:
                raise InputError(f"{self.file.algorithm} has no parameter '{name}' to tune. {suggest(name, declared)}")
            if declared[name].is_required():
                raise InputError(f"a tuning starts from the defaults, and '{name}' has none; give it one in its class")
        return make_solver(self.file.algorithm, self.file.fixed, self.folder, "fixed")

    @property
    def defaults(self) -> Params:
        return {name: self.default.values[name] for name in self.file.tuned}

    def solver(self, params: Mapping[str, Any], place: str = "parameters") -> Solver:
        """Built from the default one, so that a user's module is read once, however it is edited meanwhile."""
        parameters = validate(self.default.algorithm.parameters, {**self.file.fixed, **params}, place)
        return Solver(self.default.name, parameters.model_dump(mode="json"), self.default.plugin)

    def accepts(self, params: Mapping[str, Any]) -> bool:
        """An algorithm may refuse a combination of values that are each fine."""
        try:
            self.solver(params)
        except InputError:
            return False
        return True

    def levels(self) -> dict[str, list[Any]]:
        return {name: self._checked(name, levels, "taguchi") for name, levels in (self.file.taguchi or {}).items()}

    def space(self) -> Space:
        return {
            name: self._interval(name, given)
            if isinstance(given, Range)
            else self._checked(name, given, "optuna.space")
            for name, given in (self.file.optuna.space if self.file.optuna else {}).items()
        }

    def _interval(self, name: str, given: Range) -> Interval:
        declared = self.default.algorithm.parameters.model_json_schema(by_alias=False)["properties"][name]
        types = {option.get("type") for option in declared.get("anyOf", [declared])}
        if not types & {"integer", "number"}:
            raise InputError(f"optuna.space.{name}: it is not a number, so give a list of choices in place of a range")
        whole = "number" not in types
        ends = [int(end) if whole and end.is_integer() else end for end in (given.low, given.high)]
        low, high = self._checked(name, ends, "optuna.space")
        return Interval(low, high, given.log, whole)

    def _checked(self, name: str, values: list[Any], place: str) -> list[Any]:
        for value in values:
            try:
                self.default.algorithm.parameters.model_validate({**self.file.fixed, name: value})
            except ValidationError as error:
                if any(fault["loc"] for fault in error.errors()):  # and not a rule between parameters
                    self.solver({name: value}, place)
        plain: list[Any] = json.loads(json.dumps(values))
        return plain


def describe(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in params.items())


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)
