"""The choices of the methods, judged on instances that neither has seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.reports.canvas import FAINT, GREY, INK, named_rows, unflatten
from voltsweep.reports.document import Chart, Item, Table
from voltsweep.reports.sections import pairs_table
from voltsweep.reports.tuning.scores import METHODS, NAMES, value_text
from voltsweep.results.tuning import (
    TuningFindings,
)
from voltsweep.results.wording import decimal
from voltsweep.studies.tuning.tunable import describe


def cross_check(findings: TuningFindings) -> Iterator[Item]:
    check = findings.contest
    if not check:
        return
    use = "test" if findings.cross_check else "training"
    runs = len(check.instances) * len(findings.seeds["test"])
    choices = [
        {
            "choice of": NAMES[method],
            "parameters": ", ".join(f"{name}={value_text(value)}" for name, value in params.items()),
            f"mean {findings.measure} %": check.mean_rpi[method],
            "infeasible %": 100 * check.infeasible[method] / runs,
            "failed %": 100 * check.failed[method] / runs,
        }
        for method, params in check.params.items()
    ]
    bold = [(list(check.params).index(check.recommended), column) for column in (0, 1)]
    bold = bold if findings.recommended else []
    caption = f"On the {use} instances, with seeds of their own."
    caption += " The recommended one is bold, and is in best.yaml." if findings.recommended else ""
    yield Table("choices", "The choices", caption, pd.DataFrame(choices), bold=bold)
    rpi = pd.DataFrame({method: check.rpi[method] for method in check.params}, dtype=float)
    caption = "A dot is an instance, averaged over seeds, and a grey line follows it. The black bar is the mean."
    yield Chart(
        "cross-check",
        f"Each choice's {findings.measure} on the {use} instances",
        caption,
        _figure(rpi, findings.measure),
    )
    if findings.cross_check:
        yield pairs_table(check.comparisons, findings.measure)
    table = pd.concat([rpi, rpi.mean().to_frame().T], ignore_index=True).rename(columns=NAMES)
    table.insert(0, "instance", [*check.instances, "mean"])
    yield Table("rpi-by-instance", f"Mean {findings.measure} (%) by {use} instance", "Over seeds.", table, footer=1)


def ablation(findings: TuningFindings) -> Iterator[Item]:
    if not findings.ablation or not findings.ablation.steps:
        return
    steps = findings.ablation.steps
    names = ["the defaults", *(describe(step.changes) for step in steps)]
    rpi = [findings.ablation.default_rpi, *(step.mean_rpi for step in steps)]
    caption = "From the defaults to the recommended setting on the test instances. Each bar adds the change that then "
    caption += "gains most. Small steps may be noise."
    yield Chart("ablation", "What each change gives", caption, _ablation_figure(names, rpi, findings.measure))
    shares = [None, *(None if step.share is None else 100 * step.share for step in steps)]
    frame = pd.DataFrame(
        {"change": names, f"mean {findings.measure} %": rpi, "of the gain so far %": pd.Series(shares, dtype=float)}
    )
    yield Table("ablation-steps", "The steps", "On the scale of the cross-check.", frame)


def _ablation_figure(names: list[str], rpi: list[float], measure: str) -> Figure:
    figure, axes = named_rows(names, spare_height=0.7)
    bars = axes.barh(range(len(names)), rpi, 0.6, color=[GREY] + [METHODS["optuna"].colour] * (len(names) - 1))
    axes.bar_label(bars, [decimal(value) for value in rpi], padding=4)
    axes.margins(x=0.15)
    axes.set_xlabel(f"mean {measure} (%; lower is better)")
    return figure


def _figure(rpi: pd.DataFrame, measure: str) -> Figure:
    figure, axes = named_rows([NAMES[method] for method in rpi.columns], spare_height=1.5)
    axes.plot(rpi.to_numpy().T, np.arange(len(rpi.columns)), color=FAINT, linewidth=1.2)
    for row, method in enumerate(rpi.columns):
        axes.plot(rpi[method], [row] * len(rpi), alpha=0.75, markeredgewidth=0, **METHODS[method].dot)
        axes.plot([rpi[method].mean()] * 2, [row - 0.25, row + 0.25], color=INK, linewidth=2.2)
    widest = max(axes.get_xlim()[1], 0.1)
    axes.set(xlim=(min(rpi.min().min(), 0) - 0.02 * widest, widest), xlabel=f"{measure} (%; lower is better)")
    unflatten(axes.xaxis, rpi.median())
    axes.grid(visible=False)
    return figure
