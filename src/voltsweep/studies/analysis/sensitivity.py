"""How cost moves along each axis of a sweep. RPI cannot show it, being relative within one variant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import stats

from voltsweep.studies.analysis.axes import Axis, find_axes, level_text, with_levels
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.statistics import holm, wilcoxon_p

__all__ = ["Curve", "Sensitivity", "level_text", "mean_with_interval"]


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
    reach = stats.t.ppf(0.975, count - 1) * values.std() / np.sqrt(count)
    return pd.DataFrame({name: mean, f"{name}_low": mean - reach, f"{name}_high": mean + reach, f"{name}_n": count})


def _adjusted_p(changes: pd.DataFrame) -> "pd.Series[float]":
    p_values = [wilcoxon_p(column[~np.isnan(column)].round(9)) for column in changes.to_numpy(dtype=float).T]
    return pd.Series(holm(p_values), index=changes.columns, dtype=float)
