"""The jobs that wait for a worker, and how they are cut into batches."""

from collections import Counter, deque
from collections.abc import Collection, Hashable, Sequence

from voltsweep.engine.jobs import Job

BATCH_SECONDS = 0.2
_LARGEST_BATCH = 200


class Backlog:
    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self._seconds: dict[Hashable, float] = {}
        self._suspects: set[str] = set()
        self.crashes: Counter[str] = Counter()

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, jobs: Sequence[Job]) -> None:
        self._jobs.extend(jobs)

    def put_back(self, jobs: Sequence[Job], suspect: bool = False) -> None:
        """A suspect was in a batch that went wrong. It runs alone from now on, so that the blame falls on one job."""
        self._jobs.extendleft(reversed(jobs))
        if suspect:
            self._suspects.update(job.key for job in jobs)

    def observe(self, job: Job, seconds: float) -> None:
        self._seconds[job.likeness] = 0.7 * self._seconds.get(job.likeness, seconds) + 0.3 * seconds

    def is_short(self, jobs: Sequence[Job]) -> bool:
        return sum(map(self._expected_seconds, jobs)) <= 2 * BATCH_SECONDS

    def peek(self) -> Job:
        return self._jobs[0]

    def take_one(self) -> Job:
        return self._jobs.popleft()

    def take_batch(self, workers: int, prepared: Collection[str]) -> list[Job]:
        """Batches shrink toward the end, so that the workers finish together."""
        most = min(_LARGEST_BATCH, len(self._jobs) // (2 * workers))
        batch = [self._jobs.popleft()]
        seconds = self._expected_seconds(batch[0])
        while len(batch) < most and self._jobs[0].preparation in prepared:
            seconds += self._expected_seconds(self._jobs[0])
            if seconds > BATCH_SECONDS:
                break
            batch.append(self._jobs.popleft())
        return batch

    def _expected_seconds(self, job: Job) -> float:
        """Infinite for a suspect, and until a job like it has been timed."""
        return float("inf") if job.key in self._suspects else self._seconds.get(job.likeness, float("inf"))
