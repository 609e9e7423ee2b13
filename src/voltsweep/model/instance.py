"""A city as its file describes it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from voltsweep.errors import suggest
from voltsweep.model.fields import ALWAYS_OPEN, Count, NonNegative, Positive, Section, Share, Text, Window
from voltsweep.model.places import Matrix, Place, Point, TimedPlace, require_distances
from voltsweep.model.vehicles import Units, VehicleType


class Rules(Section):
    fuzzy: bool = True
    beta: Share = 0.5
    windows: Literal["penalty", "wait", "hard"] = "wait"
    charge_first: bool = False
    stations_in_a_row: Count = 1
    charging_takes_time: bool = False
    rounding: Literal["none", "dimacs", "round"] = "none"
    detour: Positive = 1.0


class Prices(Section):
    energy: NonNegative = 0.0
    station: NonNegative = 0.0
    recharge: NonNegative = 0.0
    early: NonNegative = 0.0
    late: NonNegative = 0.0


def _require_unique(names: Iterable[str], what: str) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise ValueError(f"the {what} '{name}' is used {times} times; each needs its own")


class Zone(Section):
    name: Text
    depot: TimedPlace
    fleet: dict[Text, Count | None]
    points: tuple[Point, ...]
    stations: tuple[Place, ...] = ()
    haul_window: Window = ALWAYS_OPEN
    distances: Matrix | None = None

    @model_validator(mode="after")
    def _places_fit_together(self) -> Self:
        places = (self.depot, *self.points, *self.stations)
        _require_unique((place.id for place in places), "id")
        require_distances({place.id: place for place in places}, self.distances)
        return self


class Truck(Section):
    capacity: Positive
    speed: Positive
    fixed_cost: NonNegative = 0.0
    distance_cost: NonNegative = 1.0
    count: Count | None = None


class Haul(Section):
    centre: TimedPlace
    truck: Truck
    penalty: NonNegative = 0.0
    service: NonNegative = 0.0
    distances: Matrix | None = None


class Instance(Section):
    """A city: its zones, its vehicle types and, if it has one, the haul to the centre."""

    format: Literal[1] = 1
    name: Text = "instance"
    units: Units = Units()
    rules: Rules = Rules()
    prices: Prices = Prices()
    vehicle_types: dict[Text, VehicleType] = Field(min_length=1)
    zones: tuple[Zone, ...] = Field(min_length=1, repr=False)
    haul: Haul | None = None

    @model_validator(mode="after")
    def _zones_fit_together(self) -> Self:
        _require_unique((zone.name for zone in self.zones), "zone name")
        for zone in self.zones:
            for name in zone.fleet:
                if name not in self.vehicle_types:
                    raise ValueError(
                        f"the fleet of zone '{zone.name}' has '{name}', which is not a vehicle type. "
                        + suggest(name, self.vehicle_types)
                    )
        if self.haul:
            depots: dict[str, Place] = {zone.name: zone.depot for zone in self.zones}
            _require_unique([self.haul.centre.id, *depots], "name of a zone or the centre")
            require_distances({self.haul.centre.id: self.haul.centre, **depots}, self.haul.distances)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The instance as a file holds it, without the values that are defaults."""
        return {"format": self.format, "name": self.name, **self.model_dump(mode="json", exclude_defaults=True)}
