"""Routes, and the priced plan that is made of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from voltsweep.model.fields import FormatVersion

ViolationKind = Literal[
    "coverage",
    "fleet",
    "capacity",
    "class",
    "battery",
    "station_order",
    "window",
    "unload",
    "trips",
    "day_limit",
    "shift",
    "break",
]
BREAK = "break"
"""Among the stops of a route, it stands for the break."""


@dataclass(frozen=True)
class Route:
    """One vehicle's day: its type, and the ids of its stops between leaving the depot and coming back."""

    vehicle: str
    stops: Sequence[str]
    charges: Sequence[float] | None = None
    """Under `charging: partial`, the kWh added at each visit to a station. Without it, each adds what is lacking."""


@dataclass(frozen=True)
class Routing:
    """A plan before it is priced: the routes of each zone, by name, and of the haul."""

    zones: dict[str, list[Route]]
    haul: Sequence[Route] = ()


class _Priced(BaseModel):
    model_config = ConfigDict(frozen=True)


class Costs(_Priced):
    vehicles: float = 0.0
    distance: float = 0.0
    windows: float = 0.0
    energy: float = 0.0
    stations: float = 0.0
    recharge: float = 0.0
    time: float = 0.0

    @property
    def total(self) -> float:
        return math.fsum(getattr(self, part) for part in COST_PARTS)


COST_PARTS = tuple(Costs.model_fields)


def add_costs(costs: Iterable[Costs]) -> Costs:
    terms = list(costs)
    return Costs(**{part: math.fsum(getattr(term, part) for term in terms) for part in COST_PARTS})


class Violation(_Priced):
    kind: ViolationKind
    message: str
    zone: str | None = None
    route: int | None = None  # counted from 1
    stop: str | None = None


class Visit(_Priced):
    """One line of a timetable. The last one is the return to the depot."""

    stop: str
    arrival: float
    departure: float
    distance: float  # since the depot
    load: float  # on leaving
    battery: float | None = None  # kWh left on arrival; None without a battery limit
    early: float = 0.0
    late: float = 0.0
    charged: float | None = None  # kWh added; only at a station


class PricedRoute(_Priced):
    vehicle: str
    stops: tuple[str, ...]
    charges: tuple[float, ...] | None = None  # only under partial charging
    departure: float
    distance: float
    energy_kwh: float
    costs: Costs  # without stations, which the zone pays for
    trips: int = 1  # loads
    timetable: tuple[Visit, ...] = Field(repr=False)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def duration(self) -> float:
        """From leaving the depot to being back."""
        return self.timetable[-1].arrival - self.departure


class Effort(_Priced):
    """What a search spent and, for an exact one, what it proved."""

    evaluations: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    bound: float | None = None
    mip_gap: float | None = None
    optimal: bool | None = None
    proved_infeasible: bool | None = None


class ZonePlan(Effort):
    """The priced routes of one zone, or of the haul."""

    name: str
    feasible: bool
    total: float
    costs: Costs
    distance: float
    energy_kwh: float
    stations_built: tuple[str, ...]
    violations: tuple[Violation, ...]
    routes: tuple[PricedRoute, ...] = Field(repr=False)


class Plan(Effort):
    """A priced plan for a whole city."""

    format: FormatVersion = 1
    instance: str
    feasible: bool
    total: float
    costs: Costs
    violations: tuple[Violation, ...]
    zones: tuple[ZonePlan, ...] = Field(repr=False)
    haul: ZonePlan | None = Field(default=None, repr=False)

    @property
    def parts(self) -> tuple[ZonePlan, ...]:
        """The zones, and then the haul if there is one."""
        return (*self.zones, self.haul) if self.haul else self.zones

    def routing(self) -> Routing:
        def routes(part: ZonePlan) -> list[Route]:
            return [Route(route.vehicle, route.stops, route.charges) for route in part.routes]

        return Routing({zone.name: routes(zone) for zone in self.zones}, routes(self.haul) if self.haul else ())

    def to_dict(self) -> dict[str, Any]:
        """The plan as a file holds it."""
        fields = self.model_dump(mode="json", exclude_none=True)
        if self.optimal is not None:  # an exact search always answers these two, if only with null
            fields = {"bound": None, "mip_gap": None, **fields}
        return {"format": self.format, "instance": self.instance, **fields}


def join_plans(instance_name: str, zones: Sequence[ZonePlan], haul: ZonePlan | None) -> Plan:
    parts = [*zones, haul] if haul else list(zones)
    costs = add_costs(part.costs for part in parts)
    return Plan(
        instance=instance_name,
        feasible=all(part.feasible for part in parts),
        total=costs.total,
        costs=costs,
        violations=tuple(violation for part in parts for violation in part.violations),
        zones=tuple(zones),
        haul=haul,
        **join_efforts(parts, costs.total, all(part.feasible for part in parts)),
    )


def join_efforts(parts: Sequence[Effort], total: float, feasible: bool) -> dict[str, Any]:
    joined: dict[str, Any] = {}
    if all(part.evaluations is not None for part in parts):
        joined["evaluations"] = sum(part.evaluations or 0 for part in parts)
        joined["seconds"] = sum(part.seconds or 0.0 for part in parts)
    if all(part.cpu_seconds is not None for part in parts):  # stored jobs may be older than this figure
        joined["cpu_seconds"] = sum(part.cpu_seconds or 0.0 for part in parts)
    if any(part.optimal is not None for part in parts):
        joined["optimal"] = all(part.optimal for part in parts)
        joined["proved_infeasible"] = any(part.proved_infeasible for part in parts)
    if all(part.bound is not None for part in parts):
        joined["bound"] = math.fsum(part.bound or 0.0 for part in parts)
        joined["mip_gap"] = relative_gap(total, joined["bound"]) if feasible else None
    return joined


def relative_gap(total: float, bound: float) -> float:
    return max(0.0, total - bound) / total if total > 0 else 0.0
