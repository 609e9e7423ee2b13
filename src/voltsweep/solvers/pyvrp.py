"""PyVRP's iterated local search (Wouda, Lan and Kool, 2024), for zones without batteries, breaks or soft windows.

PyVRP works in whole numbers. Costs, times and loads are each scaled by a power of ten, so that the units of an instance
matter neither to the precision nor to the penalties. Times and loads are rounded to the safe side.
"""

import math
import warnings
from importlib.metadata import version
from typing import Annotated, Any, Self

import numpy as np
import pyvrp
from pydantic import Field, model_validator
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.IteratedLocalSearch import IteratedLocalSearchCallbacks
from pyvrp.search import NeighbourhoodParams, PerturbationParams

from voltsweep.errors import InputError
from voltsweep.model.features import Support, has_deadlines, has_hard_windows
from voltsweep.model.fields import Count, NonNegative, Number, PositiveCount, Share
from voltsweep.model.plan import Route
from voltsweep.model.problem import TOLERANCE, Problem
from voltsweep.model.vehicles import VehicleType
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution, TracePoint
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Tables, fold, leg_between, named_routes, tip_nodes
from voltsweep.solvers.meter import Meter

SUPPORTS = Support(
    frozenset({"mixed_fleet", "limited_fleet", "distance_matrix", "geographic", "rounding"})
    | {"reloading", "tips", "shift", "time_cost", "stop_energy", "durations", "manhattan"},
    "PyVRP cannot model",
)
_TRACE_SPACING = 1.05
_MOST_STOPS_BETWEEN = 50_000  # they are priced after the budget is spent
_TYPICAL = 30_000  # what a usual leg or load becomes, within a factor of about three
_LONGEST_LEG = 1e10  # times a penalty, and summed over a plan, it must fit in 63 bits
_NEVER = 1e15
_ALL = slice(None)
_NOISE = 1e-6  # 0.3 × 10 may be computed as 3.0000…04
_MOST_LEGS_PER_VEHICLE = 100  # a dearer vehicle sets the scale, or no penalty could outweigh saving it

_LEAST_PRICE_OF_WAITING = 0.1  # in PyVRP's units; the scale of costs is not stretched for less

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


def admit(problem: Problem) -> None:
    """Refuse the two combinations that PyVRP would time wrongly."""
    depot, refusal = problem.depot, f"{SUPPORTS.refusal} {problem.title}, which has"
    hard, waits = has_hard_windows(problem), _counts_duration(problem) and problem.rules.windows != "penalty"
    for tip in problem.tips:
        if ((hard or waits) and tip.earliest > depot.earliest) or (hard and tip.latest < depot.latest):
            raise InputError(f"{refusal} a tip with shorter hours than the depot ('{tip.id}')")
    opens_later = any(point.earliest > depot.earliest for point in problem.points)
    if waits and opens_later and not hard and has_deadlines(problem):
        raise InputError(f"{refusal} a shift or a price on time, with windows that are not hard (rules.windows)")


