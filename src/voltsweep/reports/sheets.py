"""Drivers' sheets: one HTML file that needs no network, with a page to print for each vehicle."""

import math
from collections.abc import Sequence
from importlib.resources import files
from itertools import product
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from voltsweep.formats.plans.driver_stops import DriverRoute, DriverStop, driver_routes
from voltsweep.formats.plans.svg_map import route_map
from voltsweep.model.clock import duration_text
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan
from voltsweep.model.usage import usage_of

# In mm. The page is what both A4 and Letter leave inside their margins, less the heading and some room to spare.
_PAGE_WIDTH, _PAGE_HEIGHT = 190, 238
_LEAST_MAP, _GOOD_MAP, _LARGEST_MAP = 62, 105, 150
_MM_PER_POINT, _PIXELS_PER_MM = 25.4 / 72, 96 / 25.4
_LINE, _PADDING, _LETTER = 1.15, 0.3, 0.54  # of the size of the type
_FIGURES = 25  # letters: the width of the columns beside the stop's


class _Layout(NamedTuple):
    tables: int  # side by side
    points: float  # the size of the type


_LAYOUTS = (
    _Layout(1, 10),
    _Layout(1, 9),
    _Layout(1, 8),
    _Layout(2, 7.5),
    _Layout(2, 7),
    _Layout(2, 6.5),
    _Layout(2, 6),
)
_OVER_SEVERAL_PAGES = _Layout(1, 9)


def sheets_html(plan: Plan, instance: Instance) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files("voltsweep.reports") / "sheets.html.jinja").read_text(encoding="utf-8"))
    return template.render(plan=plan, sheets=list(map(_sheet, driver_routes(plan, instance))))


def _sheet(driven: DriverRoute) -> dict[str, Any]:
    problem, route, stops = driven.problem, driven.route, driven.stops
    places = problem.whereabouts(route.stops)
    has_map = all(place.position and place.geographic == problem.depot.geographic for place in places)
    room = _PAGE_HEIGHT - 5 * (len(driven.violations) + bool(driven.violations))
    choices = [*product([_GOOD_MAP], _LAYOUTS[:-2]), *product([_LEAST_MAP], _LAYOUTS[-3:])]
    fitting = (layout for least, layout in choices if _split(stops, layout)[1] <= room - least * has_map)
    layout = next(fitting, _OVER_SEVERAL_PAGES)
    tables, height = _split(stops, layout)
    map_height = min(_LARGEST_MAP, room - height) if room - height >= _LEAST_MAP else _LARGEST_MAP
    numbers = {stop.place.id: stop.number for stop in stops if stop.number}
    size = (round(_PIXELS_PER_MM * mm) for mm in (_PAGE_WIDTH, map_height))
    usage, metres = usage_of([(problem, route)]), route.distance * problem.units.distance_m
    facts = [
        f"{stops[0].time} to {stops[-1].time} ({duration_text(3600 * usage.hours)})",
        f"stops: {len(numbers):,}",
        f"loads: {usage.trips:,}",
        f"{metres / 1000:,.1f} km",
        *([f"{usage.energy_kwh:,.0f} kWh"] if usage.energy_kwh else []),
        *(
            []
            if usage.lowest_battery_kwh is None
            else [f"lowest battery: {math.floor(usage.lowest_battery_kwh):,} kWh"]
        ),
    ]
    return {
        "title": driven.title,
        "facts": facts,
        "violations": driven.violations,
        "map": Markup(route_map(problem, route, numbers, *size)) if has_map else None,
        "points": layout.points,
        "tables": tables,
        "has_battery": usage.lowest_battery_kwh is not None,
    }


def _split(stops: Sequence[DriverStop], layout: _Layout) -> tuple[list[Sequence[DriverStop]], float]:
    """The stops of each table, and an estimate of the mm that the tallest takes."""
    em = layout.points * _MM_PER_POINT
    letters = _PAGE_WIDTH / layout.tables / (_LETTER * em) - _FIGURES
    lengths = (
        len(" · ".join(filter(None, [stop.place.id, stop.task, stop.window, *stop.notes.values()]))) for stop in stops
    )
    heights = [em * (_PADDING + _LINE * math.ceil(length / letters)) for length in lengths]
    if layout.tables == 1:
        return [stops], sum(heights) + 2 * em
    cut = min(range(1, len(stops)), key=lambda at: abs(sum(heights[:at]) - sum(heights) / 2))
    return [stops[:cut], stops[cut:]], max(sum(heights[:cut]), sum(heights[cut:])) + 2 * em
