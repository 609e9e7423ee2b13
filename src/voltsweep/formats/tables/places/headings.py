"""What a heading means: first the documented English ones, then those in other languages or with affixes."""

import re
import unicodedata
from collections.abc import Collection
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from voltsweep.formats.tables.places import vocabulary
from voltsweep.formats.tables.places.vocabulary import folded, words_of
from voltsweep.formats.text.quantities import SECONDS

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
    "power": ("(charg(e|er|ing))?power",),
    "price": ("(station|building)?price",),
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
CLOCK_DIGITS = "hhmm"  # the unit of a time of day that has no colon
CLOCK_UNITS = (CLOCK_DIGITS, "hmm", "hhmmss", "24h", "time", "clock", "local")
TIME_FIELDS = ("earliest", "latest", "window", "service")
POSITION_FIELDS = ("x", "y", "lat", "lon", "position")
KILOWATTS = {"kw": 1.0, "w": 0.001, "mw": 1000.0}
CHARGER_FIELDS = ("power", "price")
_PLACE_FIELDS = ("id", "zone", *POSITION_FIELDS, "elevation")
FIELDS_OF = {
    "points": (*_PLACE_FIELDS, *TIME_FIELDS, "class", "waste"),
    "stations": (*_PLACE_FIELDS, *CHARGER_FIELDS),
    "tips": (*_PLACE_FIELDS, *TIME_FIELDS),
}
FIELDS = (*_NAMES, "position")

# Ranks, which follow those of the documented headings.
WHOLE, AFFIXED, VAGUE = 10, 11, 12

_UNITS = {
    **{unit: unit for unit in (*SECONDS, *OTHER_UNITS, "m", "ft", "g")},
    **vocabulary.MASS_UNITS,
    **vocabulary.TIME_UNITS,
    **dict.fromkeys(("litre", "liter", "litros", "litri", "ltr"), "l"),
}
_LONG_ENOUGH_TO_FIND_INSIDE = 8
_SAYING_NO_MORE = vocabulary.WEIGHT | vocabulary.WASTE | vocabulary.AMOUNT | vocabulary.IN_ALL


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
    units: dict[str, Collection[str]] = {
        "waste": (*KILOGRAMS, *OTHER_UNITS),
        "elevation": tuple(METRES_UP),
        "power": KILOWATTS,
    }
    return units.get(field, ())


def _split_heading(heading: str) -> tuple[list[str], str | None]:
    """Its words, and what stands in brackets at its end."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\W*$", heading)
    return (words_of(heading[: bracket.start()]), bracket[1]) if bracket else (words_of(heading), None)


def meaning_of(heading: str, classes: Collection[str] = ()) -> Meaning | None:
    words, bracket = _split_heading(heading)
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


def words_and_unit(heading: str) -> tuple[list[str], str | None]:
    """The unit is in brackets or is the last word. Whatever else stands in brackets counts among the words."""
    plain, bracket = _split_heading(heading)
    found = [word for word in map(folded, [*plain, *words_of(bracket or "")]) if word not in vocabulary.FILLERS]
    if found[-2:] == ["m", "3"]:
        return found[:-2], "m3"
    if found and found[-1] in _UNITS and (len(found) > 1 or len(found[-1]) > 1):
        return found[:-1], _UNITS[found[-1]]
    if len(found) > 1 and vocabulary.MASS_UNITS.get(found[0], "t") != "t":  # as in `kg_collected`
        return found[1:], vocabulary.MASS_UNITS[found[0]]
    return found, None


@lru_cache(maxsize=4096)
def loose_meaning_of(heading: str) -> Meaning | None:
    found, unit = words_and_unit(heading)
    letters = "".join(found)
    for field, names in vocabulary.OPTIONAL_COLUMNS.items():
        if letters in names:
            return Meaning(field, WHOLE, unit)
    return _coordinate(found, letters) or _amount(found, unit) or _identifier(found, letters)


def _coordinate(found: list[str], letters: str) -> Meaning | None:
    def has(names: frozenset[str]) -> bool:
        inside = (name in letters for name in names if len(name) >= _LONG_ENOUGH_TO_FIND_INSIDE)
        return not names.isdisjoint(found) or any(inside)

    def axis(letter: str) -> bool:
        return bool(re.fullmatch(rf"{vocabulary.AXIS}{{1,2}}{letter}\d*|{letter}{vocabulary.AXIS}{{1,2}}\d*", letters))

    rank = WHOLE if len(found) == 1 else AFFIXED
    beside_an_axis = len(found) == 1 or any(re.fullmatch(vocabulary.AXIS, word) for word in found)
    for first, second, is_first, is_second, pair_rank in (
        ("lat", "lon", has(vocabulary.LATITUDE), has(vocabulary.LONGITUDE) or {"long", "x"} <= {*found}, rank),
        ("x", "y", has(vocabulary.EASTING) or axis("x"), has(vocabulary.NORTHING) or axis("y"), rank),
        ("lat", "lon", has(vocabulary.BREADTH), has(vocabulary.LENGTH), VAGUE),
        ("x", "y", beside_an_axis and has(vocabulary.EAST), beside_an_axis and has(vocabulary.NORTH), VAGUE),
    ):
        if is_first or is_second:
            return None if is_first and is_second else Meaning(first if is_first else second, pair_rank)
    return None


def _amount(found: list[str], unit: str | None) -> Meaning | None:
    corners = [CORNERS[word] for word in found if word in CORNERS]
    rest = {word for word in found if word not in CORNERS}
    weighed = unit in ("kg", "t", "lb") or (unit in (None, "g") and bool(rest & vocabulary.WEIGHT))
    if not rest.isdisjoint(vocabulary.IDENTIFIER - {"no", "nr", "num", "number"}):
        return None
    if weighed or (rest and rest <= vocabulary.WASTE and not unit):
        doubt = Doubt.NONE if weighed and rest <= _SAYING_NO_MORE else Doubt.WEIGHT_OF_WHAT
    elif rest & (vocabulary.AMOUNT | vocabulary.SIZE | vocabulary.WEIGHT) or unit in OTHER_UNITS:
        doubt = Doubt.RATHER_NOT_KG
    else:
        return None
    return Meaning("waste", WHOLE, unit, None, corners[0] if corners else 1, doubt)


def _identifier(found: list[str], letters: str) -> Meaning | None:
    if not vocabulary.NOT_OF_THE_PLACE.isdisjoint(found):
        return None
    if letters in vocabulary.IDENTIFIER:
        return Meaning("id", WHOLE)
    if not vocabulary.IDENTIFIER.isdisjoint(found):
        return Meaning("id", AFFIXED)
    if letters.endswith(vocabulary.IDENTIFIER_ENDINGS) and not letters.startswith(tuple(vocabulary.NOT_OF_THE_PLACE)):
        return Meaning("id", AFFIXED)
    return None if vocabulary.NAME.isdisjoint(found) else Meaning("id", VAGUE)
