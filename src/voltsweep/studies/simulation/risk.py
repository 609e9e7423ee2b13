"""How a plan fares when waste, speed and energy vary: its chances of trouble, and the spread of its cost."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from voltsweep.model.fields import Count, PositiveCount, Section
from voltsweep.model.plan import ZonePlan
from voltsweep.model.problem import Problem
from voltsweep.studies.simulation.driving import Draws, drive_many

RISKS = ("p_overload", "p_flat_battery", "p_late")
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_Z95 = NormalDist().inv_cdf(0.975)

Interval = tuple[float, float]


class Sampling(Section):
    samples: Annotated[PositiveCount, Field(le=1_000_000)] = 1000
    seed: Count = 1


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class _Chances(_Result):
    """Each is the chance that it happens at least once. The intervals are 95%, and cover sampling error only."""

    p_overload: float
    p_overload_interval: Interval
    p_flat_battery: float
    p_flat_battery_interval: Interval
    p_late: float
    p_late_interval: Interval


class RouteRisk(_Chances):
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


class Risk(_Chances):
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
        draws = Draws(problem, samples, (sampling.seed, position))
        for number, route in enumerate(part.routes, start=1):
            trips = drive_many(problem, route, draws)
            troubles = np.stack([trips.overloaded, trips.flat, trips.late])
            anywhere |= troubles
            totals += trips.cost
            where: dict[str, Any] = {"zone": part.name, "route": number, "vehicle": route.vehicle}
            routes.append(RouteRisk(**where, **_chances(troubles), cost_mean=trips.cost.mean()))
    return Risk(
        **_chances(anywhere),
        **sampling.model_dump(),
        feasible=all(part.feasible for part in parts),
        cost=_spread(totals, math.fsum(part.total for part in parts)),
        routes=tuple(routes),
    )


def _chances(troubles: np.ndarray) -> dict[str, Any]:
    chances: dict[str, Any] = {}
    for name, happened in zip(RISKS, troubles, strict=True):
        share = float(happened.mean())
        chances |= {name: share, f"{name}_interval": _wilson_interval(share, len(happened))}
    return chances


def _wilson_interval(share: float, samples: int) -> Interval:
    """Unlike the normal interval, it keeps a width when nothing, or everything, went wrong."""
    weight = _Z95**2 / samples
    centre = (share + weight / 2) / (1 + weight)
    reach = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return 0.0 if share == 0 else centre - reach, 1.0 if share == 1 else centre + reach


def _spread(totals: np.ndarray, planned: float) -> CostSpread:
    varies = totals.min() < totals.max()
    mean, std = (float(totals.mean()), float(totals.std(ddof=1))) if varies else (float(totals[0]), 0.0)
    reach = _Z95 * std / math.sqrt(len(totals))
    quantiles = dict(zip(map(str, QUANTILES), np.quantile(totals, QUANTILES).tolist(), strict=True))
    return CostSpread(
        planned=planned, mean=mean, mean_interval=(mean - reach, mean + reach), std=std, quantiles=quantiles
    )
