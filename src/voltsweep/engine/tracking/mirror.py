"""Make an MLflow experiment match a study.

It keeps no state of its own between starts: it reads what MLflow has and writes the difference. A run is whole only
once it has its final status, which is written last, so a write that was cut short is simply made again.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunInfo, RunTag, ViewType
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from voltsweep.engine.archive import Archive
from voltsweep.engine.records import RunRecord, Standings
from voltsweep.engine.tracking import entries
from voltsweep.engine.tracking.entries import Entry
from voltsweep.engine.tracking.view import VIEW_TAG, view_state
from voltsweep.hashing import digest
from voltsweep.version import __version__

_PAGE = 500
_UNWRITTEN = Entry("RUNNING", {}, {})


class Mirror:
    def __init__(self, client: MlflowClient, experiment_id: str, archive: Archive, alive: Callable[[], None]) -> None:
        self._client, self._experiment_id, self._archive = client, experiment_id, archive
        self._runs: dict[str, RunInfo] = {}
        self._written: dict[str, Entry] = {}
        self._deleted: set[str] = set()  # by a user, in the UI; they stay deleted
        self._agreed: dict[str, object] = {}  # what a run was last found to match, which spares comparing it again
        self._view = ""
        self._twins: list[str] = []
        for run in self._stored_runs(alive):
            self._adopt(run)
        for run_id in self._twins:
            client.delete_run(run_id)
        self._deleted -= set(self._runs)

    def is_written(self, record: RunRecord) -> bool:
        """Whether MLflow has the run's outcome, even if its RPI or its tags have since changed."""
        status = "FAILED" if record.status == "failed" else "FINISHED"
        return record.key in self._deleted or self._written.get(record.key, _UNWRITTEN).status == status

    def is_stale(self, record: RunRecord, standings: Standings) -> bool:
        basis = (record, standings.relative_metrics(record))
        if record.key in self._deleted or self._agreed.get(record.key) == basis:
            return False
        changes = self._changes(record.key, entries.entry_of(record, standings))
        if not (changes.metrics or changes.tags):
            self._agreed[record.key] = basis
        return bool(changes.metrics or changes.tags)

    def write(self, record: RunRecord, standings: Standings) -> None:
        entry = entries.entry_of(record, standings)
        if self.is_written(record):
            changes = self._changes(record.key, entry)
            self._log(record.key, _metrics(changes.metrics, _milliseconds(time.time())), changes.tags)
        else:
            self._write_whole(record, entry)
        self._agreed.pop(record.key, None)
        before = self._written.get(record.key, _UNWRITTEN)
        self._written[record.key] = Entry(entry.status, before.metrics | entry.metrics, before.tags | entry.tags)

    def save_view(self, records: Sequence[RunRecord]) -> None:
        view = view_state(records)
        if view != self._view:
            self._client.set_experiment_tag(self._experiment_id, VIEW_TAG, view)
            self._view = view

    def attach_report(self, record: RunRecord, report: Path) -> None:
        """MLflow keeps files only on runs, so the report goes to one, and the experiment's description says which."""
        mark = digest(report.read_text(encoding="utf-8"))
        if record.key in self._deleted or self._written[record.key].tags.get(entries.REPORT_TAG) == mark:
            return
        run_id = self._runs[record.key].run_id
        self._client.log_artifact(run_id, str(report))
        link = f"#/experiments/{self._experiment_id}/runs/{run_id}/artifacts/{report.name}"
        self._client.set_experiment_tag(self._experiment_id, "mlflow.note.content", f"[The study's report]({link})")
        self._client.set_tag(run_id, entries.REPORT_TAG, mark)

    def _stored_runs(self, alive: Callable[[], None]) -> Iterator[Run]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment_id], "", ViewType.ALL, _PAGE, page_token=token)
            yield from page
            alive()
            if not (token := page.token):
                return

    def _adopt(self, run: Run) -> None:
        key, run_id = run.data.tags.get(entries.RUN_TAG), run.info.run_id
        if key is None:
            return
        if run.info.lifecycle_stage != "active":
            if run.info.status != "RUNNING":
                self._deleted.add(key)
            return
        if key in self._runs:  # a request that timed out here can still succeed on the server
            if run.info.status == "RUNNING":
                self._twins.append(run_id)
                return
            self._twins.append(self._runs[key].run_id)
        self._runs[key] = run.info
        self._written[key] = Entry(run.info.status, dict(run.data.metrics), dict(run.data.tags))

    def _changes(self, key: str, entry: Entry) -> Entry:
        written = self._written.get(key, _UNWRITTEN)
        metrics = {name: value for name, value in entry.metrics.items() if written.metrics.get(name) != value}
        tags = {name: value for name, value in entry.tags.items() if written.tags.get(name) != value}
        return Entry(entry.status, metrics, tags)

    def _write_whole(self, record: RunRecord, entry: Entry) -> None:
        # Times come from the ledger, so that MLflow takes a repeated write for the same one.
        ended = _milliseconds(record.finished_at or 0)
        solved = bool(record.jobs) and record.status != "failed"
        summaries = list(self._archive.ledger.summaries(record.jobs).values()) if solved else []
        versions = [job["versions"] for job in summaries] or [{"voltsweep": __version__}]
        tags = entry.tags | entries.version_tags([_engine_versions(), *versions])
        if record.key in self._runs:  # it was cut short or had failed, and its RPI may have moved since
            metrics = _metrics(entry.metrics, _milliseconds(time.time()))
            if "reason" in self._written[record.key].tags and "reason" not in tags:
                self._client.delete_tag(self._runs[record.key].run_id, "reason")
        else:
            started = ended - _milliseconds(record.metrics.get("seconds", 0))
            self._runs[record.key] = self._client.create_run(self._experiment_id, started, tags, record.name).info
            metrics, tags = _metrics(entry.metrics, ended), {}  # tags cost far less with the run than after it
        if solved:
            metrics += _metrics(entries.zone_metrics(summaries), ended)
            curve = self._archive.curve(record, "evaluations")
            metrics += [Metric(entries.CURVE_METRIC, cost, ended, int(step)) for step, cost in curve]
            self._log_plan(record)
        self._log(record.key, metrics, tags, entries.params_of(record))
        self._client.set_terminated(self._runs[record.key].run_id, entry.status, ended)

    def _log_plan(self, record: RunRecord) -> None:
        """Straight to the run's artifacts: the client would first fetch the whole run to learn where those are."""
        artifacts = get_artifact_repository(self._runs[record.key].artifact_uri, self._client.tracking_uri)
        with tempfile.TemporaryDirectory() as folder:
            plan = Path(folder, "plan.json")
            plan.write_text(json.dumps(self._archive.plan(record).to_dict()), encoding="utf-8")
            artifacts.log_artifact(str(plan))  # type: ignore[no-untyped-call]

    def _log(self, key: str, metrics: list[Metric], tags: Mapping[str, str], params: Mapping[str, str] = {}) -> None:
        self._client.log_batch(
            self._runs[key].run_id,
            metrics=metrics,
            params=[Param(name, value) for name, value in params.items()],
            tags=[RunTag(name, value) for name, value in tags.items()],
            synchronous=True,
        )


def _metrics(values: Mapping[str, float], timestamp: int) -> list[Metric]:
    return [Metric(name, value, timestamp, 0) for name, value in values.items()]


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)


@cache
def _engine_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ray", "mlflow")}
