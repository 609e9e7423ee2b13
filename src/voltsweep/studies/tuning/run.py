"""Run a tuning. Resuming is a replay: of the runs and of the search's rounds, both from the ledger."""

import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import open_session
from voltsweep.engine.store import Store
from voltsweep.mlflow.publisher import Publisher
from voltsweep.results.tuning import FINDINGS_FILE, TuningFindings, read_findings
from voltsweep.studies.outputs import Reporter, refresh_outputs
from voltsweep.studies.parameter_file import parameter_text
from voltsweep.studies.tuning.evaluator import Candidate, Evaluator, summary_metrics
from voltsweep.studies.tuning.findings import findings_of
from voltsweep.studies.tuning.history import remember, require_unchanged, still_holds
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.stages import Stages

KIND = "tuning"
BEST_FILE, JOURNAL_FILE = "best.yaml", "optuna.log"


@dataclass(frozen=True)
class TuningOutcome:
    findings: TuningFindings
    document: dict[str, Any]  # tuning.json as it stands, in the form of the release that wrote it
    records: list[RunRecord]  # the solves
    jobs_run: int


@dataclass
class _RunCounter:
    """The stages overlap and their jobs come round by round, so progress is counted in runs of the whole tuning."""

    display: Callable[[Progress], None]
    planned: int
    evaluator: Evaluator | None = None

    def __call__(self, progress: Progress) -> None:
        done = min(self.planned, len(self.evaluator.finished) if self.evaluator else 0)
        is_solving = progress.total and progress.unit == "jobs"
        self.display(
            Progress("Tuning", done, self.planned, "runs", done / self.planned, progress.compiling)
            if is_solving
            else progress
        )


def check_resumable(tuning: Tuning, options: Options) -> None:
    with closing(Ledger(Store(options.store))) as ledger:
        require_unchanged(tuning, ledger)


def run_tuning(tuning: Tuning, options: Options, write_report: Reporter | None = None) -> TuningOutcome:
    check_resumable(tuning, options)  # before the session stores the file's text
    counter = _RunCounter(options.on_progress, sum(tuning.most_runs.values()))
    counted = replace(options, on_progress=counter)
    with open_session(tuning.file.name, KIND, tuning.text, counted, Publisher, source=tuning.path) as session:
        findings, records = read_findings(session.ledger, session.name), session.stored().records
        if findings and not still_holds(findings, tuning, session.ledger, records):
            findings = None
        if findings is None or (findings.runs or {}).get("failed"):
            counter.evaluator = Evaluator(tuning, session)
            findings = _tune(Stages(counter.evaluator), findings)
        # It names the algorithm's folder, which may have moved. That of the first release names none.
        if findings.runs or not session.ledger.file(session.name, BEST_FILE):
            text = parameter_text(tuning.file.algorithm, findings.best_params, tuning.tunable.folder, session.folder)
            session.keep_file(BEST_FILE, text if findings.recommended else None)
        if session.dispatcher.jobs_run:
            options.on_progress(Progress("Writing the tables and the report"))
        stored = session.stored()
        refresh_outputs(stored, write_report)
        document = json.loads(session.ledger.file(session.name, FINDINGS_FILE) or "")
        solves = [record for record in stored.records if record.role == "solve"]
        return TuningOutcome(findings, document, solves, session.dispatcher.jobs_run)


def _tune(stages: Stages, earlier: TuningFindings | None) -> TuningFindings:
    """`earlier` are finished findings with failed runs. They stay if those runs fail again."""
    evaluator, session = stages.evaluator, stages.evaluator.session
    remember(evaluator.tuning, session.ledger, session.name)
    is_first = session.ledger.file(session.name, FINDINGS_FILE) is None
    for _ in stages.run():
        # A replay must not put its first steps in the place of all that was found before.
        if is_first or (session.dispatcher.jobs_run and not earlier):
            _write(findings_of(stages, finished=False), stages)
    session.dispatcher.close()
    findings = findings_of(stages, finished=True)
    stays = earlier is not None and (earlier.runs, earlier.recommended) == (findings.runs, findings.recommended)
    _record_answer(earlier if earlier and stays else findings, evaluator)
    session.retire_others()
    if earlier and stays:
        return earlier
    _write(findings, stages)
    return findings


def _write(findings: TuningFindings, stages: Stages) -> None:
    if stages.optuna:
        stages.evaluator.session.keep_file(JOURNAL_FILE, stages.optuna.search.journal)
    stages.evaluator.session.keep_file(FINDINGS_FILE, findings.text())


def _record_answer(findings: TuningFindings, evaluator: Evaluator) -> None:
    """As runs that sum up others, which MLflow shows first."""
    search, contest, check, chosen = findings.optuna, findings.contest, findings.cross_check, findings.recommended
    for trial in search.trials if search else ():
        if search and trial.estimate is not None:
            metrics = summary_metrics(trial) | {"trial": trial.number, "estimate": trial.estimate}
            tags = {"state": trial.state} | ({"chosen": "optuna"} if trial.number == search.race[0].number else {})
            evaluator.record(Candidate.of_trial(trial.number, "optuna", trial.params), metrics, tags)
    recommended = chosen.method if chosen else "none"
    means = {method: mean for method, mean in contest.mean_rpi.items() if mean is not None} if contest else {}
    for method, mean in means.items():
        assert contest is not None
        metrics = {"mean_rpi": mean, "infeasible": contest.infeasible[method], "failed": contest.failed[method]}
        tags = {"method": method, "recommended": str(method == recommended).lower()}
        evaluator.record(Candidate("choice", f"choice of {method}", contest.params[method]), metrics, tags)
    metrics = {f"mean_rpi.{method}": mean for method, mean in means.items()} if check else {}
    tags = {"recommended": recommended, "mlflow.note.content": "\n\n".join(findings.verdict)}
    if check:
        metrics["p_value"], tags["winner"] = check.p_value, check.winner
    if search and search.sampler:
        tags["sampler"] = search.sampler
    evaluator.record(Candidate("verdict", "verdict", chosen.params if chosen else {}), metrics, tags)
