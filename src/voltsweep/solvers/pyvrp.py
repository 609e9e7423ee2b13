"""PyVRP's iterated local search (Wouda, Lan and Kool, 2024), for zones without batteries or soft windows.

PyVRP works in whole numbers. Costs, times and loads are each scaled by a power of ten, so that the units of an instance
matter neither to the precision nor to the penalties. Times and loads are rounded to the safe side.
"""

import math
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from typing import Annotated, Any, Self

import numpy as np
import pyvrp
from pydantic import Field, model_validator
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.IteratedLocalSearch import IteratedLocalSearchCallbacks
from pyvrp.search import NeighbourhoodParams, PerturbationParams

from voltsweep.model.features import Support, has_hard_windows
from voltsweep.model.fields import Count, NonNegative, Number, PositiveCount, Share
from voltsweep.model.plan import Route
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution, TracePoint
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Tables, fold, leg_between, named_routes
from voltsweep.solvers.meter import Meter

SUPPORTS = Support(
    frozenset({"mixed_fleet", "limited_fleet", "distance_matrix", "geographic", "rounding"}), "PyVRP cannot model"
)
_TRACE_SPACING = 1.05
_MOST_STOPS_BETWEEN = 50_000  # they are priced after the budget is spent
_TYPICAL = 30_000  # what a usual leg or load becomes, within a factor of about three
_LONGEST_LEG = 1e10  # times a penalty, and summed over a plan, it must fit in 63 bits
_NEVER = 1e15
_ALL = slice(None)
_NOISE = 1e-6  # 0.3 × 10 may be computed as 3.0000…04
_MOST_LEGS_PER_VEHICLE = 100  # a dearer vehicle sets the scale, or no penalty could outweigh saving it

_Many = Annotated[PositiveCount, Field(le=1_000_000)]


class PyvrpParameters(Parameters):
    """PyVRP's main parameters, under its own names and with its own defaults."""

    iterations: PositiveCount = Field(default=5_000, description="Local searches, where there is no budget.")
    num_neighbours: _Many = Field(default=50, description="The near points with which a point's moves are tried.")
    weight_wait_time: NonNegative = Field(default=0.2, description="How much waiting counts against being near.")
    min_perturbations: Count = Field(default=1, description="The fewest changes before each local search.")
    max_perturbations: _Many = Field(default=25, description="The most changes before each local search.")
    history_length: _Many = Field(default=300, description="A plan is accepted if it beats that of so many steps ago.")
    num_iters_no_improvement: PositiveCount = Field(
        default=150_000, description="The steps without a gain after which it returns to the best plan."
    )
    exhaustive_on_best: bool = Field(default=True, description="Whether each new best plan gets a fuller search.")
    solutions_between_updates: PositiveCount = Field(
        default=500, description="The steps between changes of the penalties on excess load and lateness."
    )
    penalty_increase: Annotated[Number, Field(ge=1)] = Field(
        default=1.5, description="The factor on a penalty when too few plans are feasible."
    )
    penalty_decrease: Share = Field(default=0.9, description="The factor on a penalty when too many are.")
    target_feasible: Share = Field(default=0.65, description="The share of feasible plans that penalties aim at.")
    max_penalty: Annotated[Number, Field(ge=0.1, le=1e6)] = Field(
        default=100_000.0, description="The highest penalty. Penalties start at half of it."
    )

    @model_validator(mode="after")
    def _fewest_before_most(self) -> Self:
        if self.min_perturbations > self.max_perturbations:
            raise ValueError("min_perturbations cannot exceed max_perturbations")
        return self


