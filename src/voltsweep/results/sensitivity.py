"""How cost moves along each axis of a sweep. RPI cannot show it, being relative within one variant."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from voltsweep.results.ranking import Results, half_interval
from voltsweep.results.runs import Asked, once
from voltsweep.results.statistics import holm, wilcoxon_p

MOST_AXES, MOST_CURVES = 16, 8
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

    @property
    def title(self) -> str:
        return f"{self.name} of {self.label}" if self.label else self.name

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


@dataclass(frozen=True)
class Curve:
    series: str
    unit: str  # of the intervals: `instance`, or `seed` where there is only one instance
    reference: str  # the level that changes are measured from
    points: pd.DataFrame  # a row per level
    paired: bool  # whether any two runs differ in this axis alone
    uneven: bool  # whether its levels were run with different instances, or different levels of other axes


class Sensitivity:
    def __init__(self, results: Results) -> None:
        self._has_holes = results.has_holes
        self.axes = find_axes(results.asked)
        self.runs = with_levels(results.runs, results.asked, self.axes)
        """With each axis as text."""

    def curves(self, axis: Axis, series: Sequence[str]) -> list[Curve]:
        """For those with a feasible run. A series is a setting, or for an algorithm's axis its label."""
        others = [column for other in self.axes if other.label in (None, axis.label) for column in other.columns]
        others = [column for column in dict.fromkeys(others) if column not in axis.columns]
        key = "setting" if axis.label is None else "label"
        runs = self.runs[[key, "origin", "seed", "instance", "status", "total_cost", *others, *axis.columns]]
        runs = runs[runs[key].isin(series)]
        unit = "origin" if runs["origin"].nunique() > 1 else "seed"
        block = [unit, "instance", *others]
        own = dict(iter(runs.assign(level=axis.level_of(runs)).groupby(key)))
        costs = {name: _costs(own[name], axis, block) for name in series if name in own}
        # Only blocks that are feasible throughout: else a level that loses its dearest instances would look cheap.
        complete = {name: table.dropna() for name, table in costs.items() if not table.empty}
        drawn = [table.index for table in complete.values() if len(table) and len(table.columns) > 1]
        if self._has_holes and drawn and len(shared := reduce(pd.Index.intersection, drawn)):
            complete = {name: table[table.index.isin(shared)] for name, table in complete.items()}
        return [_curve(name, axis, own[name], block, costs[name], complete[name]) for name in complete]


@once
def sensitivity_of(results: Results) -> Sensitivity:
    return Sensitivity(results)


class AxisCurves(NamedTuple):
    axis: Axis
    series: list[str]  # those that were looked at
    curves: list[Curve]  # of the series that have two runs which differ in this axis alone
    moves: bool  # whether any series was run at two levels


@once
def axis_curves(results: Results) -> list[AxisCurves]:
    """For the first axes, and the best settings."""
    sensitivity, found = sensitivity_of(results), []
    for axis in sensitivity.axes[:MOST_AXES]:
        series = [axis.label] if axis.label else results.ranked[:MOST_CURVES]
        moving = [curve for curve in sensitivity.curves(axis, series) if curve.points["runs"].gt(0).sum() > 1]
        found.append(AxisCurves(axis, series, [curve for curve in moving if curve.paired], bool(moving)))
    return found


def _costs(runs: pd.DataFrame, axis: Axis, block: list[str]) -> pd.DataFrame:
    """A row per block, within which only the axis changes, and a column per level."""
    costs = runs[runs["status"] == "ok"].groupby([*block, "level"], sort=False)["total_cost"].mean().unstack()
    return costs[[level for level in axis.levels if level in costs]]


def _curve(
    series: str, axis: Axis, runs: pd.DataFrame, block: list[str], costs: pd.DataFrame, complete: pd.DataFrame
) -> Curve:
    reference = str(costs.count().idxmax())
    changes = 100 * (costs.div(costs[reference].where(costs[reference] > 0), axis=0) - 1)
    changes = changes.groupby(level=0).mean()
    means = mean_with_interval(complete.groupby(level=0).mean(), "cost")
    points = pd.concat([means, mean_with_interval(changes, "change")], axis=1)
    points["differing"] = changes.round(9).abs().gt(0).sum()
    tested = changes.drop(columns=reference).dropna(axis=1, how="all")
    points["p"] = _adjusted_p(tested) if block[0] == "origin" else math.nan
    points = points.reindex(axis.levels)
    for name, counted in (("runs", runs), ("feasible", runs[runs["status"] == "ok"])):
        points[name] = counted["level"].value_counts().reindex(axis.levels, fill_value=0)
    levels_met = runs.groupby(block, sort=False)["level"].nunique()
    unit, uneven = "instance" if block[0] == "origin" else "seed", levels_met.min() < points["runs"].gt(0).sum()
    return Curve(series, unit, reference, points, bool(levels_met.max() > 1), bool(uneven))


def mean_with_interval(values: pd.DataFrame, name: str) -> pd.DataFrame:
    """A row per column of `values`: its mean, Student's 95% interval, and how many values it has."""
    mean, count = values.mean(), values.count()
    reach = half_interval(values.std(), count)
    return pd.DataFrame({name: mean, f"{name}_low": mean - reach, f"{name}_high": mean + reach, f"{name}_n": count})


def _adjusted_p(changes: pd.DataFrame) -> "pd.Series[float]":
    p_values = [wilcoxon_p(column[~np.isnan(column)].round(9)) for column in changes.to_numpy(dtype=float).T]
    return pd.Series(holm(p_values), index=changes.columns, dtype=float)
