"""Let HiGHS branch on a model, and believe only what `model.pricing` confirms."""

from collections.abc import Callable

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.solvers.exact.highs import Solver
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.links import Mask
from voltsweep.solvers.kernel.tables import Floats, Ints


def branch(
    new_solver: Callable[[], Solver], choices: Ints, routes: Callable[[Mask], list[Route]], best: Incumbent, cap: float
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
        outcome = solver.branch(best.evaluations_left, best.seconds_left, found)
        count(max(1, outcome.nodes))
        best.raise_bound(min(outcome.bound, cap, best.cost))
        if outcome.values is not None:
            found(outcome.values, 0)
        if outcome.values is None or not outcome.finished:
            return
        cut_off.append(choices[outcome.values[choices] > 0.5])
