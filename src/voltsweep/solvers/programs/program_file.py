"""A program as its YAML file describes it."""

import re
import warnings
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, create_model, model_validator

from voltsweep.model.fields import ANY_CASE, FormatVersion, Section, Text
from voltsweep.solvers.contract import Parameters
from voltsweep.solvers.programs.command import GIVEN, NAME, Word, WordGroup, as_word, optional
from voltsweep.solvers.programs.inputs import WRITTEN_KEYS, OmittableKey

_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?\s*", re.IGNORECASE)
_LEAST_MEMORY = 10**6
_KEYS_OF_A_SWEEP = ("algorithm", "params", "budget")
InputFormat = Literal["json", "vrplib", "schneider"]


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


def _in_capitals(keys: Any) -> Any:
    keys = _one_or_more(keys)
    return [key.upper() if isinstance(key, str) else key for key in keys] if isinstance(keys, list | tuple) else keys


def _header_lines(header: dict[str, str]) -> dict[str, str]:
    header = {key.upper(): value for key, value in header.items()}
    for key in header:
        if not re.fullmatch(r"[A-Z][A-Z\d_]*", key) or key.endswith("_SECTION") or key in WRITTEN_KEYS:
            raise ValueError(f"'{key}' cannot be set: it is no key of a header, or its value comes from the zone")
    if not all(value.isprintable() for value in header.values()):
        raise ValueError("each value must be one line")
    return header


def _kind_of_part(part: Any) -> str:
    return "a group" if isinstance(as_word(part) if isinstance(part, dict) else part, _GROUPS) else "a word"


_GROUPS = (dict, list, tuple, WordGroup)
_Group = Annotated[
    WordGroup,
    BeforeValidator(
        lambda group: {"words": group} if isinstance(group, list | tuple) else group,
        json_schema_input_type=WordGroup | Annotated[list[Word], Field(min_length=1)],
    ),
]
_CommandPart = Annotated[
    Annotated[Word, Tag("a word")] | Annotated[_Group, Tag("a group")], Discriminator(_kind_of_part)
]
_Default = Annotated[Any, BeforeValidator(_default, json_schema_input_type=str | float | bool)]
_Size = Annotated[
    int, BeforeValidator(_bytes, json_schema_input_type=Annotated[str, Field(pattern=r"^[\d.]+ *[a-zA-Z]+$")])
]


class ProgramFile(Section):
    format: FormatVersion = 1
    command: Annotated[tuple[_CommandPart, ...], Field(min_length=1), BeforeValidator(_no_shell)] = Field(
        description="The program and its arguments. They may hold {instance}, {solution}, {seed}, {seconds}, "
        "{evaluations}, {clock}, {round}, {vehicles} and the names of its parameters. A list among them is a group, "
        "which is left out where one of its placeholders is false or has no value."
    )
    input: Annotated[InputFormat, ANY_CASE] = Field(default="json", description="The format of {instance}.")
    omit: Annotated[
        tuple[OmittableKey, ...],
        BeforeValidator(_in_capitals, json_schema_input_type=list[OmittableKey] | OmittableKey | None),
    ] = Field(default=(), description="Keys of VRPLIB that it cannot read. A zone that needs one is refused.")
    header: Annotated[dict[str, Word], AfterValidator(_header_lines)] = Field(
        default_factory=dict, description="Further lines for the top of a VRPLIB file, as in {SCALE: 1000}."
    )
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

    @model_validator(mode="after")
    def _keys_of_vrplib(self) -> Self:
        if (self.omit or self.header) and self.input != "vrplib":
            raise ValueError("omit and header are for the keys of VRPLIB, so they need `input: vrplib`")
        return self

    def parameter_class(self) -> type[Parameters]:
        may_lack = optional(self.command)
        fields: dict[str, Any] = {
            name: (kind | None if name in may_lack else kind, value)
            for name, default in self.parameters.items()
            for kind, value in [_field(default)]
        }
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
    return Annotated[str, BeforeValidator(as_word)], default
