"""Route maps for the report and for PNG files. Importing this module imports matplotlib."""

import io
import math
import warnings
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.plans import map_layout as layout
from voltsweep.formats.plans.map_layout import MOST_LABELS
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, PricedRoute, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_PANEL_INCHES = 5.0
_LEGEND_POINTS, _MOST_LEGEND_COLUMNS = 7.5, 5
_DEPOT: dict[str, Any] = {"marker": "s", "color": "black", "markersize": 8, "zorder": 4}
_MARKS: dict[str, dict[str, Any]] = {
    "depot": _DEPOT,
    "centre": _DEPOT,
    "station": {"marker": "^", "color": "gold", "markeredgecolor": "black", "markersize": 9, "zorder": 5},
    "unused station": {"marker": "^", "color": "white", "markeredgecolor": "grey", "markersize": 7, "zorder": 1},
    "tip": {"marker": "D", "color": "saddlebrown", "markeredgecolor": "black", "markersize": 7, "zorder": 5},
    "unused tip": {"marker": "D", "color": "white", "markeredgecolor": "grey", "markersize": 6, "zorder": 1},
    "break": {"marker": "o", "color": "black", "markerfacecolor": "none", "markersize": 13, "zorder": 6},
    "not served": {"marker": "x", "color": "red"},
}


def draw_routes(
    axes: Axes, problem: Problem, part: ZonePlan, *, labels: bool = True, legend: bool = True, size: float = 1.0
) -> None:
    """Draw one zone, or the haul. Ids are written beside the places where there are few, if `labels` is on."""
    title = layout.part_title(problem, part)
    if not layout.can_be_drawn(problem):
        axes.set_axis_off()
        axes.text(0.5, 0.5, title, ha="center", transform=axes.transAxes, parse_math=False)
        return
    few, names = len(problem.places) <= MOST_LABELS, layout.legend_routes(part)
    for number, route in enumerate(part.routes, start=1):
        badge = number if legend and not few and len(part.routes) > 1 else None
        _draw_route(axes, problem, route, names.get(number), badge, few, size)
    for kind, places in layout.landmarks(problem, part).items():
        x, y = zip(*map(layout.position, places), strict=True)
        [marks] = axes.plot(x, y, linestyle="none", label=kind, **_MARKS[kind])
        marks.set(markersize=size * marks.get_markersize(), markeredgewidth=size)
    if labels and few:
        _write_ids(axes, problem)
    axes.set_title(title, fontsize=10, parse_math=False)
    _frame(axes, problem)
    if legend:
        _add_legend(axes)


def _draw_route(
    axes: Axes, problem: Problem, route: PricedRoute, label: str | None, badge: int | None, few: bool, size: float
) -> None:
    colour, dashes = layout.route_look(len(axes.lines))  # so that zones which share the axes differ too
    path = layout.path_of(problem, route)
    x, y = zip(*path, strict=True)
    width, dots = (size * 1.4, size * 5) if few else (size * 0.9, size * 2.5)
    style: dict[str, Any] = {"color": colour, "linewidth": width, "linestyle": (0, dashes) if dashes else "-"}
    axes.plot(x, y, marker="o", markersize=dots, markeredgewidth=size, label=label, **style)
    if badge:
        ring = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": colour, "linewidth": 0.8}
        text = axes.text(*layout.badge_position(path), str(badge), bbox=ring, ha="center", va="center", zorder=7)
        text.set(fontsize=6.5, fontweight="bold", color=colour, in_layout=False)
    legs = [(start, end) for start, end in pairwise(path) if start != end]
    for start, end in legs if few else legs[: 1 if label else 0]:
        tail, head = ((start[0] + t * (end[0] - start[0]), start[1] + t * (end[1] - start[1])) for t in (0.54, 0.55))
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.5}
        axes.annotate("", xy=head, xytext=tail, arrowprops=arrow)


def _write_ids(axes: Axes, problem: Problem) -> None:
    halo = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
    for position, names in layout.ids_by_position(problem).items():
        text = axes.annotate(names, position, (0, 7), textcoords="offset points", parse_math=False, bbox=halo)
        text.set(fontsize=7.5, color="#222222", ha="center", in_layout=False, zorder=3)


def _frame(axes: Axes, problem: Problem) -> None:
    geographic = problem.depot.geographic
    axes.set_aspect(1 / layout.width_of_a_step_east(problem), adjustable="datalim")
    axes.set_xlabel("longitude" if geographic else "x", fontsize=8)
    axes.set_ylabel("latitude" if geographic else "y", fontsize=8)
    axes.margins(0.14)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=7.5)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.spines[["top", "right"]].set_visible(False)


def _add_legend(axes: Axes, only: Collection[str] | None = None) -> None:
    """Under the axis's label, in as many columns as keep it clear of the next panel's."""
    entries = {str(line.get_label()): line for line in axes.lines if not str(line.get_label()).startswith("_")}
    entries = {label: line for label, line in entries.items() if only is None or label in only}
    room = axes.get_window_extent().width
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    spacing: dict[str, Any] = {"borderaxespad": 4, "columnspacing": 1, "handlelength": 2.6, "handletextpad": 0.5}
    for columns in range(_MOST_LEGEND_COLUMNS, 0, -1):
        box = axes.legend(
            entries.values(), entries, ncols=columns, fontsize=_LEGEND_POINTS, frameon=False, **place, **spacing
        )
        for text in box.get_texts():
            text.set_parse_math(False)
        if box.get_window_extent().width <= room:
            return


def _figure(plan: Plan, instance: Instance) -> Figure:
    parts = list(zip(problems_of(instance), plan.parts, strict=True))
    panels = layout.panels_for(len(parts))
    columns = panels if panels <= 3 else math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    inches = _PANEL_INCHES * (1.6 if panels == 1 else 1)
    figure = Figure(figsize=(inches * columns, inches * rows + 0.4), layout="constrained")
    grid = [figure.add_subplot(rows, columns, panel + 1) for panel in range(panels)]
    alone, shared_size = panels == len(parts), layout.mark_size([problem for problem, _ in parts])
    for position, (problem, part) in enumerate(parts):
        size = layout.mark_size([problem]) if alone else shared_size
        draw_routes(grid[position if alone else 0], problem, part, labels=alone, legend=alone, size=size)
    if not alone:
        grid[0].set_title(f"{len(plan.zones)} zones", fontsize=10)
        _add_legend(grid[0], only=_MARKS)
    if len(parts) > 1:
        figure.suptitle(layout.plan_title(plan), parse_math=False)
    return figure


def png_map(plan: Plan, instance: Instance) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"text.usetex": False}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _figure(plan, instance).savefig(buffer, format="png", dpi=150)
    if any("missing from" in str(warning.message) for warning in caught):
        warnings.warn("the map's font lacks some letters; an .svg map shows them", VoltsweepWarning, stacklevel=2)
    return buffer.getvalue()
