"""Solve the model of links: cut and shrink it at the root, then let HiGHS branch."""

import math

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.solvers.exact.cuts import Cut, violated_cuts
from voltsweep.solvers.exact.formulation import Formulation
from voltsweep.solvers.exact.highs import Relaxed, Solver
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.links import Network
from voltsweep.solvers.exact.narrowing import narrow
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, named_routes

CUT_ROUNDS = 30
DUAL_ERROR = 1e-6
"""The share by which a relaxation's cost and reduced costs are distrusted."""


def solve_links(network: Network, best: Incumbent, seed: int, most_nodes: float) -> None:
    cuts: list[Cut] = []
    window_cost = best.cost
    if best.cost < math.inf and (network.tables.early_price or network.tables.late_price):
        # What the rest of a plan must cost limits how early or late a better plan can be.
        network = narrow(network, window_cost)[0]
        free = network._replace(tables=network.tables._replace(early_price=0.0, late_price=0.0))
        network = _shrink(Formulation(*narrow(free)), best, cuts)._replace(tables=network.tables)
        window_cost -= best.bound
    if best.goes_on:
        network = _shrink(Formulation(*narrow(network, window_cost)), best, cuts)
    if best.goes_on:
        _branch(Formulation(*narrow(network, window_cost)), best, cuts, seed, most_nodes)


def _solver(model: Formulation, cuts: list[Cut], *, relaxed: bool = False) -> Solver:
    solver = Solver(model.program, relaxed=relaxed)
    for cut in cuts:
        solver.add_row(*cut.row(model))
    return solver


def _shrink(model: Formulation, best: Incumbent, cuts: list[Cut]) -> Network:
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


def _branch(model: Formulation, best: Incumbent, cuts: list[Cut], seed: int, most_nodes: float) -> None:
    """A solution may lean on HiGHS's tolerances, and then its true price is higher. It is set aside for a new run."""
    set_aside: list[Ints] = []
    counted = 0

    def count(nodes: int) -> None:
        nonlocal counted
        best.spend(max(0, nodes - counted))
        counted = max(counted, nodes)

    def found(values: Floats, nodes: int) -> None:
        count(nodes)
        best.offer(_routes(model, best, values))

    while best.goes_on and most_nodes > 0:
        solver, counted = _solver(model, cuts), 0
        for columns in set_aside:
            solver.add_row(columns, -np.ones(len(columns)), 1 - len(columns))
        outcome = solver.branch(best.cutoff, min(most_nodes, best.evaluations_left), best.seconds_left, seed, found)
        count(max(1, outcome.nodes))
        most_nodes -= counted
        best.raise_bound(outcome.bound)
        if outcome.values is not None:
            best.offer(_routes(model, best, outcome.values))
        if not outcome.finished or outcome.values is None:
            return
        set_aside.append(model.used.columns[outcome.values[model.used.columns] > 0.5])


def _routes(model: Formulation, best: Incumbent, values: Floats) -> list[Route]:
    chosen = model.links[values[model.used.columns] > 0.5]
    leaving = {int(link["origin"]): link for link in chosen}
    routes = []
    for link in chosen[chosen["origin"] == DEPOT]:
        nodes = list(model.network.chains[link["chain"]])
        while link["target"] != DEPOT:
            link = leaving[int(link["target"])]
            nodes += [int(link["origin"]), *model.network.chains[link["chain"]]]
        routes.append((int(link["kind"]), nodes))
    return named_routes(best.problem, routes)
