"""Where the two methods looked: Taguchi's grid over Optuna's trials, and cost against effort."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from voltsweep.reports.canvas import COLOURS, GREY, INK, legend_below, panels, plain_log_ticks, wrapped
from voltsweep.reports.document import Chart, Item
from voltsweep.reports.tuning.scores import METHODS, NAMES, RESPONSE, ceiling_for, standing, value_text
from voltsweep.reports.tuning.trials import tried_settings
from voltsweep.results.tuning import (
    ParetoPoint,
    Scored,
    TuningFindings,
)

_MOST_PARAMETERS = 3
_MOST_DECADES_IN_DETAIL = 1.6
_CHOICES: dict[str, dict[str, Any]] = {
    "default": {"marker": "D", "markersize": 15, "markeredgecolor": GREY},
    "taguchi": {"marker": "s", "markersize": 16, "markeredgecolor": METHODS["taguchi"].colour},
    "optuna": {"marker": "o", "markersize": 17, "markeredgecolor": COLOURS[1]},
}
_RING: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "none", "markeredgewidth": 2}


def overlay(findings: TuningFindings) -> Iterator[Item]:
    rows = findings.taguchi.rows if findings.taguchi else []
    scores: dict[str, Sequence[Scored]] = {"optuna": tried_settings(findings), "taguchi": rows}
    if all(scores.values()):
        ceiling, remark = ceiling_for([score.mean for found in scores.values() for score in found])
        caption = "Darker is better. Optuna's trials have the colour of the model's estimate, where there is one. "
        caption += f"A parameter that a method did not tune, or that is not active, is drawn at its default.{remark}"
        yield Chart("grid-over-trials", "Taguchi's grid over Optuna's trials", caption, _map(findings, scores, ceiling))
    if findings.budget is None and any(scores.values()):
        ceiling, remark = ceiling_for([point.mean for point in findings.pareto])
        caption = "With no budget, more work can hardly lose. No setting beats one on the line for less work. "
        caption += f"Only settings that ran on every training instance equally often are drawn.{remark}"
        yield Chart("cost-against-effort", "Cost against effort", caption, _front(findings.pareto, ceiling))


def _map(findings: TuningFindings, scores: dict[str, Sequence[Scored]], ceiling: float) -> Figure:
    defaults, search = findings.defaults, findings.optuna
    assert search and findings.taguchi
    shared = [name for name in findings.taguchi.levels if name in search.space]
    names = sorted(shared if len(shared) > 1 else defaults, key=lambda name: -search.importances.get(name, 0))
    names = [name for name in defaults if name in names[:_MOST_PARAMETERS]]
    pairs = list(itertools.combinations(names, 2)) or [(names[0], RESPONSE)]
    points = {
        method: [defaults | score.params | {RESPONSE: min(standing(score), ceiling)} for score in found]
        for method, found in scores.items()
    }
    best = {"default": defaults, "optuna": search.best, "taguchi": findings.taguchi.best}
    chosen = {method: defaults | params for method, params in best.items() if params}
    every = [point for found in points.values() for point in found]
    means = [point[RESPONSE] for point in every]
    colours = ScalarMappable(Normalize(min(means), max(*means, min(means) + 0.01)), "viridis")
    figure, grid = panels(len(pairs), 5.0 if len(pairs) == 1 else 3.4)
    for axes, pair in zip(grid, pairs, strict=True):
        scales = [_Scale(name, [*every, *chosen.values()], search.space.get(name)) for name in pair]
        for method, found in points.items():
            fills = colours.to_rgba(np.array([point[RESPONSE] for point in found]))
            edge = INK if method == "taguchi" else "white"
            x, y = (scale.places(found) for scale in scales)
            size = 62 if method == "taguchi" or len(found) < 60 else 26
            axes.scatter(x, y, size, fills, marker=METHODS[method].marker, edgecolors=edge, linewidths=0.7, zorder=3)
        for method, params in chosen.items() if RESPONSE not in pair else ():
            axes.plot(*(scale.places([params]) for scale in scales), zorder=4, **_RING, **_CHOICES[method])
        for scale, direction in zip(scales, "xy", strict=True):
            scale.dress(axes, direction, is_short=direction == "x" and len(pairs) > 1)
    figure.colorbar(colours, ax=grid, label=RESPONSE, aspect=30, pad=0.02)
    keys = {
        label: Line2D([], [], color=GREY, marker=METHODS[method].marker, linestyle="none")
        for method, label in (("taguchi", "Taguchi's rows"), ("optuna", "Optuna's trials"))
    }
    for method in chosen if RESPONSE not in pairs[0] else ():
        label = "defaults" if method == "default" else f"{NAMES[method]}'s choice"
        keys[label] = Line2D([], [], **_RING, **_CHOICES[method])
        keys[label].set_markersize(9)
    legend_below(figure, list(keys.values()), list(keys))
    return figure


class _Scale:
    """One parameter along one axis. Values that are not all numbers stand side by side."""

    def __init__(self, name: str, points: Sequence[dict[str, Any]], searched: Any) -> None:
        values = [point[name] for point in points if name in point]
        self._name, self._numeric = name, all(type(value) in (int, float) for value in values)
        self._levels = sorted(set(map(value_text, values)))
        self._log = self._numeric and isinstance(searched, dict) and searched.get("log") and min(values) > 0

    def places(self, points: Sequence[dict[str, Any]]) -> list[float]:
        values = [point[self._name] for point in points]
        return values if self._numeric else [self._levels.index(value_text(value)) for value in values]

    def dress(self, axes: Axes, direction: str, is_short: bool) -> None:
        axis = axes.xaxis if direction == "x" else axes.yaxis
        axis.set_label_text(wrapped(self._name, 32, 2))
        axes.margins(0.09)
        if self._log:
            axes.set(**{f"{direction}scale": "log"})
            plain_log_ticks(axis)
            if is_short and np.ptp(np.log10(axis.get_view_interval())) > _MOST_DECADES_IN_DETAIL:
                axis.set_major_locator(LogLocator(numticks=5))
        elif not self._numeric:
            axis.set_ticks(range(len(self._levels)), [wrapped(level, 12, 2) for level in self._levels])


def _front(points: Sequence[ParetoPoint], ceiling: float) -> Figure:
    def places(found: Sequence[ParetoPoint]) -> tuple[list[float], list[float]]:
        return [max(point.evaluations, 1) for point in found], [min(point.mean, ceiling) for point in found]

    figure, (axes,) = panels()
    front = sorted((point for point in points if point.on_front), key=lambda point: point.evaluations)
    axes.step(*places(front), where="post", color=INK, linewidth=1, label="the front")
    for method, look in reversed(METHODS.items()):
        if found := [point for point in points if point.source == method]:
            axes.plot(*places(found), alpha=0.85, label=NAMES[method], **look.dot)
    axes.set(xscale="log", xlabel="evaluations per solve", ylabel=RESPONSE)
    plain_log_ticks(axes.xaxis)
    legend_below(figure, *axes.get_legend_handles_labels())
    return figure
