"""A program as its YAML file describes it, and the placeholders in its command."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from voltsweep.model.fields import ANY_CASE, FormatVersion, Section, Text, as_text
from voltsweep.solvers.contract import Parameters

GIVEN = ("instance", "solution", "seed", "seconds", "evaluations")
NAME = r"[A-Za-z][\w-]*"
# Also what is meant as one, such as `{ seed }` or `{seconds:.0f}`, so that it is refused and not passed on.
_INSIDE = rf" *{NAME}(?:\.\w+)*(?:[:!][^{{}}\s]+)? *"
_PLACEHOLDER = re.compile(rf"\{{(\{{{_INSIDE}\}})\}}|\{{({_INSIDE})\}}")
_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?\s*", re.IGNORECASE)
_LEAST_MEMORY = 10**6
_KEYS_OF_A_SWEEP = ("algorithm", "params", "budget")
InputFormat = Literal["json", "vrplib", "schneider"]


def placeholders(command: Sequence[str]) -> list[str]:
    found = (match[2] for argument in command for match in _PLACEHOLDER.finditer(argument))
    return list(dict.fromkeys(filter(None, found)))


def filled(command: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """`{{name}}` gives `{name}`. Other braces stay, and so do those in a value."""

    def text(match: re.Match[str]) -> str:
        value = match[1] or values[match[2]]
        return str(value).lower() if isinstance(value, bool) else str(value)

    return [_PLACEHOLDER.sub(text, argument) for argument in command]


def _argument(value: Any) -> Any:
    if isinstance(value, dict) and list(value.values()) == [None]:  # YAML reads {seed} without quotes as a mapping
        return f"{{{next(iter(value))}}}"
    return str(value).lower() if isinstance(value, bool) else as_text(value)


def _no_shell(command: Any) -> Any:
    if isinstance(command, str):
        raise ValueError('there is no shell, so list the arguments one by one, as in [./solver, "{instance}"]')
    return command


def _bytes(size: Any) -> int:
    if not (match := _SIZE.fullmatch(str(size))):
        raise ValueError("give a number and a unit, as in 500 MB or 2 GiB")
    count = int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2].lower()) + 1))
    if count < _LEAST_MEMORY:
        raise ValueError("it must be at least 1 MB")
    return count


def _default(value: Any) -> Any:
    if not isinstance(value, bool | int | float | str):
        raise ValueError("a default is one number, one text, true or false. Values to try go in the sweep or tuning.")
    return value


def _free_names(parameters: dict[str, Any]) -> dict[str, Any]:
    for name in parameters:
        if not re.fullmatch(NAME, name):
            raise ValueError(f"the name '{name}' must start with a letter, and have only letters, digits, _ and -")
        if name in (*GIVEN, *_KEYS_OF_A_SWEEP) or (name.startswith("model_") and hasattr(Parameters, name)):
            raise ValueError(f"the name '{name}' has a meaning of its own; call the parameter something else")
    return parameters


def _one_or_more(value: Any) -> Any:
    return [] if value is None else [value] if isinstance(value, str) else value


def _none_or_more(value: Any) -> Any:
    return None if value is None else _one_or_more(value)


_Argument = Annotated[str, BeforeValidator(_argument, json_schema_input_type=str | float | bool)]
_Default = Annotated[Any, BeforeValidator(_default, json_schema_input_type=str | float | bool)]
_Size = Annotated[
    int, BeforeValidator(_bytes, json_schema_input_type=Annotated[str, Field(pattern=r"^[\d.]+ *[a-zA-Z]+$")])
]


class ProgramFile(Section):
    format: FormatVersion = 1
    command: Annotated[tuple[_Argument, ...], Field(min_length=1), BeforeValidator(_no_shell)] = Field(
        description="The program and its arguments. They may hold {instance}, {solution}, {seed}, {seconds}, "
        "{evaluations} and the names of its parameters."
    )
    input: Annotated[InputFormat, ANY_CASE] = Field(default="json", description="The format of {instance}.")
    parameters: Annotated[
        dict[str, _Default],
        BeforeValidator(
            lambda given: {} if given is None else given, json_schema_input_type=dict[str, _Default] | None
        ),
        AfterValidator(_free_names),
    ] = Field(default_factory=dict, description="The defaults, which also give the types: 1 is whole, and 1.0 is not.")
    files: Annotated[
        tuple[Text, ...], BeforeValidator(_one_or_more, json_schema_input_type=list[Text] | Text | None)
    ] = Field(default=(), description="Files, folders or patterns. They are sent to the workers, and part of the keys.")
    supports: Annotated[
        tuple[Text, ...] | None, BeforeValidator(_none_or_more, json_schema_input_type=list[Text] | Text | None)
    ] = Field(default=None, description="The features of the model that it handles, or all. By default the paper's.")
    memory: _Size | None = Field(default=None, description="The most that it and its children may use, as in 2 GB.")

    def parameter_class(self) -> type[Parameters]:
        fields: dict[str, Any] = {name: _field(default) for name, default in self.parameters.items()}
        with warnings.catch_warnings(action="ignore"):  # about names such as `copy`, which a model has too
            return create_model("ProgramParameters", __base__=Parameters, **fields)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"a number is needed, not {str(value).lower()}")
    return value


def _whole(value: Any) -> Any:
    if isinstance(value, float) and not value.is_integer():
        raise ValueError("its default is a whole number. For fractions, write the default with a point, as in 1.0")
    return _number(value)


def _field(default: Any) -> tuple[Any, Any]:
    if isinstance(default, bool):
        return bool, default
    if isinstance(default, int):
        return Annotated[int, BeforeValidator(_whole)], int(default)
    if isinstance(default, float):
        return Annotated[float, BeforeValidator(_number)], float(default)
    return Annotated[str, BeforeValidator(_argument)], default
