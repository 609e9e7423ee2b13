"""Clock times such as `7:30`, durations such as `5 min`, and windows such as `7:30-13:00`."""

import re
from functools import lru_cache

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
_RANGE = re.compile(r"[-–—]|\bto\b")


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


def window_ends(text: str) -> list[str] | None:
    """The texts of the two ends, of which one may be empty. None if there are not two, or only one has AM or PM."""
    ends = [end.strip() for end in _RANGE.split(text)]
    uneven = all(ends) and len({end.lower().rstrip(".").endswith("m") for end in ends}) > 1
    return None if len(ends) != 2 or uneven else ends
