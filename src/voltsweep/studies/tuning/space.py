"""The settings that a search may try, and ways to draw them.

A parameter's value has three forms. The *value* is what the algorithm gets. Its *code* is a number: the value itself,
or its place in a list. Its *position* runs from 0 to 1, and a uniform draw of positions is a fair draw of values.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltsweep.engine.requests import plain
from voltsweep.studies.axes import Span, holds, is_number, same

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Params = dict[str, Any]
Condition = Span | list[Any]
Conditions = Mapping[str, Condition]
Objective = Callable[[Floats], Floats]  # by setting; lower is better
Filter = Callable[[Floats], Floats]  # from settings to those of them that may be tried

_RESOLUTION = 1e-3  # of a range; finer digits would only be noise to read
_MOST_LISTED, _MOST_DRAWS = 5000, 50_000
_STRIDES, _STEPS_PER_STRIDE = (0.25, 0.12, 0.06, 0.03, 0.015, 0.007), 80
_APART = 0.2  # in position, of at least one parameter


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
        return next((float(code) for code, option in enumerate(self.options) if _is_spelt(option, value)), None)

    def satisfies(self, codes: Floats, condition: Condition) -> Mask:
        return np.isin(codes, [code for code, option in enumerate(self.options) if holds(condition, option)])

    @cached_property
    def _by_rank(self) -> NDArray[np.intp]:
        return np.argsort(self.options) if self.ordered else np.arange(len(self.options))


def _is_spelt(option: Any, value: Any) -> bool:
    """Optuna and the ledger hold a list or a mapping as its JSON."""
    return same(option, value) or same(plain(option), value)


Dimension = Interval | Choice


@dataclass(frozen=True)
class Space:
    """Settings in bulk are rows of codes, with NaN for a parameter that is not active."""

    dimensions: Mapping[str, Dimension]
    when: Mapping[str, Conditions] = field(default_factory=dict)
    forbid: Sequence[Conditions] = ()

    def __len__(self) -> int:
        return len(self.dimensions)

    @cached_property
    def parents_first(self) -> list[str]:
        """Raises `graphlib.CycleError`."""
        return list(TopologicalSorter({name: self.when.get(name, ()) for name in self.dimensions}).static_order())

    @cached_property
    def listed(self) -> Floats | None:
        """Every allowed setting, where there are few enough to list."""
        rows = np.full((1, len(self)), np.nan)
        for name in self.parents_first:
            active, dimension = self._matching(rows, self.when.get(name, {})), self.dimensions[name]
            if not active.any():
                continue
            if active.sum() * dimension.count > _MOST_LISTED:
                return None
            grown = np.repeat(rows[active], int(dimension.count), axis=0)
            grown[:, self.columns[name]] = np.tile(dimension.all_codes(), int(active.sum()))
            rows = np.vstack([rows[~active], grown])
            rows = rows[self.allows(rows)]
        return rows

    @cached_property
    def columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.dimensions)}

    def at(self, positions: Floats) -> Floats:
        """The settings at these positions, without those that are forbidden."""
        rows = self.all_at(positions)
        return rows[self.allows(rows)]

    def all_at(self, positions: Floats) -> Floats:
        columns = zip(self.dimensions.values(), np.clip(positions, 0, 1).T, strict=True)
        return self.deactivated(np.column_stack([dimension.codes_at(column) for dimension, column in columns]))

    def positions(self, rows: Floats) -> Floats:
        columns = zip(self.dimensions.values(), rows.T, strict=True)
        return np.column_stack([dimension.positions(column) for dimension, column in columns])

    def deactivated(self, rows: Floats) -> Floats:
        rows = rows.copy()
        for name in self.parents_first:
            if name in self.when:
                rows[~self._matching(rows, self.when[name]), self.columns[name]] = np.nan
        return rows

    def allows(self, rows: Floats) -> Mask:
        allowed = np.ones(len(rows), dtype=bool)
        for conditions in self.forbid:
            allowed &= ~self._matching(rows, conditions)
        return allowed

    def params(self, row: Floats) -> Params:
        """The active parameters alone."""
        pairs = zip(self.dimensions.items(), row.tolist(), strict=True)
        return {name: dimension.value(code) for (name, dimension), code in pairs if code == code}

    def rows(self, settings: Sequence[Mapping[str, Any]]) -> Floats:
        """Each value moves to the nearest on offer. One that is absent, or near to none, is NaN."""
        codes = [
            [found.nearest_code(params[name]) if name in params else None for name, found in self.dimensions.items()]
            for params in settings
        ]
        return np.array(codes, dtype=float).reshape(len(settings), len(self))

    def _matching(self, rows: Floats, conditions: Conditions) -> Mask:
        matching = np.ones(len(rows), dtype=bool)
        for name, condition in conditions.items():
            matching &= self.dimensions[name].satisfies(rows[:, self.columns[name]], condition)
        return matching


def identities(rows: Floats) -> list[bytes]:
    """Equal for equal settings."""
    return [row.tobytes() for row in np.where(np.isnan(rows), np.inf, rows + 0.0)]


def unique(rows: Floats) -> Floats:
    return rows[sorted({identity: number for number, identity in reversed([*enumerate(identities(rows))])}.values())]


def drawn(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Spread evenly over each parameter, as a Latin hypercube. Fewer only where the space has few to give."""
    rows, size = np.zeros((0, len(space))), count
    while len(rows) < count and size <= max(count, _MOST_DRAWS) and (space.listed is None or size == count):
        strata = rng.permuted(np.tile(np.arange(size), (len(space), 1)), axis=1).T
        rows = unique(np.vstack([rows, space.at((strata + rng.random(strata.shape)) / size)]))
        size *= 4
    if len(rows) < count and space.listed is not None:
        rows = unique(np.vstack([rows, rng.permutation(space.listed)]))
    return rows[:count]


