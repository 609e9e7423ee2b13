"""What a heading may mean that is in another language, or has a prefix or a suffix. Its column must bear it out."""

import re
from functools import lru_cache

from voltsweep.formats.tables.places import vocabulary as words
from voltsweep.formats.tables.places.headings import CORNERS, OTHER_UNITS, Doubt, Meaning, split_heading
from voltsweep.formats.tables.places.vocabulary import folded, words_of
from voltsweep.formats.text.times import SECONDS

# Ranks, which follow those of the documented headings.
WHOLE, AFFIXED, VAGUE = 10, 11, 12

_UNITS = {
    **{unit: unit for unit in (*SECONDS, *OTHER_UNITS, "m", "ft", "g")},
    **words.MASS_UNITS,
    **words.TIME_UNITS,
    **dict.fromkeys(("litre", "liter", "litros", "litri", "ltr"), "l"),
}
_LONG_ENOUGH_TO_FIND_INSIDE = 8
_SAYING_NO_MORE = words.WEIGHT | words.WASTE | words.AMOUNT | words.IN_ALL


def words_and_unit(heading: str) -> tuple[list[str], str | None]:
    """The unit is in brackets or is the last word. Whatever else stands in brackets counts among the words."""
    plain, bracket = split_heading(heading)
    found = [word for word in map(folded, [*plain, *words_of(bracket or "")]) if word not in words.FILLERS]
    if found[-2:] == ["m", "3"]:
        return found[:-2], "m3"
    if found and found[-1] in _UNITS and (len(found) > 1 or len(found[-1]) > 1):
        return found[:-1], _UNITS[found[-1]]
    if len(found) > 1 and words.MASS_UNITS.get(found[0], "t") != "t":  # as in `kg_collected`
        return found[1:], words.MASS_UNITS[found[0]]
    return found, None


@lru_cache(maxsize=4096)
def loose_meaning_of(heading: str) -> Meaning | None:
    found, unit = words_and_unit(heading)
    letters = "".join(found)
    for field, names in words.OPTIONAL_COLUMNS.items():
        if letters in names:
            return Meaning(field, WHOLE, unit)
    return _coordinate(found, letters) or _amount(found, unit) or _identifier(found, letters)


def _coordinate(found: list[str], letters: str) -> Meaning | None:
    def has(names: frozenset[str]) -> bool:
        inside = (name in letters for name in names if len(name) >= _LONG_ENOUGH_TO_FIND_INSIDE)
        return not names.isdisjoint(found) or any(inside)

    def axis(letter: str) -> bool:
        return bool(re.fullmatch(rf"{words.AXIS}{{1,2}}{letter}\d*|{letter}{words.AXIS}{{1,2}}\d*", letters))

    rank = WHOLE if len(found) == 1 else AFFIXED
    beside_an_axis = len(found) == 1 or any(re.fullmatch(words.AXIS, word) for word in found)
    for first, second, is_first, is_second, pair_rank in (
        ("lat", "lon", has(words.LATITUDE), has(words.LONGITUDE) or {"long", "x"} <= {*found}, rank),
        ("x", "y", has(words.EASTING) or axis("x"), has(words.NORTHING) or axis("y"), rank),
        ("lat", "lon", has(words.BREADTH), has(words.LENGTH), VAGUE),
        ("x", "y", beside_an_axis and has(words.EAST), beside_an_axis and has(words.NORTH), VAGUE),
    ):
        if is_first or is_second:
            return None if is_first and is_second else Meaning(first if is_first else second, pair_rank)
    return None


def _amount(found: list[str], unit: str | None) -> Meaning | None:
    corners = [CORNERS[word] for word in found if word in CORNERS]
    rest = {word for word in found if word not in CORNERS}
    weighed = unit in ("kg", "t", "lb") or (unit in (None, "g") and bool(rest & words.WEIGHT))
    if not rest.isdisjoint(words.IDENTIFIER - {"no", "nr", "num", "number"}):
        return None
    if weighed or (rest and rest <= words.WASTE and not unit):
        doubt = Doubt.NONE if weighed and rest <= _SAYING_NO_MORE else Doubt.WEIGHT_OF_WHAT
    elif rest & (words.AMOUNT | words.SIZE | words.WEIGHT) or unit in OTHER_UNITS:
        doubt = Doubt.RATHER_NOT_KG
    else:
        return None
    return Meaning("waste", WHOLE, unit, None, corners[0] if corners else 1, doubt)


def _identifier(found: list[str], letters: str) -> Meaning | None:
    if not words.NOT_OF_THE_PLACE.isdisjoint(found):
        return None
    if letters in words.IDENTIFIER:
        return Meaning("id", WHOLE)
    if not words.IDENTIFIER.isdisjoint(found):
        return Meaning("id", AFFIXED)
    if letters.endswith(words.IDENTIFIER_ENDINGS) and not letters.startswith(tuple(words.NOT_OF_THE_PLACE)):
        return Meaning("id", AFFIXED)
    return None if words.NAME.isdisjoint(found) else Meaning("id", VAGUE)
