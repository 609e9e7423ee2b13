"""One process's work on one study. Sweeps and tuning both hand it runs and read back records."""

import json
import logging
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple, Protocol, TypeVar

from voltsweep.engine.dispatch import Dispatcher
from voltsweep.engine.jobs import Ending, Failure, Job, JobResult
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City, RunRequest
from voltsweep.engine.store import Store, StoreError
from voltsweep.engine.stored_study import StoredStudy, is_damaged, set_aside_and_warn
from voltsweep.formats.text.files import replace_file
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.registry import Solver
from voltsweep.solvers.snapshots import snapshot

log = logging.getLogger(__name__)

_RUNS_PER_REFILL = 200
COMMIT_SECONDS = 1.0  # between commits, and so the most that a killed driver loses of each worker's finished jobs
PAGE = 2_000  # runs that are handled at a time, where a study may have more than fit in memory
_Item = TypeVar("_Item")


def pages(items: Sequence[_Item], size: int = PAGE) -> Iterator[list[_Item]]:
    for start in range(0, len(items), size):
        yield [items[index] for index in range(start, min(start + size, len(items)))]


class Follower(Protocol):
    """What copies a study elsewhere while it runs, as MLflow's publisher does. Only `finish` may wait."""

    def start(self) -> None:
        """There are jobs to run."""

    def relay_warning(self) -> None:
        """Warn of any trouble, in the driver's thread."""

    def yield_to_solvers(self) -> None:
        """Jobs with a budget of seconds are running."""

    def finish(self, stored: StoredStudy) -> None:
        """The ledger has all of the study."""

    def close(self) -> None: ...


@contextmanager
def open_session(
    name: str,
    kind: str,
    definition: str,
    options: Options,
    make_follower: Callable[[Ledger, str, Options], Follower],
    source: Path | None = None,
) -> Iterator["Session"]:
    """`source` is the study's file. Ray starts only if a job is missing. A clean exit waits for the follower."""
    store = Store(options.store)
    store.check_name(name)  # before anything is made
    with ExitStack() as stack:
        stack.enter_context(stop_on_sigterm())
        stack.enter_context(store.naming_a_full_disk())
        ledger = stack.enter_context(closing(Ledger(store, create=True)))
        name = ledger.stored_name(name)
        follower = stack.enter_context(closing(make_follower(ledger, name, options)))
        stack.enter_context(store.claim(name))
        stack.enter_context(log_to(store.log_path(name)))
        stack.callback(follower.close)  # while the claim still holds
        ledger.open_study(name, kind, definition, source)
        StoredStudy(ledger, name).restore_files()
        dispatcher = Dispatcher(options)
        stack.callback(dispatcher.stop)
        session = Session(name, ledger, dispatcher, follower)
        try:
            yield session
        except BaseException:
            with suppress(StoreError):  # the first error is the one to tell
                session.flush()
            raise
        session.flush()
        dispatcher.close()
        follower.finish(session.stored())


class _OpenRun(NamedTuple):
    record: RunRecord
    missing: set[str]  # its unfinished jobs


