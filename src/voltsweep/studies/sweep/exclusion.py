"""Leave runs out by the columns of results.csv, and work out the `exclude` that would leave out given ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.engine.requests import plain
from voltsweep.errors import InputError, suggest
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.validation import shown
from voltsweep.model.fields import as_text
from voltsweep.studies.axes import Pattern, Span, holds, is_number
from voltsweep.studies.sweep.grid import Positions, column_of

Mask = NDArray[np.bool_]

_NAMES = ("instance", "variant", "label", "algorithm", "setting")  # text, even where they look like numbers
_MOST_ENTRIES, _LONGEST_LIST = 50, 8


class Part(NamedTuple):
    """Some of the columns. Many runs share each row."""

    rows: Sequence[Mapping[str, Any]]
    of_run: Positions


class _Column(NamedTuple):
    values: list[Any]
    of_run: Positions  # -1 for a run that has no such column

    def matching(self, condition: Span | list[Any]) -> Mask:
        """A list or a mapping matches as itself, and as the text of its cell."""
        found = [holds(condition, value) or holds(condition, plain(value)) for value in self.values]
        mask: Mask = np.array([*found, False])[self.of_run]
        return mask


class AskedColumns:
    """What results.csv would say was asked of each run."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = {name: part for part in parts for row in part.rows for name in row}
        self._count = len(parts[0].of_run)

    def kept(self, exclude: Sequence[Pattern]) -> Mask:
        kept = np.ones(self._count, dtype=bool)
        for number, pattern in enumerate(exclude):
            kept &= ~self._matching(pattern, f"exclude.{number}")
        if not kept.any():
            raise InputError("exclude: it leaves no run at all")
        return kept

    def entries_for(self, unwanted: Mask, wanted: Mask, names: Sequence[str]) -> tuple[list[dict[str, Any]], Mask]:
        """Short entries that match none of `wanted`, and which of `unwanted` they miss. Early names go first."""
        columns = {name: self._column(name) for name in names}
        entries: list[dict[str, Any]] = []
        while unwanted.any() and len(entries) < _MOST_ENTRIES:
            run = int(unwanted.argmax())
            chosen = {name: [column.of_run[run]] for name, column in columns.items() if column.of_run[run] >= 0}
            for name in list(chosen):
                has_parameter = any(other.startswith("param.") for other in chosen)
                if not (name == "label" and has_parameter) and not (self._among(columns, chosen, name) & wanted).any():
                    del chosen[name]
            for name in [name for name in chosen if name != "label"]:
                rest, codes = self._among(columns, chosen, name), columns[name].of_run
                chosen[name] = sorted(set(codes[rest & unwanted]) - set(codes[rest & wanted]) - {-1})
            entries.append({name: _condition(columns[name], chosen[name]) for name in reversed(chosen)})
            unwanted = unwanted & ~self._among(columns, chosen)
        return entries, unwanted

    def _among(self, columns: Mapping[str, _Column], chosen: Mapping[str, list[int]], without: str = "") -> Mask:
        mask = np.ones(self._count, dtype=bool)
        for name in chosen.keys() - {without}:
            mask &= np.isin(columns[name].of_run, chosen[name])
        return mask

    def _matching(self, pattern: Pattern, place: str) -> Mask:
        mask = np.ones(self._count, dtype=bool)
        for name, condition in pattern.items():
            if column_of(name) not in self._parts:
                hint = suggest(name, self._parts)
                raise InputError(f"{place}: '{name}' is none of the columns that say what a run asks for. {hint}")
            if name in _NAMES and isinstance(condition, list):
                condition = [as_text(option) if is_number(option) else option for option in condition]
            column = self._column(column_of(name))
            if not (found := column.matching(condition)).any():
                values = f"{', '.join(map(shown, column.values[:12]))}{', …' * (len(column.values) > 12)}"
                asked = yaml_line(_as_written(condition))
                raise InputError(f"{place}: it matches nothing, since no run has {name}: {asked}. Its values: {values}")
            mask &= found
        if not mask.any():
            raise InputError(f"{place}: it matches nothing, since no run has all of {yaml_line(as_written(pattern))}")
        return mask

    def _column(self, name: str) -> _Column:
        part = self._parts[name]
        codes: dict[tuple[Any, bool], tuple[int, Any]] = {}
        of_row = [
            codes.setdefault((plain(row[name]), isinstance(row[name], bool)), (len(codes), row[name]))[0]
            if name in row
            else -1
            for row in part.rows
        ]
        return _Column([value for _, value in codes.values()], np.array(of_row)[part.of_run])


def as_written(pattern: Pattern) -> dict[str, Any]:
    return {name: _as_written(condition) for name, condition in pattern.items()}


def _as_written(condition: Span | list[Any]) -> Any:
    if isinstance(condition, Span):
        ends = condition.model_dump(exclude_none=True)
        return {name: int(end) if end.is_integer() else end for name, end in ends.items()}
    return condition[0] if len(condition) == 1 and plain(condition[0]) is condition[0] else condition


def _condition(column: _Column, codes: Sequence[int]) -> Any:
    values = [column.values[code] for code in codes]
    if len(values) > _LONGEST_LIST and all(map(is_number, values)):
        span = Span.model_construct(low=min(values), high=max(values))
        if sum(holds(span, value) for value in column.values) == len(values):
            return {"low": span.low, "high": span.high}
    return _as_written(values)
