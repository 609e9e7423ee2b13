"""Vehicle types, and the units in which they are given."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltsweep.model.fields import Fuzzy, NonNegative, Number, Positive, PositiveFuzzy, Section, Text
from voltsweep.model.fuzzy import Triangle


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
