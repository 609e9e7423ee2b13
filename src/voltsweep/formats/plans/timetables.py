"""Each vehicle's timetable, as CSV or as an Excel sheet."""

import csv
import io
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import timedelta
from typing import Any

from voltsweep.formats.text.files import spreadsheet_text
from voltsweep.model.clock import clock_text
from voltsweep.model.fields import ALWAYS_OPEN
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place, TimedPlace
from voltsweep.model.plan import BREAK, Plan, PricedRoute, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_MOMENTS = ("arrival", "departure", "earliest", "latest")
_TIMES = (*_MOMENTS, "early", "late")
_COLUMNS = ("zone", "route", "vehicle", "stop", "kind", *_TIMES, "distance", "load_kg", "battery_kwh")
_OPTIONAL_COLUMNS = ("charged_kwh", "x", "y", "lat", "lon", "violation")
_MOST_PAGE_BREAKS = 1000  # Excel's limit is just above


def kind_of(place: Place, problem: Problem) -> str:
    return {"point": "load", "depot": "centre"}[place.kind] if problem.is_haul else place.kind


def notes_by_part(instance: Instance, taken: Collection[str] = ()) -> list[dict[str, dict[str, str]]]:
    """For each zone and the haul, the notes of its places by id. A heading that is `taken` becomes `HEADING (kept)`."""

    def noted(places: Iterable[Place]) -> dict[str, dict[str, str]]:
        return {
            place.id: {f"{name} (kept)" if name in taken else name: text for name, text in place.notes.items()}
            for place in places
            if place.notes
        }

    return [
        *(noted(zone.places) for zone in instance.zones),
        *([noted([instance.haul.centre])] if instance.haul else []),
    ]


def route_rows(problem: Problem, route: PricedRoute) -> Iterator[dict[str, Any]]:
    """The departure, and then each visit."""

    def at(place: Place) -> dict[str, Any]:
        window = (
            {"earliest": place.earliest or None, "latest": place.window[1]} if isinstance(place, TimedPlace) else {}
        )
        position = {"x": place.x, "y": place.y, "lat": place.lat, "lon": place.lon}
        return {"stop": place.id, "kind": kind_of(place, problem), **window, **position}

    vehicle = problem.vehicle_types[route.vehicle]
    battery, (earliest, latest) = vehicle.battery, vehicle.break_.window if vehicle.break_ else ALWAYS_OPEN
    resting = {"stop": BREAK, "kind": BREAK, "earliest": earliest or None, "latest": latest}
    yield {**at(problem.depot), "departure": route.departure, "distance": 0.0, "load_kg": 0.0, "battery_kwh": battery}
    for visit, place in zip(route.timetable, problem.whereabouts(route.stops)[1:], strict=True):
        charged = visit.charged if route.charges is not None else None
        yield {
            **at(place),
            **({} if visit.stop in problem.places else resting),
            "charged_kwh": None if charged is None else round(charged, 3),
            "arrival": visit.arrival,
            "departure": None if visit is route.timetable[-1] else visit.departure,
            "early": visit.early or None,
            "late": visit.late or None,
            "distance": round(visit.distance, 3),
            "load_kg": round(visit.load, 3),
            "battery_kwh": None if visit.battery is None else round(visit.battery, 3),
        }


def _zone_rows(problem: Problem, part: ZonePlan) -> Iterator[dict[str, Any]]:
    broken = defaultdict(list)
    for violation in part.violations:
        broken[violation.route, violation.stop].append(violation.message)
    for number, route in enumerate(part.routes, start=1):
        for row in route_rows(problem, route):
            leaves_depot = row["stop"] == problem.depot.id and row["departure"] is not None
            messages = [] if leaves_depot else broken.pop((number, row["stop"]), [])
            yield {
                "zone": part.name,
                "route": number,
                "vehicle": route.vehicle,
                **row,
                "violation": "; ".join(messages),
            }
    for (_, stop), messages in broken.items():  # such as a point that no route serves
        yield {"zone": part.name, "stop": stop, "violation": "; ".join(messages)}


def _table(plan: Plan, instance: Instance) -> tuple[list[str], list[list[Any]]]:
    """Times are `timedelta` where the instance has clock times."""

    def cell(row: dict[str, Any], column: str) -> Any:
        value = row.get(column)
        if value is None or column not in _TIMES:
            return None if value == "" else value
        seconds = value * instance.units.time_s
        return timedelta(seconds=round(seconds)) if instance.clock_times and seconds < 1e9 else round(value, 4)

    notes = notes_by_part(instance, (*_COLUMNS, *_OPTIONAL_COLUMNS))
    parts = zip(problems_of(instance), plan.parts, notes, strict=True)
    rows = [row | noted.get(row["stop"], {}) for problem, part, noted in parts for row in _zone_rows(problem, part)]
    used = [column for column in _OPTIONAL_COLUMNS if any(row.get(column) not in (None, "") for row in rows)]
    columns = [*_COLUMNS, *used, *dict.fromkeys(name for noted in notes for texts in noted.values() for name in texts)]
    return columns, [[cell(row, column) for column in columns] for row in rows]


def timetable_csv(plan: Plan, instance: Instance) -> str:
    def text(value: Any) -> Any:
        if isinstance(value, timedelta):
            return clock_text(value.total_seconds())
        if isinstance(value, float):
            return repr(value).removesuffix(".0")
        return spreadsheet_text(value) if isinstance(value, str) else value

    columns, rows = _table(plan, instance)
    buffer = io.StringIO()
    csv.writer(buffer).writerows([text(value) for value in row] for row in (columns, *rows))
    content = buffer.getvalue()
    return content if content.isascii() else f"\ufeff{content}"  # without the mark, Excel assumes a code page


def timetable_workbook(plan: Plan, instance: Instance) -> bytes:
    """One sheet, which prints each vehicle on a page of its own."""
    from openpyxl import Workbook
    from openpyxl.styles import Border, Font, Side
    from openpyxl.worksheet.pagebreak import Break

    columns, rows = _table(plan, instance)
    workbook = Workbook()
    sheet = workbook.active
    sheet.title = "Timetable"
    bold, rule = Font(bold=True), Border(top=Side(style="thin"))
    for number, row in enumerate([columns, *rows], start=1):
        new_vehicle = number > 2 and row[:2] != rows[number - 3][:2]
        if new_vehicle and len(sheet.row_breaks) < _MOST_PAGE_BREAKS:
            sheet.row_breaks.append(Break(id=number - 1))
        for position, value in enumerate(row, start=1):
            cell = sheet.cell(number, position, value)
            if isinstance(value, str):
                cell.data_type, cell.number_format = "s", "@"  # else openpyxl stores =1+1 as a formula
            elif isinstance(value, timedelta):
                cell.number_format = "[hh]:mm" if value.days else "hh:mm"
            if number == 1:
                cell.font = bold
            elif new_vehicle:
                cell.border = rule
    for heading, *cells in sheet.columns:
        widest = max((len(cell.value) for cell in cells if isinstance(cell.value, str)), default=0)
        sheet.column_dimensions[heading.column_letter].width = min(60, max(widest, len(heading.value) + 2, 7) + 2)
    sheet.freeze_panes, sheet.print_title_rows, sheet.auto_filter.ref = "A2", "1:1", sheet.dimensions
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()
