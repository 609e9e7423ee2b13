"""One process's work on one study. Sweeps and tuning both hand it runs and read back records."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

from voltsweep.engine.archive import Archive
from voltsweep.engine.dispatch import Dispatcher
from voltsweep.engine.jobs import Job, JobResult
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import RunRequest
from voltsweep.engine.store import Store
from voltsweep.engine.tracking.publisher import Publisher

log = logging.getLogger(__name__)


@contextmanager
def open_session(name: str, kind: str, definition: str, options: Options) -> Iterator["Session"]:
    """Ray starts only if a job is missing. A clean exit waits for MLflow to catch up."""
    store = Store(options.store)
    store.folder(name)  # refuses a bad name before anything is made
    with ExitStack() as stack:
        stack.enter_context(stop_on_sigterm())
        ledger = stack.enter_context(closing(Ledger(store, create=True)))
        publisher = stack.enter_context(closing(Publisher(ledger, name, options)))
        stack.enter_context(store.claim(name))
        stack.enter_context(log_to(store.log_path(name)))
        stack.callback(publisher.close)  # while the claim still holds
        ledger.open_study(name, kind, definition)
        dispatcher = stack.enter_context(closing(Dispatcher(options)))
        yield Session(name, ledger, dispatcher, publisher)
        dispatcher.close()
        publisher.finish()


class Session:
    def __init__(self, name: str, ledger: Ledger, dispatcher: Dispatcher, publisher: Publisher) -> None:
        self.name, self.ledger, self.folder = name, ledger, ledger.store.folder(name)
        self.dispatcher, self._publisher = dispatcher, publisher
        stored = ledger.numbered_runs(name)
        self._records = {record.key: record for _, record in stored}
        self._stored_positions = {record.key: position for position, record in stored}
        self._positions: dict[str, int] = {}  # of the runs that this session has asked for
        self._missing: dict[str, set[str]] = {}  # by unfinished run: its unfinished jobs
        self._wanted_by: dict[str, list[str]] = {}  # by unfinished job: its runs
        self._failures: dict[str, str] = {}
        self._ready: list[RunRecord] = []
        self._has_timed_jobs = False

    def archive(self) -> Archive:
        return Archive(self.ledger, self.name)

    def run(self, requests: Sequence[RunRequest]) -> list[RunRecord]:
        """Finish these runs, and return their records in the same order."""
        self.submit(requests)
        while self.wait():
            pass
        return [self._records[request.key] for request in requests]

    def submit(self, requests: Sequence[RunRequest]) -> None:
        """Ask for runs without waiting. `wait` hands back each of them once, those that were stored too."""
        self._keep_cities(requests)
        records, unfinished = [], []
        for request in {request.key: request for request in requests if request.key not in self._missing}.values():
            record, earlier = request.record(), self._records.get(request.key)
            if earlier and earlier.status in ("ok", "infeasible"):
                record = record.with_outcome_of(earlier)
                self._ready.append(record)
            else:
                unfinished.append(request)
            records.append(record)
        self._save(records)
        self._queue(unfinished)

    def wait(self) -> list[RunRecord]:
        """The runs that have finished since the last call, waiting for one if need be. Empty once all are in."""
        while not self._ready and self._missing:
            self._absorb()
        ready, self._ready = self._ready, []
        return ready

    def compute(self, jobs: Sequence[Job]) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """Run jobs that belong to no run. By key: the summaries of those that worked, and why the others failed."""
        self._add_jobs(jobs, self.ledger.finished_jobs(job.key for job in jobs))
        while self._wanted_by:
            self._absorb()
        failures = {job.key: self._failures[job.key] for job in jobs if job.key in self._failures}
        return self.ledger.summaries(job.key for job in jobs), failures

    def summarise(
        self, key: str, name: str, params: Mapping[str, Any], metrics: Mapping[str, float], tags: Mapping[str, str]
    ) -> None:
        """Record a run that sums up others. The same key must always come with the same params."""
        earlier = self._records.get(key)
        finished_at = earlier.finished_at if earlier else time.time()
        record = RunRecord(key, name, dict(params), role="summary", tags=dict(tags), metrics=dict(metrics))
        self._save([replace(record, status="ok", finished_at=finished_at)])

    def set_extra_metrics(self, by_run: Mapping[str, Mapping[str, float]]) -> None:
        self._save([replace(self._records[key], extra_metrics=dict(metrics)) for key, metrics in by_run.items()])

    def retire_others(self, keep: Collection[str] = ()) -> None:
        """Take the runs that this session has not asked for out of the tables and the RPI. None is deleted."""
        others = [record for key, record in self._records.items() if key not in self._positions and key not in keep]
        retired = [replace(record, current=False) for record in others if record.current]
        self._records |= {record.key: record for record in retired}
        self.ledger.save(self.name, [(self._stored_positions[record.key], record) for record in retired], {})

    def _keep_cities(self, requests: Sequence[RunRequest]) -> None:
        cities = {request.city.key: request.city for request in requests}
        known = self.ledger.known_cities(cities)
        self.ledger.save_cities({key: city.instance.to_dict() for key, city in cities.items() if key not in known})

    def _queue(self, requests: list[RunRequest]) -> None:
        """Runs with the longest jobs go first, and each run's jobs go together, so that whole runs come in early."""
        requests.sort(key=lambda request: -max(job.weight for job in request.jobs))
        jobs = [job for request in requests for job in sorted(request.jobs, key=lambda job: -job.weight)]
        self._add_jobs(jobs, self.ledger.finished_jobs({job.key for job in jobs}))
        for request in requests:
            self._missing[request.key] = {job.key for job in request.jobs if job.key in self._wanted_by}
            for job_key in self._missing[request.key]:
                self._wanted_by[job_key].append(request.key)
        self._finish([request.key for request in requests if not self._missing[request.key]])

    def _add_jobs(self, jobs: Iterable[Job], finished: set[str]) -> None:
        new = []
        for job in jobs:
            if job.key not in finished and job.key not in self._wanted_by and job.key not in self._failures:
                self._wanted_by[job.key] = []
                new.append(job)
        if new:
            self._has_timed_jobs |= any(job.budget_seconds for job in new)
            self._publisher.start()
            self.dispatcher.add(new)

    def _absorb(self) -> None:
        outcomes = self.dispatcher.collect()
        self._publisher.relay_warning()
        if outcomes and self._has_timed_jobs:
            self._publisher.yield_to_solvers()
        self.ledger.save(self.name, [], {key: got for key, got in outcomes.items() if isinstance(got, JobResult)})
        complete = []
        for job_key, outcome in outcomes.items():
            if isinstance(outcome, str):
                log.error("job %s failed: %s", job_key, outcome)
                self._failures[job_key] = outcome.partition("\n")[0]
            for run_key in self._wanted_by.pop(job_key):
                self._missing[run_key].remove(job_key)
                if not self._missing[run_key]:
                    complete.append(run_key)
        self._finish(complete)

    def _finish(self, run_keys: Sequence[str]) -> None:
        finished = []
        for record in (self._records[key] for key in run_keys):
            del self._missing[record.key]
            summaries = self.ledger.summaries(record.jobs)
            lost = [key for key in record.jobs if key not in summaries]
            finished.append(
                record.failed(self._failures[lost[0]])
                if lost
                else record.solved([summaries[key] for key in record.jobs])
            )
        self._save(finished)
        self._ready += finished

    def _save(self, records: Iterable[RunRecord]) -> None:
        changed = []
        for record in records:
            position = self._positions.setdefault(record.key, len(self._positions))
            if record != self._records.get(record.key) or position != self._stored_positions[record.key]:
                changed.append((position, record))
            self._records[record.key], self._stored_positions[record.key] = record, position
        self.ledger.save(self.name, changed, {})
