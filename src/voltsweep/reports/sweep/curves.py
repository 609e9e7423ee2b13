"""A curve of cost for each axis that the sweep varies."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from voltsweep.reports.canvas import COST_UNIT, add_legend, compact, panels, wrapped
from voltsweep.reports.document import Chart, Finding, Formats, Item, Prose, Table
from voltsweep.reports.palette import GREY, Look
from voltsweep.reports.wording import count_of, decimal, listed, p_clause, p_text, signed, whole
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.sensitivity import Axis, Curve, Sensitivity
from voltsweep.studies.analysis.statistics import ALPHA, fewest_instances

_MOST_CURVES, _MOST_AXES, _MOST_TICKS, _MOST_BARS, _MOST_TOLD = 8, 16, 9, 15, 3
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


def curves(results: Results, sensitivity: Sensitivity, looks: Mapping[str, Look]) -> Iterator[Item]:
    for axis in sensitivity.axes[:_MOST_AXES]:
        series = [axis.label] if axis.label else results.ranked[:_MOST_CURVES]
        found = [curve for name in series if (curve := sensitivity.curve(axis, name))]
        if not found or found[0].points["runs"].gt(0).sum() < 2:
            continue
        title = f"{axis.name} of {axis.label}" if axis.label else axis.name
        if axis.label is None or len(sensitivity.axes) <= _MOST_TOLD:
            yield from _finding(axis, found[0])
        unit = found[0].unit
        caption = (
            f"Means with 95% intervals over {unit}s; any other axis is averaged over. Left: only what is feasible at "
            f"every level shown. Right: each {unit} against itself, which takes out the differences between {unit}s."
        )
        yield Chart(f"axis-{title}", f"Cost against {title}", caption, _figure(axis, found, looks))
        yield _table(axis, title, found)
    if len(sensitivity.axes) > _MOST_AXES:
        yield Prose(f"These are the first {_MOST_AXES} of {len(sensitivity.axes)} axes; results.csv has all.")


def _finding(axis: Axis, curve: Curve) -> Iterator[Item]:
    others = curve.points.drop(index=curve.reference)
    if lost := list(others.index[(others["runs"] > 0) & (others["feasible"] == 0)]):
        yield Finding(f"{curve.series} found no feasible plan where {axis.name} is {listed(lost)}.")
    others = others.dropna(subset="change")
    if others.empty:
        return
    told = dict.fromkeys([others["change"].abs().idxmax(), others.index[-1]]) if axis.numeric else others.index
    changes = [_change(str(level), others.T[level], curve, len(others)) for level in told]
    start = f"{axis.name} = {curve.reference}"
    yield Finding(f"Compared with {start}, the plans of {curve.series} cost {listed(changes, _MOST_TOLD)}.")


def _change(level: str, point: "pd.Series[float]", curve: Curve, tests: int) -> str:
    change, pairs = point["change"], int(point["change_n"])
    size = f"{decimal(abs(change))}% {'more' if change > 0 else 'less'}" if round(change, 2) else "the same"
    interval = f"95% interval {signed(point['change_low'])} to {signed(point['change_high'])}%; " if pairs > 1 else ""
    if curve.unit == "seed":
        verdict = "on this one instance"
    elif pairs < fewest_instances(tests):
        verdict = f"too little data to tell, with {count_of(pairs, 'instance')}"
    else:
        verdict = p_clause(point["p"]) + ("" if point["p"] < ALPHA else ", which could be chance")
    return f"{size} at {level} ({interval}{verdict})"


def _table(axis: Axis, title: str, found: Sequence[Curve]) -> Table:
    parts = {curve.series: curve.points[list(_COLUMNS)].rename(columns=_COLUMNS) for curve in found}
    frame = pd.concat(parts, names=["setting", "level"]).reset_index()
    changes = dict.fromkeys(("change %", "change from", "change to"), signed)
    formats: Formats = {"corrected p": p_text, "pairs": whole, **changes}
    same_start = len({curve.reference for curve in found}) == 1
    caption = (
        f"“From” and “to” bound the 95% intervals. Changes are from {axis.name} = {found[0].reference}"
        f"{'' if same_start else ', or from the level that a setting solved most often'}."
    )
    if frame["corrected p"].isna().all():
        frame = frame.drop(columns="corrected p")
    else:
        caption += " The p is Wilcoxon's over instances, with Holm's correction over the levels."
    return Table(f"axis-{title}", f"Cost against {title}", caption, frame, formats)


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
    unit = _UNITS.get(axis.name.rpartition(".")[2])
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
    axes.set_xticks(places[::step], [compact(place) for place in places[::step]])
