"""What caution buys: each plan's cost against its simulated chances of trouble, over β."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltsweep.reports.canvas import COLOURS, COST_UNIT, MARKERS, Look, add_legend, panels
from voltsweep.reports.document import Chart, Item, Table
from voltsweep.results.costs import TROUBLES, risk_curves
from voltsweep.results.ranking import Results

_COLUMNS = {
    "total_cost": "planned cost",
    "simulated_cost_mean": "simulated mean",
    "simulated_cost_q95": "95% quantile",
    "p_overload": "overload %",
    "p_flat_battery": "flat battery %",
    "p_late": "late %",
}


def risk(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    if not (found := risk_curves(results)):
        return
    series, over = {one.name: one.points for one in found.series}, found.over
    styles, one_setting = {}, len({one.setting for one in found.series}) == 1
    for number, one in enumerate(found.series):
        styles[one.name] = look = looks[one.setting]
        if found.by_variant:  # the variants of one setting must be told apart
            styles[one.name] = Look(COLOURS[number] if one_setting else look.colour, MARKERS[number], look.line)
    caption = (
        f"{f'Each mark is one {over}, written beside it. ' if over else ''}A chance is that of at least one such "
        "event in a plan, averaged over seeds and instances; bars are its 95% interval over instances. The simulation "
        "assumes independent draws from triangular distributions."
        f"{' The series were not all run on the same instances and variants.' if results.has_holes else ''}"
        f"{f' These are {len(series)} of {found.all_series:,} series.' if found.all_series > len(series) else ''}"
    )
    yield Chart("risk", f"Cost against risk{f' over {over}' if over else ''}", caption, _figure(series, styles))
    frame = pd.concat(series, names=["setting", over or "β"])[list(_COLUMNS)].rename(columns=_COLUMNS).reset_index()
    caption = "The simulated cost has no price for an overload or a flat battery."
    yield Table("risk", "Cost and risk", caption, frame if over else frame.drop(columns="β"))


def _figure(series: Mapping[str, pd.DataFrame], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(3, height=3.8, sharey=True)
    for axes, (column, trouble) in zip(grid, TROUBLES.items(), strict=True):
        widest = max(1.0, *(points[[column, f"{column}_high"]].max().max() for points in series.values()))
        widest = min(widest, 100.0)
        for name, points in series.items():
            low, high = (points[f"{column}_{end}"].clip(0, 100) for end in ("low", "high"))
            axes.hlines(points["total_cost"], low, high, color=looks[name].colour, alpha=0.35, linewidth=1.2)
            axes.plot(points[column], points["total_cost"], **looks[name].stroke)
        axes.set(xlim=(-0.05 * widest, 1.16 * widest), xlabel=f"chance of {trouble} (%)")
        axes.set_xticks([tick for tick in axes.get_xticks() if 0 <= tick <= min(100, 1.1 * widest)])
        axes.margins(y=0.08)
    for axes, column in zip(grid, TROUBLES, strict=True):
        _write_betas(axes, column, series, looks)
    grid[0].set_ylabel(f"mean planned cost ({COST_UNIT})")
    add_legend(figure, looks)
    return figure


def _write_betas(axes: Axes, column: str, series: Mapping[str, pd.DataFrame], looks: Mapping[str, Look]) -> None:
    """The ends of each line first. A label that would cover another is left out."""
    taken: list[tuple[float, float]] = []
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for name, points in series.items():
        for beta in dict.fromkeys([points.index[0], points.index[-1], *points.index]):
            chance, cost = (float(points[value][beta]) for value in (column, "total_cost"))
            x, y = (chance - left) / (right - left), (cost - bottom) / (top - bottom)
            if beta and all(abs(x - other_x) > 0.12 or abs(y - other_y) > 0.045 for other_x, other_y in taken):
                taken.append((x, y))
                axes.annotate(beta, (chance, cost), (5, 4), textcoords="offset points", size=8.5, c=looks[name].colour)