class Session:
    """It holds the runs that are in flight, and of the others only their keys."""

    def __init__(self, name: str, ledger: Ledger, dispatcher: Dispatcher, follower: Follower) -> None:
        self.name, self.ledger, self.folder = name, ledger, ledger.store.folder(name)
        self.dispatcher, self._follower = dispatcher, follower
        self._recorder = _Recorder(ledger, name)
        self._open: dict[str, _OpenRun] = {}
        self._wanted_by: dict[str, list[str]] = {}  # by unfinished job: its runs
        self._failures: dict[str, str] = {}
        self._ready: list[RunRecord] = []
        self._with_extra_metrics: set[str] = set()
        self._kept_files: set[str] = set()
        self._has_timed_jobs = False
        self._stored: StoredStudy | None = None
        self._spare_time_task: Thread | None = None

    def flush(self) -> None:
        """Put into the ledger what is still waiting for the next commit. Call it before reading `ledger`."""
        self._recorder.flush()

    def stored(self) -> StoredStudy:
        """The same one for as long as the study does not change, so that its results are worked out once."""
        self.flush()
        if self._stored is None or self._stored.entry != self.ledger.studies()[self.name]:
            self._stored = StoredStudy(self.ledger, self.name)
        return self._stored

    def keep_file(self, name: str, text: str | None) -> None:
        """Write a file of the study's folder, and keep it in the ledger too. None removes it from both."""
        self.flush()  # it may speak of runs that wait for the next commit
        if name not in self._kept_files and is_damaged(self.folder / name):  # a release left it so
            set_aside_and_warn(self.folder / name)
        self._kept_files.add(name)
        self.ledger.save_file(self.name, name, text)
        if text is None:
            (self.folder / name).unlink(missing_ok=True)
        else:
            replace_file(self.folder / name, text)

    @contextmanager
    def in_spare_time(self, task: Callable[[], None] | None) -> Iterator[None]:
        """Do this in a thread once jobs are running. It is left undone if it could take a timed job's core."""
        self._spare_time_task = thread = Thread(target=task, daemon=True)
        try:
            yield
        finally:
            self._spare_time_task = None
        if thread.ident:
            thread.join()

    def run(self, requests: Sequence[RunRequest]) -> list[RunRecord]:
        """Finish these runs, and return their records in the same order."""
        self.submit(requests)
        finished: dict[str, RunRecord] = {}
        while ready := self.wait():
            finished |= {record.key: record for record in ready}
        return [finished[request.key] for request in requests]

    def run_only(self, requests: Sequence[RunRequest]) -> None:
        """Make these the study's runs, and finish them. However many they are, few are in memory at a time."""
        lengths: dict[int, float] = {}  # of the unfinished runs, by their index
        turns: dict[tuple[str, int], list[int]] = {}  # those with a budget of seconds, by their city and seed
        missing: dict[str, float] = {}  # the weights of their unfinished jobs
        for indices in pages(range(len(requests))):
            page = [requests[index] for index in indices]
            pending = {key for key, record in self._register(page).items() if record.status == "pending"}
            lengths |= {at: _length(run) for at, run in zip(indices, page, strict=True) if run.key in pending}
            for at, run in zip(indices, page, strict=True):
                if run.budget.is_timed and run.key in pending:
                    turns.setdefault((run.city.key, run.seed), []).append(at)
            weights = {job.key: job.weight for run in page if run.key in pending for job in run.jobs}
            missing |= {key: weights[key] for key in weights.keys() - self._recorder.finished_jobs(weights)}
            self._recorder.flush_if_due()
        for together in turns.values():  # long or short, they run in a row, so a change in the load hits them alike
            lengths |= dict.fromkeys(together, max(lengths[at] for at in together))
        self.retire_others()
        self.dispatcher.begin_stage("Solving", len(missing), sum(missing.values()))
        missing.clear()
        for indices in pages(sorted(lengths, key=lambda index: -lengths[index]), _RUNS_PER_REFILL):
            while not self.dispatcher.has_room:
                self.poll()
            self._queue([(request, request.record()) for request in map(requests.__getitem__, indices)])
            self._ready.clear()
            self._recorder.flush_if_due()
        while self.wait():
            pass

    def submit(self, requests: Sequence[RunRequest]) -> None:
        """Ask for runs without waiting. `wait` or `poll` hands back each of them once, those that were stored too."""
        new = {request.key: request for request in requests if request.key not in self._open}
        records = self._register(list(new.values()))
        self._ready += [record for record in records.values() if record.status != "pending"]
        unfinished = [(new[key], record) for key, record in records.items() if record.status == "pending"]
        self._queue(sorted(unfinished, key=lambda pair: -_length(pair[0])))

    def wait(self) -> list[RunRecord]:
        """The runs that have finished since the last call, waiting for one if need be. Empty once all are in."""
        while not (ready := self.poll()) and self._open:
            pass
        return ready

    def poll(self) -> list[RunRecord]:
        """Like `wait`, but back within a quarter of a second, and at once if no job is in flight."""
        if self._wanted_by and not self._ready:
            self._collect()
        self._recorder.flush_if_due()
        ready, self._ready = self._ready, []
        return ready

    def compute(self, jobs: Sequence[Job]) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """Run jobs that belong to no run. By key: the summaries of those that worked, and why the others failed."""
        self._add_jobs(jobs)
        while self._wanted_by:
            self._collect()
            self._recorder.flush_if_due()
        failures = {job.key: self._failures[job.key] for job in jobs if job.key in self._failures}
        return self._recorder.summaries([job.key for job in jobs]), failures

    def summarise(
        self, key: str, name: str, params: Mapping[str, Any], metrics: Mapping[str, float], tags: Mapping[str, str]
    ) -> None:
        """Record a run that sums up others. The same key must always come with the same params."""
        earlier = self._recorder.placed([key]).get(key)
        finished_at = earlier[1].finished_at if earlier else time.time()
        record = RunRecord(key, name, dict(params), role="summary", tags=dict(tags), metrics=dict(metrics))
        self._recorder.keep_run(replace(record, status="ok", finished_at=finished_at), earlier)

    def set_extra_metrics(self, by_run: Mapping[str, Mapping[str, float]]) -> None:
        for key, earlier in self._recorder.placed(by_run).items():
            self._recorder.keep_run(replace(earlier[1], extra_metrics=dict(by_run[key])), earlier)
        self._recorder.flush_if_due()

    def drop_extra_metrics(self) -> None:
        """Those that the runs came with from the ledger."""
        for page in pages(sorted(self._with_extra_metrics)):
            self.set_extra_metrics({key: {} for key in page})

    def retire_others(self, keep: Collection[str] = ()) -> None:
        """Take the runs that this session has not asked for out of the tables and the RPI. None is deleted."""
        self._recorder.retire_others(keep)
        self.flush()

    def _register(self, requests: Sequence[RunRequest]) -> dict[str, RunRecord]:
        """Their records, with the outcomes that are stored."""
        self._recorder.keep_cities({request.city for request in requests})
        self._recorder.keep_algorithms(request.solver for request in requests)
        stored, records = self._recorder.placed([request.key for request in requests]), {}
        for request in requests:
            earlier = stored.get(request.key)
            record = request.record().resumed(earlier[1] if earlier else None)
            if record.extra_metrics:
                self._with_extra_metrics.add(record.key)
            self._recorder.keep_run(record, earlier)
            records[record.key] = record
        return records

    def _queue(self, runs: Sequence[tuple[RunRequest, RunRecord]]) -> None:
        """Each run's jobs go together, so that whole runs come in early."""
        self._add_jobs([job for request, _ in runs for job in sorted(request.jobs, key=lambda job: -job.weight)])
        for _, record in runs:
            self._open[record.key] = run = _OpenRun(record, {key for key in record.jobs if key in self._wanted_by})
            for job_key in run.missing:
                self._wanted_by[job_key].append(record.key)
        self._finish(record.key for _, record in runs if not self._open[record.key].missing)

    def _add_jobs(self, jobs: Sequence[Job]) -> None:
        unknown = {job.key: job for job in jobs if job.key not in self._wanted_by and job.key not in self._failures}
        finished = self._recorder.finished_jobs(unknown)
        if new := [job for key, job in unknown.items() if key not in finished]:
            self._wanted_by |= {job.key: [] for job in new}
            self._has_timed_jobs |= any(job.budget_seconds for job in new)
            self._follower.start()
            self.dispatcher.add(new)

    def _collect(self) -> None:
        endings = self.dispatcher.collect()
        self._follower.relay_warning()
        if endings and self._has_timed_jobs:
            self._follower.yield_to_solvers()
        elif endings and self._spare_time_task and not self._spare_time_task.ident and self.dispatcher.workers_are_up:
            self._spare_time_task.start()
        complete = []
        for job_key, ending in endings.items():
            self._recorder.keep_job(job_key, ending)
            if isinstance(failure := ending.outcome, Failure):
                log.error("job %s failed: %s\n%s", job_key, failure.reason, failure.details)
                self._failures[job_key] = failure.reason
            for run_key in self._wanted_by.pop(job_key):
                self._open[run_key].missing.remove(job_key)
                if not self._open[run_key].missing:
                    complete.append(run_key)
        self._finish(complete)

    def _finish(self, run_keys: Iterable[str]) -> None:
        records = [self._open.pop(key).record for key in run_keys]
        summaries = self._recorder.summaries({key for record in records for key in record.jobs}) if records else {}
        for record in records:
            lost = next((key for key in record.jobs if key not in summaries), None)
            done = record.failed(self._failures[lost]) if lost else record.solved([summaries[k] for k in record.jobs])
            self._recorder.keep_run(done)
            self._ready.append(done)


