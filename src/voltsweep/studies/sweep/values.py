"""The values of a parameter or of a `vary` path. A mapping is a range only where it cannot be a value itself."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.field_paths import child_of, choices, is_model, keys_of
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Instance
from voltsweep.studies.axes import as_list
from voltsweep.studies.ranges import Range, range_values

_RANGE_IN_A_LIST = "a range stands in place of a list, not inside one; drop the brackets, or list every value"


def parameter_values(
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
