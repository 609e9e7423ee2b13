"""A city as its file describes it."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from voltsweep.errors import suggest
from voltsweep.model.fields import (
    ALWAYS_OPEN,
    ANY_CASE,
    Count,
    FormatVersion,
    Fuzzy,
    NonNegative,
    Positive,
    Section,
    Share,
    Text,
    Window,
)
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.limits import MAX_POINTS, MAX_STATIONS, MAX_TIPS, MAX_VEHICLES, MAX_ZONES
from voltsweep.model.places import (
    Depot,
    Matrix,
    Place,
    Point,
    Station,
    TimedPlace,
    Tip,
    require_distances,
    require_listed,
)
from voltsweep.model.plan import BREAK
from voltsweep.model.vehicles import Units, VehicleType

_VehicleCount = Annotated[Count, Field(le=MAX_VEHICLES)]


class Rules(Section):
    fuzzy: bool = True
    beta: Share = 0.5
    windows: Annotated[Literal["penalty", "wait", "hard"], ANY_CASE] = "wait"
    charge_first: bool = False
    stations_in_a_row: Annotated[Count, Field(le=MAX_STATIONS)] = 1
    charging_takes_time: bool = False
    rounding: Annotated[Literal["none", "dimacs", "round"], ANY_CASE] = "none"
    detour: Positive = 1.0
    charging: Annotated[Literal["full", "partial"], ANY_CASE] = "full"
    metric: Annotated[Literal["straight", "manhattan"], ANY_CASE] = "straight"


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


def _at_most(limit: int, what: str) -> BeforeValidator:
    """Counts before it validates, so that the refusal is quick."""

    def count(items: Any) -> Any:
        if isinstance(items, list | tuple) and len(items) > limit:
            raise ValueError(f"there are {len(items):,}, and the limit is {limit:,} {what}; split them up")
        return items

    return BeforeValidator(count)


class Zone(Section):
    name: Text
    depot: Depot
    fleet: dict[Text, _VehicleCount | None]
    points: Annotated[tuple[Point, ...], _at_most(MAX_POINTS, "points in a zone")]
    stations: Annotated[tuple[Station, ...], _at_most(MAX_STATIONS, "stations in a zone")] = ()
    haul_window: Window = ALWAYS_OPEN
    distances: Matrix | None = None
    tips: Annotated[tuple[Tip, ...], _at_most(MAX_TIPS, "tips in a zone")] = ()
    durations: Matrix | None = None

    @property
    def places(self) -> tuple[Place, ...]:
        return (self.depot, *self.points, *self.stations, *self.tips)

    @model_validator(mode="after")
    def _places_fit_together(self) -> Self:
        _require_unique((place.id for place in self.places), "id")
        by_id = {place.id: place for place in self.places}
        require_distances(by_id, self.distances)
        require_listed(by_id, self.durations, "duration")
        return self


class Truck(Section):
    capacity: Positive
    speed: Positive
    fixed_cost: NonNegative = 0.0
    distance_cost: NonNegative = 1.0
    count: _VehicleCount | None = None


class Haul(Section):
    centre: TimedPlace
    truck: Truck
    penalty: NonNegative = 0.0
    service: NonNegative = 0.0
    distances: Matrix | None = None
    durations: Matrix | None = None


class Instance(Section):
    """A city: its zones, its vehicle types and, if it has one, the haul to the centre."""

    format: FormatVersion = 1
    name: Text = "instance"
    units: Units = Units()
    rules: Rules = Rules()
    prices: Prices = Prices()
    waste_spread: Fuzzy | None = None
    clock_times: bool = False
    vehicle_types: dict[Text, VehicleType] = Field(min_length=1)
    zones: Annotated[tuple[Zone, ...], _at_most(MAX_ZONES, "zones")] = Field(min_length=1, repr=False)
    haul: Haul | None = None

    @field_validator("waste_spread")
    @classmethod
    def _factors_around_one(cls, spread: Triangle | None) -> Triangle | None:
        if spread is not None and spread.middle != 1:
            raise ValueError("give three factors with 1 in the middle, such as [0.9, 1, 1.2]")
        return spread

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
            self._require_breaks_possible(zone)
            self._require_flat_map(zone.depot, zone.distances)
        if self.haul:
            depots: dict[str, Place] = {zone.name: zone.depot for zone in self.zones}
            _require_unique([self.haul.centre.id, *depots], "name of a zone or the centre")
            sites = {self.haul.centre.id: self.haul.centre, **depots}
            require_distances(sites, self.haul.distances)
            require_listed(sites, self.haul.durations, "duration")
            self._require_flat_map(self.haul.centre, self.haul.distances)
        return self

    def _require_breaks_possible(self, zone: Zone) -> None:
        for name in (name for name in zone.fleet if self.vehicle_types[name].break_):
            if self.rules.windows == "penalty":
                raise ValueError(
                    f"vehicle_types.{name} has a break, but under rules.windows: penalty nobody waits for one; "
                    "use wait or hard"
                )
            if any(place.id == BREAK for place in zone.places):
                raise ValueError(
                    f"zone '{zone.name}' has a place with the id '{BREAK}', which in a plan means the break"
                )

    def _require_flat_map(self, place: Place, distances: Matrix | None) -> None:
        if self.rules.metric == "manhattan" and place.geographic and not distances:
            raise ValueError(f"rules.metric: manhattan needs x and y, but '{place.id}' has lat and lon")

    @property
    def has_notes(self) -> bool:
        return any(place.notes for zone in self.zones for place in zone.places)

    def points_of(self, zone: Zone) -> tuple[Point, ...]:
        """A zone's points, with `waste_spread` applied to each amount that is a single number."""
        spread = self.waste_spread
        if spread is None:
            return zone.points

        def fuzzy(amount: Triangle) -> Triangle:
            return Triangle(*(amount.middle * factor for factor in spread)) if amount.low == amount.high else amount

        return tuple(
            point.model_copy(update={"waste": {name: fuzzy(amount) for name, amount in point.waste.items()}})
            for point in zone.points
        )

    def to_dict(self) -> dict[str, Any]:
        """The instance as a file holds it, without the values that are defaults."""
        return {"format": self.format, "name": self.name, **self.model_dump(mode="json", exclude_defaults=True)}
