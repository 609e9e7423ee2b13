"""Run a sweep, or count what running it would take."""

from contextlib import closing
from dataclasses import dataclass

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import open_session
from voltsweep.engine.store import Store
from voltsweep.studies.outputs import Reporter, refresh_outputs
from voltsweep.studies.simulation.jobs import record_risks
from voltsweep.studies.sweep.expansion import Sweep

KIND = "sweep"


@dataclass(frozen=True)
class Workload:
    name: str
    records: list[RunRecord]  # with the outcomes that the store already has
    jobs: int
    jobs_to_run: int

    @property
    def runs_to_do(self) -> int:
        return sum(record.status == "pending" for record in self.records)


def count_work(sweep: Sweep, options: Options) -> Workload:
    """It changes nothing, and makes no store."""
    job_keys = {job.key for request in sweep.requests for job in request.jobs}
    with closing(Ledger(Store(options.store))) as ledger:
        done = {
            record.key: record
            for record in ledger.runs(ledger.stored_name(sweep.file.name))
            if record.status in ("ok", "infeasible")
        }
        missing = job_keys - ledger.finished_jobs(job_keys)
    asked = [request.record() for request in sweep.requests]
    records = [record.with_outcome_of(done[record.key]) if record.key in done else record for record in asked]
    return Workload(sweep.file.name, records, len(job_keys), len(missing))


@dataclass(frozen=True)
class SweepOutcome:
    records: list[RunRecord]
    jobs_run: int


def run_sweep(sweep: Sweep, options: Options, write_report: Reporter | None = None) -> SweepOutcome:
    with open_session(sweep.file.name, KIND, sweep.text, options) as session:
        session.run_only(sweep.requests)
        record_risks(session, sweep.requests, sweep.file.simulate)
        session.dispatcher.close()
        if session.dispatcher.jobs_run:
            options.on_progress(Progress("Writing the tables and the report"))
        archive = session.archive()
        refresh_outputs(archive, write_report)
        return SweepOutcome(archive.records, session.dispatcher.jobs_run)
