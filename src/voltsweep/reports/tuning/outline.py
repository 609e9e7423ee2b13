"""Which sections a tuning's report has, and in what order."""

from collections.abc import Iterator

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.reports.document import Finding, Item, Outline, ReportSection
from voltsweep.reports.sections import last_change, provenance, troubles
from voltsweep.reports.tuning.cross_check import ablation, cross_check
from voltsweep.reports.tuning.overlay import overlay
from voltsweep.reports.tuning.taguchi import taguchi
from voltsweep.reports.tuning.trials import trials
from voltsweep.results.runs import finished_runs
from voltsweep.results.tuning import TuningFindings, read_findings
from voltsweep.results.wording import count_of, listed


def tuning_outline(stored: StoredStudy) -> Outline:
    findings, finished = read_findings(stored.ledger, stored.name), finished_runs(stored)
    facts = [count_of(len(finished), "solve"), last_change(stored)]
    sections = [ReportSection("Verdict", _verdict(findings))]
    if findings:
        instances = [count_of(len(findings.train), "training instance"), count_of(len(findings.test), "test instance")]
        facts = [findings.algorithm, *instances, *facts]
        sections += [
            ReportSection("The playoff" if findings.playoff else "The cross-check", cross_check(findings)),
            ReportSection("Why the choice is better", ablation(findings)),
            ReportSection("Taguchi's design", taguchi(findings)),
            ReportSection("Optuna's search", trials(findings)),
            ReportSection("The methods side by side", overlay(findings)),
        ]
    sections += [
        ReportSection(
            "Infeasible and failed runs", troubles(finished, "Each counts against its setting, as a penalty.")
        ),
        ReportSection("To repeat this study", provenance(stored, "tune")),
    ]
    return Outline("tuning", facts, sections)


def _verdict(findings: TuningFindings | None) -> Iterator[Item]:
    if findings and findings.finished:
        yield from map(Finding, findings.verdict)
        return
    done = [f"Taguchi's {len(findings.taguchi.rows)} rows"] if findings and findings.taguchi else []
    if findings and (search := findings.optuna):
        done.append(f"{len(search.trials):,} of Optuna's {count_of(search.planned_trials, 'trial')}")
    so_far = f"Done so far: {listed(done)}." if done else "Neither method has a result yet."
    yield Finding(f"This tuning is not finished, and has no verdict yet. {so_far}")
