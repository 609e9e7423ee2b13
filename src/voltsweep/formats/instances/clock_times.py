"""Turn an instance's clock times and durations into numbers of its time unit."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.documents import spelled
from voltsweep.formats.text.quantities import is_number, read_time
from voltsweep.formats.text.validation import Row

_DAY_S = 24 * 3600
DURATION_KEYS = frozenset(("service", "shift", "duration"))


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
    if converter.overnight:
        first, *others = converter.overnight
        more = f", and so do {len(others):,} more" if others else ""
        message = f"{first} ends on the next day{more}. If that is wrong, swap the times, or add AM and PM."
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return {"clock_times": True, **converted} if converter.clock_place else converted


class _Converter:
    _SECTIONS = frozenset(("zones", "depot", "points", "tips", "haul", "centre", "break"))
    _WINDOWS = frozenset(("window", "haul_window"))

    def __init__(self, time_s: float, source: str) -> None:
        self._time_s = time_s
        self._source = source
        self.clock_place = self.plain_place = ""
        self.overnight: list[str] = []

    def within(self, node: Any, path: str) -> Any:
        if isinstance(node, list | tuple):
            return [self.within(item, f"{path}{position}.") for position, item in enumerate(node)]
        if not isinstance(node, Mapping):
            return node
        result = copy.copy(node) if isinstance(node, Row) else dict(node)
        for key, value in node.items():
            if key in self._SECTIONS:
                result[key] = self.within(value, f"{path}{key}.")
            elif key == "vehicle_types" and isinstance(value, Mapping):
                result[key] = {name: self.within(kind, f"{path}{key}.{name}.") for name, kind in value.items()}
            elif key in self._WINDOWS and isinstance(value, list | tuple):
                result[key] = ends = [self._time(end, node, path, f"{key}.{side}") for side, end in enumerate(value)]
                if _passes_midnight(value):
                    ends[1] = spelled((read_time(value[1])[0] + _DAY_S) / self._time_s, value[1])
                    self.overnight.append(f"{self._place(node, path, key)}: {value[0]} to {value[1]}")
            elif key in DURATION_KEYS:
                result[key] = self._time(value, node, path, key)
        return result

    def _place(self, node: Mapping[str, Any], path: str, key: str) -> str:
        return node.place(key) if isinstance(node, Row) else f"{self._source}: {path}{key}"

    def _time(self, value: Any, node: Mapping[str, Any], path: str, key: str) -> Any:
        place = partial(self._place, node, path, key)
        if not isinstance(value, str) or is_number(value):
            if value and key not in DURATION_KEYS and not self.plain_place:
                self.plain_place = place()
            return value
        try:
            seconds, by_the_clock = read_time(value)
        except ValueError as error:
            raise InputError(f"{place()}: {error}{'' if key in DURATION_KEYS else '; an open end is null'}") from None
        if by_the_clock and key not in DURATION_KEYS and not self.clock_place:
            self.clock_place = place()
        return spelled(seconds / self._time_s, value)


def _passes_midnight(window: Sequence[Any]) -> bool:
    """As 23:50 to 0:10 does. Plain numbers and durations in that order are a mistake."""
    if len(window) != 2 or not all(isinstance(end, str) and not is_number(end) for end in window):
        return False
    (opens, opens_by_clock), (closes, closes_by_clock) = map(read_time, window)
    return opens_by_clock and closes_by_clock and closes < opens < _DAY_S
