"""What the headings of a table of points or stations mean."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.text.times import SECONDS

_THING = "(bin|point|stop|site|station|cust|customer|node|container|location|string)"
_NUMBER = "(id|no|nr|num|number|code)"
# Patterns for a heading without its spaces. A later one counts only in a table with no column of an earlier one.
_NAMES = {
    "id": ("id", _THING + _NUMBER, f"{_NUMBER}|identifier|#", f"{_THING}?name|label", _THING),
    "zone": ("zone(name|id)?",),
    "x": ("x(co?ord(inate)?|pos)?|(co?ord|pos)x|easting",),
    "y": ("y(co?ord(inate)?|pos)?|(co?ord|pos)y|northing",),
    "lat": ("(gps)?lat(itude)?",),
    "lon": ("(gps)?(lon|lng|long|longitude)",),
    "elevation": ("elevation|elev|altitude", "alt|z"),
    "earliest": (
        "(earliest|ready|open|opens|opening)(time|at|from|arrival|start)?|(tw|window|timewindow)(start|open|from|early)",
        "(start|from|early)(time)?",
    ),
    "latest": (
        "(latest|due|close|closes|closing|deadline)(time|date|at|arrival|start)?|openuntil"
        "|(tw|window|timewindow)(end|close|to|late)",
        "(end|to|until|late)(time)?",
    ),
    "window": ("(time)?window|open(ing)?hours", "hours"),
    "service": ("service(time|duration)?|stop(time|duration)|dwell(time)?", "duration"),
    "class": ("waste(class|type)|class",),
    "waste": ("(total)?(waste|demand)(amount|total|weight)?", "amount|quantity|qty|weight|load|kg"),
}
_PATTERNS = [(field, rank, re.compile(name)) for field, names in _NAMES.items() for rank, name in enumerate(names)]
_CORNERS = {
    **dict.fromkeys(("low", "lo", "min", "minimum", "lower"), 0),
    **dict.fromkeys(("mid", "middle", "mode", "likely", "typical"), 1),
    **dict.fromkeys(("high", "hi", "max", "maximum", "upper"), 2),
}
KILOGRAMS = {"kg": 1.0, "g": 0.001, "lb": 0.45359237, "lbs": 0.45359237, **dict.fromkeys(("t", "tonne", "tonnes"), 1e3)}
METRES_UP = {"m": 1.0, "metres": 1.0, "meters": 1.0, "ft": 0.3048, "feet": 0.3048}
_OTHER_UNITS = ("l", "litres", "liters", "m3", "tons", "percent", "pct")
_CLOCK_UNITS = ("hhmm", "hmm", "hhmmss", "24h", "time", "clock", "local")
_TIME_FIELDS = ("earliest", "latest", "window", "service")
STATION_FIELDS = ("id", "zone", "x", "y", "lat", "lon", "elevation")


class Meaning(NamedTuple):
    field: str
    rank: int = 0
    unit: str | None = None
    waste_class: str | None = None
    corner: int = 1  # low, middle or high


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|#", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))


def _named(words: list[str], unit: str | None) -> Meaning | None:
    letters = "".join(words).lower()
    return next((Meaning(field, rank, unit) for field, rank, name in _PATTERNS if name.fullmatch(letters)), None)


def _units_of(field: str) -> Collection[str]:
    """Empty where a unit changes nothing."""
    if field in _TIME_FIELDS:
        return (*SECONDS, *_CLOCK_UNITS)
    return {"waste": (*KILOGRAMS, *_OTHER_UNITS), "elevation": tuple(METRES_UP)}.get(field, ())


def meaning_of(heading: str, classes: Collection[str] = ()) -> Meaning | None:
    heading = unicodedata.normalize("NFKC", heading[:200])
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\W*$", heading)
    words = _words(heading[: bracket.start()] if bracket else heading)
    unit = re.sub(r"^in |[\s.:]", "", bracket[1].lower()) if bracket else None
    if not bracket and words and not _named(words, None):  # a unit may also be the last word, as in service_min
        rest, last = words[: -2 if words[-2:-1] == ["in"] else -1], words[-1].lower()
        named = _named(rest, last)
        if named and last in _units_of(named.field):
            return named
        if rest and last in KILOGRAMS and len(last) > 1 and last not in classes:
            words, unit = rest, last
    if bracket and unit not in _units_of("waste") and (unit in _CORNERS or _known_class(_words(bracket[1]), classes)):
        return _waste(words + _words(bracket[1]), None, classes) or _named(words, unit)
    return _named(words, unit) or _waste(words, unit, classes)


def _known_class(words: list[str], classes: Collection[str]) -> str | None:
    letters = "".join(words).lower().removeprefix("class")
    same = (name for name in classes if "".join(_words(name)).lower() == letters)
    return next(same, letters if letters.isdecimal() else None)


def _waste(words: list[str], unit: str | None, classes: Collection[str]) -> Meaning | None:
    """As in `waste low`, `waste_2_high`, `glass waste`, or `glass` where a vehicle type has that class."""
    corners = [_CORNERS[word.lower()] for word in words if word.lower() in _CORNERS]
    words = [word for word in words if word.lower() not in _CORNERS]
    corner = corners[0] if corners else 1
    if len(corners) > 1 or not (words or corners):
        return None
    named = _named(words, unit) if words else Meaning("waste", 0, unit)
    if named:
        return named._replace(corner=corner) if named.field == "waste" else None
    rest = [word for word in words if word.lower() not in ("waste", "demand", "class")]
    known = _known_class(rest, classes)
    if rest and (len(rest) < len(words) or known in classes):
        return Meaning("waste", 0, unit, known or "_".join(rest).lower(), corner)
    return None


def header_score(headings: list[str], classes: Collection[str]) -> int:
    fields = {meaning.field for heading in headings[:200] if heading and (meaning := meaning_of(heading, classes))}
    return len(fields) if len(fields) > 1 else 0


def read_header(grid: Grid, of_points: bool, classes: Collection[str]) -> dict[int, Meaning]:
    """The meaning of each column that is used. The others are listed in a warning."""
    meanings = {
        position: meaning
        for position, heading in enumerate(grid.header)
        if (meaning := meaning_of(heading, classes)) and (of_points or meaning.field in STATION_FIELDS)
    }
    best = {meaning.field: meaning.rank for meaning in sorted(meanings.values(), key=lambda meaning: -meaning.rank)}
    used = {position: meaning for position, meaning in meanings.items() if meaning.rank == best[meaning.field]}
    _require_one_column_each(grid, used)
    _require_fields(grid, set(best), of_points)
    for position, meaning in used.items():
        units = [unit for unit in _units_of(meaning.field) if unit not in _OTHER_UNITS]
        if units and meaning.unit and meaning.unit not in units:
            reason = f"the unit {meaning.unit!r} cannot be converted; use {units[0]}, or leave the unit out"
            grid.refuse(grid.header_number, position, reason)
        if meaning.unit in _CLOCK_UNITS:
            used[position] = meaning._replace(unit=None)
    filled = {position for _, cells in grid.rows for position, cell in enumerate(cells) if cell != ""}
    names = {position: repr(heading[:40]) for position, heading in enumerate(grid.header) if heading}
    ignored = [names.get(at, f"column {at + 1} (no heading)") for at in sorted((filled | set(names)) - set(used))]
    if ignored:
        grid.warn(f"ignored columns: {', '.join(ignored[:40])}{', …' if len(ignored) > 40 else ''}")
    return used


def _require_one_column_each(grid: Grid, used: dict[int, Meaning]) -> None:
    seen: dict[tuple[str, str | None, int], int] = {}
    for position, meaning in used.items():
        first = seen.setdefault((meaning.field, meaning.waste_class, meaning.corner), position)
        if first != position:
            reason = f"it means {meaning.field}, as does the column {grid.header[first]!r}; remove or rename one"
            grid.refuse(grid.header_number, position, reason)
    amounts = {waste_class: at for (field, waste_class, corner), at in seen.items() if (field, corner) == ("waste", 1)}
    for (field, waste_class, _), position in seen.items():
        if field == "waste" and waste_class not in amounts:
            grid.refuse(grid.header_number, position, "a low or high amount needs a column with the usual amount too")
        if field == "waste" and waste_class is not None and None in amounts:
            reason = f"it is one class of waste, and {grid.header[amounts[None]]!r} has no class; remove or rename one"
            grid.refuse(grid.header_number, position, reason)


def _require_fields(grid: Grid, fields: set[str], of_points: bool) -> None:
    def refuse(reason: str) -> None:
        grid.refuse(grid.header_number, None, f"{reason}. The header has {grid.headings}.")

    if not grid.score and fields != {"id"}:
        refuse(f"no header was found; start with a row such as id, lat, lon{', waste' if of_points else ''}")
    for needed in ("id", "waste") if of_points else ("id",):
        if needed not in fields:
            refuse(f"there is no column '{needed}'; add one, or rename the one that is meant")
    if {"x", "y", "lat", "lon"} <= fields:
        refuse("there are both x, y and lat, lon; remove or rename one pair")
    for one, other in (("x", "y"), ("y", "x"), ("lat", "lon"), ("lon", "lat")):
        if one in fields and other not in fields:
            refuse(f"there is a column for {one} but none for {other}; add one, or rename the one that is meant")
    if "window" in fields and fields & {"earliest", "latest"}:
        refuse("there is a column for the whole window and one for an end of it; remove or rename one")
