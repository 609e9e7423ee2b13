"""Route maps. Importing this module imports matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.errors import VoltsweepWarning
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place
from voltsweep.model.plan import Plan, PricedRoute, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#9a9a00")
_MOST_LABELS = 40
_MOST_PANELS = 16
_PANEL_INCHES = 5.0


def can_be_drawn(problem: Problem) -> bool:
    """Where a matrix gives the distances, places may have no position, or positions of both kinds."""
    places = problem.places.values()
    return all(place.position and place.geographic == problem.depot.geographic for place in places)


def draw_routes(axes: Axes, problem: Problem, part: ZonePlan, *, labels: bool = True, legend: bool = True) -> None:
    """Draw one zone, or the haul. Ids are written beside the places where there are few, if `labels` is on."""
    title = "Haul" if problem.is_haul else _short(problem.name)
    if not can_be_drawn(problem):
        axes.set_axis_off()
        axes.text(0.5, 0.5, f"{title}: no coordinates", ha="center", transform=axes.transAxes, parse_math=False)
        return
    few = len(problem.places) <= _MOST_LABELS
    for number, route in enumerate(part.routes, start=1):
        _draw_route(axes, problem, route, number, named=len(part.routes) <= len(_COLOURS), few=few)
    _draw_places(axes, problem, part)
    if labels and few:
        _write_ids(axes, problem)
    routes = f"{len(part.routes)} route{'' if len(part.routes) == 1 else 's'}"
    verdict = "" if part.feasible else ", infeasible"
    axes.set_title(f"{title}: {routes}, cost {part.total:,.2f}{verdict}", fontsize=10, parse_math=False)
    _frame(axes, problem)
    if legend:
        box = axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=5, columnspacing=1, fontsize=7.5, frameon=False
        )
        for text in box.get_texts():
            text.set_parse_math(False)


def _short(name: str) -> str:
    return " ".join(name.split()) if len(name) <= 30 else f"{name[:29]}…"


def _position(place: Place) -> tuple[float, float]:
    assert place.position is not None
    return place.position


def _draw_route(axes: Axes, problem: Problem, route: PricedRoute, number: int, named: bool, few: bool) -> None:
    colour = _COLOURS[len(axes.lines) % len(_COLOURS)]  # so that zones which share the axes differ too
    path = [_position(problem.places[stop]) for stop in (problem.depot.id, *route.stops, problem.depot.id)]
    label = f"{number}: {_short(route.vehicle)}" if named else None
    x, y = zip(*path, strict=True)
    axes.plot(x, y, color=colour, linewidth=1.4 if few else 0.8, marker="o", markersize=5 if few else 2.5, label=label)
    legs = [(start, end) for start, end in pairwise(path) if start != end]
    for start, end in legs if few else legs[: 1 if named else 0]:
        tail, head = ((start[0] + t * (end[0] - start[0]), start[1] + t * (end[1] - start[1])) for t in (0.54, 0.55))
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.5}
        axes.annotate("", xy=head, xytext=tail, arrowprops=arrow)


def _draw_places(axes: Axes, problem: Problem, part: ZonePlan) -> None:
    def mark(places: Sequence[Place], label: str, **style: Any) -> None:
        if places:
            x, y = zip(*map(_position, places), strict=True)
            axes.plot(x, y, linestyle="none", label=label, **style)

    visited = {stop for route in part.routes for stop in route.stops}
    unused = [station for station in problem.stations if station.id not in visited]
    built = [station for station in problem.stations if station.id in visited]
    mark([problem.depot], "centre" if problem.is_haul else "depot", marker="s", color="black", markersize=8, zorder=4)
    mark(built, "station", marker="^", color="gold", markeredgecolor="black", markersize=9, zorder=5)
    mark(unused, "unused station", marker="^", color="white", markeredgecolor="grey", markersize=7, zorder=1)
    mark([point for point in problem.points if point.id not in visited], "not served", marker="x", color="red")


def _write_ids(axes: Axes, problem: Problem) -> None:
    names: dict[tuple[float, float], dict[str, None]] = {}
    for place in problem.places.values():
        is_load = problem.is_haul and place is not problem.depot
        names.setdefault(_position(place), {})[_short(place.id.rpartition("#")[0] if is_load else place.id)] = None
    halo = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
    for position, here in names.items():
        text = axes.annotate(", ".join(here), position, (0, 7), textcoords="offset points", parse_math=False, bbox=halo)
        text.set(fontsize=7.5, color="#222222", ha="center", in_layout=False, zorder=3)


def _frame(axes: Axes, problem: Problem) -> None:
    latitude = problem.depot.lat
    # A degree of longitude shrinks toward the poles.
    axes.set_aspect(1.0 if latitude is None else 1 / max(0.05, math.cos(math.radians(latitude))), adjustable="datalim")
    axes.set_xlabel("x" if latitude is None else "longitude", fontsize=8)
    axes.set_ylabel("y" if latitude is None else "latitude", fontsize=8)
    axes.margins(0.14)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=7.5)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.spines[["top", "right"]].set_visible(False)


def _figure(plan: Plan, instance: Instance) -> Figure:
    """A panel for each zone and for the haul; where those are too many, all on one."""
    parts = list(zip(problems_of(instance), plan.parts, strict=True))
    panels = len(parts) if len(parts) <= _MOST_PANELS else 1
    columns = panels if panels <= 3 else math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    inches = _PANEL_INCHES * (1.6 if panels == 1 else 1)
    figure = Figure(figsize=(inches * columns, inches * rows + 0.4), layout="constrained")
    grid = [figure.add_subplot(rows, columns, panel + 1) for panel in range(panels)]
    alone = panels == len(parts)
    for position, (problem, part) in enumerate(parts):
        draw_routes(grid[position if alone else 0], problem, part, labels=alone, legend=alone)
    if not alone:
        grid[0].set_title(f"{len(plan.zones)} zones", fontsize=10)
    if len(parts) > 1:
        verdict = "" if plan.feasible else ", infeasible"
        figure.suptitle(f"{_short(plan.instance)}: total cost {plan.total:,.2f}{verdict}", parse_math=False)
    return figure


def map_image(plan: Plan, instance: Instance, image_format: str) -> bytes:
    """The whole plan as `png` or `svg`."""
    buffer = io.BytesIO()
    settings: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "voltsweep", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _figure(plan, instance).savefig(buffer, format=image_format, dpi=150, metadata={"Date": None})
    if image_format == "png" and any("missing from" in str(warning.message) for warning in caught):
        warnings.warn("the map's font lacks some letters; an .svg map shows them", VoltsweepWarning, stacklevel=2)
    return buffer.getvalue()
