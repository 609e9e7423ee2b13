"""A stored study, as the Python API and `show` present it."""

from collections import Counter
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.model.plan import Plan
from voltsweep.results.ranking import Results
from voltsweep.results.runs import runs_of, traces_table, zones_of
from voltsweep.results.scenarios import NO_FLEET_ANSWER, fleet_answer, has_scenarios, scenarios_table
from voltsweep.results.summary import summary_frame
from voltsweep.results.tuning import read_findings


class Study:
    """A sweep or a tuning, as it stood when this was made. It need not be finished."""

    def __init__(self, name: str, store: Path) -> None:
        self._store = Store(store)
        with closing(Ledger(self._store)) as ledger:
            stored = StoredStudy(ledger, name)
            self._runs, self._summary = runs_of(stored), summary_frame(Results(stored))
            self._has_scenarios = has_scenarios(stored)
            self.name, self.folder = stored.name, stored.folder
            self.progress = _progress(stored)
            """Its kind, its state (running, stopped or finished), and its runs and jobs counted by status."""

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self._runs.table)} of {self.progress['runs']} runs done>"

    @property
    def runs(self) -> pd.DataFrame:
        """The rows of results.csv."""
        return self._runs.table.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each setting and variant, with the report's figures. Its caveats are in `attrs["notes"]`."""
        return self._summary.copy()

    @property
    def zones(self) -> pd.DataFrame:
        """The rows of zones.csv."""
        with closing(Ledger(self._store)) as ledger:
            return zones_of(StoredStudy(ledger, self.name)).table()

    @property
    def scenarios(self) -> pd.DataFrame:
        """The rows of scenarios.csv: the fleet answer. It has none unless the sweep has variants or `vary`."""
        if not self._has_scenarios:  # which spares reading all runs again
            return scenarios_table(NO_FLEET_ANSWER)
        with closing(Ledger(self._store)) as ledger:
            return scenarios_table(fleet_answer(StoredStudy(ledger, self.name)))

    @property
    def traces(self) -> pd.DataFrame:
        """The rows of traces.csv: each improvement, with `run`, `zone`, `seconds`, `evaluations` and `cost`."""
        with closing(Ledger(self._store)) as ledger:
            return traces_table(StoredStudy(ledger, self.name))

    @property
    def verdict(self) -> str | None:
        """A finished tuning's conclusion, in sentences."""
        with closing(Ledger(self._store)) as ledger:
            findings = read_findings(ledger, self.name) if self.progress["state"] == "finished" else None
        return "\n".join(findings.verdict if findings else ()) or None

    def output(self, run: str) -> str:
        """What the solver printed in a run: of each zone, the first and the last 16,000 bytes."""
        with closing(Ledger(self._store)) as ledger:
            stored = StoredStudy(ledger, self.name)
            return stored.output(stored.find(run))

    def plan(self, run: str) -> Plan:
        """The plan of a run, given its key, the beginning of its key, or its name."""
        with closing(Ledger(self._store)) as ledger:
            stored = StoredStudy(ledger, self.name)
            return stored.plan(stored.find(run))


def list_studies(store: Path) -> pd.DataFrame:
    with closing(Ledger(Store(store))) as ledger:
        return pd.DataFrame([_progress(StoredStudy(ledger, name)) for name in ledger.studies()])


def _progress(stored: StoredStudy) -> dict[str, Any]:
    statuses: Counter[str] = Counter()
    job_keys: set[str] = set()
    for record in stored.stream():
        if record.role == "solve":
            statuses[record.status] += 1
            job_keys.update(record.jobs)
    holder = stored.ledger.store.holder(stored.name)
    tables_are_current = stored.ledger.copied_state(stored.name, "results.csv") == str(stored.entry.revision)
    return {
        "name": stored.name,
        "kind": stored.entry.kind,
        "state": "running" if holder else "finished" if tables_are_current and not statuses["pending"] else "stopped",
        "runs": statuses.total(),
        **{status: statuses[status] for status in ("ok", "infeasible", "failed", "pending")},
        "jobs": len(job_keys),
        "jobs_done": len(stored.ledger.finished_jobs(job_keys)),
        "updated": datetime.fromtimestamp(stored.entry.updated_at).astimezone().isoformat(timespec="seconds"),
        "running_as": holder,
    }
