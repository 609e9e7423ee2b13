"""Run a tuning. Every step is a function of the runs before it, so resuming is a replay from the ledger."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import yaml

from voltsweep.engine.options import Options, Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import open_session
from voltsweep.engine.store import Store
from voltsweep.formats.text.files import replace_file
from voltsweep.studies.outputs import Reporter, refresh_outputs
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.cross_check import cross_check
from voltsweep.studies.tuning.findings import Findings
from voltsweep.studies.tuning.identity import remember, require_unchanged
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.search import Optuna
from voltsweep.studies.tuning.taguchi import Taguchi

KIND = "tuning"
FINDINGS_FILE, BEST_FILE, JOURNAL_FILE = "tuning.json", "best.yaml", "optuna.log"
_TRIALS_STAGE = "Optuna"


@dataclass(frozen=True)
class TuningOutcome:
    findings: dict[str, Any]  # as in tuning.json
    params: dict[str, Any]  # as in best.yaml
    records: list[RunRecord]  # the solves
    jobs_run: int


@dataclass
class _TrialCounter:
    """Counts Optuna's progress in trials: how many jobs they will take is not known until they are pruned."""

    display: Callable[[Progress], None]
    planned: int
    done: int = 0

    def __call__(self, progress: Progress) -> None:
        in_trials = Progress(_TRIALS_STAGE, self.done, self.planned, "trials", self.done / max(1, self.planned))
        self.display(in_trials if progress.stage == _TRIALS_STAGE else progress)


def check_resumable(tuning: Tuning, options: Options) -> None:
    require_unchanged(tuning, Store(options.store).folder(tuning.file.name))


def run_tuning(tuning: Tuning, options: Options, write_report: Reporter | None = None) -> TuningOutcome:
    check_resumable(tuning, options)  # before the session stores the file's text
    counter = _TrialCounter(options.on_progress, tuning.file.optuna.trials if tuning.file.optuna else 0)
    with open_session(tuning.file.name, KIND, tuning.text, replace(options, on_progress=counter)) as session:
        findings = Findings(Bench(tuning, session))
        remember(tuning, session.folder)
        for _ in _steps(findings):
            counter.done = len(findings.optuna.trials) if findings.optuna else 0
            # A replay must not put its first steps in the place of all that was found before.
            if session.dispatcher.jobs_run or not (session.folder / FINDINGS_FILE).exists():
                _write(findings)
        session.dispatcher.close()
        if session.dispatcher.jobs_run:
            options.on_progress(Progress("Writing the tables and the report"))
        document, params = _conclude(findings)
        session.retire_others()
        archive = session.archive()
        refresh_outputs(archive, write_report)
        solves = [record for record in archive.records if record.role == "solve"]
        return TuningOutcome(document, params, solves, session.dispatcher.jobs_run)


def _steps(findings: Findings) -> Iterator[None]:
    """Pauses wherever there is something new to write down."""
    bench, tuning = findings.bench, findings.bench.tuning
    yield
    if tuning.design:
        findings.taguchi = Taguchi.run(bench)
        yield
        findings.taguchi.confirm(bench)
        yield
    if tuning.space:
        findings.optuna = Optuna(bench)
        bench.session.dispatcher.begin_stage(_TRIALS_STAGE)
        yield from findings.optuna.batches()
        findings.optuna.race(findings.optuna.trials)
        yield
    if tuning.test and len(findings.choices) > 1:
        findings.cross_check = cross_check(bench, findings.choices)


def _write(findings: Findings) -> dict[str, Any]:
    folder, text = findings.bench.session.folder, json.dumps(findings.to_dict(), indent=1, allow_nan=False)
    replace_file(folder / FINDINGS_FILE, text + "\n")
    if findings.optuna:
        replace_file(folder / JOURNAL_FILE, findings.optuna.sampler.journal)
    return dict(json.loads(text))


def _conclude(findings: Findings) -> tuple[dict[str, Any], dict[str, Any]]:
    bench, findings.finished = findings.bench, True
    document = _write(findings)
    chosen, check = document["recommended"], document["cross_check"]
    params = document["fixed"] | chosen["params"]
    best = yaml.safe_dump({"algorithm": document["algorithm"], "params": params}, sort_keys=False, allow_unicode=True)
    replace_file(bench.session.folder / BEST_FILE, best)
    metrics = {f"mean_rpi.{method}": check["mean_rpi"][method] for method in check["params"]} if check else {}
    tags = {"recommended": chosen["method"], "mlflow.note.content": "\n\n".join(document["verdict"])}
    if check:
        metrics["p_value"], tags["winner"] = check["p_value"], check["winner"]
    bench.record(Setting("verdict", "verdict", chosen["params"]), metrics, tags)
    return document, params
