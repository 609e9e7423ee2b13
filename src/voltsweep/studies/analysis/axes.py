"""The axes of a sweep, as its runs show them. Those that only ever move together count as one."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from voltsweep.studies.columns.runs import Asked

_JOINT = " / "


@dataclass(frozen=True)
class Axis:
    columns: tuple[str, ...]  # of results.csv; more than one where their effects cannot be told apart
    levels: list[str]  # numbers ascend; all else keeps the order of the file
    numeric: bool
    label: str | None = None  # of the algorithm whose axis it is; None for an axis over the instance

    @property
    def names(self) -> list[str]:
        return [column.removeprefix("vary.").removeprefix("param.") for column in self.columns]

    @property
    def name(self) -> str:
        return _JOINT.join(self.names)

    def level_of(self, runs: pd.DataFrame) -> "pd.Series[str]":
        """From runs whose axes are text."""
        first, *others = self.columns
        return runs[first].str.cat(runs[others], sep=_JOINT) if others else runs[first]


def level_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)


def with_levels(runs: pd.DataFrame, asked: Asked, axes: Sequence[Axis]) -> pd.DataFrame:
    """Rows that have a city and a setting, with each axis as text."""
    texts = {}
    for column in dict.fromkeys(column for axis in axes for column in axis.columns):
        key, examples = (
            ("city", asked.cities) if column.startswith(("variant", "vary.")) else ("setting", asked.settings)
        )
        texts[column] = runs[key].map({name: level_text(run.get(column)) for name, run in examples.items()})
    return runs.assign(**texts)


def find_axes(asked: Asked) -> list[Axis]:
    of_cities = list(_varied(list(asked.cities.values()), ("variant", "vary."), None))
    by_label: dict[str, dict[str, Mapping[str, Any]]] = {}
    for setting, run in asked.settings.items():
        by_label.setdefault(run["label"], {})[setting] = run
    cells = pd.DataFrame(list(asked.cells), columns=["city", "setting"])
    axes = _joined(of_cities, with_levels(cells, asked, of_cities), None)
    for label, settings in by_label.items():
        if own := list(_varied(list(settings.values()), ("param.", "budget."), label)):
            its_cells = with_levels(cells[cells["setting"].isin(list(settings))], asked, [*own, *of_cities])
            axes += _joined([*own, *of_cities], its_cells, label)
    return axes


def _varied(runs: Sequence[Mapping[str, Any]], prefixes: tuple[str, ...], label: str | None) -> Iterator[Axis]:
    for column in [column for run in runs[:1] for column in run if column.startswith(prefixes)]:
        values = [run.get(column) for run in runs]
        if len(levels := list(dict.fromkeys(map(level_text, values)))) > 1:
            numeric = all(type(value) in (int, float) for value in values)
            yield Axis((column,), sorted(levels, key=float) if numeric else levels, numeric, label)


def _joined(axes: Sequence[Axis], cells: pd.DataFrame, label: str | None) -> list[Axis]:
    """The axes of `label`. Two are joined if the level of one fixes that of the other, by `zip` or by `exclude`."""
    codes = [pd.factorize(cells[axis.columns[0]])[0] for axis in axes]
    sizes = [int(column.max()) + 1 for column in codes]
    group_of = list(range(len(axes)))
    for first, second in itertools.combinations(range(len(axes)), 2):
        pairs = len(pd.unique(codes[first] * sizes[second] + codes[second]))
        if min(sizes[first], sizes[second]) > 1 and pairs == max(sizes[first], sizes[second]):
            group_of = [group_of[first] if group == group_of[second] else group for group in group_of]
    groups = [
        [axis for axis, own in zip(axes, group_of, strict=True) if own == group] for group in dict.fromkeys(group_of)
    ]
    return [_as_one(members, cells) for members in groups if members[0].label == label]


def _as_one(members: Sequence[Axis], cells: pd.DataFrame) -> Axis:
    if len(members) == 1:
        return members[0]
    columns = tuple(axis.columns[0] for axis in members)
    places = [{level: place for place, level in enumerate(axis.levels)} for axis in members]
    points = sorted(
        cells[list(columns)].drop_duplicates().itertuples(index=False, name=None),
        key=lambda point: [place[level] for place, level in zip(places, point, strict=True)],
    )
    return Axis(columns, list(dict.fromkeys(map(_JOINT.join, points))), False, members[0].label)
