"""Start Ray when the first job needs it, and keep count of the jobs for the progress bar."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from voltsweep.engine.cluster.environment import keep_ray_private
from voltsweep.engine.jobs import Ending, Failure, Job
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.redaction import redact

if TYPE_CHECKING:
    from voltsweep.engine.cluster.pool import Pool

SOLVED_FILE_VARIABLE = "VOLTSWEEP_SOLVED_FILE"
_JOBS_AHEAD = 5_000


class Dispatcher:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._resources = ExitStack()
        self._pool: Pool | None = None
        self._weights: dict[str, float] = {}  # of the unfinished jobs
        self.jobs_run = 0
        self.begin_stage("Solving")

    @property
    def has_room(self) -> bool:
        """Whether more jobs should be added, by a caller that has more than it wants to hold."""
        return self._pool is None or self._pool.waiting < _JOBS_AHEAD + 4 * self._pool.size

    @property
    def workers_are_up(self) -> bool:
        """Until they are, starting them has a use for every core."""
        return self._pool is not None and not self._pool.starting

    def begin_stage(self, stage: str, expected_jobs: int = 0, expected_weight: float = 0.0) -> None:
        """Count afresh. What is expected is for a stage whose jobs are not all added at its start."""
        self._expected_weight = expected_weight
        self._stage, self._expected, self._done, self._done_weight = stage, expected_jobs, 0, 0.0
        self._total_weight = sum(self._weights.values())

    def add(self, jobs: Sequence[Job]) -> None:
        self._weights |= {job.key: job.weight for job in jobs}
        self._total_weight += sum(job.weight for job in jobs)
        if self._pool is None:
            self._pool = self._start()
        self._pool.add(jobs)

    def collect(self) -> dict[str, Ending]:
        """Wait a moment. Returns the jobs that have ended, by their keys."""
        assert self._pool is not None
        endings = self._pool.collect()
        for key, ending in endings.items():
            self._done_weight += self._weights.pop(key)
            if isinstance(ending.outcome, Failure):
                endings[key] = ending._replace(outcome=Failure(*map(redact, ending.outcome)))
        self.jobs_run += len(endings)
        self._done += len(endings)
        self._options.on_progress(self._progress(self._pool))
        return endings

    def close(self) -> None:
        """No more jobs follow. Give the CPUs back, and tell a batch script that its other nodes can go."""
        self.stop()
        if mark := os.environ.get(SOLVED_FILE_VARIABLE):
            with suppress(OSError):
                Path(mark).touch()

    def stop(self) -> None:
        self._pool = None
        self._resources.close()

    def _progress(self, pool: "Pool") -> Progress:
        if not self.jobs_run and not pool.solving:
            return Progress("Starting workers", compiling=pool.compiling)
        known = self._done + len(self._weights)
        total = max(known, self._expected)
        weight = self._expected_weight or self._total_weight * total / max(1, known)
        share = self._done_weight / weight if weight else 0.0
        return Progress(self._stage, self._done, total, share=min(1.0, share), compiling=pool.compiling)

    def _start(self) -> "Pool":
        address = self._options.address
        self._options.on_progress(Progress("Connecting to Ray" if address else "Starting Ray"))
        self._resources.enter_context(keep_ray_private(local=address is None))
        # Ray reads its settings as it is imported, and a finished study should not pay for that import.
        from voltsweep.engine.cluster.connection import connect
        from voltsweep.engine.cluster.pool import Pool

        self._resources.enter_context(connect(address, self._options.workers))
        return self._resources.enter_context(closing(Pool(self._options)))
