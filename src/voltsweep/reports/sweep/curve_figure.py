"""The figure of one axis: cost on the left, and its paired change on the right."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from voltsweep.reports.canvas import COST_UNIT, add_legend, compact, panels, wrapped
from voltsweep.reports.palette import GREY, Look
from voltsweep.studies.analysis.axes import Axis
from voltsweep.studies.analysis.sensitivity import Curve

_MOST_TICKS, _MOST_BARS = 9, 15
_UNITS = {"capacity": "kg", "battery": "kWh", "mass": "kg", "seconds": "s per zone", "evaluations": "per zone"}


def curve_figure(axis: Axis, found: Sequence[Curve], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(2)
    places = np.array([float(level) for level in axis.levels]) if axis.numeric else np.arange(len(axis.levels))
    for axes, value in zip(grid, ("cost", "change"), strict=True):
        for number, curve in enumerate(found):
            look = looks[curve.series]
            mean, low, high = (curve.points[f"{value}{end}"].to_numpy(dtype=float) for end in ("", "_low", "_high"))
            if axis.numeric and (len(found) == 1 or len(places) > _MOST_BARS):
                axes.fill_between(places, low, high, color=look.colour, alpha=0.45 / (2 + len(found)), linewidth=0)
                axes.plot(places, mean, markevery=math.ceil(len(places) / _MOST_BARS), **look.stroke)
            else:  # bands would hide one another, so these are bars, a few points apart
                points = (number - (len(found) - 1) / 2) * min(6, 110 / len(places) / len(found))
                aside = offset_copy(axes.transData, figure, x=points, units="points")
                bars = np.column_stack([low, high, np.full(len(places), np.nan)]).ravel()
                axes.plot(places.repeat(3), bars, color=look.colour, linewidth=1.1, alpha=0.7, transform=aside)
                axes.plot(places, mean, transform=aside, **(look.stroke if axis.numeric else look.dot))
                axes.update_datalim(np.column_stack([np.tile(places, 3), np.concatenate([low, mean, high])]))
        axes.margins(x=0.1 if len(found) > 1 else 0.05)
        axes.autoscale_view()
        _level_axis(axes, axis, places)
        _mark_hopeless_levels(axes, found, places)
    if all(curve.points["cost"].isna().all() for curve in found):
        grid[0].text(0.5, 0.5, "nothing has a plan at every level", transform=grid[0].transAxes, ha="center", c=GREY)
        grid[0].set_yticks([])
    references = {curve.reference for curve in found}
    start = found[0].reference
    since = f" from {start}" if len(references) == 1 and len(start) <= 12 else ""
    grid[0].set_ylabel(f"mean cost ({COST_UNIT})")
    grid[1].set_ylabel(f"change in cost{since} (%)")
    grid[1].axhline(0, color=GREY, linewidth=1, zorder=1)
    add_legend(figure, {curve.series: looks[curve.series] for curve in found})
    return figure


def _mark_hopeless_levels(axes: Axes, found: Sequence[Curve], places: np.ndarray) -> None:
    runs, feasible = (np.sum([curve.points[name] for curve in found], axis=0) for name in ("runs", "feasible"))
    for place in places[(runs > 0) & (feasible == 0)][:_MOST_BARS]:
        axes.plot(place, 0.04, "x", color=GREY, transform=axes.get_xaxis_transform(), scaley=False)
        axes.text(place, 0.09, "none feasible", transform=axes.get_xaxis_transform(), rotation=90, ha="center", c=GREY)


def _level_axis(axes: Axes, axis: Axis, places: np.ndarray) -> None:
    unit = _UNITS.get(axis.name.rpartition(".")[2]) if len(axis.columns) == 1 else None
    axes.set_xlabel(wrapped(axis.name, 55, 2) + (f" ({unit})" if unit else ""))
    step = math.ceil(len(places) / _MOST_TICKS)
    if not axis.numeric:
        texts = [wrapped(level, 22, 2) for level in axis.levels[::step]]
        crowded = max(map(len, texts)) * len(texts) > 48
        axes.set_xticks(places[::step], texts, rotation=35 * crowded, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(places) - 0.5)
        axes.grid(axis="x", visible=False)
        return
    if places[0] > 0 and places[-1] >= 20 * places[0] and len(places) > 2:
        axes.set_xscale("log")
        axes.minorticks_off()
    elif step > 1 or np.diff(places).min() < 0.07 * np.ptp(places):
        return
    rounded = [compact(float(f"{place:.4g}")) for place in places[::step]]
    axes.set_xticks(places[::step], rounded if len(set(rounded)) == len(rounded) else axis.levels[::step])
