"""PyVRP's iterated local search (Wouda, Lan and Kool, 2024), for zones without batteries or soft windows."""

import math
import warnings
from importlib.metadata import version
from typing import Any

import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.IteratedLocalSearch import IteratedLocalSearchCallbacks
from pyvrp.search import NeighbourhoodParams, PerturbationParams

from voltsweep.model.features import Support
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Algorithm, Budget, Solution, TracePoint
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.pyvrp.parameters import PyvrpParameters
from voltsweep.solvers.pyvrp.translation import Translation

SUPPORTS = Support(
    frozenset({"mixed_fleet", "limited_fleet", "distance_matrix", "geographic", "rounding"}), "PyVRP cannot model"
)
_TRACE_SPACING = 1.05


class _Watch(IteratedLocalSearchCallbacks):
    """Ends the search, and keeps its best plans. Pricing each as it comes would take PyVRP's time."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.bests: list[tuple[int, float, pyvrp.Solution]] = []

    def on_start(self, ils: pyvrp.IteratedLocalSearch) -> None:
        self.on_best(ils.initial_solution)

    def on_best(self, best: pyvrp.Solution) -> None:
        if len(self.bests) > 1 and self.bests[-1][0] < _TRACE_SPACING * self.bests[-2][0]:
            self.bests.pop()
        if best.is_feasible():
            self.bests.append((self.meter.evaluations + 1, self.meter.seconds, best))

    def stop(self, best_cost: float) -> bool:
        self.meter.count()
        return self.meter.spent


def search(problem: Problem, params: PyvrpParameters, seed: int, budget: Budget) -> Solution:
    watch = _Watch(Meter(budget if budget.is_set else Budget(evaluations=params.iterations)))
    translation = Translation(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PenaltyBoundWarning)  # the plan will say that it is infeasible
        best = pyvrp.solve(translation.data, watch.stop, seed, False, params=_settings(params, watch)).best
    trace: list[TracePoint] = []
    for evaluations, seconds, found in watch.bests:
        cost = translation.cost(found)
        if cost < (trace[-1].cost if trace else math.inf):  # PyVRP ranks by rounded costs
            best = found
            trace.append(TracePoint(evaluations, seconds, cost))
    return Solution(translation.routes(best), watch.meter.evaluations, trace)


def _settings(params: PyvrpParameters, watch: _Watch) -> pyvrp.SolveParams:
    def named(*names: str) -> dict[str, Any]:
        return params.model_dump(include=set(names))

    acceptance = named("num_iters_no_improvement", "history_length", "exhaustive_on_best")
    updates = named("solutions_between_updates", "penalty_increase", "penalty_decrease", "target_feasible")
    return pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(**acceptance, callbacks=watch),
        penalty=pyvrp.PenaltyParams(**updates, max_penalty=params.max_penalty),
        neighbourhood=NeighbourhoodParams(params.weight_wait_time, params.num_neighbours),
        perturbation=PerturbationParams(params.min_perturbations, params.max_perturbations),
    )


ALGORITHM = Algorithm(PyvrpParameters, search, version=f"1, PyVRP {version('pyvrp')}", supports=SUPPORTS)
