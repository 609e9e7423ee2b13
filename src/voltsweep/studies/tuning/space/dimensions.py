"""The values of one parameter.

Each has three forms. Its *value* is what the algorithm gets. Its *code* is a number: the value itself, or its place
in a list. Its *position* runs from 0 to 1, and a uniform draw of positions is a fair draw of values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltsweep.studies.axes import Span, holds, is_number, same

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Condition = Span | list[Any]
_RESOLUTION = 1e-3  # of a range; finer digits would only be noise to read


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    log: bool = False
    whole: bool = False
    step: float | None = None
    ordered = True

    @property
    def count(self) -> float:
        """How many values it has."""
        return math.floor((self.high - self.low) / self._spacing + 1e-9) + 1 if self._spacing else math.inf

    @property
    def top(self) -> Any:
        """The highest value, which is below `high` where the steps miss that."""
        return self.value(float(self._snapped(np.array([self.high]))[0]))

    def all_codes(self) -> Floats:
        return self._snapped(self.low + self._spacing * np.arange(self.count, dtype=float))

    def codes_at(self, positions: Floats) -> Floats:
        start, end = self._ends
        scaled = start + positions * (end - start)
        return self._snapped(np.exp(scaled) if self.log else scaled)

    def positions(self, codes: Floats) -> Floats:
        start, end = self._ends
        return ((np.log(codes) if self.log else codes) - start) / (end - start)

    def value(self, code: float) -> Any:
        return int(code) if self.whole else float(code)

    def nearest_code(self, value: Any) -> float | None:
        if not is_number(value):
            return None
        inside = min(max(value, self.low), self.high)
        return float(self._snapped(np.array([inside]))[0] if self._spacing else inside)

    def satisfies(self, codes: Floats, condition: Condition) -> Mask:
        if not isinstance(condition, Span):
            return np.isin(codes, [option for option in condition if is_number(option)])
        low = -math.inf if condition.low is None else condition.low
        return (codes >= low) & (codes <= (math.inf if condition.high is None else condition.high))

    @property
    def _spacing(self) -> float:
        return self.step or float(self.whole)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """Half a step beyond the outer values, so that those are drawn as often as their neighbours."""
        start, end = self.low - self._spacing / 2, self.top + self._spacing / 2
        return (math.log(start), math.log(end)) if self.log else (start, end)

    def _snapped(self, numbers: Floats) -> Floats:
        if self._spacing:
            steps = np.clip(np.round((numbers - self.low) / self._spacing), 0, self.count - 1)
            decimals = max(-int(Decimal(str(number)).as_tuple().exponent) for number in (self.low, self._spacing))
            return np.round(self.low + steps * self._spacing, decimals if decimals > 1 or not self.whole else 0) + 0.0
        width = numbers * math.log(self.high / self.low) if self.log else np.full_like(numbers, self.high - self.low)
        digits = -np.floor(np.log10(width * _RESOLUTION))
        up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
        return np.asarray(np.clip(np.round(numbers * up / down) * down / up, self.low, self.high) + 0.0)


@dataclass(frozen=True)
class Choice:
    options: Sequence[Any]

    @cached_property
    def ordered(self) -> bool:
        """Neighbours in a list of numbers are likely to behave alike."""
        return len(self.options) > 2 and all(map(is_number, self.options))

    @property
    def count(self) -> float:
        return len(self.options)

    def all_codes(self) -> Floats:
        return np.arange(len(self.options), dtype=float)

    def codes_at(self, positions: Floats) -> Floats:
        ranks = np.minimum(positions * len(self.options), len(self.options) - 1).astype(int)
        return np.asarray(self._by_rank[ranks], dtype=float)

    def positions(self, codes: Floats) -> Floats:
        ranks = np.argsort(self._by_rank)[np.nan_to_num(codes).astype(int)]
        return np.where(np.isnan(codes), np.nan, (ranks + 0.5) / len(self.options))

    def value(self, code: float) -> Any:
        return self.options[int(code)]

    def nearest_code(self, value: Any) -> float | None:
        if self.ordered and is_number(value):
            return float(np.argmin([abs(option - value) for option in self.options]))
        return next((float(code) for code, option in enumerate(self.options) if same(option, value)), None)

    def satisfies(self, codes: Floats, condition: Condition) -> Mask:
        return np.isin(codes, [code for code, option in enumerate(self.options) if holds(condition, option)])

    @cached_property
    def _by_rank(self) -> NDArray[np.intp]:
        return np.argsort(self.options) if self.ordered else np.arange(len(self.options))


Dimension = Interval | Choice
