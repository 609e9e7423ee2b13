"""Vehicle types, and the units in which they are given."""

import math
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from voltsweep.model.fields import (
    Fuzzy,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    PositiveFuzzy,
    Section,
    Text,
    Window,
)
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.places import Station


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


class Break(Section):
    duration: Positive
    window: Window  # when it may start

    @property
    def earliest(self) -> float:
        return self.window[0]

    @property
    def latest(self) -> float:
        return math.inf if self.window[1] is None else self.window[1]


class VehicleType(Section):
    model_config = ConfigDict(serialize_by_alias=True)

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
    stop_energy: NonNegative = 0.0
    trips: PositiveCount | Literal["auto"] | None = "auto"  # auto: 1, or no limit in a zone with tips
    day_load: Positive | None = None
    day_points: PositiveCount | None = None
    shift: Positive | None = None
    time_cost: NonNegative = 0.0
    break_: Break | None = Field(default=None, alias="break")

    @model_validator(mode="after")
    def _one_energy_model(self) -> Self:
        if self.physics and self.consumption:
            raise ValueError("give either physics or consumption, not both")
        return self

    @model_validator(mode="after")
    def _break_within_shift(self) -> Self:
        if self.break_ and self.shift is not None and self.break_.duration > self.shift:
            raise ValueError(f"the break of {self.break_.duration:g} is longer than the shift of {self.shift:g}")
        return self

    @property
    def counts_duration(self) -> bool:
        """Whether a route's duration has a limit or a price. Only then does a vehicle leave later to save waiting."""
        return self.shift is not None or self.time_cost > 0

    def charge_rate_at(self, station: Station) -> float | None:
        """In kWh per unit of time; None where charging is instant."""
        return min(filter(None, (self.charge_rate, station.power)), default=None)

    def carries(self, waste_class: str) -> bool:
        return self.classes is None or waste_class in self.classes

    def pace(self, beta: float) -> float:
        """Time per unit of distance (equations 71-72): a cautious plan assumes the slow side."""
        slow, usual, fast = self.speed
        return beta * 2 / (slow + usual) + (1 - beta) * 2 / (usual + fast)
