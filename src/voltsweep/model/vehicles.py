"""Vehicle types, and what they draw from a battery (the paper's equations 1-3)."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from voltsweep.model.fields import Fuzzy, NonNegative, Number, Positive, PositiveFuzzy, Section, Text
from voltsweep.model.fuzzy import Triangle

GRAVITY = 9.81
AIR_DENSITY = 1.2041
JOULES_PER_KWH = 3.6e6


class Units(Section):
    distance_m: Positive = 1000.0
    time_s: Positive = 3600.0


class Physics(Section):
    mass: Positive
    efficiency: Annotated[Positive, Field(le=1)]
    acceleration: Number
    frontal_area: NonNegative
    rolling: NonNegative
    drag: NonNegative


class Consumption(Section):
    per_distance: NonNegative
    per_distance_per_kg: NonNegative = 0.0


class LegEnergy(NamedTuple):
    """The kWh of one leg are `empty + per_kg * load`: the paper's Φ and Θ."""

    empty: Triangle
    per_kg: Triangle

    def drain(self, beta: float, load: float) -> float:
        return self.empty.at(beta) + self.per_kg.at(beta) * load

    def expected(self, load: float) -> float:
        return self.empty.expected + self.per_kg.expected * load


class VehicleType(Section):
    capacity: Positive
    speed: PositiveFuzzy
    classes: tuple[Text, ...] | None = None
    fixed_cost: NonNegative = 0.0
    distance_cost: NonNegative = 1.0
    battery: Positive | None = None
    charge_rate: Positive | None = None
    energy_factor: Fuzzy = Triangle(1.0, 1.0, 1.0)
    physics: Physics | None = None
    consumption: Consumption | None = None

    @model_validator(mode="after")
    def _one_energy_model(self) -> Self:
        if self.physics and self.consumption:
            raise ValueError("give either physics or consumption, not both")
        return self

    def carries(self, waste_class: str) -> bool:
        return self.classes is None or waste_class in self.classes

    def pace(self, beta: float) -> float:
        """Time per unit of distance (equations 71-72): a cautious plan assumes the slow side."""
        slow, usual, fast = self.speed
        return beta * 2 / (slow + usual) + (1 - beta) * 2 / (usual + fast)

    def leg_energy(self, length: float, climb: float, units: Units) -> LegEnergy:
        corners = [self.crisp_energy(length, climb, speed, units) for speed in self.speed]
        scaled = [
            (factor * empty, factor * per_kg)
            for factor, (empty, per_kg) in zip(self.energy_factor, corners, strict=True)
        ]
        empty, per_kg = zip(*scaled, strict=True)
        return LegEnergy(Triangle(*empty), Triangle(*per_kg))

    def crisp_energy(self, length: float, climb: float, speed: float, units: Units) -> tuple[float, float]:
        """The kWh of a leg when empty, and per kg of load, at one speed and an energy factor of 1."""
        if self.consumption:
            return self.consumption.per_distance * length, self.consumption.per_distance_per_kg * length
        if not self.physics or length == 0:
            return 0.0, 0.0
        physics = self.physics
        metres = length * units.distance_m
        metres_per_second = speed * units.distance_m / units.time_s
        sine = max(-1.0, min(1.0, climb / metres))
        rolling = physics.rolling * math.sqrt(1 - sine**2)
        newtons_per_kg = max(0.0, physics.acceleration + GRAVITY * (sine + rolling))  # no recuperation
        air_newtons = 0.5 * physics.drag * physics.frontal_area * AIR_DENSITY * metres_per_second**2
        kwh_per_newton = metres / physics.efficiency / JOULES_PER_KWH
        return (newtons_per_kg * physics.mass + air_newtons) * kwh_per_newton, newtons_per_kg * kwh_per_newton
