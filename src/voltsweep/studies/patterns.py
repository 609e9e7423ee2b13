"""Patterns that pick out settings or runs: a tuning's `when` and `forbid`, and a sweep's `exclude`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from voltsweep.model.fields import Number, Section
from voltsweep.studies.axes import as_list


class Span(Section):
    """The numbers between two ends, both included. An end that is left out is open."""

    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not be above high")
        return self


_Values = Annotated[list[Any], Field(min_length=1)]
_ONE_OR_MORE = BeforeValidator(as_list, json_schema_input_type=_Values | str | float | bool | None)
Condition = Annotated[
    Annotated[Span, Tag("Span")] | Annotated[_Values, _ONE_OR_MORE, Tag("list")],
    Discriminator(lambda value: "Span" if isinstance(value, dict | Span) else "list"),
]
"""One value, a list of values, or a span."""

Pattern = Annotated[dict[str, Condition], Field(min_length=1)]


def matches(pattern: Mapping[str, Span | list[Any]], values: Mapping[str, Any]) -> bool:
    """All of it must hold. Nothing holds for a name that has no value."""
    return all(name in values and holds(condition, values[name]) for name, condition in pattern.items())


def holds(condition: Span | list[Any], value: Any) -> bool:
    if not isinstance(condition, Span):
        return any(same(value, option) for option in condition)
    return (
        is_number(value)
        and (condition.low is None or value >= condition.low)
        and (condition.high is None or value <= condition.high)
    )


def same(first: Any, second: Any) -> bool:
    """1 is 1.0, but not true."""
    return bool(first == second) and isinstance(first, bool) == isinstance(second, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
