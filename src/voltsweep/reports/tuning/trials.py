"""Optuna's history, importances and trials."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.reports.canvas import legend_below, named_rows, panels
from voltsweep.reports.document import Chart, Item
from voltsweep.reports.tuning.scores import METHODS, RESPONSE, Document, ceiling_for, scores_table


def trials(document: Document) -> Iterator[Item]:
    search = document["optuna"]
    tried = tried_settings(document)
    if not tried:
        return
    ceiling, remark = ceiling_for([trial["mean"] for trial in tried])
    caption = f"A pruned trial stopped early, and its mean is over fewer instances.{remark}"
    yield Chart("history", "The history of the search", caption, _history(document, tried, ceiling))
    if len(search["importances"]) > 1:
        caption = "Optuna's estimate of how much each parameter matters, within the ranges that were searched."
        yield Chart("importances", "Importances", caption, _importances(search["importances"]))
    if search["race"]:
        caption = "The best trials again, on fresh seeds, because the best of many owes something to luck."
        yield scores_table("race", "The race", caption, search["race"])
    yield scores_table("trials", "Trials", "On the training instances.", tried)


def tried_settings(document: Document) -> list[Document]:
    """Without the trials whose parameters the algorithm refused."""
    return [trial for trial in (document["optuna"] or {}).get("trials", []) if trial["solves"]]


def _history(document: Document, tried: Sequence[Document], ceiling: float) -> Figure:
    figure, (axes,) = panels()
    look = METHODS["optuna"]
    for state, fill in (("pruned", "white"), ("complete", look.colour)):
        if found := [trial for trial in tried if trial["state"] == state]:
            numbers, means = [trial["number"] for trial in found], [min(trial["mean"], ceiling) for trial in found]
            axes.plot(numbers, means, markerfacecolor=fill, alpha=0.8, label=state, **look.dot)
            if state == "complete":
                best = np.minimum.accumulate([*means, ceiling])
                axes.step([*numbers, tried[-1]["number"]], best, where="post", color=look.colour, label="best so far")
    marks = {"default": ("defaults", document["default"]["mean"])}
    if document["taguchi"]:
        marks["taguchi"] = ("Taguchi's best row", min(row["mean"] for row in document["taguchi"]["rows"]))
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
