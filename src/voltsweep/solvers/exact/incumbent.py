"""What an exact search knows so far: its best plan, as `model.pricing` prices it, and a bound."""

import math
from collections.abc import Sequence

from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, Proof, Solution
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
