"""Taguchi's main effects, interactions and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltsweep.reports.canvas import GREY, INK, MARKERS, panels, wrapped
from voltsweep.reports.document import Chart, Formats, Item, Prose, Table
from voltsweep.reports.tuning.scores import METHODS, RESPONSE, scores_table, three_places, value_text
from voltsweep.results.tuning import (
    AnovaLine,
    FactorEffect,
    TaguchiFindings,
    TuningFindings,
)
from voltsweep.results.wording import p_text

_SCALES = {"sn": "S/N (dB; higher is better)", "means": RESPONSE}
_RESPONSES = {
    "cost": "a run's cost divided by its instance's reference",
    "primal_integral": "1 plus a hundredth of a run's primal integral",
}
_MOST_COLUMNS, _MOST_INTERACTIONS = 4, 6


def taguchi(findings: TuningFindings) -> Iterator[Item]:
    design = findings.taguchi
    if not design:
        return
    yield Prose(
        f"The array is {design.array}. A response is {_RESPONSES[findings.response]}, so that "
        f"the defaults score about 1 and lower is better. An infeasible or failed run scores {findings.penalty:g}."
    )
    caption = "The average over the rows that have each level. The ring marks the choice, and the grey line the mean."
    yield Chart("main-effects", "Main effects", caption, _main_effects(design))
    if interactions := design.interactions:
        caption = "Parallel lines mean that the two factors act independently, as Taguchi's prediction assumes."
        caption += " The first six pairs are drawn." if len(interactions) > _MOST_INTERACTIONS else ""
        yield Chart("interactions", "Interactions", caption, _interactions(design))
    yield _response_table(design.response_tables)
    yield _anova(design.anova)
    caption = "On the training instances."
    yield scores_table("taguchi-rows", "The rows of the array", caption, design.rows, list(design.levels))


def _response_table(tables: Mapping[str, Mapping[str, FactorEffect]]) -> Table:
    rows = [
        [factor, effect.rank, value_text(level), ratio, mean]
        for factor, effect in tables["sn"].items()
        for level, ratio, mean in zip(effect.levels, effect.values, tables["means"][factor].values, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["factor", "rank", "level", "S/N (dB)", RESPONSE])
    caption = "The factor of rank 1 moves S/N most."
    return Table("responses", "Responses by level", caption, frame, {RESPONSE: three_places})


def _anova(tables: Mapping[str, Sequence[AnovaLine]]) -> Table:
    rows = [
        [scale, row.source, row.df, row.sum_of_squares, 100 * row.share, row.f, row.p_value]
        for key, scale in (("sn", "S/N"), ("means", "responses"))
        for row in tables[key]
    ]
    frame = pd.DataFrame(rows, columns=["of", "source", "df", "sum of squares", "share %", "F", "p"])
    formats: Formats = {"p": p_text, "sum of squares": three_places}
    caption = "How much of the variation each source explains."
    return Table("anova", "Analysis of variance", caption, frame.astype({"F": float, "p": float}), formats)


def _main_effects(design: TaguchiFindings) -> Figure:
    factors = list(design.levels)
    columns = min(len(factors), _MOST_COLUMNS)
    bands = math.ceil(len(factors) / columns)
    figure, grid = panels(columns, 4.8 * bands, 2 * bands, sharey="row")
    for position in range(bands * columns):
        band, column = divmod(position, columns)
        for row, (key, label) in enumerate(_SCALES.items(), start=2 * band):
            axes = grid[row * columns + column]
            if position >= len(factors):
                axes.remove()
                continue
            factor = factors[position]
            effect = design.response_tables[key][factor]
            values, chosen = effect.values, effect.levels.index(design.best[factor])
            axes.axhline(float(np.mean(values)), color=GREY, linewidth=0.8)
            axes.plot(values, color=METHODS["taguchi"].colour, marker="s")
            axes.plot(chosen, values[chosen], "o", markersize=14, markerfacecolor="none", markeredgecolor=INK)
            _level_axis(axes, factor, effect.levels, 100 // columns)
            axes.set_ylabel("" if column else label)
    return figure


def _interactions(design: TaguchiFindings) -> Figure:
    shown = design.interactions[:_MOST_INTERACTIONS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure, grid = panels(columns, 3.1 * rows, rows)
    for axes, interaction in zip(grid, shown, strict=False):
        first, second = interaction.factors
        levels = design.levels[second]
        colours = matplotlib.colormaps["cividis"](np.linspace(0.85, 0, len(levels)))
        for number, (level, values) in enumerate(zip(levels, np.transpose(interaction.means), strict=True)):
            label = wrapped(value_text(level), 14, 1)
            axes.plot(values, color=colours[number], marker=MARKERS[number % len(MARKERS)], label=label)
        _level_axis(axes, first, design.levels[first], 70 // columns)
        axes.set_ylabel(RESPONSE)
        axes.legend(title=wrapped(second, 16, 2), loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in grid[len(shown) :]:
        axes.remove()
    return figure


def _level_axis(axes: Axes, factor: str, levels: Sequence[Any], characters: int) -> None:
    width = max(5, characters // len(levels))
    axes.set_xticks(range(len(levels)), [wrapped(value_text(level), width, 2) for level in levels])
    axes.set(xlim=(-0.4, len(levels) - 0.6), xlabel=wrapped(factor, characters, 2))
    axes.margins(y=0.15)
    axes.locator_params(axis="y", nbins=5)
    axes.grid(axis="x", visible=False)
