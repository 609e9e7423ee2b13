"""The jobs that wait for a worker, and how they are cut into batches."""

from collections import deque
from collections.abc import Collection, Hashable, Sequence

from voltsweep.engine.jobs import Job

BATCH_SECONDS = 0.2
_LARGEST_BATCH = 200
AvoidedNodes = frozenset[str]  # the nodes on which a job has failed


class Backlog:
    """First in, first out, except that jobs which have failed somewhere go first, to the other nodes."""

    def __init__(self) -> None:
        self._fresh: deque[Job] = deque()
        self._retries: dict[AvoidedNodes, deque[Job]] = {}  # none is empty
        self._avoided: dict[str, AvoidedNodes] = {}
        self._seconds: dict[Hashable, float] = {}
        self._suspects: set[str] = set()

    def __len__(self) -> int:
        return len(self._fresh) + sum(map(len, self._retries.values()))

    @property
    def avoided_nodes(self) -> list[AvoidedNodes]:
        return list(self._retries)

    def add(self, jobs: Sequence[Job]) -> None:
        self._fresh.extend(jobs)

    def retry(self, job: Job, avoided: AvoidedNodes) -> None:
        self._avoided[job.key] = avoided
        self._retries.setdefault(avoided, deque()).append(job)

    def withdraw(self, avoided: AvoidedNodes) -> Sequence[Job]:
        return self._retries.pop(avoided)

    def put_back(self, jobs: Sequence[Job], suspect: bool = False) -> None:
        """A suspect may have ended its worker. It runs alone from now on, so that it takes no other job with it."""
        for job in reversed(jobs):
            avoided = self._avoided.get(job.key)
            (self._retries.setdefault(avoided, deque()) if avoided else self._fresh).appendleft(job)
        if suspect:
            self._suspects.update(job.key for job in jobs)

    def observe(self, job: Job, seconds: float) -> None:
        likeness = job.likeness
        self._seconds[likeness] = 0.7 * self._seconds.get(likeness, seconds) + 0.3 * seconds

    def is_short(self, jobs: Sequence[Job]) -> bool:
        return sum(map(self._expected_seconds, jobs)) <= 2 * BATCH_SECONDS

    def peek(self, node: str | None = None) -> Job | None:
        queue = self._queue(node)
        return queue[0] if queue else None

    def take_batch(self, workers: int, prepared: Collection[str], node: str | None = None) -> list[Job]:
        """Batches shrink toward the end, so that the workers finish together. A job not prepared for goes alone."""
        queue = self._queue(node)
        most = min(_LARGEST_BATCH, len(queue) // (2 * workers)) if queue[0].preparation in prepared else 1
        batch = [queue.popleft()]
        seconds = self._expected_seconds(batch[0])
        while len(batch) < most and seconds < BATCH_SECONDS and queue[0].preparation in prepared:
            seconds += self._expected_seconds(queue[0])
            if seconds <= BATCH_SECONDS:
                batch.append(queue.popleft())
        if not queue and queue is not self._fresh:
            del self._retries[self._avoided[batch[0].key]]
        return batch

    def _queue(self, node: str | None) -> deque[Job]:
        for avoided, queue in self._retries.items():
            if node not in avoided:
                return queue
        return self._fresh

    def _expected_seconds(self, job: Job) -> float:
        """Infinite for a suspect, and until a job like it has been timed."""
        return float("inf") if job.key in self._suspects else self._seconds.get(job.likeness, float("inf"))
