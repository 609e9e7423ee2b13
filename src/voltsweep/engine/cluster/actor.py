"""The Ray actor. It runs the jobs that it is sent, and touches no store."""

import os
import time
import traceback
from contextlib import suppress
from typing import NamedTuple

import ray
from threadpoolctl import threadpool_limits

from voltsweep.engine.cluster.nodes import build
from voltsweep.engine.jobs import Job, JobResult

LONGEST_BATCH_SECONDS = 1.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Done(NamedTuple):
    outcome: JobResult | str  # the text is a reason on one line, and then the traceback
    seconds: float


class Worker:
    def __init__(self) -> None:
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))  # for libraries that are loaded later
        threadpool_limits(1)

    def greet(self) -> tuple[str, str]:
        return ray.get_runtime_context().get_node_id(), build()

    def prepare(self, job: Job) -> None:
        with suppress(Exception):  # the job meets the same error, and reports it
            job.prepare()

    def solve(self, jobs: list[Job]) -> list[Done]:
        """A batch that turns out long is cut short, so that results reach the ledger soon."""
        done: list[Done] = []
        began = time.perf_counter()
        for job in jobs:
            started = time.perf_counter()
            if done and started - began > LONGEST_BATCH_SECONDS:
                break
            done.append(Done(_outcome(job), time.perf_counter() - started))
        return done


def _outcome(job: Job) -> JobResult | str:
    try:
        return job.run()
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())}\n{traceback.format_exc()}"
