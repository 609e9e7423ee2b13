"""Whether a failure is the job's or its node's. Only another node can tell."""

import re
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from voltsweep.engine.cluster.backlog import AvoidedNodes
from voltsweep.engine.jobs import Ending, Failure, Job

_CONFIRMING_NODES = 3  # nodes that solve other jobs of the algorithm; a job that fails on as many is at fault
_MOST_FAILURES_IF_NEVER_SOLVED, _MOST_FAILURES = 3, 10
_PARTICULARS = re.compile(r"\S*[\d/]\S*")  # numbers, ids and paths


class Attempt(NamedTuple):
    node: str
    failure: Failure
    ending: Ending
    solved_before: int  # jobs of this algorithm that the node had solved by then


class RetryPolicy:
    def __init__(self) -> None:
        self._attempts: dict[str, list[Attempt]] = {}  # by job, while it is tried elsewhere
        self._solved: dict[tuple[str, str], int] = defaultdict(int)  # by node and algorithm
        self._failures_in_a_row: dict[tuple[str, str, int], int] = defaultdict(
            int
        )  # by node, algorithm, and `solved_before`
        self._not_the_nodes: dict[Hashable, frozenset[str]] = {}  # by kind of failure: the cluster when that was found

    def solved(self, job: Job, node: str) -> list[Attempt]:
        """Returns this job's failures on nodes that have now failed too many in a row of what others solve."""
        algorithm, faulty = job.preparation, []
        self._solved[node, algorithm] += 1
        for attempt in self._attempts.pop(job.key, ()):
            streak = (attempt.node, algorithm, attempt.solved_before)
            self._failures_in_a_row[streak] += 1
            allowed = _MOST_FAILURES if self._solved[attempt.node, algorithm] else _MOST_FAILURES_IF_NEVER_SOLVED
            if self._failures_in_a_row[streak] >= allowed:
                faulty.append(attempt)
        return faulty

    def failed(self, job: Job, node: str, ending: Ending, usable: frozenset[str]) -> AvoidedNodes | None:
        """The nodes that its next attempt must avoid, or None if it has failed for good."""
        assert isinstance(ending.outcome, Failure)
        attempts = self._attempts.setdefault(job.key, [])
        attempts.append(Attempt(node, ending.outcome, ending, self._solved[node, job.preparation]))
        tried, kind = frozenset(attempt.node for attempt in attempts), _kind(job, ending.outcome)
        if kind in self._not_the_nodes and usable <= self._not_the_nodes[kind]:
            return None  # or a broken solver would fail every job on every node
        if usable <= tried or sum(self._solved[other, job.preparation] > 0 for other in tried) >= _CONFIRMING_NODES:
            if all(_kind(job, attempt.failure) == kind for attempt in attempts):
                self._not_the_nodes[kind] = usable
            return None
        return tried

    def is_undecided(self, job: Job) -> bool:
        """Whether its nodes gave different reasons, and none has yet solved a job, as a sound one would."""
        attempts = self._attempts[job.key]
        disagree = len({_kind(job, attempt.failure) for attempt in attempts}) > 1
        return disagree and not any(self._solved[attempt.node, job.preparation] for attempt in attempts)

    def give_up(self, job: Job, usable: frozenset[str]) -> list[Attempt]:
        """Its attempts, of which the first is the one to report: the latest on a node that solves such jobs."""
        attempts = self._attempts.pop(job.key)[::-1]
        attempts.sort(key=lambda attempt: (attempt.node not in usable, not self._solved[attempt.node, job.preparation]))
        return attempts


def _kind(job: Job, failure: Failure) -> Hashable:
    return job.preparation, _PARTICULARS.sub("", failure.reason)
