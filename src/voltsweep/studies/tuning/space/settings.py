"""A whole space. Settings in bulk are rows of codes, with NaN for a parameter that is not active."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from voltsweep.studies.tuning.space.dimensions import Condition, Dimension, Floats, Mask

Params = dict[str, Any]
Conditions = Mapping[str, Condition]
_MOST_LISTED = 5000


@dataclass(frozen=True)
class Space:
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
