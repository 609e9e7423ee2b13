"""The actors: as many as there are CPUs and work for, on the nodes that may be used."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import ray

from voltsweep.engine.cluster.actor import SolverActor, WorkerInfo
from voltsweep.engine.cluster.backlog import AvoidedNodes
from voltsweep.engine.cluster.nodes import Nodes
from voltsweep.engine.jobs import Job
from voltsweep.engine.options import Options
from voltsweep.errors import VoltsweepError, VoltsweepWarning

log = logging.getLogger(__name__)

IDLE_SECONDS = 10
_WARN_AFTER_SECONDS = 15
_START_ELSEWHERE_SECONDS = 30
_FAILED_STARTS = 20


class Call(NamedTuple):
    purpose: Literal["describe", "prepare", "solve"]
    number: int
    reference: Any
    jobs: list[Job]
    limit: float  # seconds


@dataclass(eq=False)
class Worker:
    actor: Any
    calls: deque[Call] = field(default_factory=deque)
    node_id: str = ""  # known once it has started
    output_folder: str = ""
    prepared: set[str] = field(default_factory=set)
    to_compile: dict[str, str] = field(default_factory=dict)  # algorithms' names, by preparation
    shared_objects: set[int] = field(default_factory=set)
    since: float = field(default_factory=time.monotonic)  # when its first call began, or it fell idle

    @cached_property
    def solve(self) -> Any:
        """Ray would make this anew for each call."""
        return self.actor.solve

    def send(self, call: Call) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call)


class Workers:
    def __init__(self, options: Options, nodes: Nodes) -> None:
        self.all: list[Worker] = []
        self.started: list[Worker] = []
        self._most, self._job_timeout, self._nodes = options.workers, options.job_timeout, nodes
        self._actor_class: Any = ray.remote(SolverActor)
        self._retry_workers: dict[AvoidedNodes, Worker] = {}
        self._failed_starts = 0
        self._had_workers_at = time.monotonic()
        self._warned = False

    def adjust(self, waiting_jobs: int) -> None:
        now = time.monotonic()
        for worker in list(self.all):
            unneeded = not waiting_jobs and not (worker.calls and worker.node_id) and now - worker.since > IDLE_SECONDS
            if unneeded or (worker.node_id in self._nodes.refused and not worker.calls):
                log.info("releasing an idle worker")
                self.stop(worker)
        busy = sum(bool(worker.calls) for worker in self.started)
        for _ in range(min(self._room, busy + waiting_jobs) - len(self.all)):
            self._start()
        self._warn_if_starved(waiting_jobs, now)

    def start_elsewhere(self, retries: Sequence[AvoidedNodes]) -> list[AvoidedNodes]:
        """Jobs that must avoid some nodes get a worker on another. Returns those sets for which none can be had."""
        occupied = {worker.node_id for worker in self.started} - self._nodes.refused
        unserved = [avoided for avoided in retries if occupied <= avoided]
        self._retry_workers = {
            avoided: worker
            for avoided, worker in self._retry_workers.items()
            if avoided in unserved and worker in self.all
        }
        impossible = []
        for avoided in unserved:
            worker = self._retry_workers.get(avoided)
            if self._nodes.usable <= avoided or (worker and time.monotonic() - worker.since > _START_ELSEWHERE_SECONDS):
                impossible.append(avoided)
            elif not worker and self._make_room():
                self._retry_workers[avoided] = self._start(avoided)
        return impossible

    def mark_started(self, worker: Worker, info: WorkerInfo) -> None:
        worker.node_id, worker.output_folder, self._failed_starts = info.node_id, info.output_folder, 0
        self.started.append(worker)
        log.info("a worker started on %s", self._nodes.name(worker.node_id))

    def note_failed_start(self, reason: str) -> None:
        self._failed_starts += 1
        if self._failed_starts > _FAILED_STARTS + 2 * self._nodes.cpus and not self.started:
            raise VoltsweepError(f"Ray's workers keep failing as they start: {reason}")

    def stop(self, worker: Worker) -> None:
        self.all.remove(worker)
        if worker.node_id:
            self.started.remove(worker)
        if self._nodes.head_answers():  # without one, the call would hang
            ray.kill(worker.actor)  # cancelling cannot interrupt a compiled kernel

    def stop_all(self) -> None:
        """A cluster outlives the driver, and would let a busy actor finish."""
        for worker in list(self.all):
            self.stop(worker)

    @property
    def _room(self) -> int:
        # Actors beyond the CPUs wait in Ray's queue, and that queue is what the autoscaler reads as demand.
        room = self._nodes.cpus + (max(2, self._nodes.cpus) if self._nodes.is_cluster else 0)
        return min(room, self._most or room)

    def _make_room(self) -> bool:
        spare = [w for w in self.all if not (w.calls and w.node_id) and w not in self._retry_workers.values()]
        if len(self.all) >= self._room and spare:
            self.stop(spare[-1])
        return len(self.all) < self._room

    def _start(self, avoided: AvoidedNodes = frozenset()) -> Worker:
        excluded = ",".join(sorted(self._nodes.refused | avoided))
        elsewhere = {"label_selector": {"ray.io/node-id": f"!in({excluded})"}} if excluded else {}
        configured = self._actor_class.options(num_cpus=1, max_restarts=0, enable_task_events=False, **elsewhere)
        worker = Worker(configured.remote(self._job_timeout))
        worker.send(Call("describe", 0, worker.actor.describe.remote(), [], float("inf")))
        self.all.append(worker)
        return worker

    def _warn_if_starved(self, waiting_jobs: int, now: float) -> None:
        if self.started or not waiting_jobs:
            self._had_workers_at, self._warned = now, False
        elif self._nodes.is_cluster and not self._warned and now - self._had_workers_at > _WARN_AFTER_SECONDS:
            self._warned = True
            cpus = self._nodes.cpus
            why = f"all {cpus} of its CPUs are taken" if cpus else "none of its nodes offers any"
            message = f"the Ray cluster has no free CPU: {why}. Waiting until one is free or a node joins."
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
