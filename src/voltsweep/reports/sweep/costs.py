"""Where the cost arises: zone by zone, as in the paper's Tables 17 and 18, and in its parts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.model.plan import COST_PARTS
from voltsweep.reports.canvas import (
    COST_UNIT,
    INK,
    Look,
    add_legend,
    legend_below,
    named_rows,
    panels,
    unflatten,
    wrapped,
)
from voltsweep.reports.document import Chart, Item, Table
from voltsweep.results.costs import cost_parts, zone_means
from voltsweep.results.ranking import Results
from voltsweep.results.sensitivity import mean_with_interval
from voltsweep.results.wording import significant, whole

_MOST_BY_ZONE = 8  # settings
# Paul Tol's light scheme, which no algorithm has.
_COLOURS = ("#77aadd", "#99ddff", "#ee8866", "#eedd88", "#44bb99", "#ffaabb", "#bbcc33")
_LEAST_LABELLED = 0.05  # of the longest bar


def zones(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown = results.ranked[:_MOST_BY_ZONE]
    if len(shown) < 2 or (means := zone_means(results, shown)) is None:
        return
    used = {name: f"{name.removeprefix('vehicles_used.')} used" for name in means.columns}
    by_instance = means.rename(columns=used | {"cost_first_echelon": "mean cost", "rpi": "mean RPI %"})
    names = list(means.index.unique("zone"))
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


def _figure(rpi: "pd.Series[float]", names: list[str], looks: Mapping[str, Look]) -> Figure:
    figure, (axes,) = panels(height=3.2)
    for number, (setting, look) in enumerate(looks.items()):
        points = mean_with_interval(rpi.unstack("zone").loc[[setting], names], "rpi")
        places = np.arange(len(names)) + (number - (len(looks) - 1) / 2) * min(0.14, 0.7 / len(looks))
        axes.vlines(places, points["rpi_low"].clip(lower=0), points["rpi_high"], color=look.colour)
        axes.update_datalim(np.column_stack([places, points["rpi_high"]]))
        axes.plot(places, points["rpi"], markersize=7, **look.dot)
    axes.set_xticks(range(len(names)), [wrapped(name, 100 // len(names)) for name in names])
    highest = max(axes.get_ylim()[1], 0.1)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(-0.04 * highest, highest))
    axes.set(xlabel="zone", ylabel="RPI (% above the best run)")
    unflatten(axes.yaxis, rpi.groupby(level="setting").mean())
    axes.grid(axis="x", visible=False)
    add_legend(figure, {setting: look._replace(line="none") for setting, look in looks.items()})
    return figure


def parts(results: Results) -> Iterator[Item]:
    if not (found := cost_parts(results)):
        return
    basis = (
        "Means over the instances and variants that have a feasible plan in every row."
        if found.like_for_like
        else "No instance has a feasible plan in every row, so the rows are means over different ones."
    )
    table = found.means.assign(total=found.means.sum(axis=1)).reset_index()
    yield Chart("cost-parts", "The parts of the cost", f"{basis} The haul is included.", _bars(found.means))
    yield Table("cost-parts", "The parts of the cost", basis, table)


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
