"""A curve of cost for each axis that the sweep varies."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from voltsweep.reports.document import Caution, Chart, Finding, Formats, Item, Prose, Table
from voltsweep.reports.palette import Look
from voltsweep.reports.sweep.curve_figure import curve_figure
from voltsweep.reports.wording import count_of, decimal, listed, p_clause, p_text, places_to_show, signed, whole
from voltsweep.studies.analysis.axes import Axis
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.sensitivity import Curve, Sensitivity
from voltsweep.studies.analysis.statistics import ALPHA, fewest_instances

_MOST_CURVES, _MOST_AXES, _MOST_TOLD = 8, 16, 3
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
        title = f"{axis.name} of {axis.label}" if axis.label else axis.name
        if len(axis.columns) > 1:
            yield Caution(
                f"{listed(axis.names)} move together{f' for {axis.label}' if axis.label else ''}, so their effects "
                f"cannot be told apart. They are shown as one axis, {axis.name}."
            )
        series = [axis.label] if axis.label else results.ranked[:_MOST_CURVES]
        moving = [curve for curve in sensitivity.curves(axis, series) if curve.points["runs"].gt(0).sum() > 1]
        if not (found := [curve for curve in moving if curve.paired]):
            if moving:
                yield Caution(
                    f"There is no curve for {title}: no two runs differ in that alone, so its effect cannot be told "
                    "from that of the instance or of other axes."
                )
            continue
        if axis.label is None or len(sensitivity.axes) <= _MOST_TOLD:
            yield from _finding(axis, found[0])
        caption = _caption(found, series, 1 if axis.label else len(results.ranked), results.has_holes)
        yield Chart(f"axis-{title}", f"Cost against {title}", caption, curve_figure(axis, found, looks))
        yield _table(axis, title, found)
    if len(sensitivity.axes) > _MOST_AXES:
        yield Prose(f"These are the first {_MOST_AXES} of {len(sensitivity.axes)} axes; results.csv has all.")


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


def _finding(axis: Axis, curve: Curve) -> Iterator[Item]:
    others = curve.points.drop(index=curve.reference)
    if lost := list(others.index[(others["runs"] > 0) & (others["feasible"] == 0)]):
        yield Finding(f"{curve.series} found no feasible plan where {axis.name} is {listed(lost)}.")
    others = others.dropna(subset="change")
    if others.empty:
        return
    start = f"{axis.name} = {curve.reference}"
    if not others["differing"].any():
        yield Finding(
            f"The plans of {curve.series} cost exactly the same at {listed(list(others.index))} as at {start}."
        )
        return
    told = dict.fromkeys([others["change"].abs().idxmax(), others.index[-1]]) if axis.numeric else others.index
    changes = [_change(str(level), others.loc[str(level)], curve, len(others)) for level in told]
    yield Finding(f"Compared with {start}, the plans of {curve.series} cost {listed(changes, _MOST_TOLD)}.")


def _change(level: str, point: Any, curve: Curve, tests: int) -> str:
    change, pairs, differing = round(point["change"], 9), int(point["change_n"]), int(point["differing"])
    if not differing:
        return f"exactly the same at {level}"
    places = places_to_show(change, point["change_low"], point["change_high"])
    size = f"{decimal(abs(change), places)}% {'more' if change > 0 else 'less'}" if change else "the same on average"
    ends = [signed(point[end], places) for end in ("change_low", "change_high")]
    interval = f"95% interval {ends[0]} to {ends[1]}%; " if pairs > 1 else ""
    if curve.unit == "seed":
        verdict = "on this one instance"
    elif point["p"] >= ALPHA and differing < fewest_instances(tests):
        among = f", of which {differing:,} changed" if differing < pairs else ""
        verdict = f"too little data to tell, with {count_of(pairs, 'instance')}{among}"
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