def _length(request: RunRequest) -> float:
    """Runs with the longest jobs go first."""
    return max(job.weight for job in request.jobs)


class _Recorder:
    """A session's writes to the ledger. They are gathered into few transactions, and can be read back at once."""

    def __init__(self, ledger: Ledger, study: str) -> None:
        self._ledger, self._study = ledger, study
        self._positions: dict[str, int] = {}  # of the runs that this session has asked for
        self._cities: set[str] = set()
        self._algorithms: set[tuple[str, Plugin | None]] = set()
        self._runs: dict[str, tuple[int, RunRecord]] = {}
        self._jobs: dict[str, JobResult] = {}
        self._outputs: dict[str, bytes] = {}
        self._due = 0.0

    def placed(self, keys: Collection[str]) -> dict[str, tuple[int, RunRecord]]:
        unsaved = {key: self._runs[key] for key in keys if key in self._runs}
        return self._ledger.placed_runs(self._study, (key for key in keys if key not in unsaved)) | unsaved

    def finished_jobs(self, keys: Collection[str]) -> set[str]:
        return self._ledger.finished_jobs(keys) | {key for key in keys if key in self._jobs}

    def summaries(self, keys: Collection[str]) -> dict[str, dict[str, Any]]:
        unsaved = {key: json.loads(self._jobs[key].summary) for key in keys if key in self._jobs}
        return self._ledger.summaries(key for key in keys if key not in unsaved) | unsaved

    def keep_cities(self, cities: Iterable[City]) -> None:
        new = {city.key: city for city in cities if city.key not in self._cities}
        # A city's key leaves out its notes, which may have changed.
        known = self._ledger.known_cities(key for key, city in new.items() if not city.instance.has_notes)
        self._ledger.save_cities({key: city.instance.to_dict() for key, city in new.items() if key not in known})
        self._cities.update(new)

    def keep_algorithms(self, solvers: Iterable[Solver]) -> None:
        for solver in solvers:
            if (solver.name, solver.plugin) not in self._algorithms:
                self._algorithms.add((solver.name, solver.plugin))
                noted = {(name, version) for name, version, _ in self._ledger.algorithms(self._study)}
                if (solver.name, solver.algorithm.version) not in noted:
                    self._ledger.save_algorithm(self._study, *snapshot(solver))

    def keep_job(self, key: str, ending: Ending) -> None:
        if isinstance(ending.outcome, JobResult):
            self._jobs[key] = ending.outcome
        self._outputs[key] = ending.output

    def keep_run(self, record: RunRecord, earlier: tuple[int, RunRecord] | None = None) -> None:
        """Runs take their positions in the order in which they are first kept. One as it was is not written again."""
        placed = (self._positions.setdefault(record.key, len(self._positions)), record)
        if placed != earlier:
            self._runs[record.key] = placed

    def retire_others(self, keep: Collection[str]) -> None:
        others = [key for key in self._ledger.run_keys(self._study) if key not in self._positions and key not in keep]
        for page in pages(others):
            for key, (position, record) in self.placed(page).items():
                if record.current:
                    self._runs[key] = (position, replace(record, current=False))
            self.flush_if_due()

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._runs or self._outputs:
            self._ledger.save(self._study, list(self._runs.values()), self._jobs, self._outputs)
            self._runs, self._jobs, self._outputs = {}, {}, {}
            self._due = time.monotonic() + COMMIT_SECONDS
