"""Guess a truck and its working day from the places alone, such that each place can be served."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

from voltsweep.formats.instances.clock_times import with_plain_times
from voltsweep.formats.instances.geography import metres_between
from voltsweep.model.clock import clock_text

DETOUR = 1.3
COST_PER_KM, KWH_PER_KM, KWH_PER_STOP, CHARGER_KW = 0.7, 1.2, 0.15, 100
BREAK_MINUTES, UNLOADING_MINUTES = 30, 15
WINTER = 1.3  # times the energy

_TOWN_SPEED, _COUNTRY_SPEED, _TOWN_KM = 20, 50, 25
_STOPS_IN_A_LOAD = 25
_LEAST_KWH = 100
_SHIFT, _YARD_HOURS, _BREAK_HOURS = 8, (6, 17), (10, 13)


class LoneTrip(NamedTuple):
    """What serving one point alone takes. Times are in hours."""

    km: float  # by road, one way
    kg: float
    opens: float
    closes: float
    service: float


class GuessedDay(NamedTuple):
    capacity: float
    battery: float
    km_per_hour: int
    shift: int
    yard_hours: tuple[str, str]
    break_hours: tuple[str, str]  # when it may start
    farthest_km: float  # as the crow flies

    @property
    def guesses(self) -> dict[str, str]:
        """By what each is about."""
        far = f", which it takes to reach a point {self.farthest_km:,.0f} km out"
        return {
            "fleet": (
                f"any number of electric trucks for {self.capacity:,.10g} kg, with {self.battery:,.10g} kWh"
                f"{far if self.battery > _LEAST_KWH else ''}, at {self.km_per_hour} km/h, and all costs"
            ),
            "shift": f"{self.shift} h{far if self.shift > _SHIFT else ''}, between {' and '.join(self.yard_hours)}",
            "break": f"{BREAK_MINUTES} min, starting between {' and '.join(self.break_hours)}",
            "unloading": f"at the depot, in {UNLOADING_MINUTES} min, as often as needed",
            "windows": "hard, so no stop is late",
            "charging": f"takes time, at a charger of {CHARGER_KW} kW at the depot, and only as much as is needed",
        }


def lone_trips(depot: dict[str, float], places: Sequence[dict[str, Any]], in_metres: bool) -> Iterator[LoneTrip]:
    keys = ("lon", "lat") if "lat" in depot else ("x", "y")
    start, ends = (depot[keys[0]], depot[keys[1]]), np.array([[place[key] for key in keys] for place in places])
    lengths: Any = metres_between(start, ends) if "lat" in depot else np.hypot(*(ends - start).T)
    kms = DETOUR * lengths / (1000 if in_metres or "lat" in depot else 1)
    for km, place in zip(kms.tolist(), with_plain_times({"points": places}, 3600, "")["points"], strict=True):
        opens, closes = place.get("window") or (None, None)
        kg = sum(np.max(amount) for amount in place["waste"].values())
        yield LoneTrip(
            km, kg, float(opens or 0), math.inf if closes is None else float(closes), float(place.get("service", 0))
        )


def guess_day(points: Sequence[LoneTrip]) -> GuessedDay:
    farthest = max(point.km for point in points)
    speed = _TOWN_SPEED if median(point.km for point in points) <= _TOWN_KM else _COUNTRY_SPEED
    loads = [point.kg for point in points]
    alone = [2 * point.km / speed + point.service + BREAK_MINUTES / 60 + 0.5 for point in points]
    shift = max(_SHIFT, math.ceil(max(alone)))
    opens = max(0, math.floor(min(_YARD_HOURS[0], *(point.closes - point.km / speed - 0.1 for point in points))))
    leaves = [max(opens, point.opens - point.km / speed) for point in points]
    # A vehicle that leaves late, or is long on the road, takes its break first.
    backs = (max(start, _BREAK_HOURS[0]) + hours for start, hours in zip(leaves, alone, strict=True))
    closes = math.ceil(max(_YARD_HOURS[1], *backs))
    last_break = max(
        _BREAK_HOURS[1], math.ceil(max(start + hours - shift for start, hours in zip(leaves, alone, strict=True)))
    )
    hours = [clock_text(3600 * hour).removeprefix("0") for hour in (opens, closes, _BREAK_HOURS[0], last_break)]
    return GuessedDay(
        capacity=_rounded_up(max(*loads, _STOPS_IN_A_LOAD * fmean(loads)) or 1000),
        battery=max(_LEAST_KWH, _rounded_up(1.1 * WINTER * (2 * farthest * KWH_PER_KM + KWH_PER_STOP))),
        km_per_hour=speed,
        shift=shift,
        yard_hours=(hours[0], hours[1]),
        break_hours=(hours[2], hours[3]),
        farthest_km=farthest / DETOUR,
    )


def _rounded_up(value: float) -> float:
    """To one digit, so that it looks like the guess that it is."""
    step = 10.0 ** math.floor(math.log10(value))
    return float(f"{math.ceil(value / step) * step:.2g}")
