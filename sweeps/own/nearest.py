"""A user's own algorithm: many randomised nearest-neighbour plans, of which the cheapest feasible one is kept."""

import math
import random

from voltsweep import Budget, Meter, Parameters, Problem, Route, Solution, price


class Nearest(Parameters):
    noise: float = 0.3  # how far a distance may be misjudged
    tries: int = 50


def search(problem: Problem, parameters: Nearest, seed: int, budget: Budget) -> Solution:
    rng = random.Random(seed)
    meter = Meter(budget if budget.is_set else Budget(evaluations=parameters.tries))
    best, best_rank = [], (math.inf, math.inf)
    while not meter.spent:
        routes = build(problem, parameters.noise, rng)
        plan = price(problem, routes)
        meter.count(1, plan.total if plan.feasible else math.inf)
        if (len(plan.violations), plan.total) < best_rank:
            best, best_rank = routes, (len(plan.violations), plan.total)
    return Solution(best, meter.evaluations, meter.trace)


def build(problem: Problem, noise: float, rng: random.Random) -> list[Route]:
    """Each vehicle in turn takes the nearest point with which its route is still allowed."""
    unserved, routes = list(problem.points), []
    for vehicle in sorted(problem.fleet, key=lambda name: problem.vehicle_types[name].capacity):
        for _ in range(problem.fleet[vehicle] or len(unserved)):
            stops, here = [], problem.depot
            while unserved:
                unserved.sort(key=lambda point: problem.distance(here, point) * rng.uniform(1, 1 + noise))
                here = next((point for point in unserved if allowed(problem, Route(vehicle, [*stops, point.id]))), None)
                if here is None:
                    break
                stops.append(here.id)
                unserved.remove(here)
            routes.append(Route(vehicle, stops))
    return routes


def allowed(problem: Problem, route: Route) -> bool:
    return all(violation.kind == "coverage" for violation in price(problem, [route]).violations)
