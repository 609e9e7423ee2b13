"""Solve one problem with any algorithm, check its answer and price it. `solve` and the workers both come here."""

import logging
import math
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.model.instance import Instance
from voltsweep.model.places import Place
from voltsweep.model.plan import Plan, Route, Violation, ZonePlan, join_plans, relative_gap
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem, problems_of
from voltsweep.model.screening import obstacles
from voltsweep.solvers.clocks import ProcessorClock
from voltsweep.solvers.contract import Budget, Proof, Solution, TimedSolution, TracePoint
from voltsweep.solvers.registry import Solver

log = logging.getLogger(__name__)

_MOST_TRACE_POINTS = 1000
_warm: set[str] = set()
_screened: dict[tuple[str, bool], tuple[Violation, ...]] = {}


class Outcome(NamedTuple):
    plan: ZonePlan
    trace: list[TracePoint]
    budget_seconds: float | None = None  # None also for a zone that needed no search
    last_plan_only: bool = False  # the algorithm did not say when it found what, so the trace is one point at the end
    cost_warning: str | None = None


def solve_instance(instance: Instance, solver: Solver, seed: int, budget: Budget) -> Plan:
    admit_budget(solver, budget)
    problems = problems_of(instance)
    if any(_obstacles(problem) for problem in problems):
        parts = [_unsearched(problem, solver) for problem in problems]
    else:
        admit(problems, solver)
        outcomes = [solve_problem(problem, solver, seed, budget) for problem in problems]
        parts = [outcome.plan for outcome in outcomes]
        if warning := next(filter(None, (outcome.cost_warning for outcome in outcomes)), None):
            warnings.warn(warning, VoltsweepWarning, stacklevel=1)
    return join_plans(instance.name, parts[: len(instance.zones)], parts[-1] if instance.haul else None)


def admit(problems: Sequence[Problem], solver: Solver) -> None:
    """Let the algorithm refuse what it cannot take, before any work starts."""
    algorithm = solver.algorithm
    for problem in problems:
        if problem.points and problem.fleet:  # or it is never searched
            algorithm.supports.require(problem)
            if algorithm.admit:
                algorithm.admit(problem)


def admit_budget(solver: Solver, budget: Budget) -> None:
    """A program's command may ask for a limit that the budget lacks."""
    if solver.algorithm.admit_budget:
        solver.algorithm.admit_budget(budget)


def warm_up_key(solver: Solver, problem: Problem | None = None) -> str:
    """Switches decide which kernels a search needs; numbers do not."""
    switches = [name for name, value in solver.values.items() if value is True]
    return "+".join([solver.name, *switches, *(["day"] if problem and problem.has_day_rules else [])])


def warm_up(solver: Solver, problem: Problem | None = None) -> None:
    """Load or compile the solver's kernels. Of the workers on one machine, one compiles while the others wait."""
    if solver.algorithm.set_up:
        solver.algorithm.set_up()
    key, load_kernels = warm_up_key(solver, problem), solver.algorithm.warm_up
    if problem and problem.has_day_rules:
        load_kernels = solver.algorithm.warm_up_for_day or load_kernels
    if key in _warm or not load_kernels:
        return
    compiled_mark = _compiled_mark(key)
    with FileLock(compiled_mark.with_name("compiling.lock")) if not compiled_mark.exists() else nullcontext() as lock:
        if lock and compiled_mark.exists():
            lock.release()
        elif lock:
            log.info("Compiling %s for this machine. That happens once, and can take a minute or two.", solver.name)
        load_kernels(solver.parameters)
        compiled_mark.touch()
    _warm.add(key)


def must_compile(solver: Solver, problem: Problem | None = None) -> bool:
    """Whether `warm_up` would compile here, or wait for another process that does."""
    key = warm_up_key(solver, problem)
    return bool(solver.algorithm.warm_up) and key not in _warm and not _compiled_mark(key).exists()


