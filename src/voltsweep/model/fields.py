"""The kinds of value that instance, sweep and tuning files are made of."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
)

from voltsweep.model.fuzzy import Triangle
from voltsweep.model.limits import LARGEST_NUMBER, SMALLEST_DIVISOR

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


class Section(BaseModel):
    """A part of a user's file: it cannot change, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"a number is needed, not {str(value).lower()}")
    return value


def _within_reason(value: float) -> float:
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"the limit for any number is {LARGEST_NUMBER:g}")
    return value


def _fit_to_divide_by(value: float) -> float:
    if value < SMALLEST_DIVISOR:
        raise ValueError(f"it must be at least {SMALLEST_DIVISOR:g}")
    return value


def is_text(text: str) -> bool:
    return not _CONTROL_CHARACTER.search(text)


def as_text(value: Any) -> Any:
    """A number where text is wanted becomes text, spelled as its file had it."""
    if isinstance(value, str):
        if not is_text(value):
            raise ValueError("it holds a control character; type it again")
        return value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return getattr(value, "spelling", str(value)) if is_number else value


_NUMERIC = BeforeValidator(_not_a_truth_value)
_BOUNDED = AfterValidator(_within_reason)
Number = Annotated[float, _NUMERIC, _BOUNDED]
NonNegative = Annotated[float, Field(ge=0), _NUMERIC, _BOUNDED]
Positive = Annotated[float, Field(gt=0), _NUMERIC, _BOUNDED, AfterValidator(_fit_to_divide_by)]
Share = Annotated[float, Field(ge=0, le=1), _NUMERIC]
Count = Annotated[int, Field(ge=0), _NUMERIC]
PositiveCount = Annotated[int, Field(ge=1), _NUMERIC]
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text, json_schema_input_type=str | float)]


def _unquoted_version(value: Any) -> Any:
    return 1 if isinstance(value, str) and value.strip() in ("1", "1.0") else value


def _in_lower_case(value: Any) -> Any:
    """Before a choice among fixed words, so that `WAIT` is `wait`."""
    return value.strip().lower() if isinstance(value, str) else value


FormatVersion = Annotated[Literal[1], BeforeValidator(_unquoted_version, json_schema_input_type=Literal[1, "1"])]
ANY_CASE = BeforeValidator(_in_lower_case)


def _three_corners(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return (value, value, value)
    if len(value) != 3:
        raise ValueError("give one number, or three as [low, middle, high]")
    return value


def _ordered_triangle(corners: tuple[float, float, float]) -> Triangle:
    triangle = Triangle(*corners)
    if not triangle.low <= triangle.middle <= triangle.high:
        raise ValueError("a triangle is [low, middle, high], in rising order")
    return triangle


def _shortest_form(triangle: Triangle) -> float | list[float]:
    return triangle.middle if triangle.low == triangle.high else list(triangle)


def _above_zero(triangle: Triangle) -> Triangle:
    if triangle.low <= 0:
        raise ValueError("it must be greater than 0")
    _fit_to_divide_by(triangle.low)
    return triangle


_Corners = tuple[NonNegative, NonNegative, NonNegative]
Fuzzy = Annotated[
    Triangle,
    GetPydanticSchema(lambda _, handler: handler(_Corners)),
    BeforeValidator(_three_corners, json_schema_input_type=NonNegative | _Corners),
    AfterValidator(_ordered_triangle),
    PlainSerializer(_shortest_form),
]
PositiveFuzzy = Annotated[Fuzzy, AfterValidator(_above_zero)]


def _two_ends(value: Any) -> Any:
    if value is None:
        return (0.0, None)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("a window is [earliest, latest]; write null for an open end")
    return (0.0 if value[0] is None else value[0], value[1])


def _ordered_window(window: tuple[float, float | None]) -> tuple[float, float | None]:
    earliest, latest = window
    if latest is not None and latest < earliest:
        raise ValueError("the window closes before it opens; write [earliest, latest]")
    return window


Window = Annotated[
    tuple[NonNegative, NonNegative | None],
    BeforeValidator(_two_ends, json_schema_input_type=tuple[NonNegative | None, NonNegative | None] | None),
    AfterValidator(_ordered_window),
]
ALWAYS_OPEN = (0.0, None)
