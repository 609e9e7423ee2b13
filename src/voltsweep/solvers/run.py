"""Solve one problem with any algorithm, and price what it returns. `solve` and the workers both come here."""

import logging
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from filelock import FileLock

from voltsweep.errors import InputError
from voltsweep.hashing import digest
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, Violation, ZonePlan, join_plans, relative_gap
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem, problems_of
from voltsweep.model.screening import obstacles
from voltsweep.solvers.answers import checked
from voltsweep.solvers.contract import Budget, Proof, Solution, TimedSolution, TracePoint
from voltsweep.solvers.registry import Solver

log = logging.getLogger(__name__)

_MOST_TRACE_POINTS = 200
_warm: set[str] = set()
_screened: dict[str, tuple[Violation, ...]] = {}


class Outcome(NamedTuple):
    plan: ZonePlan
    trace: list[TracePoint]


def solve_instance(instance: Instance, solver: Solver, seed: int, budget: Budget) -> Plan:
    admit_budget(solver, budget)
    problems = problems_of(instance)
    if any(_obstacles(problem) for problem in problems):
        parts = [_unsearched(problem, solver) for problem in problems]
    else:
        admit(problems, solver)
        parts = [solve_problem(problem, solver, seed, budget).plan for problem in problems]
    return join_plans(instance.name, parts[: len(instance.zones)], parts[-1] if instance.haul else None)


def admit(problems: Sequence[Problem], solver: Solver) -> None:
    """Let the algorithm refuse what it cannot take, before any work starts."""
    if solver.algorithm.admit:
        for problem in problems:
            if problem.points and problem.fleet:  # or it is never searched
                solver.algorithm.admit(problem)


def admit_budget(solver: Solver, budget: Budget) -> None:
    """A program's command may ask for a limit that the budget lacks."""
    if solver.algorithm.admit_budget:
        solver.algorithm.admit_budget(budget)


def warm_up_key(solver: Solver) -> str:
    """Switches decide which kernels a search needs; numbers do not."""
    return "+".join([solver.name, *(name for name, value in solver.values.items() if value is True)])


def warm_up(solver: Solver) -> None:
    """Load or compile the solver's kernels. Of the workers on one machine, one compiles while the others wait."""
    if solver.algorithm.set_up:
        solver.algorithm.set_up()
    key = warm_up_key(solver)
    if key in _warm or not solver.algorithm.warm_up:
        return
    from numba.core.registry import cpu_target  # an algorithm in plain Python need not load numba

    from voltsweep.solvers.kernel.jit import cache_folder

    processor = cpu_target.target_context.codegen().magic_tuple()  # machines of two kinds may share a home folder
    compiled_mark = cache_folder() / f"{digest([key, processor])}.compiled"
    with FileLock(cache_folder() / "compiling.lock") if not compiled_mark.exists() else nullcontext() as lock:
        if lock and compiled_mark.exists():
            lock.release()
        elif lock:
            log.info("Compiling %s for this machine. That happens once, and can take a minute.", solver.name)
        solver.algorithm.warm_up(solver.parameters)
        compiled_mark.touch()
    _warm.add(key)


def solve_problem(problem: Problem, solver: Solver, seed: int, budget: Budget) -> Outcome:
    if not problem.points or not problem.fleet or _obstacles(problem):
        plan = _unsearched(problem, solver)
        return Outcome(plan, [TracePoint(0, 0.0, 0.0)] if plan.feasible else [])
    warm_up(solver)
    search, parameters = solver.algorithm.search, solver.parameters
    started = time.perf_counter()
    solution = search(problem, parameters, zone_seed(problem, seed), budget)
    seconds = time.perf_counter() - started
    solution = checked(solution, problem, solver.name)
    if isinstance(solution, TimedSolution):
        seconds = solution.seconds
    try:
        plan = price(problem, solution.routes)
    except InputError as error:
        raise InputError(f"{solver.name} gave a wrong answer for {error}") from None
    effort = {"evaluations": solution.evaluations, "seconds": seconds, **_proved(solution.proof, plan)}
    plan = plan.model_copy(update=effort)
    return Outcome(plan, _settled_trace(solution, plan, seconds))


def zone_seed(problem: Problem, seed: int) -> int:
    """From the run's seed and the zone's places alone, so that settings and variants meet the same random numbers."""
    places = [] if problem.is_haul else [point.position for point in problem.points]
    return int(digest([seed, problem.depot.position, places]), 16) % 2**32


def _obstacles(problem: Problem) -> tuple[Violation, ...]:
    """Remembered, because a sweep meets each problem many times."""
    if problem.key not in _screened:
        _screened[problem.key] = tuple(obstacles(problem))
    return _screened[problem.key]


def _unsearched(problem: Problem, solver: Solver) -> ZonePlan:
    """No routes. Its violations are the reasons why the problem cannot be served, if there are any."""
    plan, reasons = price(problem, ()), _obstacles(problem)
    update: dict[str, Any] = {"evaluations": 0, "seconds": 0.0, "violations": reasons}
    if not problem.fleet and not reasons:
        del update["violations"]
    if solver.algorithm.proves:
        proof = Proof(bound=0.0 if plan.feasible else None, optimal=plan.feasible, infeasible=bool(reasons))
        update |= _proved(proof, plan)
    return plan.model_copy(update=update)


def _proved(proof: Proof | None, plan: ZonePlan) -> dict[str, Any]:
    if proof is None:
        return {}
    return {
        "bound": proof.bound,
        "mip_gap": relative_gap(plan.total, proof.bound) if plan.feasible and proof.bound is not None else None,
        "optimal": proof.optimal and plan.feasible,
        "proved_infeasible": proof.infeasible,
    }


def _settled_trace(solution: Solution, plan: ZonePlan, seconds: float) -> list[TracePoint]:
    """A trace that ends at the plan's true cost, whatever the algorithm believed."""
    if not plan.feasible:
        return []
    trace = solution.trace
    dearer = [point for point in trace if point.cost > plan.total + 1e-6]
    found_after = (isinstance(solution, TimedSolution) and solution.found_after) or (solution.evaluations, seconds)
    reached = next((point for point in trace if point.cost <= plan.total + 1e-6), TracePoint(*found_after, 0))
    return [*dearer[:: len(dearer) // _MOST_TRACE_POINTS + 1], reached._replace(cost=plan.total)]
