"""Numbers from one end to the other, in place of a list."""

import math
from decimal import Decimal
from typing import Any, Self

from pydantic import Field, StrictBool, model_validator

from voltsweep.errors import InputError
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import Number, PositiveCount, Section

MOST_VALUES = 100_000
_DIGITS = 7  # of a value that has no end, such as a third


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
    return list(dict.fromkeys(int(value) if value.is_integer() else value for value in (span.low, *inner, span.high)))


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
