"""Solve the model of links: cut and shrink it at the root, then let HiGHS branch."""

import math
from functools import partial

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.exact.branching import branch
from voltsweep.solvers.exact.cuts import Cut, violated_cuts
from voltsweep.solvers.exact.highs import Relaxed, Solver
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.link_model import LinkModel
from voltsweep.solvers.exact.links import Mask, Network
from voltsweep.solvers.exact.narrowing import narrow
from voltsweep.solvers.kernel.tables import DEPOT, named_routes

CUT_ROUNDS = 30
SETUP_SECONDS_PER_LINK = 3e-5
"""Building a model and loading it into HiGHS cannot be cut short, so they do not begin at the end of a budget."""
DUAL_ERROR = 1e-6
"""The share by which a relaxation's cost and reduced costs are distrusted."""


def solve_links(network: Network, best: Incumbent) -> None:
    cuts: list[Cut] = []
    window_cost = best.cost
    priced_windows = network.tables.early_price or network.tables.late_price
    if _worth_building(network, best) and best.cost < math.inf and priced_windows:
        # What the rest of a plan must cost limits how early or late a better plan can be.
        network = narrow(network, window_cost)[0]
        free = network._replace(tables=network.tables._replace(early_price=0.0, late_price=0.0))
        without_windows, least = _shrink(LinkModel(*narrow(free)), best, cuts)
        network, window_cost = without_windows._replace(tables=network.tables), window_cost - least
    if _worth_building(network, best):
        network, _ = _shrink(LinkModel(*narrow(network, window_cost)), best, cuts)
    if _worth_building(network, best):
        model = LinkModel(*narrow(network, window_cost))
        solver, routes = partial(_started_solver, model, cuts, best), partial(_routes, best.problem, model)
        branch(solver, model.used.columns, routes, best, math.inf)


def _worth_building(network: Network, best: Incumbent) -> bool:
    return best.goes_on and best.seconds_left > SETUP_SECONDS_PER_LINK * len(network.links)


def _solver(model: LinkModel, cuts: list[Cut], *, relaxed: bool = False) -> Solver:
    solver = Solver(model.program, relaxed=relaxed)
    for cut in cuts:
        solver.add_row(*cut.row(model))
    return solver


def _started_solver(model: LinkModel, cuts: list[Cut], best: Incumbent) -> Solver:
    """The best plan's stations are left for HiGHS to fill in, as better links may have replaced its own."""
    solver, problem = _solver(model, cuts), best.problem
    if best.cost < math.inf:
        stops = {point.id: node for node, point in enumerate(problem.points, start=1)}
        driven = np.zeros((len(problem.fleet), len(stops) + 1, len(stops) + 1), bool)
        for route in best.routes:
            path = [DEPOT, *(stops[stop] for stop in route.stops if stop in stops), DEPOT]
            driven[list(problem.fleet).index(route.vehicle), path[:-1], path[1:]] = True
        solver.start_without(model.used.columns[~driven[model.kind, model.origin, model.target]])
    return solver


def _shrink(model: LinkModel, best: Incumbent, cuts: list[Cut]) -> tuple[Network, float]:
    """Adds to `cuts`. Returns the links that by their reduced costs a better plan may have, and the model's bound."""
    solver = _solver(model, cuts, relaxed=True)
    solved: Relaxed | None = None
    for _ in range(CUT_ROUNDS):
        relaxed = solver.relax(best.seconds_left)
        if relaxed is None:
            break
        solved = relaxed
        best.raise_bound(relaxed.cost * (1 - DUAL_ERROR))
        new = violated_cuts(model, relaxed.values) if best.goes_on else []
        if not new:
            break
        cuts += new
        for cut in new:
            solver.add_row(*cut.row(model))
    if solved is None or best.settled:
        return model.network, 0.0
    least_with_link = (solved.cost + solved.reduced_costs[model.used.columns]) * (1 - DUAL_ERROR)
    return model.network.only(least_with_link <= best.cost), solved.cost * (1 - DUAL_ERROR)


def _routes(problem: Problem, model: LinkModel, used: Mask) -> list[Route]:
    chosen = model.links[used]
    leaving = {int(link["origin"]): link for link in chosen}
    routes = []
    for link in chosen[chosen["origin"] == DEPOT]:
        nodes = list(model.network.chains[link["chain"]])
        while link["target"] != DEPOT:
            link = leaving[int(link["target"])]
            nodes += [int(link["origin"]), *model.network.chains[link["chain"]]]
        routes.append((int(link["kind"]), nodes))
    return named_routes(problem, routes)
