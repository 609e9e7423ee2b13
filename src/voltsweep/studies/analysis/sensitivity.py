"""How cost moves along each axis of a sweep. RPI cannot show it, being relative within one variant."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.statistics import holm, wilcoxon_p


@dataclass(frozen=True)
class Axis:
    column: str  # of results.csv
    levels: list[str]  # numbers ascend; all else keeps the order of the file
    numeric: bool
    label: str | None = None  # of the algorithm whose axis it is; None for an axis over the instance

    @property
    def name(self) -> str:
        return self.column.removeprefix("vary.").removeprefix("param.")


@dataclass(frozen=True)
class Curve:
    series: str
    unit: str  # of the intervals: `instance`, or `seed` where there is only one instance
    reference: str  # the level that changes are measured from
    points: pd.DataFrame  # a row per level


def level_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)


class Sensitivity:
    def __init__(self, results: Results) -> None:
        self._results = results
        self.axes = list(self._find_axes())
        columns = {axis.column for axis in self.axes}
        levels = {column: [level_text(record.asked.get(column)) for record in results.records] for column in columns}
        self.runs = results.runs.assign(**levels)
        """With each axis as text."""

    def curve(self, axis: Axis, series: str) -> Curve | None:
        """`series` is a setting, or for an algorithm's axis its label. Other axes are averaged over."""
        runs = self.runs[self.runs["setting" if axis.label is None else "label"] == series]
        feasible = runs[runs["status"] == "ok"]
        if feasible.empty:
            return None
        unit = "origin" if runs["origin"].nunique() > 1 else "seed"
        others = [other.column for other in self.axes if other.label in (None, axis.label)]
        block = [unit, "instance", *(column for column in others if column != axis.column)]
        costs = feasible.groupby([*block, axis.column], sort=False)["total_cost"].mean().unstack()
        costs = costs[[level for level in axis.levels if level in costs]]
        reference = str(costs.count().idxmax())
        changes = 100 * (costs.div(costs[reference].where(costs[reference] > 0), axis=0) - 1)
        changes = changes.groupby(level=0).mean()
        # Only blocks that are feasible throughout: else a level that loses its dearest instances would look cheap.
        complete = costs.dropna().groupby(level=0).mean()
        points = pd.concat([mean_with_interval(complete, "cost"), mean_with_interval(changes, "change")], axis=1)
        points["p"] = _adjusted_p(changes.drop(columns=reference)) if unit == "origin" else math.nan
        points = points.reindex(axis.levels)
        for name, counted in (("runs", runs), ("feasible", feasible)):
            points[name] = counted[axis.column].value_counts().reindex(axis.levels, fill_value=0)
        return Curve(series, "instance" if unit == "origin" else "seed", reference, points)

    def _find_axes(self) -> Iterator[Axis]:
        asked = [record.asked for record in self._results.asked]
        yield from _varied(asked, ("variant", "vary."), None)
        by_label: dict[str, list[dict[str, Any]]] = {}
        for run in asked:
            by_label.setdefault(run["label"], []).append(run)
        for label, runs in by_label.items():
            yield from _varied(runs, ("param.", "budget."), label)


def _varied(runs: Sequence[dict[str, Any]], prefixes: tuple[str, ...], label: str | None) -> Iterator[Axis]:
    for column in [column for run in runs[:1] for column in run if column.startswith(prefixes)]:
        values = list(dict.fromkeys(run.get(column) for run in runs))
        if len(values) > 1:
            numeric = all(type(value) in (int, float) for value in values)
            levels = list(dict.fromkeys(map(level_text, values)))
            yield Axis(column, sorted(levels, key=float) if numeric else levels, numeric, label)


def mean_with_interval(values: pd.DataFrame, name: str) -> pd.DataFrame:
    """A row per column of `values`: its mean, Student's 95% interval, and how many values it has."""
    mean, count = values.mean(), values.count()
    reach = stats.t.ppf(0.975, count - 1) * values.std() / np.sqrt(count)
    return pd.DataFrame({name: mean, f"{name}_low": mean - reach, f"{name}_high": mean + reach, f"{name}_n": count})


def _adjusted_p(changes: pd.DataFrame) -> "pd.Series[float]":
    p_values = [wilcoxon_p(column[~np.isnan(column)].round(9)) for column in changes.to_numpy(dtype=float).T]
    return pd.Series(holm(p_values), index=changes.columns, dtype=float)
