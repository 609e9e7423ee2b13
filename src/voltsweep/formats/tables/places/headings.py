"""The documented English headings, and what each means."""

import re
import unicodedata
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from voltsweep.formats.tables.places import vocabulary
from voltsweep.formats.tables.places.vocabulary import words_of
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
CORNERS = {
    **dict.fromkeys(("low", "lo", "min", "minimum", "lower"), 0),
    **dict.fromkeys(("mid", "middle", "mode", "likely", "typical"), 1),
    **dict.fromkeys(("high", "hi", "max", "maximum", "upper"), 2),
}
_NO_CLASSES = vocabulary.SIZE | vocabulary.AMOUNT | vocabulary.IDENTIFIER  # as in `waste volume`
KILOGRAMS = {"kg": 1.0, "g": 0.001, "lb": 0.45359237, "lbs": 0.45359237, **dict.fromkeys(("t", "tonne", "tonnes"), 1e3)}
METRES_UP = {"m": 1.0, "metres": 1.0, "meters": 1.0, "ft": 0.3048, "feet": 0.3048}
OTHER_UNITS = ("l", "litres", "liters", "m3", "tons", "percent", "pct")
CLOCK_UNITS = ("hhmm", "hmm", "hhmmss", "24h", "time", "clock", "local")
TIME_FIELDS = ("earliest", "latest", "window", "service")
POSITION_FIELDS = ("x", "y", "lat", "lon", "position")
STATION_FIELDS = ("id", "zone", *POSITION_FIELDS, "elevation")
FIELDS = (*_NAMES, "position")


class Doubt(IntEnum):
    """How far a heading is from saying that its column holds the kg of waste."""

    NONE = 0
    WEIGHT_OF_WHAT = 1  # `box_weight`, `collected_kg`
    MAYBE_A_COUNT = 2  # `Quantity`: taken, with a warning
    RATHER_NOT_KG = 3  # `Capacity`: only offered


class Meaning(NamedTuple):
    field: str
    rank: int = 0
    unit: str | None = None
    waste_class: str | None = None
    corner: int = 1  # low, middle or high
    doubt: Doubt = Doubt.NONE


def _named(words: list[str], unit: str | None) -> Meaning | None:
    letters = "".join(words).lower()
    doubt = Doubt.MAYBE_A_COUNT if letters in vocabulary.AMOUNT and not unit else Doubt.NONE
    named = (Meaning(field, rank, unit, doubt=doubt) for field, rank, name in _PATTERNS if name.fullmatch(letters))
    return next(named, None)


def units_of(field: str) -> Collection[str]:
    """Empty where a unit changes nothing."""
    if field in TIME_FIELDS:
        return (*SECONDS, *CLOCK_UNITS)
    return {"waste": (*KILOGRAMS, *OTHER_UNITS), "elevation": tuple(METRES_UP)}.get(field, ())


def split_heading(heading: str) -> tuple[list[str], str | None]:
    """Its words, and what stands in brackets at its end."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\W*$", heading)
    return (words_of(heading[: bracket.start()]), bracket[1]) if bracket else (words_of(heading), None)


def meaning_of(heading: str, classes: Collection[str] = ()) -> Meaning | None:
    words, bracket = split_heading(heading)
    unit = None if bracket is None else re.sub(r"^in |[\s.:]", "", bracket.lower())
    if bracket is None and words and not _named(words, None):  # a unit may also be the last word, as in service_min
        rest, last = words[: -2 if words[-2:-1] == ["in"] else -1], words[-1].lower()
        named = _named(rest, last)
        if named and last in units_of(named.field):
            return named
        if rest and last in KILOGRAMS and len(last) > 1 and last not in classes:
            words, unit = rest, last
    if bracket and unit not in units_of("waste") and (unit in CORNERS or _known_class(words_of(bracket), classes)):
        return _waste(words + words_of(bracket), None, classes) or _named(words, unit)
    return _named(words, unit) or _waste(words, unit, classes)


def _known_class(words: list[str], classes: Collection[str]) -> str | None:
    letters = "".join(words).lower().removeprefix("class")
    same = (name for name in classes if "".join(words_of(name)).lower() == letters)
    return next(same, letters if letters.isdecimal() else None)


def _waste(words: list[str], unit: str | None, classes: Collection[str]) -> Meaning | None:
    """As in `waste low`, `waste_2_high`, `glass waste`, or `glass` where a vehicle type has that class."""
    corners = [CORNERS[word.lower()] for word in words if word.lower() in CORNERS]
    words = [word for word in words if word.lower() not in CORNERS]
    corner = corners[0] if corners else 1
    if len(corners) > 1 or not (words or corners):
        return None
    named = _named(words, unit) if words else Meaning("waste", 0, unit)
    if named:
        return named._replace(corner=corner) if named.field == "waste" else None
    rest = [word for word in words if word.lower() not in ("waste", "demand", "class")]
    known = _known_class(rest, classes)
    if rest and (len(rest) < len(words) or known in classes):
        lower = [word.lower() for word in words]
        of_something_else = "class" in lower[1:] and not {"waste", "demand"} & {*lower}  # as in `road class`
        no_class = known not in classes and (of_something_else or not _NO_CLASSES.isdisjoint(lower))
        doubt = Doubt.MAYBE_A_COUNT if no_class and not unit else Doubt.NONE
        return Meaning("waste", 0, unit, known or "_".join(rest).lower(), corner, doubt)
    return None
