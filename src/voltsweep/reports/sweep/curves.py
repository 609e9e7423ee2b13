"""A curve for each axis that the sweep varies: cost on the left, and its paired change on the right."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from voltsweep.reports.canvas import COST_UNIT, GREY, Look, add_legend, compact, panels, unflatten, wrapped
from voltsweep.reports.document import Chart, Formats, Item, Prose, Table
from voltsweep.results.ranking import Results
from voltsweep.results.scenario_findings import unsupported_levels
from voltsweep.results.scenarios import fleet_answer
from voltsweep.results.sensitivity import MOST_AXES, Axis, Curve, axis_curves, sensitivity_of
from voltsweep.results.wording import listed, p_cell, signed, whole

_MOST_TICKS, _MOST_BARS = 9, 15
_UNITS = {"capacity": "kg", "battery": "kWh", "mass": "kg", "seconds": "s per zone", "evaluations": "per zone"}
_COLUMNS = {
    "cost": "mean cost",
    "cost_low": "cost from",
    "cost_high": "cost to",
    "change": "change %",
    "change_low": "change from",
    "change_high": "change to",
    "change_n": "pairs",
    "p": "corrected p",
    "runs": "runs",
    "feasible": "feasible",
}


def curves(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    for axis, series, found, _ in axis_curves(results):
        if found:
            caption = _caption(found, series, 1 if axis.label else len(results.ranked), results.has_holes)
            if noisy := unsupported_levels(fleet_answer(results.stored), axis, found[0]):
                caption += f" At {listed(noisy)} the search was too short: that is what it found, and not an effect."
            yield Chart(f"axis-{axis.title}", f"Cost against {axis.title}", caption, _figure(axis, found, looks))
            yield _table(axis, found)
    if (count := len(sensitivity_of(results).axes)) > MOST_AXES:
        yield Prose(f"These are the first {MOST_AXES} of {count} axes; results.csv has all.")


def _caption(found: Sequence[Curve], series: Sequence[str], all_series: int, has_holes: bool) -> str:
    unit = found[0].unit
    caption = (
        f"Means with 95% intervals over {unit}s; any other axis is averaged over. Left: only what is feasible at "
        f"every level shown. Right: each {unit} against itself, which takes out the differences between {unit}s."
    )
    if has_holes and len(found) > 1:
        caption += " The left panel keeps to what all these settings were run on, if there is any."
    if any(curve.uneven for curve in found):
        caption += " Some combinations were not run: a change rests on those that were run at both of its levels."
    if missing := [name for name in series if all(curve.series != name for curve in found)]:
        caption += f" Left out, for want of two runs that differ in this alone: {listed(missing)}."
    return caption + (
        f" It is limited to {len(series)} of {all_series:,} settings." if len(series) < all_series else ""
    )


def _table(axis: Axis, found: Sequence[Curve]) -> Table:
    parts = {curve.series: curve.points[list(_COLUMNS)].rename(columns=_COLUMNS) for curve in found}
    frame = pd.concat(parts, names=["setting", "level"]).reset_index()
    changes = dict.fromkeys(("change %", "change from", "change to"), signed)
    formats: Formats = {"corrected p": p_cell, "pairs": whole, **changes}
    same_start = len({curve.reference for curve in found}) == 1
    caption = (
        f"“From” and “to” bound the 95% intervals. Changes are from {axis.name} = {found[0].reference}"
        f"{'' if same_start else ', or from the level that a setting solved most often'}."
    )
    if frame["corrected p"].isna().all():
        frame = frame.drop(columns="corrected p")
    else:
        caption += " The p is Wilcoxon's over instances, with Holm's correction over the levels."
    return Table(f"axis-{axis.title}", f"Cost against {axis.title}", caption, frame, formats)


def _figure(axis: Axis, found: Sequence[Curve], looks: Mapping[str, Look]) -> Figure:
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
    unflatten(grid[1].yaxis, [curve.points["change"].abs().max() for curve in found])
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
