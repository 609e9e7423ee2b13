"""The waste-collection files of Kim, Kim and Sahoo (2006), in miles and hours."""

import re
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Line, Vehicles
from voltsweep.formats.tables.options import METRES
from voltsweep.formats.text.quantities import is_number
from voltsweep.formats.text.validation import Row

_FEET_PER_MILE, _SECONDS_PER_HOUR = 5280, 3600
_LUNCH_STARTS = [11, 12]
_FIRST_LINES = 20
# In the published order, each with the letters by which its comment or its heading is known.
_PARAMETERS = {
    "capacity": "capacity",
    "yards per day": "yardage",
    "stops per day": "stops",
    "lunch": "lunch",
    "speed": "speed",
}
_COLUMNS = {
    "id": ("Stop_ID", "stopid"),
    "x": ("X", "xfeet"),
    "y": ("Y", "yfeet"),
    "window.0": ("Early_St_Time", "early"),
    "window.1": ("Late_St_Time", "late"),
    "service": ("Service_Time", "vicetime"),
    "waste": ("Load", "load"),
    "type": ("Stop_Type", "stoptype"),
}
_DEPOT, _POINT, _TIP = 0, 1, 2


def _letters(line: Line) -> str:
    return re.sub("[^a-z]", "", "".join(line.cells)[:1000].lower())


def _is_header(line: Line) -> bool:
    return all(word in _letters(line) for word in ("stopid", "xfeet", "stoptype"))


def _is_stop(line: Line) -> bool:
    return sum(map(is_number, line.words[:20])) >= len(_COLUMNS) - 2


def is_kim(file: BenchmarkFile) -> bool:
    first = file.lines[:_FIRST_LINES]
    return any(_is_header(line) or "totalyardageallowed" in _letters(line) for line in first)


def read_kim(file: BenchmarkFile) -> dict[str, Any]:
    header = next(filter(_is_header, file.lines[:_FIRST_LINES]), None)
    first_stop = next((at for at, line in enumerate(file.lines) if _is_stop(line)), len(file.lines))
    end = file.lines.index(header) if header else first_stop
    vehicle, fields = _vehicle(file, file.lines[:end]), _fields(file, header)
    stops: dict[float, list[Row]] = {_DEPOT: [], _POINT: [], _TIP: []}
    odd_times: list[str] = []
    for line in file.lines[end + bool(header) :]:
        stop = _stop(file, line, fields, odd_times)
        if (kind := stop.pop("type")) not in stops:
            raise InputError(f"{stop.place('type')}: {kind:g} is no type; write 0 (depot), 1 (stop) or 2 (landfill)")
        if kind != _POINT:
            del stop["waste"]  # 9999, for no limit
        stops[kind].append(stop)
    if odd_times:
        file.warn(f"minutes past 59 run into the next hour, so that 875 is 9:15. See {', '.join(odd_times[:5])}.")
    if len(stops[_DEPOT]) != 1:
        raise InputError(f"{file.path}: it has {len(stops[_DEPOT])} depots (type 0); it needs exactly one")
    if not stops[_TIP]:
        raise InputError(f"{file.path}: it has no landfill (type 2); it needs at least one")
    fleet = [Vehicles(vehicle, None)]
    city = file.city({"metric": "manhattan"}, fleet, stops[_DEPOT][0], stops[_POINT], tips=stops[_TIP])
    return {**city, "units": {"distance_m": METRES["mi"], "time_s": _SECONDS_PER_HOUR}, "clock_times": True}


def _vehicle(file: BenchmarkFile, lines: list[Line]) -> dict[str, Any]:
    """A line is known by its comment, or else by its position."""
    given: dict[str, float] = {}
    numbered = [(line, text) for line in lines if is_number(text := line.words[0].partition("//")[0])]
    for position, (line, text) in enumerate(numbered):
        named = [name for name, word in _PARAMETERS.items() if word in _letters(line)]
        name = next(iter(named or list(_PARAMETERS)[position:]), None)
        if name is None or name in given:
            file.refuse(line, f"the lines above the stops give each of these once: {', '.join(_PARAMETERS)}")
        given[name] = file.number(line, text, name)
    if missing := [name for name in _PARAMETERS if name not in given]:
        raise InputError(f"{file.path}: it lacks a line above the stops for: {', '.join(missing)}")
    lunch = {"duration": given["lunch"] / _SECONDS_PER_HOUR, "window": _LUNCH_STARTS}
    return {
        "capacity": given["capacity"],
        "speed": given["speed"],
        "day_load": given["yards per day"],
        "day_points": given["stops per day"],
        "break": lunch if given["lunch"] else None,
    }


def _fields(file: BenchmarkFile, header: Line | None) -> list[str]:
    """In the order of the file's columns."""
    if header is None:
        return list(_COLUMNS)
    starts = {field: _letters(header).find(letters) for field, (_, letters) in _COLUMNS.items()}
    if missing := [_COLUMNS[field][0] for field, start in starts.items() if start < 0]:
        file.refuse(header, f"the header has no column for {', '.join(missing)}")
    return sorted(starts, key=starts.__getitem__)


def _stop(file: BenchmarkFile, line: Line, fields: list[str], odd_times: list[str]) -> Row:
    headings = {field: _COLUMNS[field][0] for field in fields}
    if len(line.words) != len(fields):
        file.refuse(
            line,
            f"{' '.join(line.words)[:80]!r} has {len(line.words)} values, but a stop needs {len(fields)}: "
            f"{', '.join(headings.values())}. Mend the line, or remove it.",
        )
    texts = dict(zip(fields, line.words, strict=True))
    value = {field: file.number(line, text, headings[field]) for field, text in texts.items() if field != "id"}

    def hours(field: str) -> float:
        whole, minutes = divmod(value[field], 100)
        if not minutes.is_integer():
            file.refuse(line, f"{texts[field]} under {headings[field]} is no time of day; write it as in 1630")
        if minutes >= 60:  # a published file has some
            odd_times.append(f"{texts[field]} on line {line.number}")
        return whole + minutes / 60

    stop = {
        "id": texts["id"],
        "x": value["x"] / _FEET_PER_MILE,
        "y": value["y"] / _FEET_PER_MILE,
        "window": [hours("window.0"), hours("window.1")],
        "service": value["service"] / _SECONDS_PER_HOUR,
        "waste": value["waste"],
        "type": value["type"],
    }
    return file.row(line, headings, stop)
