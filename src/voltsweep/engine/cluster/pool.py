"""Keep the actors busy, and find out what became of the jobs of one that is lost."""

import logging
import pickle
import time
from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError

from voltsweep.engine.cluster.actor import LONGEST_BATCH_SECONDS, call_arguments
from voltsweep.engine.cluster.backlog import Backlog
from voltsweep.engine.cluster.job_output import LastJob, read_last_job
from voltsweep.engine.cluster.nodes import Nodes, build, run_on
from voltsweep.engine.cluster.retry_policy import RetryPolicy
from voltsweep.engine.cluster.serialization import Serializer
from voltsweep.engine.cluster.workers import Call, Worker, Workers
from voltsweep.engine.jobs import Ending, Failure, Job
from voltsweep.engine.options import Options
from voltsweep.solvers.clocks import time_limit

log = logging.getLogger(__name__)

ATTEMPTS = 3
_PREPARATION_SECONDS = 1800.0
_REVIEW_SECONDS = 1.0
_WAIT_SECONDS = 0.25
_AT_ONCE_SECONDS = 0.01
_MOST_UNDECIDED = 100


class LostWorker(NamedTuple):
    """A job is at fault only if the lost worker's node still answers, and says that the job was running."""

    worker: Worker
    overran: bool


class Pool:
    def __init__(self, options: Options) -> None:
        self._job_timeout = options.job_timeout
        self._backlog, self._retry_policy = Backlog(), RetryPolicy()
        self._serializer, self._nodes = Serializer(), Nodes()
        self._workers = Workers(options, self._nodes)
        self._call_numbers = count(1)
        self._crashes: Counter[str] = Counter()
        self._lost: dict[Any, LostWorker] = {}
        self._endings: dict[str, Ending] = {}
        self._given_up: list[Job] = []  # and not yet reported
        self._reviewed_at = -_REVIEW_SECONDS

    @property
    def solving(self) -> bool:
        return any(call.purpose == "solve" for worker in self._workers.started for call in worker.calls)

    @property
    def compiling(self) -> tuple[str, ...]:
        """The algorithms that some worker is compiling, or is waiting for another to."""
        calls = ((worker, worker.calls[0]) for worker in self._workers.started if worker.to_compile and worker.calls)
        names = {worker.to_compile.get(call.jobs[0].preparation) for worker, call in calls}
        return tuple(sorted(filter(None, names)))

    @property
    def starting(self) -> bool:
        """On this machine. A cluster's workers start elsewhere, and some may wait there for good."""
        return not self._nodes.is_cluster and any(not worker.prepared for worker in self._workers.all)

    @property
    def waiting(self) -> int:
        return len(self._backlog)

    @property
    def size(self) -> int:
        return len(self._workers.all)

    def add(self, jobs: Sequence[Job]) -> None:
        self._backlog.add(jobs)
        self._feed()
        self._workers.adjust(len(self._backlog))

    def collect(self) -> dict[str, Ending]:
        callers = {worker.calls[0].reference: worker for worker in self._workers.all if worker.calls}
        for reference in _ready([*callers, *self._lost]):
            self._receive(callers[reference]) if reference in callers else self._requeue_lost(reference)
        self._feed()
        if time.monotonic() - self._reviewed_at >= _REVIEW_SECONDS:
            self._review()
        self._report_failures()
        endings, self._endings = self._endings, {}
        return endings

    def close(self) -> None:
        self._workers.stop_all()

    def _review(self) -> None:
        now = self._reviewed_at = time.monotonic()
        for worker in [worker for worker in self._workers.started if worker.calls]:
            call = worker.calls[0]
            if now - worker.since > call.limit and not ray.wait([call.reference], timeout=0)[0]:
                self._lose(worker, "it passed its time limit", overran=True)
        self._nodes.refresh()
        for avoided in self._workers.start_elsewhere(self._backlog.avoided_nodes):
            self._given_up += self._backlog.withdraw(avoided)
        self._workers.adjust(len(self._backlog))

    def _feed(self) -> None:
        """Each worker gets a call, and a second behind a short one, so that it never waits for the driver."""
        backlog, refused = self._backlog, self._nodes.refused
        workers = [
            worker for worker in self._workers.started if len(worker.calls) < 2 and worker.node_id not in refused
        ]
        for worker in workers:
            if not worker.calls and (job := backlog.peek(worker.node_id)):
                self._send_work(worker, job)
        for worker in workers:
            if worker.calls and backlog.is_short(worker.calls[0].jobs) and len(backlog) >= len(self._workers.started):
                job = backlog.peek(worker.node_id)
                if job and job.preparation in worker.prepared:
                    self._send_work(worker, job)

    def _send_work(self, worker: Worker, first: Job) -> None:
        jobs = self._backlog.take_batch(len(self._workers.started), worker.prepared, worker.node_id)
        number = next(self._call_numbers)
        arguments = call_arguments(number, self._serializer.serialize(jobs, worker.shared_objects))
        if first.preparation in worker.prepared:
            limit = max(map(self._limit, jobs)) + (LONGEST_BATCH_SECONDS if len(jobs) > 1 else 0)
            worker.send(Call("solve", number, worker.solve.remote(*arguments), jobs, limit))
        else:
            reference = worker.actor.prepare.remote(*arguments, may_compile=first.preparation in worker.to_compile)
            worker.send(Call("prepare", number, reference, jobs, _PREPARATION_SECONDS))

    def _limit(self, job: Job) -> float:
        return self._job_timeout or time_limit(job.budget_seconds)

    def _receive(self, worker: Worker) -> None:
        call = worker.calls[0]
        try:
            answer = ray.get(call.reference)
        except RayError as error:
            self._lose(worker, str(error), overran=False)
            return
        if call.purpose == "describe" and answer[1] != build():
            self._lose(worker, f"its node has voltsweep {answer[1]}", overran=False)
            return
        worker.calls.popleft()
        worker.since = time.monotonic()
        if call.purpose == "describe":
            self._workers.mark_started(worker, answer)
        elif call.purpose == "prepare":
            preparation = call.jobs[0].preparation
            if answer:
                worker.to_compile[preparation] = answer
            else:
                worker.to_compile.pop(preparation, None)
                worker.prepared.add(preparation)
            self._backlog.put_back(call.jobs)
        else:
            endings = pickle.loads(answer)
            for job, ending in zip(call.jobs, endings, strict=False):
                self._end(job, worker.node_id, ending)
            self._backlog.put_back(call.jobs[len(endings) :])

    def _end(self, job: Job, node: str, ending: Ending) -> None:
        if not isinstance(ending.outcome, Failure):
            self._backlog.observe(job, ending.seconds)
            self._endings[job.key] = ending
            for attempt in self._retry_policy.solved(job, node):
                self._nodes.set_aside(attempt.node, attempt.failure.reason)
        elif avoided := self._retry_policy.failed(job, node, ending, self._nodes.usable):
            log.warning("job %s is tried elsewhere: on %s, %s", job.key, self._nodes.name(node), ending.outcome.reason)
            self._backlog.retry(job, avoided)
        else:
            self._backlog.observe(job, ending.seconds)
            self._given_up.append(job)

    def _report_failures(self) -> None:
        """A job whose nodes disagree waits while others run, which may show whose reason is the true one."""
        jobs, self._given_up = self._given_up, []
        for job in jobs:
            if self._retry_policy.is_undecided(job) and len(self._given_up) < _MOST_UNDECIDED and self._has_work:
                self._given_up.append(job)
            else:
                self._report_failure(job)

    @property
    def _has_work(self) -> bool:
        return bool(self._backlog or self._lost or any(call.jobs for each in self._workers.all for call in each.calls))

    def _report_failure(self, job: Job) -> None:
        attempts = self._retry_policy.give_up(job, self._nodes.usable)
        told = attempts[0].failure
        hosts = sorted(self._nodes.name(attempt.node) for attempt in attempts if attempt.failure.reason == told.reason)
        self._endings[job.key] = attempts[0].ending._replace(outcome=told.on(hosts))

    def _lose(self, worker: Worker, reason: str, overran: bool) -> None:
        log.warning("a worker was lost: %s", reason)
        self._workers.stop(worker)
        if worker.node_id:
            self._lost[run_on(worker.node_id, read_last_job, worker.output_folder)] = LostWorker(worker, overran)
        else:
            self._workers.note_failed_start(reason)

    def _requeue_lost(self, reference: Any) -> None:
        worker, overran = self._lost.pop(reference)
        jobs, first = [job for call in worker.calls for job in call.jobs], worker.calls[0]
        try:
            last_job: LastJob | None = ray.get(reference)
        except RayError:
            log.warning("%s is lost, and %d jobs run elsewhere", self._nodes.name(worker.node_id), len(jobs))
            self._backlog.put_back(jobs)
            return
        if last_job is None and len(jobs) > 1:
            self._backlog.put_back(jobs, suspect=True)
            return
        number, index, output = last_job or LastJob(first.number, 0, b"")
        running = next((call.jobs[index] for call in worker.calls if call.number == number), None)
        if overran and number != first.number:  # the late job had just ended, and the next begun
            running = None
        self._backlog.put_back([job for job in jobs if job is not running])
        if running is None:
            log.info("no job was running on the lost worker")
        elif overran:
            limit = first.limit if first.purpose == "prepare" else self._limit(running)
            reason = f"it was stopped at the job's time limit of {limit:g} s (see --job-timeout)"
            self._end(running, worker.node_id, Ending(Failure(reason), limit, output))
        else:
            self._count_crash(running, worker.node_id, output)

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
