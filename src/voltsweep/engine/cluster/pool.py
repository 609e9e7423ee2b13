"""Keep the actors fed, and find out what became of the jobs of one that is lost."""

import logging
import pickle
import time
from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError

from voltsweep.engine.cluster.actor import LONGEST_BATCH_SECONDS, order
from voltsweep.engine.cluster.backlog import Backlog
from voltsweep.engine.cluster.blame import Blame
from voltsweep.engine.cluster.crew import Call, Crew, Member
from voltsweep.engine.cluster.freight import Shipper
from voltsweep.engine.cluster.nodes import Nodes, build, run_on
from voltsweep.engine.cluster.spool import Remains, read_remains
from voltsweep.engine.jobs import Ending, Failure, Job
from voltsweep.engine.options import Options
from voltsweep.solvers.time_limit import time_limit

log = logging.getLogger(__name__)

ATTEMPTS = 3
_PREPARATION_SECONDS = 1800.0
_REVIEW_SECONDS = 1.0
_WAIT_SECONDS = 0.25
_AT_ONCE_SECONDS = 0.01


class Inquest(NamedTuple):
    """Into a lost worker. A job is at fault only if the worker's node still answers, and says that it was running."""

    member: Member
    overran: bool


class Pool:
    def __init__(self, options: Options) -> None:
        self._job_timeout = options.job_timeout
        self._backlog, self._blame, self._shipper, self._nodes = Backlog(), Blame(), Shipper(), Nodes()
        self._crew = Crew(options, self._nodes)
        self._call_numbers = count(1)
        self._crashes: Counter[str] = Counter()
        self._inquests: dict[Any, Inquest] = {}
        self._endings: dict[str, Ending] = {}
        self._reviewed_at = -_REVIEW_SECONDS

    @property
    def solving(self) -> bool:
        return any(call.purpose == "solve" for member in self._crew.started for call in member.calls)

    @property
    def waiting(self) -> int:
        return len(self._backlog)

    @property
    def size(self) -> int:
        return len(self._crew.members)

    def add(self, jobs: Sequence[Job]) -> None:
        self._backlog.add(jobs)
        self._feed()
        self._crew.adjust(len(self._backlog))

    def collect(self) -> dict[str, Ending]:
        callers = {member.calls[0].reference: member for member in self._crew.members if member.calls}
        for reference in _ready([*callers, *self._inquests]):
            self._receive(callers[reference]) if reference in callers else self._close_inquest(reference)
        self._feed()
        if time.monotonic() - self._reviewed_at >= _REVIEW_SECONDS:
            self._review()
        endings, self._endings = self._endings, {}
        return endings

    def close(self) -> None:
        self._crew.disband()

    def _review(self) -> None:
        now = self._reviewed_at = time.monotonic()
        for member in [member for member in self._crew.started if member.calls]:
            call = member.calls[0]
            if now - member.since > call.limit and not ray.wait([call.reference], timeout=0)[0]:
                self._lose(member, "it passed its time limit", overran=True)
        self._nodes.survey()
        for barred in self._crew.scout(self._backlog.bars):
            for job in self._backlog.withdraw(barred):
                self._give_up(job)
        self._crew.adjust(len(self._backlog))

    def _feed(self) -> None:
        """Each worker gets a call, and a second behind a short one, so that it never waits for the driver."""
        backlog, refused = self._backlog, self._nodes.refused
        members = [member for member in self._crew.started if len(member.calls) < 2 and member.node_id not in refused]
        for member in members:
            if not member.calls and (job := backlog.peek(member.node_id)):
                self._send_work(member, job)
        for member in members:
            if member.calls and backlog.is_short(member.calls[0].jobs) and len(backlog) >= len(self._crew.started):
                job = backlog.peek(member.node_id)
                if job and job.preparation in member.prepared:
                    self._send_work(member, job)

    def _send_work(self, member: Member, first: Job) -> None:
        jobs = self._backlog.take_batch(len(self._crew.started), member.prepared, member.node_id)
        number = next(self._call_numbers)
        arguments = order(number, self._shipper.ship(jobs, member.crates))
        if first.preparation in member.prepared:
            limit = max(map(self._limit, jobs)) + (LONGEST_BATCH_SECONDS if len(jobs) > 1 else 0)
            member.send(Call("solve", number, member.solve.remote(*arguments), jobs, limit))
        else:
            member.send(Call("prepare", number, member.actor.prepare.remote(*arguments), jobs, _PREPARATION_SECONDS))

    def _limit(self, job: Job) -> float:
        return self._job_timeout or time_limit(job.budget_seconds)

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
            self._crew.welcome(member, answer)
        elif call.purpose == "prepare":
            member.prepared.add(call.jobs[0].preparation)
            self._backlog.put_back(call.jobs)
        else:
            endings = pickle.loads(answer)
            for job, ending in zip(call.jobs, endings, strict=False):
                self._end(job, member.node_id, ending)
            self._backlog.put_back(call.jobs[len(endings) :])

    def _end(self, job: Job, node: str, ending: Ending) -> None:
        if not isinstance(ending.outcome, Failure):
            self._backlog.observe(job, ending.seconds)
            self._endings[job.key] = ending
            for attempt in self._blame.solved(job, node):
                self._nodes.set_aside(attempt.node, attempt.failure.reason)
        elif barred := self._blame.failed(job, node, ending, self._nodes.usable):
            log.warning("job %s is tried elsewhere: on %s, %s", job.key, self._nodes.name(node), ending.outcome.reason)
            self._backlog.retry(job, barred)
        else:
            self._backlog.observe(job, ending.seconds)
            self._give_up(job)

    def _give_up(self, job: Job) -> None:
        attempts = self._blame.close_case(job, self._nodes.usable)
        told = attempts[0].failure
        hosts = sorted(self._nodes.name(attempt.node) for attempt in attempts if attempt.failure.reason == told.reason)
        self._endings[job.key] = attempts[0].ending._replace(outcome=told.on(hosts))

    def _lose(self, member: Member, reason: str, overran: bool) -> None:
        log.warning("a worker was lost: %s", reason)
        self._crew.dismiss(member)
        if member.node_id:
            self._inquests[run_on(member.node_id, read_remains, member.spool)] = Inquest(member, overran)
        else:
            self._crew.note_failed_start(reason)

    def _close_inquest(self, reference: Any) -> None:
        member, overran = self._inquests.pop(reference)
        jobs, first = [job for call in member.calls for job in call.jobs], member.calls[0]
        try:
            remains: Remains | None = ray.get(reference)
        except RayError:
            log.warning("%s is lost, and %d jobs run elsewhere", self._nodes.name(member.node_id), len(jobs))
            self._backlog.put_back(jobs)
            return
        if remains is None and len(jobs) > 1:
            self._backlog.put_back(jobs, suspect=True)
            return
        number, index, output = remains or Remains(first.number, 0, b"")
        culprit = next((call.jobs[index] for call in member.calls if call.number == number), None)
        if overran and number != first.number:  # the late job had just ended, and the next begun
            culprit = None
        self._backlog.put_back([job for job in jobs if job is not culprit])
        if culprit is None:
            log.info("no job was running on the lost worker")
        elif overran:
            limit = first.limit if first.purpose == "prepare" else self._limit(culprit)
            reason = f"it was stopped at the job's time limit of {limit:g} s (see --job-timeout)"
            self._end(culprit, member.node_id, Ending(Failure(reason), limit, output))
        else:
            self._count_crash(culprit, member.node_id, output)

    def _count_crash(self, job: Job, node: str, output: bytes) -> None:
        self._crashes[job.key] += 1
        if self._crashes[job.key] < ATTEMPTS:
            self._backlog.put_back([job], suspect=True)
        else:
            del self._crashes[job.key]
            reason = f"its process died {ATTEMPTS} times: the solver crashed, or ran out of memory"
            self._end(job, node, Ending(Failure(reason), output=output))


def _ready(references: list[Any]) -> list[Any]:
    if not references:
        time.sleep(_WAIT_SECONDS)
        return []
    began = time.monotonic()
    ready, others = ray.wait(references, timeout=_WAIT_SECONDS)
    if others and time.monotonic() - began < _AT_ONCE_SECONDS:  # it was there already, so more may be
        ready += ray.wait(others, num_returns=len(others), timeout=0)[0]
    return list(ready)
