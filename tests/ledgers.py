"""Fill a ledger with a sweep's runs in this process, for tests of what reads it."""

from contextlib import closing, contextmanager
from dataclasses import replace
from unittest.mock import patch

from voltsweep.engine.jobs import Ending, Failure
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.solvers.snapshots import snapshot
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand


def tiny_sweep(instances=1, algorithms=("gwo", "ts"), **fields):
    return {
        "name": "study",
        "instances": [{"generate": {"zones": 1, "points": 4, "seed": list(range(1, instances + 1))}}],
        "algorithms": algorithms,
        "budget": {"evaluations": 60},
        **fields,
    }


def costing(record, total):
    """The run with another total. None makes it infeasible."""
    if total is None:
        return replace(record, status="infeasible", reason="it was too heavy")
    return replace(record, status="ok", metrics=record.metrics | {"total_cost": total, "cost_first_echelon": total})


def instance_number(record):
    return int(record.asked["instance"].rpartition("-s")[2])


@contextmanager
def stored_study_of(sweep, store, change=lambda record: record):
    """Each run is really solved, and then passed through `change`."""
    expanded = expand(read_study_text(sweep))
    name, requests = expanded.file.name, expanded.requests
    with closing(Ledger(Store(store), create=True)) as ledger:
        ledger.open_study(name, "sweep", expanded.text)
        ledger.save_cities({request.city.key: request.city.instance.to_dict() for request in requests})
        for solver in {request.solver.name: request.solver for request in requests}.values():
            ledger.save_algorithm(name, *snapshot(solver))
        jobs = {job.key: job for request in requests for job in request.jobs}
        ledger.save(name, [], {key: job.run() for key, job in jobs.items()})
        summaries = ledger.summaries(jobs)
        records = [request.record().solved([summaries[job.key] for job in request.jobs]) for request in requests]
        ledger.save(name, list(enumerate(map(change, records))), {})
        yield StoredStudy(ledger, name)


class _PoolHere:
    size, starting, solving, compiling = 1, False, True, ()

    def __init__(self, stop_after):
        self.queue, self.solved, self._stop_after = [], [], stop_after

    @property
    def waiting(self):
        return len(self.queue)

    def add(self, jobs):
        self.queue += jobs

    def collect(self):
        if len(self.solved) == self._stop_after:
            raise KeyboardInterrupt
        if not self.queue:
            return {}
        self.solved.append(job := self.queue.pop(0))
        try:
            return {job.key: Ending(job.run())}
        except Exception as error:
            return {job.key: Ending(Failure(str(error)))}


@contextmanager
def solving_here(stop_after=None):
    """Studies run their jobs in this process, without Ray. Yields those that ran. Ctrl-C follows `stop_after`."""
    pool = _PoolHere(stop_after)
    with patch("voltsweep.engine.dispatch.Dispatcher._start", lambda _: pool):
        yield pool.solved
