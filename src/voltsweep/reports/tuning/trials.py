"""Optuna's history, importances and trials."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.reports.canvas import INK, legend_below, named_rows, panels
from voltsweep.reports.document import Chart, Item, Prose, Table
from voltsweep.reports.tuning.scores import INACTIVE, METHODS, RESPONSE, ceiling_for, scores_table, standing
from voltsweep.results.tuning import (
    OptunaFindings,
    TrialFindings,
    TuningFindings,
)
from voltsweep.studies.tuning.tunable import describe


def trials(findings: TuningFindings) -> Iterator[Item]:
    search, tried = findings.optuna, tried_settings(findings)
    if search and tried:
        if search.sampler:
            yield Prose(f"The sampler is {search.sampler}. It proposed the settings, and a race made the choice.")
        ceiling, remark = ceiling_for([trial.mean for trial in tried])
        caption = "A trial has few runs, so its mean is rough."
        if any(trial.estimate for trial in tried):
            caption += " The line follows the best by the model, which weighs all runs of the search."
        yield Chart("history", "The history of the search", caption + remark, _history(findings, tried, ceiling))
        yield from _results(search, tried)
    if refused := [trial for trial in (search.trials if search else ()) if trial.state == "refused"]:
        rows = [[trial.number, describe(trial.params), trial.reason or ""] for trial in refused]
        frame = pd.DataFrame(rows, columns=["number", "parameters", "reason"])
        yield Table("refused", "Settings that the algorithm refused", "They cost no solve.", frame)


def _results(search: OptunaFindings, tried: Sequence[TrialFindings]) -> Iterator[Item]:
    names = list(search.space)
    is_conditional = any(len(trial.params) < len(names) for trial in tried)
    if len(search.importances) > 1:
        caption = "How much each parameter matters, within the ranges that were searched."
        caption += " One that is not always active counts only where it is." * is_conditional
        yield Chart("importances", "Importances", caption, _importances(search.importances))
    remark = f" A parameter that is not active shows as {INACTIVE}." * is_conditional
    if search.race:
        caption = "The finalists on fresh seeds, because the best of many owes something to luck."
        yield scores_table("race", "The race", caption + remark, search.race, names)
    yield scores_table("trials", "Trials", "On the training instances." + remark, tried, names)


def tried_settings(findings: TuningFindings) -> list[TrialFindings]:
    """Without the trials whose parameters the algorithm refused."""
    return [trial for trial in (findings.optuna.trials if findings.optuna else ()) if trial.solves]


def _history(findings: TuningFindings, tried: Sequence[TrialFindings], ceiling: float) -> Figure:
    figure, (axes,) = panels()
    look = METHODS["optuna"]
    numbers, means = [trial.number for trial in tried], [min(trial.mean, ceiling) for trial in tried]
    axes.scatter(numbers, means, 20, look.colour, alpha=0.45, linewidths=0, label="trials")
    best = np.minimum.accumulate([ceiling if trial.state == "pruned" else standing(trial) for trial in tried])
    axes.step(numbers, np.minimum(best, ceiling), where="post", color=INK, label="best so far")
    marks = {"default": ("defaults", findings.default.mean)}
    if findings.taguchi:
        marks["taguchi"] = ("Taguchi's best row", min(row.mean for row in findings.taguchi.rows))
    for method, (label, mean) in marks.items():
        axes.axhline(mean, color=METHODS[method].colour, linestyle=METHODS[method].line, label=label, zorder=1.5)
    axes.set(xlabel="trial", ylabel=RESPONSE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_below(figure, *axes.get_legend_handles_labels())
    return figure


def _importances(shares: Mapping[str, float]) -> Figure:
    names = sorted(shares, key=lambda name: -shares[name])
    figure, axes = named_rows(names, spare_height=0.7)
    bars = axes.barh(range(len(names)), [100 * shares[name] for name in names], 0.6, color=METHODS["optuna"].colour)
    axes.bar_label(bars, fmt="%.0f%%", padding=4)
    axes.set(xlim=(0, 108), xlabel="importance (%)")
    return figure
