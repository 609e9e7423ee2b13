"""Depots, points, stations and tips, and the distances or durations given between them."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltsweep.model.fields import ALWAYS_OPEN, Fuzzy, NonNegative, Number, Positive, Section, Text, Window

StopKind = Literal["depot", "point", "station", "tip"]


class Place(Section):
    """What every place has. Coordinates may be left out where a matrix gives the distances."""

    kind: ClassVar[StopKind]

    id: Text
    x: Number | None = None
    y: Number | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None
    elevation: Number = 0.0
    notes: dict[Text, Text] | None = None  # by heading: what sheets and timetables show, such as an address

    @model_validator(mode="after")
    def _one_whole_pair_of_coordinates(self) -> Self:
        if (self.x is None) != (self.y is None) or (self.lat is None) != (self.lon is None):
            raise ValueError(f"'{self.id}' has half a position; give both x and y, or both lat and lon")
        if self.x is not None and self.lat is not None:
            raise ValueError(f"'{self.id}' has two positions; give either x and y, or lat and lon")
        return self

    @property
    def geographic(self) -> bool:
        return self.lat is not None

    @property
    def position(self) -> tuple[float, float] | None:
        """(x, y) or (lon, lat)."""
        if self.x is not None and self.y is not None:
            return (self.x, self.y)
        if self.lon is not None and self.lat is not None:
            return (self.lon, self.lat)
        return None


class Station(Place):
    kind: ClassVar[StopKind] = "station"

    power: Positive | None = None  # a visit charges at the lower of this and the vehicle's `charge_rate`
    price: NonNegative | None = None  # in place of `prices.station`


class TimedPlace(Place):
    """The centre, and what every place with a window has."""

    kind: ClassVar[StopKind] = "depot"

    window: Window = ALWAYS_OPEN

    @property
    def earliest(self) -> float:
        return self.window[0]

    @property
    def latest(self) -> float:
        return math.inf if self.window[1] is None else self.window[1]


class Depot(TimedPlace):
    service: NonNegative = 0.0  # the time to unload there during the day


class Tip(TimedPlace):
    """A place to unload, such as a transfer station."""

    kind: ClassVar[StopKind] = "tip"

    service: NonNegative = 0.0


def _by_class(waste: Any) -> Any:
    if not isinstance(waste, dict):
        return {"1": waste}
    if len({str(waste_class) for waste_class in waste}) < len(waste):
        raise ValueError("a waste class is given twice, as a number and as text")
    return waste


Waste = Annotated[dict[Text, Fuzzy], BeforeValidator(_by_class, json_schema_input_type=Fuzzy | dict[str, Fuzzy])]


class Point(TimedPlace):
    kind: ClassVar[StopKind] = "point"

    waste: Waste
    service: NonNegative = 0.0


class Matrix(Section):
    """Distances or durations as given: `rows[i][j]` leads from `ids[i]` to `ids[j]`."""

    ids: tuple[Text, ...]
    rows: tuple[tuple[NonNegative, ...], ...] = Field(repr=False)

    @model_validator(mode="after")
    def _square(self) -> Self:
        size = len(self.ids)
        if len(set(self.ids)) < size:
            raise ValueError("an id stands twice in the matrix")
        if len(self.rows) != size or any(len(row) != size for row in self.rows):
            raise ValueError(f"the matrix has {size} ids, so it needs {size} rows of {size} numbers")
        return self

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    def between(self, origin: str, destination: str) -> float:
        return self.rows[self.index[origin]][self.index[destination]]


def require_listed(places: dict[str, Place], matrix: Matrix | None, what: str) -> None:
    if matrix is not None and (missing := [name for name in places if name not in matrix.index]):
        raise ValueError(f"the {what} matrix lacks {', '.join(map(repr, missing[:10]))}")


def require_distances(places: dict[str, Place], matrix: Matrix | None) -> None:
    """Refuse places, keyed as a matrix would name them, between which no distance is known."""
    if matrix is not None:
        require_listed(places, matrix, "distance")
        return
    for name, place in places.items():
        if place.position is None:
            raise ValueError(f"'{name}' has no position; give x and y, lat and lon, or a distance matrix")
    example = {place.geographic: name for name, place in places.items()}
    if len(example) > 1:
        raise ValueError(f"'{example[True]}' has lat and lon but '{example[False]}' has x and y; use one kind")
