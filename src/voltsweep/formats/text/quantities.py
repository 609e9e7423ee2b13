"""Numbers and times as people write them: `1.250,5`, `7:30`, `5 min` and `7:30-13:00`."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’\xa0\u202f\u2009])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")

SECONDS = {
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
}
_CLOCK = re.compile(
    r"(?P<hours>\d{1,3})(?:[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|h|uhr)?"
)
_DURATION = re.compile(rf"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*({'|'.join(SECONDS)})\.?")
_ALWAYS = re.compile(r"24\s?h?\s?[/x]\s?(7|24)|24\s?(h|hrs?|hours)|always( open)?", re.IGNORECASE)
_RANGE = re.compile(r"[-–—]|\bto\b")


def is_number(text: str) -> bool:
    text = text.replace("−", "-")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Whether it is like 1,250, which is over a thousand in some countries and under two in others."""
    return bool(_EITHER_WAY.fullmatch(text.replace("−", "-")))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for text in texts:
        text = text.replace("−", "-")
        if ("." not in text and "," not in text) or _EITHER_WAY.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks.add("." if "." in text else ",")
        elif grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2] or ("," if grouped[1] == "." else "."))
    return marks


def read_number(text: str, decimal: str | None) -> float:
    """`decimal` settles only what could be read either way. A ValueError says what is wrong."""
    text = text.replace("−", "-")
    if _EITHER_WAY.fullmatch(text) and decimal is None:
        small, large = text.replace(",", "."), re.sub("[.,]", "", text)
        raise ValueError(f"{text!r} could be {float(small):g} or {large}; write {small}0 or {large}")
    if _PLAIN.fullmatch(text) and not (_EITHER_WAY.fullmatch(text) and decimal not in set(text)):
        number = float(text.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(text):
        number = float(text.replace(grouped[1], "").replace(",", "."))
    else:
        raise ValueError(f"{text[:60]!r} is not a number; write digits only, with no unit" if text else "it is empty")
    if not math.isfinite(number):
        raise ValueError(f"{text[:60]!r} is too large a number")
    return number


@lru_cache(maxsize=4096)  # a table repeats a few times in many rows
def read_time(text: str) -> tuple[float, bool]:
    """The seconds, and whether they were written as on a clock. A ValueError says what is wrong."""
    plain = text.strip().lower()
    if duration := _DURATION.fullmatch(plain):
        return float(duration[1].replace(",", ".")) * SECONDS[duration[2]], False
    clock = _CLOCK.fullmatch(plain)
    if not clock or (clock["half"] and int(clock["hours"]) > 12):
        raise ValueError(f"{text[:60]!r} is not a time; write a number, or as in 7:30, 1:45 PM or 5 min, with no date")
    hours = int(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] == "p" else 0)
    return hours * 3600 + int(clock["minutes"] or 0) * 60 + float((clock["seconds"] or "0").replace(",", ".")), True


def is_time(text: str) -> bool:
    """Whether it is spelled as one, with a colon or a unit."""
    try:
        read_time(text)
    except ValueError:
        return False
    return not text.isdecimal()


def is_always(text: str) -> bool:
    """Whether opening hours say that a place never closes."""
    return bool(_ALWAYS.fullmatch(text.strip()))


def with_a_colon(digits: str) -> str | None:
    """`16:30` for `1630`. None if no time of day is written so."""
    found = re.fullmatch(r"([012]?\d)([0-5]\d)", digits.zfill(3))
    return found and f"{int(found[1])}:{found[2]}"


def window_ends(text: str) -> list[str] | None:
    """The texts of the two ends, of which one may be empty. None if there are not two, or only one has AM or PM."""
    ends = [end.strip() for end in _RANGE.split(text)]
    uneven = all(ends) and len({end.lower().rstrip(".").endswith("m") for end in ends}) > 1
    return None if len(ends) != 2 or uneven else ends
