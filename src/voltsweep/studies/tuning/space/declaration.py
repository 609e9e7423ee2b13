"""From a file's `space` and `forbid` to a space that has settings in it."""

from collections.abc import Mapping
from graphlib import CycleError
from typing import Any

import numpy as np

from voltsweep.errors import InputError, suggest
from voltsweep.studies.axes import Span, holds, is_number, same
from voltsweep.studies.tuning.space.candidates import drawn
from voltsweep.studies.tuning.space.dimensions import Choice, Condition, Dimension, Interval
from voltsweep.studies.tuning.space.settings import Conditions, Space
from voltsweep.studies.tuning.tunable import Tunable, shown
from voltsweep.studies.tuning.tuning_file import Options, Range, Search


def declared_space(search: Search, tunable: Tunable) -> Space:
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


def as_written(search: Search, space: Space) -> dict[str, Any]:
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


def _dimension(name: str, given: Range | Options | list[Any], tunable: Tunable) -> Dimension:
    if not isinstance(given, Range):
        return Choice(tunable.checked(name, given if isinstance(given, list) else given.choices, "optuna.space"))
    types = tunable.json_types(name)
    if not types & {"integer", "number"}:
        raise InputError(f"optuna.space.{name}: it is not a number, so give a list of choices in place of a range")
    whole = "number" not in types
    if whole and given.step and not given.step.is_integer():
        raise InputError(f"optuna.space.{name}.step: {name} is a whole number, so it cannot step by {given.step:g}")
    ends = [int(end) if whole and end.is_integer() else end for end in (given.low, given.high)]
    low, high = tunable.checked(name, ends, "optuna.space")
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