def near(space: Space, centres: Floats, count: int, strides: Floats | float, rng: np.random.Generator) -> Floats:
    """Each moves a few of a centre's parameters, and a parameter that becomes active gets any value."""
    positions = space.positions(centres)[rng.integers(len(centres), size=count)]
    shares = np.maximum(rng.random((count, 1)), 1.5 / len(space))
    moves = strides * rng.standard_normal(positions.shape) * (rng.random(positions.shape) < shares)
    unordered = np.array([not dimension.ordered for dimension in space.dimensions.values()])
    coarse = np.array([dimension.count < 8 for dimension in space.dimensions.values()])
    redrawn = np.isnan(positions) | (unordered | coarse) & (rng.random(positions.shape) < 0.5 / len(space) ** 0.5)
    return space.at(np.where(redrawn, rng.random(positions.shape), positions + moves * ~unordered))


def different(space: Space, rows: Floats, values: Floats, count: int, apart: float = _APART) -> list[int]:
    """The numbers of the lowest rows, leaving out any that is much like a lower one."""
    positions = np.nan_to_num(space.positions(rows), nan=-1.0)
    reach = np.array([apart if dimension.ordered else 1e-9 for dimension in space.dimensions.values()])
    left, picked = np.argsort(values, kind="stable"), list[int]()
    while len(left) and len(picked) < count:
        picked.append(int(left[0]))
        left = left[(np.abs(positions[left] - positions[left[0]]) >= reach).any(axis=1)]
    return picked


def descended(space: Space, starts: Floats, objective: Objective, usable: Filter, rng: np.random.Generator) -> Floats:
    """A local search from each start, in ever shorter strides."""
    ends = []
    for start in starts:
        best = start[None]
        for stride in np.repeat(_STRIDES, 1 + len(space) // 10):
            steps = np.vstack([best, usable(near(space, best, _STEPS_PER_STRIDE, stride, rng))])
            best = steps[[np.argmin(objective(steps))]]
        ends.append(best)
    return unique(np.vstack(ends))