def _compiled_mark(key: str) -> Path:
    from numba.core.registry import cpu_target  # an algorithm in plain Python need not load numba

    from voltsweep.solvers.kernel.jit import cache_folder

    processor = cpu_target.target_context.codegen().magic_tuple()  # machines of two kinds may share a home folder
    return cache_folder() / f"{digest([key, processor])}.compiled"


def solve_problem(problem: Problem, solver: Solver, seed: int, budget: Budget) -> Outcome:
    if not problem.points or not problem.fleet or _obstacles(problem):
        plan = _unsearched(problem, solver)
        return Outcome(plan, [TracePoint(0, 0.0, 0.0)] if plan.feasible else [])
    warm_up(solver, problem)
    search, parameters = solver.algorithm.search, solver.parameters
    budget = budget.for_points(len(problem.points))
    processor, started = ProcessorClock(), time.perf_counter()
    solution = search(problem, parameters, zone_seed(problem, seed), budget)
    seconds, cpu_seconds = time.perf_counter() - started, processor.exact()
    solution = _checked(solution, problem, solver.name)
    if isinstance(solution, TimedSolution):
        seconds, cpu_seconds = solution.seconds, solution.cpu_seconds
    try:
        plan = price(problem, solution.routes)
    except InputError as error:
        raise InputError(f"{solver.name} gave a wrong answer for {error}") from None
    effort = {"evaluations": solution.evaluations, "seconds": seconds, "cpu_seconds": cpu_seconds}
    plan = plan.model_copy(update=effort | _proved(solution.proof, plan))
    found_after = solution.found_after if isinstance(solution, TimedSolution) else None
    at_the_end = (solution.evaluations, cpu_seconds if budget.clock == "cpu" else seconds)
    trace = _settled_trace(solution.trace, plan, found_after or at_the_end)
    warning = solution.cost_warning(plan) if isinstance(solution, TimedSolution) and solution.cost_warning else None
    return Outcome(plan, trace, budget.seconds, plan.feasible and not (solution.trace or found_after), warning)


def zone_seed(problem: Problem, seed: int) -> int:
    """From the run's seed and the zone's places alone, so that settings and variants meet the same random numbers."""
    places = [] if problem.is_haul else [point.position for point in problem.points]
    return int(digest([seed, problem.depot.position, places]), 16) % 2**32


def _obstacles(problem: Problem) -> tuple[Violation, ...]:
    """Remembered, because a sweep meets each problem many times."""
    if (key := (problem.key, problem.clock_times)) not in _screened:
        _screened[key] = tuple(obstacles(problem))
    return _screened[key]


def _unsearched(problem: Problem, solver: Solver) -> ZonePlan:
    """No routes. Its violations are the reasons why the problem cannot be served, if there are any."""
    plan, reasons = price(problem, ()), _obstacles(problem)
    update: dict[str, Any] = {"evaluations": 0, "seconds": 0.0, "cpu_seconds": 0.0, "violations": reasons}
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