class _Callbacks(IteratedLocalSearchCallbacks):
    """Ends the search, and keeps its best plans. Pricing each as it comes would take PyVRP's time."""

    def __init__(self, meter: Meter, points: int) -> None:
        self.meter, self._most_between = meter, _MOST_STOPS_BETWEEN // points
        self.bests: list[tuple[int, float, pyvrp.Solution]] = []  # spaced out, and the answer is one of them
        self.between: list[tuple[int, float, pyvrp.Solution]] = []  # only for the trace

    def on_start(self, ils: pyvrp.IteratedLocalSearch) -> None:
        self.on_best(ils.initial_solution)

    def on_best(self, best: pyvrp.Solution) -> None:
        if len(self.bests) > 1 and self.bests[-1][0] < _TRACE_SPACING * self.bests[-2][0]:
            passed = self.bests.pop()
            if len(self.between) < self._most_between:
                self.between.append(passed)
        if best.is_feasible():
            self.bests.append((self.meter.evaluations + 1, self.meter.seconds, best))

    def stop(self, best_cost: float) -> bool:
        self.meter.count()
        return self.meter.spent


def search(problem: Problem, params: PyvrpParameters, seed: int, budget: Budget) -> Solution:
    callbacks = _Callbacks(
        Meter(budget if budget.is_set else Budget(evaluations=params.iterations)), len(problem.points)
    )
    translation = _Translation(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PenaltyBoundWarning)  # the plan will say that it is infeasible
        best = pyvrp.solve(translation.data, callbacks.stop, seed, False, params=_settings(params, callbacks)).best
    plans = [*callbacks.bests, *callbacks.between]
    trace = [TracePoint(evaluations, seconds, translation.cost(found)) for evaluations, seconds, found in plans]
    if callbacks.bests:  # PyVRP ranks by rounded costs
        best = plans[min(range(len(callbacks.bests)), key=lambda at: trace[at].cost)][2]
    return Solution(translation.routes(best), callbacks.meter.evaluations, sorted(trace))


def _settings(params: PyvrpParameters, callbacks: _Callbacks) -> pyvrp.SolveParams:
    def named(*names: str) -> dict[str, Any]:
        return params.model_dump(include=set(names))

    acceptance = named("num_iters_no_improvement", "history_length", "exhaustive_on_best")
    updates = named("solutions_between_updates", "penalty_increase", "penalty_decrease", "target_feasible")
    return pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(**acceptance, callbacks=callbacks),
        penalty=pyvrp.PenaltyParams(**updates, max_penalty=params.max_penalty),
        neighbourhood=NeighbourhoodParams(params.weight_wait_time, params.num_neighbours),
        perturbation=PerturbationParams(params.min_perturbations, params.max_perturbations),
    )


class _Translation:
    """A problem in PyVRP's numbers, and PyVRP's plans in the problem's names and true costs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        tables = fold(_without_stations(problem))
        self._fixed: Floats = tables.vehicles["fixed_cost"]
        self._legs: Floats = tables.vehicles["distance_cost"][:, None, None] * tables.distance
        self._legs += tables.energy_price * tables.kwh["energy"]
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
    durations = np.array([leg_between(tables, vehicle, _ALL, _ALL).time for vehicle in tables.vehicles])
    for legs in durations:
        np.fill_diagonal(legs, 0)
    per_time = _scale(_typical(durations) or _typical(nodes["service"]))
    closes = _down(np.maximum(nodes["latest"] - start, 0) * per_time)
    opens = np.minimum(_up(np.maximum(nodes["earliest"] - start, 0) * per_time), closes)
    hours = zip(opens.tolist(), closes.tolist(), _up(nodes["service"] * per_time).tolist(), strict=True)
    names = ("tw_early", "tw_late", "service_duration")
    return _up(durations * per_time, _LONGEST_LEG), [dict(zip(names, node, strict=True)) for node in hours]


def _no_times(tables: Tables) -> tuple[Ints, list[dict[str, Any]]]:
    return np.zeros(tables.kwh.shape, np.int64), [{} for _ in tables.nodes]


ALGORITHM = Algorithm(PyvrpParameters, search, version=f"1, PyVRP {version('pyvrp')}", supports=SUPPORTS)
