"""Write a plan in the form that a file's extension asks for."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.plans.geojson import geojson_text
from voltsweep.formats.plans.routings import solution_text, solution_vehicle
from voltsweep.formats.plans.timetables import timetable_csv, timetable_workbook
from voltsweep.formats.tables.columns import header_score
from voltsweep.formats.tables.grids import read_grids
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.text.documents import read_document
from voltsweep.formats.text.files import replace_file, require_writable
from voltsweep.formats.text.pretty_printing import json_text
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place
from voltsweep.model.plan import Plan


def _map(plan: Plan, instance: Instance, image_format: str) -> bytes:
    from voltsweep.reports.maps import map_image  # matplotlib is slow to import

    return map_image(plan, instance, image_format)


_WRITERS: dict[str, Callable[[Plan, Instance], str | bytes]] = {
    ".json": lambda plan, _: json_text(plan.to_dict()),
    ".csv": timetable_csv,
    ".xlsx": timetable_workbook,
    ".geojson": geojson_text,
    ".sol": solution_text,
    ".png": lambda plan, instance: _map(plan, instance, "png"),
    ".svg": lambda plan, instance: _map(plan, instance, "svg"),
}


def _places(instance: Instance) -> list[Place]:
    places = [place for zone in instance.zones for place in (zone.depot, *zone.points, *zone.stations)]
    return [*places, instance.haul.centre] if instance.haul else places


def _holds_input(path: Path, instance: Instance) -> bool:
    """Whether the file is an instance, or a table or matrix of one: `--out bins.csv` must not cost a user the bins."""
    ids = {place.id for place in _places(instance)} | {zone.name for zone in instance.zones}

    def score(cells: list[str]) -> int:
        is_matrix = len(ids.intersection(cells)) >= max(2, len(cells) - 1)
        return header_score(cells, ()) + is_matrix

    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() == ".json":
            document = read_document(path)
            return isinstance(document, dict) and bool(document.keys() & {"vehicle_types", "distances", "rows"})
        if path.suffix.lower() in (".csv", ".xlsx"):
            grids = read_grids(TableFile.model_construct(file=str(path)), score).values()
            return any(grid.score and "arrival" not in grid.header for grid in grids)
    return False


def check_destination(path: Path, instance: Instance) -> None:
    """Refuse a file that `write_plan` could not write, so that no search is wasted."""
    extension = path.suffix.lower()
    require_writable(path)
    if extension not in _WRITERS:
        raise InputError(f"{path}: a plan's form goes by the extension; end the name with one of {', '.join(_WRITERS)}")
    if path.is_file() and _holds_input(path, instance):
        raise InputError(f"{path}: this file describes a city, and a plan would replace it; choose another name")
    if extension == ".sol":
        solution_vehicle(instance, path)
    if extension in (".geojson", ".png", ".svg"):
        for place in _places(instance):
            if place.position is None:
                raise InputError(f"{path}: a map needs coordinates, and '{place.id}' has none; give it lat and lon")


def write_plan(plan: Plan, instance: Instance, path: Path) -> None:
    """As JSON, a timetable (.csv, .xlsx), GeoJSON, a VRPLIB .sol or a map (.png, .svg)."""
    check_destination(path, instance)
    if [zone.name for zone in plan.zones] != [zone.name for zone in instance.zones]:
        raise InputError(f"{path}: the plan is for other zones than those of the instance '{instance.name}'")
    extension = path.suffix.lower()
    if extension == ".geojson" and not all(place.geographic for place in _places(instance)):
        message = f"{path} holds x and y, which a web map will take for degrees; give lat and lon to place it on one"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    replace_file(path, _WRITERS[extension](plan, instance))
