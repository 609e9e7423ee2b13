"""The combinations of a sweep's axes, of which `zip` makes some move together. An axis is named as its column."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.errors import InputError, suggest
from voltsweep.formats.text.validation import shown
from voltsweep.studies.axes import distinct

Zips = Sequence[Sequence[str]]
Positions = NDArray[np.intp]


class Axes(NamedTuple):
    """All that one label is run over."""

    values: Mapping[str, Sequence[Any]]
    fixed: Collection[str]  # given as one value, which stays where the others move


def column_of(name: str) -> str:
    return name.replace("*", "all") if name.startswith("vary.") else name


def count_runs(axes: Axes, zips: Zips) -> int:
    return math.prod(max(_length(axes.values[name]) for name in group) for group in _groups(axes, zips))


def combine(axes: Axes, zips: Zips) -> Positions:
    """A row per combination, with a position on each axis. A value that stands twice has its first position."""
    groups = _groups(axes, zips)
    count = stride = count_runs(axes, zips)
    columns = {}
    for group in groups:
        length = len(axes.values[group[0]])
        stride //= length
        for name in group:
            first: dict[str, int] = {}
            positions = [first.setdefault(repr(value), position) for position, value in enumerate(axes.values[name])]
            columns[name] = np.array(positions)[np.arange(count) // stride % length]
    return np.column_stack([columns[name] for name in axes.values])


def check_zips(by_label: Mapping[str, Axes], zips: Zips) -> None:
    known = dict.fromkeys(column_of(name) for axes in by_label.values() for name in axes.values)
    seen = set()
    for number, group in enumerate(zips):
        for name in group:
            if column_of(name) not in known:
                raise InputError(f"zip.{number}: '{name}' is no axis of this sweep. {suggest(name, known)}")
            if column_of(name) in seen:
                raise InputError(f"zip.{number}: '{name}' stands twice; put all that move together in one list")
            seen.add(column_of(name))
        _check_lengths(by_label, group, f"zip.{number}")
    for label, axes in by_label.items():
        for name, values in axes.values.items():
            if name.startswith(("vary.", "budget.")) and column_of(name) not in seen:
                try:
                    distinct(values)
                except ValueError as error:
                    raise InputError(f"{name}{f' of {label}' if 'budget' in name else ''}: {error}") from None


def _check_lengths(by_label: Mapping[str, Axes], group: Sequence[str], place: str) -> None:
    """A label that has only one of the axes runs through it alone, but each axis must be tied for some label."""
    tied: set[str] = set()
    for label, axes in by_label.items():
        moving = [name for name in _members(axes, group) if name not in axes.fixed]
        if len({len(axes.values[name]) for name in moving}) > 1:
            raise _unequal(place, label, axes, moving)
        if len(moving) > 1:
            tied.update(map(column_of, moving))
    for name in [name for name in group if column_of(name) not in tied]:
        having = {label: _members(axes, group) for label, axes in by_label.items() if _members(axes, [name])}
        if all(len(members) < 2 for members in having.values()):
            others = " or ".join(other for other in group if other != name)
            raise InputError(f"{place}: no algorithm has both {name} and {others}, so they cannot move together")
        for label, members in having.items():
            if len({len(by_label[label].values[member]) for member in members}) > 1:
                raise _unequal(place, label, by_label[label], members)


def _unequal(place: str, label: str, axes: Axes, names: Sequence[str]) -> InputError:
    lengths = [f"{name} has {len(axes.values[name]):,}: {shown(list(axes.values[name][:20]))}" for name in names]
    whose = f" for {label}" if any(name.startswith(("param.", "budget.")) for name in names) else ""
    return InputError(f"{place}: axes that move together need the same length, but{whose} {'; '.join(lengths)}")


def _members(axes: Axes, group: Sequence[str]) -> list[str]:
    columns = set(map(column_of, group))
    return [name for name in axes.values if column_of(name) in columns]


def _groups(axes: Axes, zips: Zips) -> list[list[str]]:
    tied = [moving for group in zips if (moving := [name for name in _members(axes, group) if name not in axes.fixed])]
    return tied + [[name] for name in axes.values if not any(name in group for group in tied)]


def _length(values: Sequence[Any]) -> int:
    return values.stop - values.start if isinstance(values, range) else len(values)  # len() fails on a huge range
