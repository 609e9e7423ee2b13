"""Validate a user's data against a pydantic model, and say what is wrong with it in the user's terms."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, Self, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from voltsweep.errors import InputError, suggest
from voltsweep.model.fields import as_text

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS_SHOWN = 8
_DEEPEST_KEY = 5
_A_SLIP = 0.8  # so like a key that is allowed here, as `seed` is like `seeds`, that it was meant
_NEEDS = {
    "float_type": "a number is needed",
    "float_parsing": "a number is needed",
    "finite_number": "a finite number is needed; where there is no limit, write null",
    "int_type": "a whole number is needed",
    "int_parsing": "a whole number is needed",
    "int_from_float": "a whole number is needed",
    "bool_type": "write true or false",
    "bool_parsing": "write true or false",
    "string_type": "text is needed; put it in quotes",
    "string_too_short": "it cannot be empty",
    **dict.fromkeys(("list_type", "tuple_type"), "a list is needed, as in [a, b]"),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "a mapping is needed, as in {key: value}"),
}


def choices(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without None and without their validators."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return choices(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [choice for member in get_args(annotation) for choice in choices(member)]
    return [] if annotation is NoneType else [annotation]


def is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def keys_of(annotation: Any) -> dict[str, Any]:
    """The keys that a file may use for a model, each with its annotation."""
    models = [kind for kind in choices(annotation) if is_model(kind)]
    return {field.alias or name: field.annotation for model in models for name, field in model.model_fields.items()}


def child_of(annotation: Any, key: str | int) -> Any:
    """The annotation of a field, a mapping's value or a list's item; None where there is no such thing."""
    keys = keys_of(annotation)
    if key in keys:
        return keys[str(key)]
    for kind in choices(annotation):
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (dict, Mapping) and arguments:
            return arguments[1]
        if arguments and isinstance(key, int):
            return arguments[0]
    return None


def key_hint(model: Any, key: str, beside: Collection[str]) -> str:
    """For an unknown key: where in the model it belongs, or else the nearest of the keys allowed here."""
    homes = sorted(_homes_of(key, model, ()), key=len)
    if homes and not get_close_matches(key.lower(), beside, cutoff=_A_SLIP):
        paths = [".".join((*home, key)) for home in homes if len(home) == len(homes[0])]
        return f"It belongs at {' or '.join(paths[:4])}{'' if homes[0] else ', at the top'}."
    return suggest(key, beside) if beside else "Remove it."


def _homes_of(key: str, annotation: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """`*` stands for an item of a list or a mapping, as it does in a change."""
    keys = keys_of(annotation)
    if key in keys:
        yield path
    children = keys or {"*": child_of(annotation, 0)}
    for step, child in children.items() if len(path) < _DEEPEST_KEY else ():
        if child is not None:
            yield from _homes_of(key, child, (*path, step))


class Row(dict[str, Any]):
    """Values from one row of a table, which know the file, the row and the columns that they came from."""

    __slots__ = ("columns", "number", "source")
    source: str  # with the word for a row, as in "bins.csv, row"
    number: int
    columns: Mapping[str, str]  # by dotted key

    @classmethod
    def at(cls, source: str, number: int, columns: Mapping[str, str], values: Mapping[str, Any]) -> Self:
        row = cls(values)
        row.source, row.number, row.columns = source, number, columns
        return row

    def __copy__(self) -> Self:
        return self.at(self.source, self.number, self.columns, self)

    def place(self, key: str = "") -> str:
        """The columns that hold a dotted key, or else those of the nearest key above it."""
        while key:
            names = [name for field, name in self.columns.items() if f"{field}.".startswith(f"{key}.")]
            if names:
                label = "columns" if len(names) > 1 else "column"
                return f"{self.source} {self.number}, {label} {', '.join(map(repr, names))}"
            key = key.rpartition(".")[0]
        return f"{self.source} {self.number}"


def validate(model: type[M], data: Any, source: str) -> M:
    """`data` as a `model`, or an InputError that gives the source, and each fault's place, value and remedy."""
    if data is None:
        raise InputError(f"{source}: it is empty. It needs keys such as {', '.join(list(keys_of(model))[:8])}.")
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(_report(model, data, source, error.errors(include_url=False))) from None


@dataclass
class _Place:
    path: list[str]
    name: str | None = None  # of the innermost list item that has one
    row: Row | None = None  # if there is one, `path` starts at it
    keys: tuple[str, ...] = ()  # those allowed beside the last step
    in_union: bool = False

    def describe(self, source: str) -> str:
        path = ".".join(step if step.isprintable() else repr(step) for step in self.path)
        if self.row is not None:
            return self.row.place(path)
        return f"{source}: {path}{f' (in {self.name!r})' if self.name else ''}" if path else source