def _settled_trace(trace: Sequence[TracePoint], plan: ZonePlan, found_after: tuple[int, float]) -> list[TracePoint]:
    """The improvements, ending at the plan's true cost, whatever the algorithm believed."""
    if not plan.feasible:
        return []
    dearer: list[TracePoint] = []
    reached = TracePoint(*found_after, plan.total)
    for point in trace:
        if point.cost <= plan.total + 1e-6:
            reached = point._replace(cost=plan.total)
            break
        if not dearer or point.cost < dearer[-1].cost:
            dearer.append(point)
    return [*dearer[:: len(dearer) // _MOST_TRACE_POINTS + 1], reached]


class WrongAnswer(VoltsweepError):
    pass


def _checked(answer: object, problem: Problem, name: str) -> Solution:
    """What a search returned, in the one form that pricing takes."""
    if not isinstance(answer, Solution):
        raise WrongAnswer(f"{name} must return a voltsweep.Solution of voltsweep.Route, not {_shown(answer)}")
    try:
        if not (answer.proof is None or isinstance(answer.proof, Proof)):
            raise WrongAnswer(f"a Solution takes routes, evaluations and a trace, and not also {_shown(answer.proof)}")
        routes = _listed(answer.routes, "its routes must be a sequence of voltsweep.Route")
        return replace(
            answer,
            routes=[_route(route, number, problem) for number, route in enumerate(routes, start=1)],
            evaluations=int(_amount(answer.evaluations, "its evaluations")),
            trace=_trace(answer.trace),
        )
    except WrongAnswer as error:
        raise WrongAnswer(f"{name} gave a wrong answer for {problem.title}: {error}") from None


def _route(route: object, number: int, problem: Problem) -> Route:
    if not isinstance(route, Route):
        raise WrongAnswer(f"route {number} must be a voltsweep.Route(vehicle, stops), not {_shown(route)}")
    if not isinstance(route.vehicle, str):
        names = ", ".join(problem.fleet)
        raise WrongAnswer(f"the vehicle of route {number} must be a type's name ({names}), not {_shown(route.vehicle)}")
    stops = _listed(route.stops, f"the stops of route {number} must be a sequence of ids")
    charges = None
    if route.charges is not None:
        amounts = _listed(route.charges, f"the charges of route {number} must be a sequence of kWh")
        charges = tuple(_amount(amount, f"each charge of route {number}") for amount in amounts)
    ids = tuple(_stop(stop, number, problem) for stop in stops)
    if problem.depot.id in ids and not problem.reloads_at_depot:
        raise WrongAnswer(f"on route {number}, '{problem.depot.id}' is the depot; leave it out of the stops")
    return Route(str(route.vehicle), ids, charges)


def _stop(stop: object, route: int, problem: Problem) -> str:
    if isinstance(stop, str) or (isinstance(stop, Integral) and str(stop) in problem.places):
        return str(stop)
    remedy = f"a stop is an id, such as {problem.points[0].id!r}"
    if isinstance(stop, Place):
        raise WrongAnswer(f"route {route} holds the place '{stop.id}' itself; give its `id`")
    if isinstance(stop, Real):
        raise WrongAnswer(f"route {route} holds the number {stop}, but {remedy}, and not a position")
    raise WrongAnswer(f"route {route} holds {_shown(stop)}, but {remedy}")


def _trace(trace: object) -> list[TracePoint]:
    need, points = "its trace must be a sequence of (evaluations, seconds, cost)", []
    for point in () if trace is None else _listed(trace, need):
        if len(values := _listed(point, need)) != len(TracePoint._fields):
            raise WrongAnswer(f"{need}, but holds {_shown(point)}")
        evaluations, seconds, cost = values
        if cost != math.inf and cost == cost:  # those stand for no feasible plan yet
            spent = (_amount(value, "each number of its trace") for value in (evaluations, seconds))
            points.append(TracePoint(int(next(spent)), next(spent), _amount(cost, "a cost in its trace", -math.inf)))
    return points


def _listed(items: Any, need: str) -> list[Any]:
    """A set has no order, and a text would be read letter by letter."""
    items = items.tolist() if hasattr(items, "tolist") else items
    is_unordered = isinstance(items, Mapping) or (isinstance(items, Set) and not hasattr(items, "__reversed__"))
    is_sequence = isinstance(items, Iterable) or hasattr(items, "__getitem__")
    if isinstance(items, str | bytes) or is_unordered or not is_sequence:
        raise WrongAnswer(f"{need}, not {_shown(items)}")
    return list(items)


def _amount(value: Any, what: str, least: float = 0.0) -> float:
    try:
        if least <= float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise WrongAnswer(f"{what} must be a finite number that is not negative, not {_shown(value)}")


def _shown(value: object) -> str:
    return "None" if value is None else f"the {type(value).__name__} {value!r:.80}"
