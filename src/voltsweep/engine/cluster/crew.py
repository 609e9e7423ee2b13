"""The actors: as many as there are CPUs and work for, on the nodes that may be used."""

import logging
import time
import warnings
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import ray

from voltsweep.engine.cluster.actor import Worker
from voltsweep.engine.cluster.nodes import Nodes
from voltsweep.engine.jobs import Job
from voltsweep.errors import VoltsweepError, VoltsweepWarning

log = logging.getLogger(__name__)

IDLE_SECONDS = 10
_PATIENCE_SECONDS = 15
_FAILED_STARTS = 20


class Call(NamedTuple):
    purpose: Literal["greet", "prepare", "solve"]
    reference: Any
    jobs: list[Job]
    limit: float  # seconds


@dataclass(eq=False)
class Member:
    actor: Any
    calls: deque[Call] = field(default_factory=deque)
    node_id: str | None = None  # known once it has started
    prepared: set[str] = field(default_factory=set)
    since: float = field(default_factory=time.monotonic)  # when its first call began, or it fell idle

    def send(self, call: Call) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call)


class Crew:
    def __init__(self, most: int | None, on_cluster: bool) -> None:
        self.members: list[Member] = []
        self._most, self._on_cluster = most, on_cluster
        self._nodes = Nodes(trusted=not on_cluster)
        self._actor_class: Any = ray.remote(Worker)
        self._failed_starts = 0
        self._staffed_at = time.monotonic()
        self._warned = False

    @property
    def started(self) -> list[Member]:
        return [member for member in self.members if member.node_id]

    def adjust(self, waiting_jobs: int) -> None:
        self._nodes.survey()
        now = time.monotonic()
        for member in list(self.members):
            unneeded = not member.calls or member.node_id is None
            if not waiting_jobs and unneeded and now - member.since > IDLE_SECONDS:
                log.info("releasing an idle worker")
                self.dismiss(member)
        # Actors beyond the CPUs wait in Ray's queue, and that queue is what the autoscaler reads as demand.
        room = self._nodes.cpus + (max(2, self._nodes.cpus) if self._on_cluster else 0)
        busy = sum(bool(member.calls) for member in self.started)
        for _ in range(min(room, self._most or room, busy + waiting_jobs) - len(self.members)):
            self._hire()
        self._warn_if_starved(waiting_jobs, now)

    def welcome(self, member: Member, node_id: str) -> None:
        member.node_id, self._failed_starts = node_id, 0
        log.info("a worker started on node %s", node_id[:8])

    def note_failed_start(self, reason: str) -> None:
        self._failed_starts += 1
        if self._failed_starts > _FAILED_STARTS + 2 * self._nodes.cpus and not self.started:
            raise VoltsweepError(f"Ray's workers keep failing as they start: {reason}")

    def dismiss(self, member: Member) -> None:
        self.members.remove(member)
        ray.kill(member.actor)  # cancelling cannot interrupt a compiled kernel

    def disband(self) -> None:
        """A cluster outlives the driver, and would let a busy actor finish. Without a head, `ray.kill` would hang."""
        if self._nodes.head_answers():
            for member in list(self.members):
                self.dismiss(member)

    def _hire(self) -> None:
        refused = ",".join(sorted(self._nodes.refused))
        elsewhere = {"label_selector": {"ray.io/node-id": f"!in({refused})"}} if refused else {}
        member = Member(self._actor_class.options(num_cpus=1, max_restarts=0, **elsewhere).remote())
        member.send(Call("greet", member.actor.greet.remote(), [], float("inf")))
        self.members.append(member)

    def _warn_if_starved(self, waiting_jobs: int, now: float) -> None:
        if self.started or not waiting_jobs:
            self._staffed_at, self._warned = now, False
        elif self._on_cluster and not self._warned and now - self._staffed_at > _PATIENCE_SECONDS:
            self._warned = True
            cpus = self._nodes.cpus
            why = f"all {cpus} of its CPUs are taken" if cpus else "none of its nodes offers any"
            message = f"the Ray cluster has no free CPU: {why}. Waiting until one is free or a node joins."
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
