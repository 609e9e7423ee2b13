"""Keep the actors fed, and decide who is to blame when one is lost."""

import logging
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError

from voltsweep.engine.cluster.actor import LONGEST_BATCH_SECONDS, Done
from voltsweep.engine.cluster.backlog import Backlog
from voltsweep.engine.cluster.crew import Call, Crew, Member
from voltsweep.engine.cluster.nodes import build, probe
from voltsweep.engine.jobs import Job, JobResult
from voltsweep.engine.options import Options

log = logging.getLogger(__name__)

ATTEMPTS = 3
DEFAULT_LIMIT_SECONDS = 3600.0
_GRACE_SECONDS = 20.0
_PREPARATION_SECONDS = 1800.0
_SURVEY_SECONDS = 1.0
_WAIT_SECONDS = 0.25


class Inquest(NamedTuple):
    """A job that was alone on a lost worker. It is at fault only if the worker's node still answers."""

    job: Job
    overran: float | None  # the limit that it passed, or None if its process died


class Pool:
    def __init__(self, options: Options) -> None:
        self.busy_seconds = 0.0
        self._job_timeout = options.job_timeout
        self._backlog = Backlog()
        self._crew = Crew(options.workers, on_cluster=options.address is not None)
        self._inquests: dict[Any, Inquest] = {}
        self._outcomes: dict[str, JobResult | str] = {}
        self._surveyed_at = -_SURVEY_SECONDS

    @property
    def solving(self) -> bool:
        return any(call.purpose == "solve" for member in self._crew.members for call in member.calls)

    @property
    def waiting(self) -> int:
        return len(self._backlog)

    @property
    def size(self) -> int:
        return len(self._crew.members)

    def add(self, jobs: Sequence[Job]) -> None:
        self._backlog.add(jobs)
        self._feed()

    def collect(self) -> dict[str, JobResult | str]:
        if time.monotonic() - self._surveyed_at >= _SURVEY_SECONDS:
            self._crew.adjust(len(self._backlog))
            self._surveyed_at = time.monotonic()
        callers = {member.calls[0].reference: member for member in self._crew.members if member.calls}
        ready = _ready([*callers, *self._inquests])
        for reference in ready:
            self._receive(callers[reference]) if reference in callers else self._close_inquest(reference)
        for reference, member in callers.items():
            if reference not in ready and time.monotonic() - member.since > member.calls[0].limit:
                self._lose(member, "it passed its time limit", overran=True)
        self._feed()
        outcomes, self._outcomes = self._outcomes, {}
        return outcomes

    def close(self) -> None:
        self._crew.disband()

    def _feed(self) -> None:
        """Each worker gets a call, and a second behind a short one, so that it never waits for the driver."""
        members = self._crew.started
        for member in members:
            if self._backlog and not member.calls:
                self._send_work(member, len(members))
        for member in members:
            short = len(member.calls) == 1 and self._backlog.is_short(member.calls[0].jobs)
            if short and len(self._backlog) >= len(members) and self._backlog.peek().preparation in member.prepared:
                self._send_work(member, len(members))

    def _send_work(self, member: Member, workers: int) -> None:
        if self._backlog.peek().preparation not in member.prepared:
            job = self._backlog.take_one()
            member.send(Call("prepare", member.actor.prepare.remote(job), [job], _PREPARATION_SECONDS))
            return
        jobs = self._backlog.take_batch(workers, member.prepared)
        limit = max(map(self._limit, jobs)) + (LONGEST_BATCH_SECONDS if len(jobs) > 1 else 0)
        member.send(Call("solve", member.actor.solve.remote(jobs), jobs, limit))

    def _limit(self, job: Job) -> float:
        if self._job_timeout:
            return self._job_timeout
        return 2 * job.budget_seconds + _GRACE_SECONDS if job.budget_seconds else DEFAULT_LIMIT_SECONDS

    def _receive(self, member: Member) -> None:
        call = member.calls[0]
        try:
            answer = ray.get(call.reference)
        except RayError as error:
            self._lose(member, str(error), overran=False)
            return
        if call.purpose == "greet" and answer[1] != build():
            self._lose(member, f"its node has voltsweep {answer[1]}", overran=False)
            return
        member.calls.popleft()
        member.since = time.monotonic()
        if call.purpose == "greet":
            self._crew.welcome(member, answer[0])
        elif call.purpose == "prepare":
            member.prepared.add(call.jobs[0].preparation)
            self._backlog.put_back(call.jobs)
        else:
            self._record(call.jobs, answer)

    def _record(self, jobs: list[Job], answers: list[Done]) -> None:
        for job, done in zip(jobs, answers, strict=False):
            self._outcomes[job.key] = done.outcome
            self._backlog.observe(job, done.seconds)
            self.busy_seconds += done.seconds
        self._backlog.put_back(jobs[len(answers) :])

    def _lose(self, member: Member, reason: str, overran: bool) -> None:
        log.warning("a worker was lost: %s", reason)
        self._crew.dismiss(member)
        running, *queued = member.calls
        for call in queued:
            self._backlog.put_back(call.jobs)
        if member.node_id is None:
            self._crew.note_failed_start(reason)
        elif len(running.jobs) > 1:
            self._backlog.put_back(running.jobs, suspect=True)
        else:
            self._inquests[probe(member.node_id)] = Inquest(running.jobs[0], running.limit if overran else None)

    def _close_inquest(self, reference: Any) -> None:
        job, overran = self._inquests.pop(reference)
        try:
            ray.get(reference)
        except RayError:
            log.warning("job %s lost its node, and runs elsewhere", job.key)
            self._backlog.put_back([job])
            return
        self._backlog.crashes[job.key] += 1
        if overran is not None:
            self._outcomes[job.key] = f"it was stopped at the job's time limit of {overran:g} s (see --job-timeout)"
        elif self._backlog.crashes[job.key] >= ATTEMPTS:
            self._outcomes[job.key] = f"its process died {ATTEMPTS} times: the solver crashed, or ran out of memory"
        else:
            self._backlog.put_back([job], suspect=True)


def _ready(references: list[Any]) -> set[Any]:
    if not references:
        time.sleep(_WAIT_SECONDS)
        return set()
    ray.wait(references, timeout=_WAIT_SECONDS)
    return set(ray.wait(references, num_returns=len(references), timeout=0)[0])
