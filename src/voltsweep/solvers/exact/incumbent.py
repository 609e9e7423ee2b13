"""What an exact search knows so far: its best plan and a bound. It believes only what `model.pricing` confirms."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, Proof, Solution
from voltsweep.solvers.exact.mip import Highs
from voltsweep.solvers.exact.network import Mask
from voltsweep.solvers.kernel.tables import Floats, Ints
from voltsweep.solvers.meter import Meter

ABSOLUTE_GAP = 1e-6
RELATIVE_GAP = 1e-9


class Incumbent:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.meter = Meter(budget)
        self.routes: Sequence[Route] = ()
        self.cost = math.inf
        self.bound = 0.0
        self.most_evaluations: float = budget.evaluations or math.inf

    @property
    def cutoff(self) -> float:
        """Only a plan below this counts as better."""
        return self.cost * (1 - RELATIVE_GAP) - ABSOLUTE_GAP

    @property
    def settled(self) -> bool:
        """Whether the plan is proved optimal or, if there is none, the problem infeasible."""
        return self.bound >= self.cutoff

    @property
    def seconds_left(self) -> float:
        seconds = self.meter.budget.seconds
        return math.inf if seconds is None else seconds - self.meter.seconds

    @property
    def evaluations_left(self) -> float:
        return self.most_evaluations - self.meter.evaluations

    @property
    def goes_on(self) -> bool:
        return not self.settled and self.seconds_left > 0 and self.evaluations_left > 0

    def start_from(self, heuristic: Solution) -> None:
        self.meter.trace += heuristic.trace
        self.spend(heuristic.evaluations)
        self.offer(heuristic.routes)

    def offer(self, routes: Sequence[Route]) -> None:
        plan = price(self.problem, routes)
        if plan.feasible and plan.total < self.cost:
            self.routes, self.cost = routes, plan.total
            self.meter.count(0, plan.total)
        elif not self.routes:
            self.routes = routes

    def spend(self, evaluations: int) -> None:
        self.meter.count(int(min(evaluations, self.evaluations_left)))

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def solution(self) -> Solution:
        if not self.settled:
            proof = Proof(self.bound)
        elif self.cost < math.inf:
            proof = Proof(self.cost, optimal=True)
        else:
            proof = Proof(None, infeasible=True)
        return Solution(self.routes, max(1, self.meter.evaluations), self.meter.trace, proof)


def branch(
    new_solver: Callable[[], Highs], choices: Ints, routes: Callable[[Mask], list[Route]], best: Incumbent, cap: float
) -> None:
    """The model holds every plan that costs less than `cap`. Its binaries `choices` stand for `routes`.

    A solution may lean on HiGHS's tolerances, and so be dearer than it seems, or infeasible. It is then priced for
    what it is and cut off, and HiGHS runs again.
    """
    cut_off: list[Ints] = []
    counted = 0

    def count(nodes: int) -> None:
        nonlocal counted
        best.spend(max(0, nodes - counted))
        counted = max(counted, nodes)

    def found(values: Floats, nodes: int) -> None:
        count(nodes)
        best.offer(routes(values[choices] > 0.5))

    while best.goes_on and best.bound < cap:
        solver, counted = new_solver(), 0
        for columns in cut_off:
            solver.add_row(columns, -np.ones(len(columns)), 1 - len(columns))
        outcome = solver.branch(best.evaluations_left, best.seconds_left, best.meter.budget.clock, found)
        count(max(1, outcome.nodes))
        best.raise_bound(min(outcome.bound, cap, best.cost))
        if outcome.values is not None:
            found(outcome.values, 0)
        if outcome.values is None or not outcome.finished:
            return
        cut_off.append(choices[outcome.values[choices] > 0.5])
