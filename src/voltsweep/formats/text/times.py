"""Clock times such as `7:30` and durations such as `5 min`, turned into an instance's time units."""

import copy
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.numerals import is_number
from voltsweep.formats.text.spelled_numbers import spelled
from voltsweep.formats.text.validation import Row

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


def with_plain_times(city: dict[str, Any], time_s: float, source: str) -> dict[str, Any]:
    """A copy in which every time is a number. It has `clock_times` on if a window was given by the clock."""
    converter = _Converter(time_s, source)
    converted: dict[str, Any] = converter.within(city, "")
    if converter.clock_place and converter.plain_place and time_s != 3600:
        warnings.warn(
            f"{converter.clock_place} has a clock time, but {converter.plain_place} has a plain number, which is read "
            f"as units of {time_s:g} s after midnight. If hours are meant, write them as in 8:00.",
            VoltsweepWarning,
            stacklevel=2,
        )
    return {"clock_times": True, **converted} if converter.clock_place else converted


class _Converter:
    _SECTIONS = frozenset(("zones", "depot", "points", "haul", "centre"))
    _TIMES = frozenset(("window", "haul_window", "service"))

    def __init__(self, time_s: float, source: str) -> None:
        self._time_s = time_s
        self._source = source
        self.clock_place = self.plain_place = ""

    def within(self, node: Any, path: str) -> Any:
        if isinstance(node, list | tuple):
            return [self.within(item, f"{path}{position}.") for position, item in enumerate(node)]
        if not isinstance(node, Mapping):
            return node
        result = copy.copy(node) if isinstance(node, Row) else dict(node)
        for key, value in node.items():
            if key in self._SECTIONS:
                result[key] = self.within(value, f"{path}{key}.")
            elif key in self._TIMES and isinstance(value, list | tuple):
                result[key] = [self._time(end, node, path, f"{key}.{side}") for side, end in enumerate(value)]
            elif key == "service":
                result[key] = self._time(value, node, path, key)
        return result

    def _time(self, value: Any, node: Mapping[str, Any], path: str, key: str) -> Any:
        def place() -> str:
            return node.place(key) if isinstance(node, Row) else f"{self._source}: {path}{key}"

        if not isinstance(value, str) or is_number(value):
            if value and key != "service" and not self.plain_place:
                self.plain_place = place()
            return value
        try:
            seconds, by_the_clock = read_time(value)
        except ValueError as error:
            raise InputError(f"{place()}: {error}{'' if key == 'service' else '; an open end is null'}") from None
        if by_the_clock and key != "service" and not self.clock_place:
            self.clock_place = place()
        return spelled(seconds / self._time_s, value)
