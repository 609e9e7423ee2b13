"""The six parts of the cost."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from voltsweep.model.plan import COST_PARTS
from voltsweep.reports.canvas import COST_UNIT, MOST_SETTINGS, legend_below, named_rows
from voltsweep.reports.document import Chart, Finding, Item, Table
from voltsweep.reports.palette import INK
from voltsweep.reports.wording import significant
from voltsweep.studies.analysis.results import Results

# Paul Tol's light scheme, which no algorithm has.
_COLOURS = ("#77aadd", "#99ddff", "#ee8866", "#eedd88", "#44bb99", "#ffaabb")
_LEAST_LABELLED = 0.05  # of the longest bar


def cost_parts(results: Results) -> Iterator[Item]:
    parts = [f"cost_{part}" for part in COST_PARTS]
    runs = results.feasible[["setting", "instance", "origin", "city", *parts]]
    runs = runs.assign(variant=results.feasible["case"].replace("", "base"))
    by_variant = len(results.ranked) == 1 and runs["variant"].nunique() > 1
    bar, block = ("variant", "instance") if by_variant else ("setting", "city")
    names = list(runs["variant"].unique() if by_variant else results.ranked)[:MOST_SETTINGS]
    runs = runs[runs[bar].isin(names)]
    common = runs[runs.groupby(block)[bar].transform("nunique") == len(names)]
    basis = "Means over the instances and variants that have a feasible plan in every row."
    if common.empty:
        common, basis = runs, "No instance has a feasible plan in every row, so the rows are means over different ones."
    means = common.groupby([bar, "origin", block])[parts].mean()
    means = means.groupby(level=[0, 1]).mean().groupby(level=0).mean().loc[names].set_axis(COST_PARTS, axis=1)
    if not means.iloc[0].sum() > 0:
        return
    shares = means.iloc[0] / means.iloc[0].sum()
    if shares.max() < 1:
        whose = f"With {results.ranked[0]}{f', at {names[0]}' if by_variant else ''}"
        yield Finding(f"{whose}, the largest part of the cost is {shares.idxmax()}, at {shares.max():.0%}.")
    yield Chart("cost-parts", "The six parts of the cost", f"{basis} The haul is included.", _bars(means))
    yield Table("cost-parts", "The six parts of the cost", basis, means.assign(total=means.sum(axis=1)).reset_index())


def _bars(means: pd.DataFrame) -> Figure:
    figure, axes = named_rows(list(means.index), spare_height=0.8)
    totals, rows = means.sum(axis=1), range(len(means))
    handles = []
    for part, colour in zip(COST_PARTS, _COLOURS, strict=True):
        left = means.cumsum(axis=1)[part] - means[part]
        bars = axes.barh(rows, means[part], 0.72, left, color=colour, edgecolor="white", linewidth=0.6)
        shares = [
            f"{cost / total:.0%}" if cost > _LEAST_LABELLED * totals.max() else ""
            for cost, total in zip(means[part], totals, strict=True)
        ]
        axes.bar_label(bars, shares, label_type="center", fontsize=8.5, color=INK)
        handles.append(bars)
    axes.bar_label(handles[-1], [significant(total) for total in totals], padding=5, fontsize=9)
    axes.set(xlim=(0, 1.1 * totals.max()), xlabel=f"mean cost ({COST_UNIT})")
    legend_below(figure, handles, COST_PARTS)
    return figure
