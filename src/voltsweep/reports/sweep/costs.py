"""Where the cost arises: zone by zone, as in the paper's Tables 17 and 18, and in its six parts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.model.plan import COST_PARTS
from voltsweep.reports.canvas import (
    COST_UNIT,
    INK,
    MOST_SETTINGS,
    Look,
    add_legend,
    legend_below,
    named_rows,
    panels,
    wrapped,
)
from voltsweep.reports.document import Chart, Finding, Item, Table
from voltsweep.results.ranking import Results
from voltsweep.results.runs import zones_of
from voltsweep.results.sensitivity import mean_with_interval
from voltsweep.results.wording import significant, whole

_MOST_ZONES, _MOST_SETTINGS = 12, 8


def zones(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown = results.ranked[:_MOST_SETTINGS]
    frame = _zone_runs(results, shown) if len(shown) > 1 else pd.DataFrame()
    if frame.empty or frame.groupby("city")["zone"].nunique().max() < 2 or frame["zone"].nunique() > _MOST_ZONES:
        return
    best = frame.groupby(["city", "zone"])["mean cost"].transform("min")
    frame["mean RPI %"] = 100 * (frame["mean cost"] / best.where(best > 0) - 1)
    by_city = frame.groupby(["zone", "setting", "origin", "city"], sort=False).mean()
    by_instance = by_city.groupby(level=[0, 1, 2], sort=False).mean()
    names = list(frame["zone"].unique())
    caption = (
        "Means with 95% intervals over instances, on the variants that all of these settings were run on and solved. "
        "Here RPI is against the best run on the zone, and zones are matched by name."
        f"{f' These are {len(shown)} of {len(results.ranked):,} settings.' if len(shown) < len(results.ranked) else ''}"
    )
    figure = _figure(by_instance["mean RPI %"], names, {setting: looks[setting] for setting in shown})
    yield Chart("zones", "RPI by zone", caption, figure)
    costs = by_instance["mean cost"].round(6)
    is_lowest = costs == costs.groupby(level=[0, 2]).transform("min")
    table = by_instance.groupby(level=[0, 1]).mean().assign(**{"cheapest on": is_lowest.groupby(level=[0, 1]).sum()})
    table = table.reindex(pd.MultiIndex.from_product([names, shown], names=["zone", "setting"])).reset_index()
    caption = "The last column counts the instances on which no other setting is cheaper."
    yield Table("zones", "Cost and vehicles by zone", caption, table, {"cheapest on": whole})


def _zone_runs(results: Results, settings: list[str]) -> pd.DataFrame:
    runs = results.feasible.loc[results.feasible["setting"].isin(settings), ["setting", "origin", "city"]]
    runs = runs[runs.groupby("city")["setting"].transform("nunique") == len(settings)]
    figures = zones_of(results.stored).figures
    counts = [name for name in figures.columns if name.startswith("vehicles_used.")]
    used = {name: f"{name.removeprefix('vehicles_used.')} used" for name in counts}
    figures = figures.loc[figures["row"].isin(runs.index), ["row", "zone", *used, "cost_first_echelon"]]
    figures = figures.rename(columns=used | {"cost_first_echelon": "mean cost"}).dropna(axis=1, how="all")
    return figures.fillna(0).join(runs, on="row").drop(columns="row") if len(figures) else pd.DataFrame()


def _figure(rpi: "pd.Series[float]", names: list[str], looks: Mapping[str, Look]) -> Figure:
    figure, (axes,) = panels(height=3.2)
    for number, (setting, look) in enumerate(looks.items()):
        points = mean_with_interval(rpi.unstack("zone").loc[[setting], names], "rpi")
        places = np.arange(len(names)) + (number - (len(looks) - 1) / 2) * min(0.14, 0.7 / len(looks))
        axes.vlines(places, points["rpi_low"].clip(lower=0), points["rpi_high"], color=look.colour)
        axes.plot(places, points["rpi"], markersize=7, **look.dot)
    axes.set_xticks(range(len(names)), [wrapped(name, 100 // len(names)) for name in names])
    highest = max(axes.get_ylim()[1], 0.1)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(-0.04 * highest, highest))
    axes.set(xlabel="zone", ylabel="RPI (% above the best run)")
    axes.grid(axis="x", visible=False)
    add_legend(figure, {setting: look._replace(line="none") for setting, look in looks.items()})
    return figure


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
