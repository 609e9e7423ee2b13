"""The values that a study runs over (lists, ranges and seeds), and patterns that pick some of them out.

Patterns are a tuning's `when` and `forbid`, and a sweep's `exclude`.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    ValidationInfo,
    model_validator,
)

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import Count, Number, Positive, PositiveCount, Section

MOST_VALUES = 100_000
_DIGITS = 7  # of a value that has no end, such as a third
_EVEN_WITHIN = 1e-9  # of a step


class Range(Section):
    """Numbers from low to high, both included: either `step` apart, or `count` of them."""

    low: Number
    high: Number
    step: Number | None = Field(None, gt=0)
    count: PositiveCount | None = None
    log: StrictBool = Field(False, description="With count: equal ratios instead of equal steps.")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.low > self.high:
            raise ValueError("low must not be above high; for falling values, write a list")
        if self.step and self.count:
            raise ValueError("give either step or count, not both")
        if self.log and not self.count:
            raise ValueError("log goes with count, as in {low: 1, high: 100, count: 3, log: true}")
        if self.log and self.low <= 0:
            raise ValueError("with log, low must be above 0")
        if self.count == 1 and self.low < self.high:
            raise ValueError("it includes both ends, so count must be at least 2")
        return self


def range_values(mapping: Any, whole: bool, place: str) -> list[float]:
    """A whole value is an int, as it would be in a list. Values that rounding has made equal count once."""
    span = validate(Range, mapping, place)
    if whole:
        for name in ("low", "high", "step"):
            if (number := getattr(span, name)) and not number.is_integer():
                raise InputError(f"{place}: {name}: {number} is not valid: these values are whole numbers")
    elif not span.step and not span.count:
        raise InputError(f"{place}: give a step or a count")
    low, high, step = (Decimal(repr(number)) for number in (span.low, span.high, span.step or 1))
    count = span.count or math.ceil((high - low) / step) + 1
    if count > MOST_VALUES:
        asked = f"{count:,}" if count < 10**15 else f"{Decimal(count):.0e}"
        remedy = "a lower count" if span.count else "a larger step"
        raise InputError(f"{place}: it has {asked} values, and the limit is {MOST_VALUES:,}; give {remedy}")
    if span.count:
        inner = _spread(span, span.count, whole)
    else:
        inner = [float(low + step * position) for position in range(1, count - 1)]
        warn_of_an_uneven_step(place, span.low, span.high, span.step or 1, includes_high=True)
    return list(dict.fromkeys(int(value) if value.is_integer() else value for value in (span.low, *inner, span.high)))


def warn_of_an_uneven_step(place: str, low: float, high: float, step: float, includes_high: bool) -> None:
    """Where the steps miss `high`, a sweep's values still end with it, and a tuning's search stops short of it."""
    start, end, stride = (Decimal(repr(float(number))) for number in (low, high, step))
    steps = (end - start) / stride
    if abs(steps - round(steps)) <= _EVEN_WITHIN:
        return
    last = float(start + math.floor(steps) * stride)
    effect = (
        f"the last step is shorter: the values end with {last:.12g} and {high:.12g}"
        if includes_high
        else f"the highest value is {last:.12g}, and {high:.12g} is never tried"
    )
    warnings.warn(
        f"{place}: a step of {step:.12g} does not divide the range from {low:.12g} to {high:.12g}, so {effect}. "
        "To avoid that, change step or high, or list the values.",
        VoltsweepWarning,
        stacklevel=1,
    )


def _spread(span: Range, count: int, whole: bool) -> list[float]:
    """The values between the ends."""
    if span.low == span.high:
        return []
    low, high, last = Decimal(repr(span.low)), Decimal(repr(span.high)), count - 1
    if span.log:
        start, reach = math.log(span.low), math.log(span.high) - math.log(span.low)
        values = [math.exp(start + reach * position / last) for position in range(1, last)]
    else:
        values = [float(low + (high - low) * position / last) for position in range(1, last)]
    if whole:
        return [float(math.floor(value + 0.5)) for value in values]
    # A range that is narrow for its size needs more digits to keep its values apart.
    digits = _DIGITS + max(0, (max(abs(low), abs(high)) / (high - low)).adjusted())
    return [float(f"{value:.{digits}g}") for value in values]


Value = TypeVar("Value")


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def distinct(values: Sequence[Value]) -> Sequence[Value]:
    seen = set()
    for value in values:
        if repr(value) in seen:
            raise ValueError(f"{value!r} stands twice in the list; keep one")
        seen.add(repr(value))
    return values


Axis = Annotated[list[Value], Field(min_length=1), BeforeValidator(as_list), AfterValidator(distinct)]
"""One value, or a list of them."""


def _or_range(item: Any, whole: bool) -> BeforeValidator:
    def listed(value: Any, info: ValidationInfo) -> Any:
        return (
            range_values(value, whole, f"the range of {info.field_name}")
            if isinstance(value, Mapping)
            else as_list(value)
        )

    return BeforeValidator(listed, json_schema_input_type=Annotated[list[item], Field(min_length=1)] | Range)


Counts = Annotated[list[Count], Field(min_length=1), _or_range(Count, whole=True)]
PositiveCounts = Annotated[list[PositiveCount], Field(min_length=1), _or_range(PositiveCount, whole=True)]
Positives = Annotated[list[Positive], Field(min_length=1), _or_range(Positive, whole=False)]
"""One number, a list, or a range."""

DISTINCT = AfterValidator(distinct)


def _range_of_seeds(seeds: Any) -> Any:
    return range_values(seeds, True, "the range of seeds") if isinstance(seeds, Mapping) else seeds


def _distinct_seeds(seeds: Any) -> Any:
    return distinct(seeds) if isinstance(seeds, list) else seeds


_CountOrList = PositiveCount | Annotated[list[Count], Field(min_length=1)]
Seeds = Annotated[
    _CountOrList,
    BeforeValidator(_range_of_seeds, json_schema_input_type=_CountOrList | Range),
    AfterValidator(_distinct_seeds),
]


def seeds_of(seeds: int | Sequence[int]) -> Sequence[int]:
    return range(1, seeds + 1) if isinstance(seeds, int) else seeds


def combinations(axes: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    for values in itertools.product(*axes.values()):
        yield dict(zip(axes, values, strict=True))


def count_combinations(axes: Mapping[str, Sequence[Any]]) -> int:
    return math.prod(map(len, axes.values()))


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
