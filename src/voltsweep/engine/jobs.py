"""A job is a pure function, and its key is the hash of its arguments."""

import json
import math
import platform
import re
import socket
import zlib
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from voltsweep.hashing import digest
from voltsweep.model.plan import ZonePlan
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, wall_seconds
from voltsweep.solvers.registry import Solver
from voltsweep.solvers.run import must_compile, solve_problem, warm_up, warm_up_key
from voltsweep.version import __version__

_USUAL_EVALUATIONS = 50_000
_SECONDS_PER_POINT_AND_EVALUATION = 1e-7
STARVED_BELOW = 0.75  # of a core
_SHORTEST_JUDGED_SECONDS = 0.2  # processor time is counted in hundredths of a second
_MOST_HOSTS_NAMED = 3


class JobResult(NamedTuple):
    """Encoded by the worker, so that the driver only has to store it."""

    summary: str  # JSON
    trace: str = "[]"  # JSON: [evaluations, seconds, cost] at each improvement
    plan: bytes = b""  # zlib-compressed JSON


class Failure(NamedTuple):
    reason: str  # one line
    details: str = ""  # for the log

    def on(self, hosts: Sequence[str]) -> "Failure":
        others = f" and {len(hosts) - _MOST_HOSTS_NAMED} more" if len(hosts) > _MOST_HOSTS_NAMED else ""
        return self._replace(reason=f"{self.reason} [on {', '.join(hosts[:_MOST_HOSTS_NAMED])}{others}]")


class Ending(NamedTuple):
    outcome: JobResult | Failure
    seconds: float = 0.0
    output: bytes = b""  # what it printed: zlib-compressed UTF-8, or empty


class Job(Protocol):
    @property
    def key(self) -> str: ...

    @property
    def weight(self) -> float:
        """A rough guess at its seconds, to order jobs and to tell the time left."""

    @property
    def likeness(self) -> Hashable:
        """Jobs that are alike take about as long as each other."""

    @property
    def budget_seconds(self) -> float | None:
        """The wall time that its budget may take to spend."""

    @property
    def preparation(self) -> str:
        """Names what `prepare` does, so that a worker does it once."""

    def to_compile(self) -> str | None:
        """The algorithm that `prepare` would have to compile on this machine."""

    def prepare(self) -> None:
        """Work, such as compiling, that does not count toward the time limit."""

    def run(self) -> JobResult: ...


@dataclass(frozen=True)
class SharedProblem:
    """A problem that travels once, however many jobs need it. Unlike a problem, it is cheap to compare."""

    key: str
    points: int
    problem: Problem = field(compare=False, repr=False)

    @classmethod
    def of(cls, problem: Problem) -> "SharedProblem":
        return cls(problem.key, len(problem.points), problem)


@dataclass(frozen=True, slots=True)
class SolveJob:
    key: str
    shared: SharedProblem
    solver: Solver
    seed: int
    budget: Budget

    @classmethod
    def of(cls, shared: SharedProblem, solver: Solver, seed: int, budget: Budget) -> "SolveJob":
        budget = budget.for_points(shared.points)
        clock = [] if budget.clock == "wall" else [budget.clock]
        key = digest([shared.key, solver.key, seed, budget.evaluations, budget.seconds, *clock])
        return cls(key, shared, solver, seed, budget)

    @property
    def weight(self) -> float:
        evaluations = self.budget.evaluations or _USUAL_EVALUATIONS
        return self.budget.seconds or (1 + self.shared.points) * evaluations * _SECONDS_PER_POINT_AND_EVALUATION

    @property
    def likeness(self) -> Hashable:
        return (self.solver.key, self.shared.points, self.budget.evaluations, self.budget.seconds, self.budget.clock)

    @property
    def budget_seconds(self) -> float | None:
        return wall_seconds(self.budget)

    @property
    def preparation(self) -> str:
        return warm_up_key(self.solver, self.shared.problem)

    def to_compile(self) -> str | None:
        return self.solver.name if must_compile(self.solver, self.shared.problem) else None

    def prepare(self) -> None:
        warm_up(self.solver, self.shared.problem)

    def run(self) -> JobResult:
        outcome = solve_problem(self.shared.problem, self.solver, self.seed, self.budget)
        summary = _summary(self.shared.problem, outcome.plan)
        where_they_apply = {
            "budget_seconds": outcome.budget_seconds,
            "last_plan_only": outcome.last_plan_only or None,
            "cost_warning": outcome.cost_warning,
            "core_share": self._low_core_share(outcome.plan),
        }
        summary |= {name: value for name, value in where_they_apply.items() if value is not None}
        return JobResult(json.dumps(summary), json.dumps(outcome.trace), packed(outcome.plan))

    def _low_core_share(self, plan: ZonePlan) -> float | None:
        """A search that ends early, or counts processor time, would find the same with a whole core."""
        budget, seconds, used = self.budget, plan.seconds or 0.0, plan.cpu_seconds or 0.0
        if not budget.seconds or budget.clock == "cpu" or seconds < max(budget.seconds / 2, _SHORTEST_JUDGED_SECONDS):
            return None
        return round(used / seconds, 2) if used < STARVED_BELOW * seconds else None


def packed(plan: ZonePlan) -> bytes:
    return zlib.compress(plan.model_dump_json(exclude_none=True).encode(), level=1)


def _summary(problem: Problem, plan: ZonePlan) -> dict[str, Any]:
    machine = {"host": socket.gethostname(), "processor": _processor(), "versions": solving_versions()}
    return plan_figures(problem, plan) | machine


def plan_figures(problem: Problem, plan: ZonePlan) -> dict[str, Any]:
    """The part of a job's summary that follows from its plan."""
    used = [route.vehicle for route in plan.routes]
    return {
        **plan.model_dump(exclude={"routes", "violations", "stations_built"}, exclude_none=True),
        "is_haul": problem.is_haul,
        "stations_built": len(plan.stations_built),
        "trips": sum(route.trips for route in plan.routes),
        "duration": math.fsum(route.duration for route in plan.routes),
        "vehicles_used": {name: used.count(name) for name in problem.vehicle_types},
        "violation": plan.violations[0].message if plan.violations else None,
    }


@cache
def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(errors="replace"), re.MULTILINE):
            return " ".join(found[1].split())
    return platform.processor() or platform.machine()


@cache
def solving_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "highspy")}
    return {"voltsweep": __version__, "python": platform.python_version(), **libraries}
