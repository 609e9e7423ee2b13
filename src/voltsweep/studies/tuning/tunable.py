"""An algorithm with its fixed parameters, and what it declares about those that a tuning moves."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from voltsweep.errors import InputError, suggest
from voltsweep.formats.text.validation import validate
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.registry import Solver, locate
from voltsweep.studies.tuning.space.settings import Params
from voltsweep.studies.tuning.tuning_file import TuningFile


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
