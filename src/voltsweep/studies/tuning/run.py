"""Run a tuning. Resuming is a replay: of the runs from the ledger, and of Optuna's proposals from their record."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from voltsweep.engine.options import Options, Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import open_session
from voltsweep.engine.store import Store
from voltsweep.formats.text.files import replace_file
from voltsweep.mlflow.publisher import Publisher
from voltsweep.studies.outputs import Reporter, refresh_outputs
from voltsweep.studies.parameter_file import parameter_text
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.findings import Findings
from voltsweep.studies.tuning.identity import remember, require_unchanged
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.released import FINDINGS_FILE, finished_by_first_release
from voltsweep.studies.tuning.stages import run_stages

KIND = "tuning"
BEST_FILE, JOURNAL_FILE = "best.yaml", "optuna.log"


@dataclass(frozen=True)
class TuningOutcome:
    findings: dict[str, Any]  # as in tuning.json
    records: list[RunRecord]  # the solves
    jobs_run: int

    @property
    def params(self) -> dict[str, Any]:
        """As in best.yaml. Empty where nothing is recommended."""
        return _best_params(self.findings)


@dataclass
class _RunCounter:
    """The stages overlap and their jobs come round by round, so progress is counted in runs of the whole tuning."""

    display: Callable[[Progress], None]
    planned: int
    bench: Bench | None = None

    def __call__(self, progress: Progress) -> None:
        done = min(self.planned, len(self.bench.finished) if self.bench else 0)
        is_solving = progress.total and progress.unit == "jobs"
        self.display(Progress("Tuning", done, self.planned, "runs", done / self.planned) if is_solving else progress)


def check_resumable(tuning: Tuning, options: Options) -> None:
    require_unchanged(tuning, Store(options.store).folder(tuning.file.name))


def run_tuning(tuning: Tuning, options: Options, write_report: Reporter | None = None) -> TuningOutcome:
    check_resumable(tuning, options)  # before the session stores the file's text
    document = finished_by_first_release(tuning, Store(options.store))
    counter = _RunCounter(options.on_progress, sum(tuning.most_runs.values()))
    counted = replace(options, on_progress=counter)
    with open_session(tuning.file.name, KIND, tuning.text, counted, Publisher, source=tuning.path) as session:
        if document is None:
            counter.bench = Bench(tuning, session)
            document = _tune(counter.bench)
        if counter.bench or not (session.folder / BEST_FILE).exists():
            _write_best(document, tuning, session.folder)
        if session.dispatcher.jobs_run:
            options.on_progress(Progress("Writing the tables and the report"))
        stored = session.stored()
        refresh_outputs(stored, write_report)
        solves = [record for record in stored.records if record.role == "solve"]
        return TuningOutcome(document, solves, session.dispatcher.jobs_run)


def _tune(bench: Bench) -> dict[str, Any]:
    session, findings = bench.session, Findings(bench)
    remember(bench.tuning, session.folder)
    for _ in run_stages(findings):
        # A replay must not put its first steps in the place of all that was found before.
        if session.dispatcher.jobs_run or not (session.folder / FINDINGS_FILE).exists():
            _write(findings)
    session.dispatcher.close()
    findings.finished = True
    document = _write(findings)
    _record_verdict(document, bench)
    session.retire_others()
    return document


def _write(findings: Findings) -> dict[str, Any]:
    session, text = findings.bench.session, json.dumps(findings.to_dict(), indent=1, allow_nan=False)
    session.flush()
    replace_file(session.folder / FINDINGS_FILE, text + "\n")
    if findings.study:
        replace_file(session.folder / JOURNAL_FILE, findings.study.journal)
    return dict(json.loads(text))


def _best_params(document: dict[str, Any]) -> dict[str, Any]:
    return document["fixed"] | document["recommended"]["params"] if document["recommended"] else {}


def _write_best(document: dict[str, Any], tuning: Tuning, folder: Path) -> None:
    if document["recommended"]:
        text = parameter_text(tuning.file.algorithm, _best_params(document), tuning.tunable.folder, folder)
        replace_file(folder / BEST_FILE, text)
    else:
        (folder / BEST_FILE).unlink(missing_ok=True)


def _record_verdict(document: dict[str, Any], bench: Bench) -> None:
    chosen, check = document["recommended"] or {"method": "none", "params": {}}, document["cross_check"]
    metrics = {f"mean_rpi.{method}": check["mean_rpi"][method] for method in check["params"]} if check else {}
    tags = {"recommended": chosen["method"], "mlflow.note.content": "\n\n".join(document["verdict"])}
    if check:
        metrics["p_value"], tags["winner"] = check["p_value"], check["winner"]
    bench.record(Setting("verdict", "verdict", chosen["params"]), metrics, tags)
