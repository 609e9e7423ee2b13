"""The length, time and energy of a leg, for the plain pricing, the screening and the simulation.

Each formula takes numbers or, with numpy as its `maths`, arrays of them. The kernel has its own, in `kernel.tables`.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Rules
from voltsweep.model.vehicles import Units, VehicleType

EARTH_RADIUS_M = 6_371_000.0
ROUNDING_GUARD = 1e-9  # a length of exactly 0.3 may be computed as 0.29999…
GRAVITY = 9.81
AIR_DENSITY = 1.2041
JOULES_PER_KWH = 3.6e6

Numbers = Any  # a number, or an array of them
Position = tuple[Numbers, Numbers]
SCALAR_MATHS = SimpleNamespace(**vars(math), minimum=min, maximum=max)  # numpy is slow on single numbers


def length_between(
    start: Position, end: Position, geographic: bool, rules: Rules, units: Units, maths: Any = SCALAR_MATHS
) -> Numbers:
    """Where no matrix gives it: the straight line, the grid or the great circle, times the detour, and rounded."""
    if geographic:
        lon1, lat1, lon2, lat2 = map(maths.radians, (*start, *end))
        across = maths.cos(lat1) * maths.cos(lat2) * maths.sin((lon2 - lon1) / 2) ** 2
        haversine = maths.minimum(1.0, maths.sin((lat2 - lat1) / 2) ** 2 + across)
        straight = 2 * EARTH_RADIUS_M * maths.asin(maths.sqrt(haversine)) / units.distance_m
    elif rules.metric == "manhattan":
        straight = abs(end[0] - start[0]) + abs(end[1] - start[1])
    else:
        straight = maths.hypot(end[0] - start[0], end[1] - start[1])
    length = straight * rules.detour
    if rules.rounding == "dimacs":
        return maths.floor(length * 10 + ROUNDING_GUARD) / 10
    if rules.rounding == "round":
        return 1.0 * maths.floor(length + 0.5 + ROUNDING_GUARD)
    return length


class LegEnergy(NamedTuple):
    """The kWh of one leg are `empty + per_kg * load`: the paper's Φ and Θ."""

    empty: Triangle
    per_kg: Triangle

    def drain(self, beta: float, load: float) -> float:
        return self.empty.at(beta) + self.per_kg.at(beta) * load

    def expected(self, load: float) -> float:
        return self.empty.expected + self.per_kg.expected * load


class Leg(NamedTuple):
    """A vehicle's drive from one place to the next."""

    vehicle: VehicleType
    units: Units
    length: Numbers
    climb: Numbers = 0.0  # in metres
    maths: Any = SCALAR_MATHS
    duration: Numbers | None = None  # at the middle speed, where a matrix gives it
    reaches_point: Numbers = False

    @property
    def _timed_length(self) -> Numbers:
        """The length that takes as long at the vehicle's own speed."""
        return self.length if self.duration is None else self.duration * self.vehicle.speed.middle

    def time(self, beta: float) -> Numbers:
        """As a plan reckons it (equations 71-72)."""
        return self._timed_length * self.vehicle.pace(beta)

    def time_at(self, speed: Numbers) -> Numbers:
        return self._timed_length / speed

    def energy(self) -> LegEnergy:
        """As a plan reckons it: each corner pairs a speed with an energy factor."""
        corners = map(self.energy_at, self.vehicle.speed)
        scaled = [
            (factor * empty, factor * per_kg)
            for factor, (empty, per_kg) in zip(self.vehicle.energy_factor, corners, strict=True)
        ]
        empty, per_kg = zip(*scaled, strict=True)
        return LegEnergy(Triangle(*empty), Triangle(*per_kg))

    def energy_at(self, speed: Numbers) -> tuple[Numbers, Numbers]:
        """The kWh when empty, and per kg of load, with an energy factor of 1 (equations 1-3)."""
        empty, per_kg = self._driving_energy(speed)
        return empty + self.vehicle.stop_energy * self.reaches_point, per_kg

    def _driving_energy(self, speed: Numbers) -> tuple[Numbers, Numbers]:
        vehicle, units, length, climb, maths = self[:5]
        if consumption := vehicle.consumption:
            return consumption.per_distance * length, consumption.per_distance_per_kg * length
        if not (physics := vehicle.physics):
            return 0.0 * length, 0.0 * length
        if self.duration is not None:
            no_time = self.duration == 0  # then the speed stays the vehicle's own
            speed = speed * (no_time + (1 - no_time) * length / (self._timed_length + no_time))
        metres = length * units.distance_m
        metres_per_second = speed * units.distance_m / units.time_s
        sine = maths.maximum(-metres, maths.minimum(metres, climb)) / (metres + (metres == 0))
        rolling = physics.rolling * maths.sqrt(1 - sine**2)
        newtons_per_kg = maths.maximum(0.0, physics.acceleration + GRAVITY * (sine + rolling))  # no recuperation
        air_newtons = 0.5 * physics.drag * physics.frontal_area * AIR_DENSITY * metres_per_second**2
        kwh_per_newton = metres / physics.efficiency / JOULES_PER_KWH
        return (newtons_per_kg * physics.mass + air_newtons) * kwh_per_newton, newtons_per_kg * kwh_per_newton
