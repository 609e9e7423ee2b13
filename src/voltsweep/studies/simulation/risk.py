"""How a plan fares when waste, speed and energy vary: the probabilities of trouble, and the spread of its cost.

Each route is driven many times at once, each time with its own waste, speeds and energy factors.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from voltsweep.model.features import PAPER_MODEL, WORKING_DAY, Support
from voltsweep.model.fields import Count, PositiveCount, Section
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.places import Depot, Point, Station, Tip
from voltsweep.model.plan import PricedRoute, ZonePlan
from voltsweep.model.problem import TOLERANCE, Problem

RISKS = ("p_overload", "p_flat_battery", "p_late")
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SIMULATION_SUPPORTS = Support(PAPER_MODEL | WORKING_DAY, "the simulation cannot model")
_Z95 = NormalDist().inv_cdf(0.975)

Interval = tuple[float, float]
Sampled = Any  # an array with a value per sample, or one number where nothing varies


class Sampling(Section):
    samples: Annotated[PositiveCount, Field(le=1_000_000)] = 1000
    seed: Count = 1


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class _Probabilities(_Result):
    """Each is the probability that it happens at least once. The intervals are 95%, and cover sampling error only."""

    p_overload: float
    p_overload_interval: Interval
    p_flat_battery: float
    p_flat_battery_interval: Interval
    p_late: float
    p_late_interval: Interval


class RouteRisk(_Probabilities):
    zone: str
    route: int  # counted from 1
    vehicle: str
    cost_mean: float  # without stations, which the zone pays for


class CostSpread(_Result):
    planned: float  # as `check` prices it
    mean: float
    mean_interval: Interval
    std: float
    quantiles: dict[str, float]


class Risk(_Probabilities):
    """What `simulate` found."""

    samples: int
    seed: int
    feasible: bool  # as `check` judges it
    cost: CostSpread
    routes: tuple[RouteRisk, ...] = Field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `simulate --json` prints it."""
        return self.model_dump(mode="json")


def simulate_plan(problems: Sequence[Problem], parts: Sequence[ZonePlan], sampling: Sampling) -> Risk:
    """`problems` hold the triangles to draw from, and `parts` the routes and their departures."""
    samples = sampling.samples
    anywhere = np.zeros((len(RISKS), samples), dtype=bool)
    totals = np.full(samples, math.fsum(part.costs.stations for part in parts))
    routes = []
    for position, (problem, part) in enumerate(zip(problems, parts, strict=True)):
        SIMULATION_SUPPORTS.require(problem)
        draws = _Draws(problem, samples, (sampling.seed, position))
        for number, route in enumerate(part.routes, start=1):
            days = _drive_many(problem, route, draws)
            troubles = np.stack([days.overloaded, days.flat, days.late])
            anywhere |= troubles
            totals += days.cost
            where: dict[str, Any] = {"zone": part.name, "route": number, "vehicle": route.vehicle}
            routes.append(RouteRisk(**where, **_probabilities(troubles), cost_mean=days.cost.mean()))
    return Risk(
        **_probabilities(anywhere),
        **sampling.model_dump(),
        feasible=all(part.feasible for part in parts),
        cost=_spread(totals, math.fsum(part.total for part in parts)),
        routes=tuple(routes),
    )


def _probabilities(troubles: np.ndarray) -> dict[str, Any]:
    probabilities: dict[str, Any] = {}
    for name, happened in zip(RISKS, troubles, strict=True):
        share = float(happened.mean())
        probabilities |= {name: share, f"{name}_interval": _wilson_interval(share, len(happened))}
    return probabilities


def _wilson_interval(share: float, samples: int) -> Interval:
    """Unlike the normal interval, it keeps a width when nothing, or everything, went wrong."""
    weight = _Z95**2 / samples
    centre = (share + weight / 2) / (1 + weight)
    half_width = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return 0.0 if share == 0 else centre - half_width, 1.0 if share == 1 else centre + half_width


def _spread(totals: np.ndarray, planned: float) -> CostSpread:
    varies = totals.min() < totals.max()
    mean, std = (float(totals.mean()), float(totals.std(ddof=1))) if varies else (float(totals[0]), 0.0)
    half_width = _Z95 * std / math.sqrt(len(totals))
    quantiles = dict(zip(map(str, QUANTILES), np.quantile(totals, QUANTILES).tolist(), strict=True))
    return CostSpread(
        planned=planned, mean=mean, mean_interval=(mean - half_width, mean + half_width), std=std, quantiles=quantiles
    )


