"""The Ray actor. It runs the jobs that it is sent, and touches no store.

Jobs and results cross as plain pickles: Ray passes bytes on as they are, at a fraction of the cost of its own.
"""

import os
import pickle
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import ray
from threadpoolctl import threadpool_limits

from voltsweep.engine.cluster.job_output import JobOutput
from voltsweep.engine.cluster.nodes import build
from voltsweep.engine.cluster.serialization import DESERIALIZER, Payload
from voltsweep.engine.jobs import Ending, Failure, JobResult
from voltsweep.solvers.clocks import limited_to

LONGEST_BATCH_SECONDS = 1.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerInfo(NamedTuple):
    node_id: str
    build: str
    output_folder: str  # the folder


def call_arguments(call: int, payload: Payload) -> tuple[Any, ...]:
    """The arguments of `prepare` and `solve`. Ray must see the references, to keep what they refer to."""
    pickled = pickle.dumps((call, payload.jobs, payload.small, payload.afresh))
    return (pickled, payload.large) if payload.large else (pickled,)


class SolverActor:
    def __init__(self, job_timeout: float | None) -> None:
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))  # for libraries that are loaded later
        threadpool_limits(1)
        context = ray.get_runtime_context()
        self._folder = Path(context.get_temp_dir(), context.get_session_name(), "voltsweep", context.get_worker_id())
        self._output, self._job_timeout = JobOutput(self._folder), job_timeout

    def describe(self) -> WorkerInfo:
        return WorkerInfo(ray.get_runtime_context().get_node_id(), build(), str(self._folder))

    def prepare(self, pickled: bytes, large: dict[int, Any] | None = None, may_compile: bool = False) -> str | None:
        """Unless it `may_compile`, it only returns the name of an algorithm that needs it, for the driver to show."""
        call, [packed] = _read_call(pickled, large)
        self._output.begin(call, 0)
        with suppress(Exception, SystemExit):  # the job meets the same error, and reports it
            job = DESERIALIZER.load_job(packed)
            if not may_compile and (name := job.to_compile()):
                return name
            job.prepare()
        return None

    def solve(self, pickled: bytes, large: dict[int, Any] | None = None) -> bytes:
        """Returns a list of `Ending`. A batch that turns out long is cut short, so that results are stored soon."""
        call, jobs = _read_call(pickled, large)
        endings: list[Ending] = []
        began = time.perf_counter()
        for index, job in enumerate(jobs):
            started = time.perf_counter()
            if endings and started - began > LONGEST_BATCH_SECONDS:
                break
            self._output.begin(call, index)
            outcome = self._outcome(job)
            endings.append(Ending(outcome, time.perf_counter() - started, self._output.output()))
        return pickle.dumps(endings)

    def _outcome(self, job: bytes) -> JobResult | Failure:
        try:
            with limited_to(self._job_timeout):
                return DESERIALIZER.load_job(job).run()
        except (Exception, SystemExit) as error:
            return Failure(f"{type(error).__name__}: {' '.join(str(error).split())}", traceback.format_exc())


def _read_call(pickled: bytes, large: dict[int, Any] | None) -> tuple[int, list[bytes]]:
    call, jobs, small, afresh = pickle.loads(pickled)
    DESERIALIZER.receive(Payload(jobs, small, large or {}, afresh))
    return call, jobs
