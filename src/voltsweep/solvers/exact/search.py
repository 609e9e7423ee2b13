"""The exact search, from the starting plan to the proof."""

import math
from typing import Literal

from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, Parameters, Solution
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.link_search import solve_links
from voltsweep.solvers.exact.links import build_network
from voltsweep.solvers.exact.route_graph import can_list_routes
from voltsweep.solvers.exact.route_search import solve_routes
from voltsweep.solvers.kernel.tables import fold

UNBUDGETED_WORK = 10**10
"""With no budget, the nodes times the square of the links, which is about what a node costs."""


class ExactParameters(Parameters):
    model: Literal["auto", "links"] = "auto"


def search(problem: Problem, parameters: ExactParameters, seed: int, budget: Budget) -> Solution:
    best = Incumbent(problem, budget)
    network = build_network(fold(problem))
    if parameters.model == "auto" and can_list_routes(network.tables) and solve_routes(network, best):
        return best.solution()
    if not budget.is_set:
        best.most_evaluations = best.meter.evaluations + math.ceil(UNBUDGETED_WORK / max(1, len(network.links)) ** 2)
    solve_links(network, best)
    return best.solution()
