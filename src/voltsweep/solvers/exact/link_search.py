"""Solve the model of links: cut and shrink it at the root, then let HiGHS branch."""

import math
from functools import partial

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.exact.branching import branch
from voltsweep.solvers.exact.cuts import Cut, violated_cuts
from voltsweep.solvers.exact.link_model import LinkModel
from voltsweep.solvers.exact.highs import Relaxed, Solver
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.links import Mask, Network
from voltsweep.solvers.exact.narrowing import narrow
from voltsweep.solvers.kernel.tables import DEPOT, named_routes

CUT_ROUNDS = 30
DUAL_ERROR = 1e-6
"""The share by which a relaxation's cost and reduced costs are distrusted."""


def solve_links(network: Network, best: Incumbent) -> None:
    cuts: list[Cut] = []
    window_cost = best.cost
    if best.cost < math.inf and (network.tables.early_price or network.tables.late_price):
        # What the rest of a plan must cost limits how early or late a better plan can be.
        network = narrow(network, window_cost)[0]
        free = network._replace(tables=network.tables._replace(early_price=0.0, late_price=0.0))
        network = _shrink(LinkModel(*narrow(free)), best, cuts)._replace(tables=network.tables)
        window_cost -= best.bound
    if best.goes_on:
        network = _shrink(LinkModel(*narrow(network, window_cost)), best, cuts)
    if best.goes_on:
        model = LinkModel(*narrow(network, window_cost))
        branch(partial(_solver, model, cuts), model.used.columns, partial(_routes, best.problem, model), best, math.inf)


def _solver(model: LinkModel, cuts: list[Cut], *, relaxed: bool = False) -> Solver:
    solver = Solver(model.program, relaxed=relaxed)
    for cut in cuts:
        solver.add_row(*cut.row(model))
    return solver


def _shrink(model: LinkModel, best: Incumbent, cuts: list[Cut]) -> Network:
    """Adds to `cuts`, and drops each link whose reduced cost shows that no better plan has it."""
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
        return model.network
    return model.network.only((solved.cost + solved.reduced_costs[model.used.columns]) * (1 - DUAL_ERROR) <= best.cost)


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