def _locate(model: type[BaseModel], data: Any, error: ErrorDetails) -> _Place:
    """pydantic's path also has steps that no file has, such as the member of a union; those are left out."""
    place = _Place([])
    node: Any = data
    annotation: Any = model
    steps = error["loc"]
    for position, step in enumerate(steps, start=1):
        if isinstance(node, Mapping) and step not in node and str(step) in map(str, node):
            step = next(key for key in node if str(key) == str(step))
        in_list = isinstance(node, list | tuple) and isinstance(step, int) and step < len(node)
        present = in_list or (isinstance(node, Mapping) and step in node)
        if not present and not (position == len(steps) and error["type"] == "missing"):
            place.in_union |= len(choices(annotation)) > 1
            continue
        place.path.append(str(step))
        place.keys = tuple(keys_of(annotation))
        node, annotation = node[step] if present else None, child_of(annotation, step)
        if isinstance(node, Row):
            place.row, place.path = node, []
        elif in_list and isinstance(node, Mapping):
            name = node.get("id", node.get("name"))
            place.name = str(getattr(name, "spelling", name))[:60] if isinstance(name, str | int | float) else None
    return place


def _report(model: type[BaseModel], data: Any, source: str, errors: list[ErrorDetails]) -> str:
    located = [(_locate(model, data, error), error) for error in errors[:200]]
    misspelt = {
        (*place.path[:-1], suggest(place.path[-1], place.keys))
        for place, error in located
        if error["type"] == "extra_forbidden" and place.path
    }
    faults: dict[str, str] = {}
    for place, error in located:
        depth = len(place.path)
        if error["type"] == "missing" and depth and (*place.path[:-1], f"Did you mean '{place.path[-1]}'?") in misspelt:
            continue
        # A union's other members, and a list left short of valid items, only echo a fault further in.
        echoes = place.in_union or error["type"] == "too_short"
        if echoes and any(len(other.path) > depth and other.path[:depth] == place.path for other, _ in located):
            continue
        if error["type"] == "too_short" and error["input"] and len(located) > 1:
            continue
        faults.setdefault(place.describe(source), _reason(model, error, place))
    lines = [f"{where}: {reason}" for where, reason in faults.items()]
    more = ["… and more."] if len(lines) > _MOST_FAULTS_SHOWN else []
    return abridged("\n".join([*lines[:_MOST_FAULTS_SHOWN], *more]))


def _reason(model: type[BaseModel], error: ErrorDetails, place: _Place) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "missing":
        return "this is required; add it"
    if kind == "extra_forbidden":
        return _unknown_key(model, str(error["loc"][-1]), value, place)
    if kind == "too_short":
        return f"it needs at least {context['min_length']} {'entry' if context['min_length'] == 1 else 'entries'}"
    if kind == "value_error":
        need = str(context.get("error", error["msg"]))
        if isinstance(value, Mapping) or len(shown(value)) > 70:
            return need
    else:
        need = _NEEDS.get(kind) or re.sub(r"^\w+ should", "it must", error["msg"])
    if place.path[-1:] == ["lat"] and kind in ("less_than_equal", "greater_than_equal"):
        need += ". Are latitude and longitude swapped?"
    if kind in ("float_parsing", "int_parsing") and re.fullmatch(r"-?[\d.]+,[\d,.]+", str(value)):
        need += ", with a decimal point and no comma"
    return f"{shown(value)} is not valid: {need}"


def _unknown_key(model: type[BaseModel], key: str, value: Any, place: _Place) -> str:
    if value is None and key.isdigit():
        return f"unknown key {key!r}. If it is the end of a number, write that with a decimal point and no comma."
    if value is None and ":" in key:
        return f"unknown key {key!r}. Put a space after the colon."
    return f"unknown key {key!r}. {key_hint(model, key, place.keys)}"


def abridged(message: str) -> str:
    """A damaged file can have a name of any length, which would bury the message that quotes it."""
    return re.sub(r"\S{400,}", lambda word: f"{word[0][:60]}…{word[0][-60:]}", message)


def shown(value: Any) -> str:
    """A value as a file would spell it, cut short."""
    if isinstance(value, str):
        text = repr(value[:100])
    elif isinstance(value, list | tuple):
        text = f"[{', '.join(shown(item) for item in value[:20])}]"
    elif isinstance(value, Mapping):
        text = "{" + ", ".join(f"{key}: …" for key in list(value)[:8]) + "}"
    elif value is None or isinstance(value, bool):
        text = json.dumps(value)
    else:
        text = str(as_text(value))
    return text if len(text) <= 80 else f"{text[:79]}…"
