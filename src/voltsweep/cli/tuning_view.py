"""A tuning on the terminal."""

import shutil
import sys
import textwrap

from voltsweep.cli.terminal import counted, figure, say, say_table
from voltsweep.results.tuning import (
    AblationFindings,
    ContestFindings,
    OptunaFindings,
    ParetoPoint,
    TaguchiFindings,
    TuningFindings,
)
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.tunable import describe, shown

_WIDEST_TEXT = 110


def workload(tuning: Tuning) -> str:
    methods = [f"Taguchi ({tuning.design.name}, {len(tuning.rows)} rows)"] if tuning.design else []
    if tuning.search:
        allocation = tuning.search.allocation
        budget = counted(allocation.solves, "solve") if allocation.solves else counted(allocation.most_trials, "trial")
        methods.append(f"Optuna ({budget}, sampler {tuning.search.file.sampler})")
    stages = ", ".join(f"{stage.replace('_', '-')} {runs:,}" for stage, runs in tuning.most_runs.items())
    return (
        f"{tuning.file.name}: {tuning.file.algorithm} by {' and '.join(methods)}, on {len(tuning.train)} training and "
        f"{counted(len(tuning.test), 'test instance')} with {counted(len(tuning.seeds.train), 'seed')}\n"
        f"At most {counted(sum(tuning.most_runs.values()), 'run')}: {stages}\n"
        f"It can use about {counted(tuning.workers, 'worker')}{'; a larger `batch` uses more' * bool(tuning.search)}."
    )


def say_findings(findings: TuningFindings) -> None:
    if not findings.recommended:
        return
    if findings.taguchi:
        _say_taguchi(findings.taguchi)
    if findings.optuna and findings.optuna.race:
        _say_optuna(findings.optuna)
    if findings.budget is None:
        _say_front(findings.pareto)
    if check := findings.cross_check:
        _say_contest(check, f"Cross-check on {counted(len(check.instances), 'test instance')}", findings.measure)
    if findings.playoff:
        _say_contest(findings.playoff, "Playoff on the training instances, with fresh seeds", findings.measure)
    if findings.ablation and findings.ablation.steps:
        _say_ablation(findings.ablation, findings.measure)
    say()


def say_verdict(findings: TuningFindings) -> None:
    say("\nVerdict")
    width = min(_WIDEST_TEXT, shutil.get_terminal_size().columns) if sys.stdout.isatty() else sys.maxsize
    for sentence in findings.verdict:
        say(textwrap.fill(sentence, width, initial_indent="- ", subsequent_indent="  "))


def _say_taguchi(taguchi: TaguchiFindings) -> None:
    say(f"\nTaguchi, {taguchi.array}: S/N in dB by level. Higher is better, and * marks the choice.")
    rows = []
    for name, factor in taguchi.response_tables["sn"].items():
        levels = "  ".join(
            f"{shown(level)}: {value:.3f}{'*' * (level == taguchi.best[name])}"
            for level, value in zip(factor.levels, factor.values, strict=True)
        )
        rows.append([name, levels, figure(factor.delta, 3), str(factor.rank)])
    say_table(["parameter", "levels", "delta", "rank"], rows, left=(0, 1))


def _say_optuna(optuna: OptunaFindings) -> None:
    say(f"\nOptuna: {counted(len(optuna.trials), 'trial')}. The finalists, by cost over the reference:")
    rows = [
        [
            *(str(run.number), describe(run.params), str(run.solves)),
            *(figure(run.mean, 4), figure(run.estimate or run.mean, 4)),
        ]
        for run in optuna.race
    ]
    say_table(["trial", "parameters", "runs in the race", "their mean", "estimate"], rows, left=(1,))
    if optuna.importances:
        say("Importance: " + ", ".join(f"{name} {share:.0%}" for name, share in optuna.importances.items()))


def _say_front(points: list[ParetoPoint]) -> None:
    say("\nThe Pareto front: no setting did better with as few evaluations.")
    front = sorted((point for point in points if point.on_front), key=lambda point: point.evaluations)
    rows = [[describe(point.params), figure(point.evaluations, 0), figure(point.mean, 4)] for point in front]
    say_table(["parameters", "evaluations", "cost over reference"], rows)


def _say_contest(check: ContestFindings, title: str, measure: str) -> None:
    say(f"\n{title}:")
    rows = [
        [
            method,
            describe(params),
            figure(check.mean_rpi[method]),
            str(check.infeasible[method]),
            str(check.failed[method]),
        ]
        for method, params in check.params.items()
    ]
    say_table(["choice", "parameters", f"mean {measure} %", "infeasible", "failed"], rows, left=(0, 1))


def _say_ablation(ablation: AblationFindings, measure: str) -> None:
    say("\nAblation: from the defaults to the recommended setting, the best change first.")
    rows = [
        [describe(step.changes), figure(step.mean_rpi), "" if step.share is None else f"{step.share:.0%}"]
        for step in ablation.steps
    ]
    say_table(
        ["change", f"mean {measure} %", "of the gain so far"],
        [["the defaults", figure(ablation.default_rpi), ""], *rows],
    )
