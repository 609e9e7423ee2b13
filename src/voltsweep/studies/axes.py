"""Lists and ranges that stand for one run per value."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from voltsweep.model.fields import Count, Positive, PositiveCount
from voltsweep.studies.ranges import Range, range_values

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
    def listed(value: Any) -> Any:
        return range_values(value, whole, "the range") if isinstance(value, Mapping) else as_list(value)

    return BeforeValidator(listed, json_schema_input_type=Annotated[list[item], Field(min_length=1)] | Range)


Counts = Annotated[list[Count], Field(min_length=1), _or_range(Count, whole=True)]
PositiveCounts = Annotated[list[PositiveCount], Field(min_length=1), _or_range(PositiveCount, whole=True)]
Positives = Annotated[list[Positive], Field(min_length=1), _or_range(Positive, whole=False)]
"""One number, a list, or a range."""

DISTINCT = AfterValidator(distinct)


def _range_of_seeds(seeds: Any) -> Any:
    return range_values(seeds, True, "the range") if isinstance(seeds, Mapping) else seeds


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
