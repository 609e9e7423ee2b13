"""Run a sweep, or count what running it would take."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import open_session, pages
from voltsweep.engine.store import Store
from voltsweep.mlflow.publisher import Publisher
from voltsweep.results.ranking import Results, results_of
from voltsweep.results.scenario_findings import sweep_warnings
from voltsweep.studies.outputs import Reporter, refresh_outputs
from voltsweep.studies.simulation.jobs import record_risks
from voltsweep.studies.sweep.expansion import Sweep

KIND = "sweep"


class Workload(NamedTuple):
    jobs: int
    runs_to_do: int
    jobs_to_run: int


class SweepOutcome(NamedTuple):
    name: str  # of its folder
    results: Results
    warnings: list[str]
    jobs_run: int


def asked_runs(sweep: Sweep, options: Options) -> Iterator[RunRecord]:
    """With the outcomes that the store already has. It changes nothing, and makes no store."""
    with closing(Ledger(Store(options.store))) as ledger:
        ledger.store.check_name(sweep.file.name)
        name = ledger.stored_name(sweep.file.name)
        for page in pages(sweep.requests):
            stored = ledger.runs_by_key(name, (request.key for request in page))
            yield from (request.record().resumed(stored.get(request.key)) for request in page)


def count_work(sweep: Sweep, options: Options) -> Workload:
    job_keys: set[str] = set()
    runs_to_do = 0
    for record in asked_runs(sweep, options):
        job_keys.update(record.jobs)
        runs_to_do += record.status == "pending"
    with closing(Ledger(Store(options.store))) as ledger:
        return Workload(len(job_keys), runs_to_do, len(job_keys) - len(ledger.finished_jobs(job_keys)))


def run_sweep(
    sweep: Sweep, options: Options, write_report: Reporter | None = None, warm_up: Callable[[], None] | None = None
) -> SweepOutcome:
    """`warm_up` is what the report can do ahead, while the jobs run."""
    with open_session(sweep.file.name, KIND, sweep.text, options, Publisher, sweep.source) as session:
        with session.in_spare_time(warm_up):
            session.run_only(sweep.requests)
            record_risks(session, sweep.requests, sweep.file.simulate)
            stored = session.stored()
            session.dispatcher.close()
        if session.dispatcher.jobs_run:
            options.on_progress(Progress("Writing the tables and the report"))
        refresh_outputs(stored, write_report)
        results = results_of(stored)
        return SweepOutcome(session.folder.name, results, sweep_warnings(results), session.dispatcher.jobs_run)
