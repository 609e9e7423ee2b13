"""Simulate the plans of a sweep on its workers, and record the risks with their runs."""

import json
import warnings
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from voltsweep.engine.jobs import JobResult, SharedProblem
from voltsweep.engine.requests import City, RunRequest
from voltsweep.engine.session import Session, pages
from voltsweep.errors import VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.model.plan import ZonePlan
from voltsweep.model.problem import Problem, problems_of
from voltsweep.studies.simulation.risk import RISKS, Sampling, simulate_plan

_VERSION = 1  # raise it when the same plan and seed would give other figures
_SECONDS_PER_POINT_AND_SAMPLE = 2e-7
_PLANS_IN_MEMORY = 10_000


@dataclass(frozen=True)
class SimulationJob:
    key: str
    shared_problems: Sequence[SharedProblem]
    sampling: Sampling
    plans: Sequence[bytes] = ()  # zlib-compressed JSON, one per problem
    budget_seconds = None
    preparation = "simulate"

    @property
    def weight(self) -> float:
        points = sum(1 + shared.points for shared in self.shared_problems)
        return points * (500 + self.sampling.samples) * _SECONDS_PER_POINT_AND_SAMPLE

    @property
    def likeness(self) -> Hashable:
        return (self.preparation, self.weight)

    def to_compile(self) -> None:
        return None

    def prepare(self) -> None:
        pass

    def run(self) -> JobResult:
        problems = [shared.problem for shared in self.shared_problems]
        parts = [ZonePlan.model_validate_json(zlib.decompress(plan)) for plan in self.plans]
        return JobResult(json.dumps(risk_metrics(problems, parts, self.sampling)))


def risk_metrics(problems: Sequence[Problem], parts: Sequence[ZonePlan], sampling: Sampling) -> dict[str, float]:
    risk = simulate_plan(problems, parts, sampling)
    metrics: dict[str, float] = {}
    for name in RISKS:
        low, high = getattr(risk, f"{name}_interval")
        metrics |= {name: getattr(risk, name), f"{name}_low": low, f"{name}_high": high}
    metrics["simulated_cost_mean"] = risk.cost.mean
    for share, cost in risk.cost.quantiles.items():
        metrics[f"simulated_cost_q{round(100 * float(share)):02}"] = cost
    return metrics


def record_risks(session: Session, requests: Sequence[RunRequest], sampling: Sampling | None) -> None:
    """Of the feasible runs. With no `sampling`, the risks of an earlier version of the sweep are taken out."""
    if sampling is None:
        session.drop_extra_metrics()
        return
    world_of = cache(uncertain_problems)
    failures: dict[str, str] = {}
    session.dispatcher.begin_stage("Simulating")
    for page in pages(requests, _PLANS_IN_MEMORY):
        session.flush()
        records = session.ledger.runs_by_key(session.name, (request.key for request in page))
        pairs = [(run, _job(run, world_of(run.city), sampling)) for run in page if records[run.key].status == "ok"]
        finished = session.ledger.finished_jobs(job.key for _, job in pairs)
        risks, failed = session.compute(
            [job if job.key in finished else _with_plans(job, request, session) for request, job in pairs]
        )
        session.set_extra_metrics({request.key: risks.get(job.key, {}) for request, job in pairs})
        failures |= failed
    if failures:
        reason = next(iter(failures.values()))
        message = f"{len(failures)} of the plans could not be simulated ({reason}); the same command tries them again"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)


def uncertain_problems(city: City) -> list[SharedProblem]:
    """A plan made with `rules.fuzzy` off meets the triangles too, or it would seem free of risk beside the others."""
    if city.instance.rules.fuzzy:
        return city.shared_problems
    rules = city.instance.rules.model_copy(update={"fuzzy": True})
    return [SharedProblem.of(problem) for problem in problems_of(city.instance.model_copy(update={"rules": rules}))]


def _job(request: RunRequest, shared_problems: list[SharedProblem], sampling: Sampling) -> SimulationJob:
    solved, world = [job.key for job in request.jobs], [shared.key for shared in shared_problems]
    key = digest(["simulate", _VERSION, solved, world, sampling.samples, sampling.seed])
    return SimulationJob(key, shared_problems, sampling)


def _with_plans(job: SimulationJob, request: RunRequest, session: Session) -> SimulationJob:
    stored = session.ledger.plans(solve.key for solve in request.jobs)
    return replace(job, plans=[zlib.compress(stored[solve.key], level=1) for solve in request.jobs])
