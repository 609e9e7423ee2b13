"""The exact search, from the starting plan to the proof."""

import math

from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, Parameters, Solution
from voltsweep.solvers.exact.branching import solve_links
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.links import build_network
from voltsweep.solvers.kernel.tables import fold

UNBUDGETED_WORK = 10**10
"""With no budget, the nodes times the square of the links, which is about what a node costs."""


class ExactParameters(Parameters):
    pass


def search(problem: Problem, parameters: ExactParameters, seed: int, budget: Budget) -> Solution:
    best = Incumbent(problem, budget)
    network = build_network(fold(problem))
    most_nodes = math.inf if budget.is_set else math.ceil(UNBUDGETED_WORK / max(1, len(network.links)) ** 2)
    solve_links(network, best, seed % 2**31, most_nodes)
    return best.solution()