class _Draws:
    """Each point has a random stream of its own, so that two plans for one zone meet the same waste."""

    def __init__(self, problem: Problem, samples: int, entropy: tuple[int, int]) -> None:
        self.samples, self._entropy = samples, entropy
        self._streams = {point.id: number for number, point in enumerate(problem.points, start=1)}
        self._road = self._stream(0)

    def waste(self, point: Point) -> Sampled:
        stream = self._stream(self._streams[point.id])
        return sum(self._draw(stream, point.waste[waste_class]) for waste_class in sorted(point.waste))

    def on_the_road(self, triangle: Triangle) -> Sampled:
        return self._draw(self._road, triangle)

    def _stream(self, number: int) -> np.random.Generator:
        seed, zone = self._entropy
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zone, number)))

    def _draw(self, stream: np.random.Generator, triangle: Triangle) -> Sampled:
        if triangle.low == triangle.high:
            return triangle.middle
        return stream.triangular(triangle.low, triangle.middle, triangle.high, self.samples)


class _Days(NamedTuple):
    """A value per sample."""

    overloaded: np.ndarray
    flat: np.ndarray
    late: np.ndarray
    cost: np.ndarray


def _drive_many(problem: Problem, route: PricedRoute, draws: _Draws) -> _Days:
    """The vehicle leaves when the plan says and keeps to its stops, even overloaded or with a flat battery."""
    vehicle, rules, prices = problem.vehicle_types[route.vehicle], problem.rules, problem.prices
    load, collected, heaviest, drain, deepest_drain, most_late, charging_time = np.zeros((7, draws.samples))
    clock = np.full(draws.samples, route.departure)
    cost = np.full(draws.samples, route.costs.vehicles + route.costs.distance)
    rest, rested = vehicle.break_, False
    for visit, (origin, place) in zip(route.timetable, pairwise(problem.whereabouts(route.stops)), strict=True):
        if visit.stop not in problem.places:
            if rest:  # straight after a station, it overlaps with the charging
                stay, start = np.maximum(rest.duration, charging_time), clock - charging_time
                np.maximum(most_late, start - rest.latest, out=most_late)
                clock, rested = np.maximum(start, rest.earliest + rest.duration - stay) + stay, True
            charging_time[:] = 0.0
            continue
        leg, speed = problem.leg(vehicle, origin, place), draws.on_the_road(vehicle.speed)
        empty, per_kg = leg.energy_at(speed)
        kwh = draws.on_the_road(vehicle.energy_factor) * (empty + per_kg * load)
        cost += prices.energy * kwh
        clock += leg.time_at(speed)
        drain += kwh
        np.maximum(deepest_drain, drain, out=deepest_drain)
        charging_time[:] = 0.0
        if isinstance(place, Station):
            added = drain if route.charges is None else np.minimum(drain, visit.charged or 0.0)
            time = added / (vehicle.charge_rate_at(place) or np.inf)
            cost += prices.recharge * time
            charging_time += time if rules.charging_takes_time else 0.0
            clock += charging_time
            drain = drain - added
        elif isinstance(place, Point | Tip | Depot):
            early, late = np.maximum(0.0, place.earliest - clock), np.maximum(0.0, clock - place.latest)
            np.maximum(most_late, late, out=most_late)
            cost += 0.0 if rules.windows == "hard" else prices.late * late
            if rules.windows == "penalty":
                cost += prices.early * early
            else:
                clock += early
            clock += 0.0 if visit is route.timetable[-1] else place.service
            if isinstance(place, Point):
                waste = draws.waste(place)
                load, collected = load + waste, collected + waste
                np.maximum(heaviest, load, out=heaviest)
            else:
                load = np.zeros(draws.samples)
    duration = clock - route.departure
    cost += vehicle.time_cost * duration
    latest_return = min(route.departure + (vehicle.shift or np.inf), rest.latest if rest and not rested else np.inf)
    overloaded = np.maximum(heaviest - vehicle.capacity, collected - (vehicle.day_load or np.inf)) > TOLERANCE
    flat = deepest_drain > (vehicle.battery or np.inf) + TOLERANCE
    return _Days(overloaded, flat, np.maximum(most_late, clock - latest_return) > TOLERANCE, cost)
