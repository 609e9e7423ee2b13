"""A problem in PyVRP's whole numbers, and PyVRP's plans in the problem's names and true costs.

Costs, times and loads are each scaled by a power of ten, so that the units of an instance matter neither to the
precision nor to the penalties. Times and loads are rounded to the safe side.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvrp

from voltsweep.model.features import has_hard_windows
from voltsweep.model.plan import Route
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Tables, fold, named_routes

_TYPICAL = 30_000  # what a usual leg or load becomes, within a factor of about three
_LONGEST_LEG = 1e10  # times a penalty, and summed over a plan, it must fit in 63 bits
_NEVER = 1e15
_NOISE = 1e-6  # 0.3 × 10 may be computed as 3.0000…04
_MOST_LEGS_PER_VEHICLE = 100  # a dearer vehicle sets the scale, or no penalty could outweigh saving it


class Translation:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        tables = fold(_without_stations(problem))
        self._fixed: Floats = tables.vehicles["fixed_cost"]
        self._legs: Floats = tables.vehicles["distance_cost"][:, None, None] * tables.distance
        self._legs += tables.energy_price * tables.legs["energy"]
        for legs in self._legs:
            np.fill_diagonal(legs, 0)
        per_cost = _scale(max(_typical(self._legs), self._fixed.max() / _MOST_LEGS_PER_VEHICLE))
        loads, capacities = _loads(tables)
        durations, hours = _times(tables) if has_hard_windows(problem) else _no_times(tables)
        depot_hours = {name: value for name, value in hours[DEPOT].items() if name != "service_duration"}
        self.data = pyvrp.ProblemData(
            locations=[pyvrp.Location(0, 0) for _ in hours],  # it reads positions only to draw them
            clients=[pyvrp.Client(node, loads[node], **hours[node]) for node in range(1, len(hours))],
            depots=[pyvrp.Depot(DEPOT, **depot_hours)],
            vehicle_types=[
                pyvrp.VehicleType(int(count), capacities[kind], fixed_cost=round(fixed), profile=kind, **depot_hours)
                for kind, (count, fixed) in enumerate(
                    zip(tables.vehicles["count"], self._fixed * per_cost, strict=True)
                )
            ],
            distance_matrices=list(np.rint(np.minimum(self._legs * per_cost, _LONGEST_LEG)).astype(np.int64)),
            duration_matrices=list(durations),
        )

    def routes(self, solution: pyvrp.Solution) -> list[Route]:
        return named_routes(self._problem, _numbered(solution))

    def cost(self, solution: pyvrp.Solution) -> float:
        return math.fsum(
            self._fixed[kind] + self._legs[kind, [DEPOT, *nodes], [*nodes, DEPOT]].sum()
            for kind, nodes in _numbered(solution)
        )


def _without_stations(problem: Problem) -> Problem:
    """Not `model_copy`, which would keep the cached `places`."""
    fields = {name: getattr(problem, name) for name in Problem.model_fields if name != "stations"}
    return Problem.model_construct(**fields)


def _numbered(solution: pyvrp.Solution) -> Iterator[tuple[int, list[int]]]:
    for route in solution.routes():
        yield route.vehicle_type(), [visit.idx + 1 for visit in route if visit.is_client()]


def _typical(values: Floats) -> float:
    """A median, because a matrix may mark a missing road with a huge number."""
    positive = values[values > 0]
    return float(np.median(positive)) if positive.size else 0.0


def _scale(typical: float) -> float:
    return float(10.0 ** round(math.log10(_TYPICAL / typical))) if typical else 1.0


def _up(values: Floats, most: float = _NEVER) -> Ints:
    return np.ceil(np.minimum(values, most) - _NOISE).astype(np.int64)


def _down(values: Floats) -> Ints:
    return np.floor(np.minimum(values, _NEVER) + _NOISE).astype(np.int64)


def _loads(tables: Tables) -> tuple[list[list[int]], list[list[int]]]:
    """By node and by type. Waste that a type may not carry is a further kind of load, for which it has no room."""
    kg, room = tables.nodes["load"], tables.vehicles["capacity"]
    per_kg = _scale(_typical(kg))
    loads, capacities = _up(kg * per_kg), _down(room * per_kg)
    for limit, capacity in zip(room, capacities, strict=True):  # a full truckload must still fit its truck
        loads[(kg <= limit + TOLERANCE) & (loads > capacity)] = capacity
    barred = np.unique(~tables.carries[~tables.carries.all(axis=1)], axis=0)
    has_room = np.array([(barred != ~carries).any(axis=1) for carries in tables.carries])
    return (
        np.column_stack([loads, barred.T * _TYPICAL]).tolist(),
        np.column_stack([capacities, has_room * _TYPICAL * len(kg)]).tolist(),
    )


def _times(tables: Tables) -> tuple[Ints, list[dict[str, Any]]]:
    """Durations by type and leg, and each node's hours, on a clock that starts as the depot opens."""
    nodes, start = tables.nodes, tables.nodes["earliest"][DEPOT]
    durations = tables.vehicles["pace"][:, None, None] * tables.distance
    for legs in durations:
        np.fill_diagonal(legs, 0)
    per_time = _scale(_typical(durations) or _typical(nodes["service"]))
    closes = _down(np.maximum(nodes["latest"] - start, 0) * per_time)
    opens = np.minimum(_up(np.maximum(nodes["earliest"] - start, 0) * per_time), closes)
    hours = zip(opens.tolist(), closes.tolist(), _up(nodes["service"] * per_time).tolist(), strict=True)
    names = ("tw_early", "tw_late", "service_duration")
    return _up(durations * per_time, _LONGEST_LEG), [dict(zip(names, node, strict=True)) for node in hours]


def _no_times(tables: Tables) -> tuple[Ints, list[dict[str, Any]]]:
    return np.zeros(tables.legs.shape, np.int64), [{} for _ in tables.nodes]
