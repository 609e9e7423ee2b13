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

from voltsweep.engine.cluster.actor import Greeting, Worker
from voltsweep.engine.cluster.backlog import Barred
from voltsweep.engine.cluster.nodes import Nodes
from voltsweep.engine.jobs import Job
from voltsweep.engine.options import Options
from voltsweep.errors import VoltsweepError, VoltsweepWarning

log = logging.getLogger(__name__)

IDLE_SECONDS = 10
_PATIENCE_SECONDS = 15
_SCOUTING_SECONDS = 30
_FAILED_STARTS = 20


class Call(NamedTuple):
    purpose: Literal["greet", "prepare", "solve"]
    number: int
    reference: Any
    jobs: list[Job]
    limit: float  # seconds


@dataclass(eq=False)
class Member:
    actor: Any
    calls: deque[Call] = field(default_factory=deque)
    node_id: str = ""  # known once it has started
    spool: str = ""
    prepared: set[str] = field(default_factory=set)
    crates: set[int] = field(default_factory=set)
    since: float = field(default_factory=time.monotonic)  # when its first call began, or it fell idle

    @cached_property
    def solve(self) -> Any:
        """Ray would make this anew for each call."""
        return self.actor.solve

    def send(self, call: Call) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call)


class Crew:
    def __init__(self, options: Options, nodes: Nodes) -> None:
        self.members: list[Member] = []
        self.started: list[Member] = []
        self._most, self._job_timeout, self._nodes = options.workers, options.job_timeout, nodes
        self._actor_class: Any = ray.remote(Worker)
        self._scouts: dict[Barred, Member] = {}
        self._failed_starts = 0
        self._staffed_at = time.monotonic()
        self._warned = False

    def adjust(self, waiting_jobs: int) -> None:
        now = time.monotonic()
        for member in list(self.members):
            unneeded = not waiting_jobs and not (member.calls and member.node_id) and now - member.since > IDLE_SECONDS
            if unneeded or (member.node_id in self._nodes.refused and not member.calls):
                log.info("releasing an idle worker")
                self.dismiss(member)
        busy = sum(bool(member.calls) for member in self.started)
        for _ in range(min(self._room, busy + waiting_jobs) - len(self.members)):
            self._hire()
        self._warn_if_starved(waiting_jobs, now)

    def scout(self, bars: Sequence[Barred]) -> list[Barred]:
        """Jobs that must avoid some nodes get a worker on another. Returns the bars for which none can be had."""
        manned = {member.node_id for member in self.started} - self._nodes.refused
        stranded = [barred for barred in bars if manned <= barred]
        self._scouts = {bar: scout for bar, scout in self._scouts.items() if bar in stranded and scout in self.members}
        hopeless = []
        for barred in stranded:
            scout = self._scouts.get(barred)
            if self._nodes.usable <= barred or (scout and time.monotonic() - scout.since > _SCOUTING_SECONDS):
                hopeless.append(barred)
            elif not scout and self._make_room():
                self._scouts[barred] = self._hire(barred)
        return hopeless

    def welcome(self, member: Member, greeting: Greeting) -> None:
        member.node_id, member.spool, self._failed_starts = greeting.node_id, greeting.spool, 0
        self.started.append(member)
        log.info("a worker started on %s", self._nodes.name(member.node_id))

    def note_failed_start(self, reason: str) -> None:
        self._failed_starts += 1
        if self._failed_starts > _FAILED_STARTS + 2 * self._nodes.cpus and not self.started:
            raise VoltsweepError(f"Ray's workers keep failing as they start: {reason}")

    def dismiss(self, member: Member) -> None:
        self.members.remove(member)
        if member.node_id:
            self.started.remove(member)
        ray.kill(member.actor)  # cancelling cannot interrupt a compiled kernel

    def disband(self) -> None:
        """A cluster outlives the driver, and would let a busy actor finish. Without a head, `ray.kill` would hang."""
        if self._nodes.head_answers():
            for member in list(self.members):
                self.dismiss(member)

    @property
    def _room(self) -> int:
        # Actors beyond the CPUs wait in Ray's queue, and that queue is what the autoscaler reads as demand.
        room = self._nodes.cpus + (max(2, self._nodes.cpus) if self._nodes.is_cluster else 0)
        return min(room, self._most or room)

    def _make_room(self) -> bool:
        spare = [m for m in self.members if not (m.calls and m.node_id) and m not in self._scouts.values()]
        if len(self.members) >= self._room and spare:
            self.dismiss(spare[-1])
        return len(self.members) < self._room

    def _hire(self, barred: Barred = frozenset()) -> Member:
        avoided = ",".join(sorted(self._nodes.refused | barred))
        elsewhere = {"label_selector": {"ray.io/node-id": f"!in({avoided})"}} if avoided else {}
        hiring = self._actor_class.options(num_cpus=1, max_restarts=0, enable_task_events=False, **elsewhere)
        member = Member(hiring.remote(self._job_timeout))
        member.send(Call("greet", 0, member.actor.greet.remote(), [], float("inf")))
        self.members.append(member)
        return member

    def _warn_if_starved(self, waiting_jobs: int, now: float) -> None:
        if self.started or not waiting_jobs:
            self._staffed_at, self._warned = now, False
        elif self._nodes.is_cluster and not self._warned and now - self._staffed_at > _PATIENCE_SECONDS:
            self._warned = True
            cpus = self._nodes.cpus
            why = f"all {cpus} of its CPUs are taken" if cpus else "none of its nodes offers any"
            message = f"the Ray cluster has no free CPU: {why}. Waiting until one is free or a node joins."
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
