"""Write a plan in the form that a file's extension asks for."""

import warnings
from collections.abc import Callable
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.plans.driver_stops import gpx_text
from voltsweep.formats.plans.geojson import geojson_text
from voltsweep.formats.plans.routings import holds_input
from voltsweep.formats.plans.solutions import require_fit_for_solution, solution_text
from voltsweep.formats.plans.svg_map import svg_map
from voltsweep.formats.plans.timetables import timetable_csv, timetable_workbook
from voltsweep.formats.text.files import replace_file, require_writable
from voltsweep.formats.text.pretty_printing import json_text
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place
from voltsweep.model.plan import Plan


def _png_map(plan: Plan, instance: Instance) -> bytes:
    from voltsweep.reports.maps import png_map  # matplotlib is slow to import

    return png_map(plan, instance)


def _sheets(plan: Plan, instance: Instance) -> str:
    from voltsweep.reports.sheets import sheets_html  # and so is jinja2

    return sheets_html(plan, instance)


_WRITERS: dict[str, Callable[[Plan, Instance], str | bytes]] = {
    ".json": lambda plan, _: json_text(plan.to_dict()),
    ".csv": timetable_csv,
    ".xlsx": timetable_workbook,
    ".html": _sheets,
    ".gpx": gpx_text,
    ".geojson": geojson_text,
    ".sol": solution_text,
    ".png": _png_map,
    ".svg": svg_map,
}


def _places(instance: Instance) -> list[Place]:
    places = [place for zone in instance.zones for place in zone.places]
    return [*places, instance.haul.centre] if instance.haul else places


def check_destination(path: Path, instance: Instance) -> None:
    """Refuse a file that `write_plan` could not write, so that no search is wasted."""
    extension = path.suffix.lower()
    require_writable(path)
    if extension not in _WRITERS:
        raise InputError(f"{path}: a plan's form goes by the extension; end the name with one of {', '.join(_WRITERS)}")
    if path.is_file() and holds_input(path, instance):
        raise InputError(f"{path}: this file describes a city, and a plan would replace it; choose another name")
    if extension == ".sol":
        require_fit_for_solution(instance, path)
    if extension == ".gpx" and (flat := next((place for place in _places(instance) if not place.geographic), None)):
        remedy = "give the places lat and lon, or their table its `crs`"
        raise InputError(f"{path}: a navigator needs latitude and longitude, and '{flat.id}' has none; {remedy}")
    if extension in (".geojson", ".png", ".svg"):
        for place in _places(instance):
            if place.position is None:
                raise InputError(f"{path}: a map needs coordinates, and '{place.id}' has none; give it lat and lon")


def write_plan(plan: Plan, instance: Instance, path: Path) -> None:
    """In the form that the extension asks for."""
    check_destination(path, instance)
    if [zone.name for zone in plan.zones] != [zone.name for zone in instance.zones]:
        raise InputError(f"{path}: the plan is for other zones than those of the instance '{instance.name}'")
    extension = path.suffix.lower()
    if extension == ".geojson" and not all(place.geographic for place in _places(instance)):
        message = f"{path} holds x and y, which a web map will take for degrees; give lat and lon to place it on one"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    replace_file(path, _WRITERS[extension](plan, instance))
