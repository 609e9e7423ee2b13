"""What caution buys: each plan's cost against its simulated chances of trouble, over β."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltsweep.reports.canvas import COLOURS, COST_UNIT, MARKERS, Look, add_legend, panels
from voltsweep.reports.document import Caution, Chart, Finding, Item, Table
from voltsweep.results.ranking import Results
from voltsweep.results.sensitivity import Sensitivity, mean_with_interval
from voltsweep.results.wording import decimal, listed

_BETA = "vary.rules.beta"
_MOST_SERIES = 8
_TROUBLES = {"p_overload": "an overload", "p_flat_battery": "a flat battery", "p_late": "a late arrival"}
_COLUMNS = {
    "total_cost": "planned cost",
    "simulated_cost_mean": "simulated mean",
    "simulated_cost_q95": "95% quantile",
    "p_overload": "overload %",
    "p_flat_battery": "flat battery %",
    "p_late": "late %",
}


def risk(results: Results, sensitivity: Sensitivity, looks: Mapping[str, Look]) -> Iterator[Item]:
    if "p_overload" not in results.runs:
        return
    runs = sensitivity.runs.dropna(subset="p_overload")
    if missing := len(results.feasible) - len(runs):
        yield Caution(f"{missing:,} of the feasible runs have not been simulated yet.")
    axes = [axis for axis in sensitivity.axes if axis.label is None and _BETA not in axis.columns]
    beta = next((axis for axis in sensitivity.axes if axis.label is None and _BETA in axis.columns), None)
    betas, over = (beta.levels, beta.name if len(beta.columns) > 1 else "β") if beta else ([], "β")
    runs = runs.assign(beta=beta.level_of(runs) if beta else "", **{name: 100 * runs[name] for name in _TROUBLES})
    rank = {setting: place for place, setting in enumerate(results.ranked)}
    grouped = runs.groupby([runs["setting"], *(axis.level_of(runs) for axis in axes)], sort=False)
    groups = sorted(grouped, key=lambda group: rank[str(group[0][0])])
    series, styles, one_setting = {}, {}, len({key[0] for key, _ in groups[:_MOST_SERIES]}) == 1
    for number, ((setting, *levels), group) in enumerate(groups[:_MOST_SERIES]):
        case = [f"{axis.name}={level}".removeprefix("variant=") for axis, level in zip(axes, levels, strict=True)]
        name = " ".join([str(setting), *case])
        series[name], styles[name] = _points(group, betas or [""]), looks[str(setting)]
        if axes:  # the variants of one setting must be told apart
            colour = COLOURS[number] if one_setting else styles[name].colour
            styles[name] = styles[name]._replace(colour=colour, marker=MARKERS[number])
    alike = not _complete(groups[0][1]).empty
    yield Finding(_finding(*next(iter(series.items())), over if alike else f"{over}, and with it the instances,"))
    caption = (
        f"{f'Each mark is one {over}, written beside it. ' if betas else ''}A chance is that of at least one such "
        "event in a plan, averaged over seeds and instances; bars are its 95% interval over instances. The simulation "
        "assumes independent draws from triangular distributions."
        f"{' The series were not all run on the same instances and variants.' if results.has_holes else ''}"
        f"{f' These are {_MOST_SERIES} of {len(groups):,} series.' if len(groups) > _MOST_SERIES else ''}"
    )
    yield Chart("risk", f"Cost against risk{f' over {over}' if betas else ''}", caption, _figure(series, styles))
    frame = pd.concat(series, names=["setting", over])[list(_COLUMNS)].rename(columns=_COLUMNS).reset_index()
    caption = "The simulated cost has no price for an overload or a flat battery."
    yield Table("risk", "Cost and risk", caption, frame if betas else frame.drop(columns=over))


def _complete(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs.groupby("instance")["beta"].transform("nunique") == runs["beta"].nunique()]


def _points(runs: pd.DataFrame, betas: list[str]) -> pd.DataFrame:
    """A row per β, over the instances that are feasible at every β if there are any."""
    complete = _complete(runs)
    means = (runs if complete.empty else complete).groupby(["origin", "beta"])[list(_COLUMNS)].mean()
    points = pd.concat([mean_with_interval(means[name].unstack(), name) for name in _COLUMNS], axis=1)
    return points.loc[[beta for beta in betas if beta in points.index]]


def _finding(name: str, points: pd.DataFrame, over: str) -> str:
    first, last = points.iloc[0], points.iloc[-1]
    if len(points) == 1:
        chances = [f"{decimal(first[column], 1)}% for {trouble}" for column, trouble in _TROUBLES.items()]
        return f"In simulation, a plan of {name} has a chance of {listed(chances)}."
    figures = {"total_cost": "the mean planned cost"} | {name: f"the chance of {it}" for name, it in _TROUBLES.items()}
    moves, stays = [], []
    for column, figure in figures.items():
        start, end = (
            f"{decimal(at[column], 1)}%" if column in _TROUBLES else decimal(at[column]) for at in (first, last)
        )
        if start == end:
            stays.append(f"{figure} at {start}")
        else:
            moves.append(f"{figure} from {start} to {end}")
    effects = [f"{verb} {listed(told)}" for verb, told in (("takes", moves), ("leaves", stays)) if told]
    change = "raising" if over == "β" else "changing"
    return f"With {name}, {change} {over} from {first.name} to {last.name} {'. It '.join(effects)}."


def _figure(series: Mapping[str, pd.DataFrame], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(3, height=3.8, sharey=True)
    for axes, (column, trouble) in zip(grid, _TROUBLES.items(), strict=True):
        widest = max(1.0, *(points[[column, f"{column}_high"]].max().max() for points in series.values()))
        widest = min(widest, 100.0)
        for name, points in series.items():
            low, high = (points[f"{column}_{end}"].clip(0, 100) for end in ("low", "high"))
            axes.hlines(points["total_cost"], low, high, color=looks[name].colour, alpha=0.35, linewidth=1.2)
            axes.plot(points[column], points["total_cost"], **looks[name].stroke)
        axes.set(xlim=(-0.05 * widest, 1.16 * widest), xlabel=f"chance of {trouble} (%)")
        axes.set_xticks([tick for tick in axes.get_xticks() if 0 <= tick <= min(100, 1.1 * widest)])
        axes.margins(y=0.08)
    for axes, column in zip(grid, _TROUBLES, strict=True):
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
