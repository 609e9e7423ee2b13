"""A vehicle that can serve every zone of a drafted city."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from voltsweep.formats.instances.globe import metres_between
from voltsweep.starter.zones import ZoneDraft

DETOUR = 1.3
KM_PER_HOUR, COST_PER_KM, KWH_PER_KM = 20, 0.7, 0.8
_STOPS_ON_A_ROUTE = 25
_LEAST_KWH = 150


class Truck(NamedTuple):
    capacity: float
    battery: float


def guess_truck(zones: Sequence[ZoneDraft], in_metres: bool) -> Truck:
    loads = [sum(np.max(amount) for amount in place["waste"].values()) for zone in zones for place in zone.places]
    there_and_back = 2 * DETOUR * KWH_PER_KM * max(_farthest_km(zone, in_metres) for zone in zones)
    capacity = max(*loads, _STOPS_ON_A_ROUTE * fmean(loads)) or 1000
    return Truck(_rounded_up(capacity), max(_LEAST_KWH, _rounded_up(2 * there_and_back or 1)))


def _farthest_km(zone: ZoneDraft, in_metres: bool) -> float:
    depot = zone.middle()
    keys = ("lon", "lat") if "lat" in depot else ("x", "y")
    start, ends = (depot[keys[0]], depot[keys[1]]), np.array([[place[key] for key in keys] for place in zone.places])
    lengths: Any = metres_between(start, ends) if "lat" in depot else np.hypot(*(ends - start).T)
    return float(lengths.max()) / (1000 if in_metres or "lat" in depot else 1)


def _rounded_up(value: float) -> float:
    """To one digit, so that it looks like the guess that it is."""
    step = 10.0 ** math.floor(math.log10(value))
    return float(f"{math.ceil(value / step) * step:.2g}")