def _counts_duration(problem: Problem) -> bool:
    return any(problem.vehicle_types[name].counts_duration for name in problem.fleet)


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
    """A problem in PyVRP's numbers, and PyVRP's plans in the problem's names and true costs.

    Each place to unload is a reload depot. PyVRP cannot demand a last one, so with tips, the leg from a point to the
    depot stands for the cheapest way there past a tip.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        tables = fold(_without_stations(problem))
        kinds = [problem.vehicle_types[name] for name in problem.fleet]
        self._points, self._fixed = tables.points, tables.vehicles["fixed_cost"]
        self._time_costs = np.array([kind.time_cost for kind in kinds])
        self._legs: Floats = tables.vehicles["distance_cost"][:, None, None] * tables.distance
        self._legs += tables.energy_price * tables.kwh["energy"]
        timed = has_hard_windows(problem) or _counts_duration(problem)
        times = _driving_times(tables) if timed else np.zeros(self._legs.shape)
        service = tables.nodes["service"] * timed
        self._per_time = _scale(_typical(_without_diagonals(times)) or _typical(service))
        self._last_tips = self._route_past_tips(tables, times, service) if problem.tips else None
        costs, per_cost, time_costs = self._scaled_costs(times + service)
        if problem.tips:  # no unloading without a point before it
            empty = [DEPOT, *tip_nodes(tables)]
            costs[np.ix_(range(len(kinds)), empty, empty[1:])] = _LONGEST_LEG
        loads, capacities = _loads(tables)
        hours = _hours(problem, tables, self._per_time) if timed else [{} for _ in tables.nodes]
        depot_hours = {name: value for name, value in hours[DEPOT].items() if name != "service_duration"}
        self.data = pyvrp.ProblemData(
            locations=[pyvrp.Location(0, 0) for _ in hours],  # it reads positions only to draw them
            clients=[pyvrp.Client(node, loads[node], **hours[node]) for node in range(1, tables.points + 1)],
            depots=[pyvrp.Depot(DEPOT, **depot_hours), *(pyvrp.Depot(tip, **hours[tip]) for tip in tip_nodes(tables))],
            vehicle_types=[
                pyvrp.VehicleType(
                    int(tables.vehicles["count"][number]),
                    capacities[number],
                    fixed_cost=round(kind.fixed_cost * per_cost),
                    unit_duration_cost=int(time_costs[number]),
                    profile=number,
                    **depot_hours,
                    **self._day_limits(kind, tables.tips),
                )
                for number, kind in enumerate(kinds)
            ],
            distance_matrices=list(np.rint(np.minimum(_without_diagonals(costs), _LONGEST_LEG)).astype(np.int64)),
            duration_matrices=list(_up(times * self._per_time, _LONGEST_LEG)),
        )

    def _route_past_tips(self, tables: Tables, times: Floats, service: Floats) -> Ints:
        """Changes the legs from the points to the depot. Gives the tip on each, by type and point."""
        points, tips = slice(1, tables.points + 1), slice(tables.points + 1, None)
        costs = self._legs[:, points, tips] + self._legs[:, None, tips, DEPOT]
        spans = times[:, points, tips] + service[tips] + times[:, None, tips, DEPOT]
        best = np.lexsort((spans, costs + self._time_costs[:, None, None] * spans))[:, :, :1]
        self._legs[:, points, DEPOT] = np.take_along_axis(costs, best, axis=2)[:, :, 0]
        times[:, points, DEPOT] = np.take_along_axis(spans, best, axis=2)[:, :, 0]
        return best[:, :, 0] + tables.points + 1

    def _scaled_costs(self, spans: Floats) -> tuple[Floats, float, Ints]:
        """The legs' costs, their scale, and each type's price of time, which must be whole.

        The scale makes it so for the dearest type. What is left of another's goes into its legs, with their service.
        """
        time_costs = self._time_costs[:, None, None]
        typical = _typical(_without_diagonals(self._legs + time_costs * spans))
        per_cost = _scale(max(typical, self._fixed.max() / _MOST_LEGS_PER_VEHICLE))
        if (dearest := self._time_costs.max() * per_cost / self._per_time) >= _LEAST_PRICE_OF_WAITING:
            per_cost *= math.ceil(dearest - _NOISE) / dearest
        whole = _down(self._time_costs * per_cost / self._per_time)
        rest = np.maximum(0.0, time_costs * per_cost - whole[:, None, None] * self._per_time)
        return self._legs * per_cost + rest * spans, per_cost, whole

    def _day_limits(self, kind: VehicleType, tips: int) -> dict[str, Any]:
        limits: dict[str, Any] = {}
        if reloads := int(min(self._problem.most_trips(kind), self._points) - 1):
            limits |= {"reload_depots": list(range(1, tips + 1)), "max_reloads": reloads}
        if kind.shift:
            limits["shift_duration"] = int(_down(np.array(kind.shift * self._per_time)))
        return limits

    def _nodes(self, route: pyvrp.Route) -> list[int]:
        """Without the unloadings that have nothing to unload, or that the return does."""
        nodes: list[int] = []
        for visit in list(route)[1:-1]:
            if visit.is_client():
                nodes.append(visit.idx + 1)
            elif nodes and nodes[-1] <= self._points:
                nodes.append(self._points + visit.idx)
        return nodes[:-1] if nodes and nodes[-1] > self._points and not self._problem.tips else nodes

    def routes(self, solution: pyvrp.Solution) -> list[Route]:
        routes = [(route.vehicle_type(), self._nodes(route)) for route in solution.routes()]
        for kind, nodes in routes:
            if self._last_tips is not None and nodes and nodes[-1] <= self._points:
                nodes.append(int(self._last_tips[kind, nodes[-1] - 1]))
        return named_routes(self._problem, routes)

    def cost(self, solution: pyvrp.Solution) -> float:
        """Exact but for the cost of time, which has PyVRP's rounded durations."""
        total = []
        for route in solution.routes():
            kind, nodes = route.vehicle_type(), self._nodes(route)
            total += [self._fixed[kind], self._legs[kind, [DEPOT, *nodes], [*nodes, DEPOT]].sum()]
            total.append(self._time_costs[kind] * route.duration() / self._per_time)
        return math.fsum(total)


def _without_stations(problem: Problem) -> Problem:
    """Not `model_copy`, which would keep the cached `places`."""
    fields = {name: getattr(problem, name) for name in Problem.model_fields if name != "stations"}
    return Problem.model_construct(**fields)


def _without_diagonals(matrices: Floats) -> Floats:
    for legs in matrices:
        np.fill_diagonal(legs, 0)
    return matrices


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


def _driving_times(tables: Tables) -> Floats:
    return np.array([leg_between(tables, vehicle, _ALL, _ALL).time for vehicle in tables.vehicles])


def _hours(problem: Problem, tables: Tables, per_time: float) -> list[dict[str, Any]]:
    """Each node's, on a clock that starts as the depot opens. Only a hard window closes."""
    nodes, start, windows = tables.nodes, tables.nodes["earliest"][DEPOT], problem.rules.windows
    closes = _down(np.maximum(np.where(windows == "hard", nodes["latest"], np.inf) - start, 0) * per_time)
    opens = np.minimum(_up(np.maximum(nodes["earliest"] - start, 0) * per_time), closes) * (windows != "penalty")
    hours = zip(opens.tolist(), closes.tolist(), _up(nodes["service"] * per_time).tolist(), strict=True)
    return [dict(zip(("tw_early", "tw_late", "service_duration"), node, strict=True)) for node in hours]


ALGORITHM = Algorithm(PyvrpParameters, search, version=f"1, PyVRP {version('pyvrp')}", admit=admit, supports=SUPPORTS)
