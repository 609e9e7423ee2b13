"""Follow a path through the annotations of a pydantic model."""

from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel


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
