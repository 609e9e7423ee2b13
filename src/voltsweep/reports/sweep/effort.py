"""What the searches spent, and what it bought."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from voltsweep.reports.canvas import Look, add_legend, compact, panels, plain_log_ticks
from voltsweep.reports.document import Chart, Item
from voltsweep.results.anytime import MOST_RUNS, Along, Band, convergence
from voltsweep.results.findings import common_ground
from voltsweep.results.ranking import Results
from voltsweep.results.statistics import MOST_SETTINGS

_MOST_DOTS = 80  # per setting
_SHORTEST_TIME = 1e-4


def effort(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown = {setting: looks[setting] for setting in results.ranked[:MOST_SETTINGS]}
    bands = convergence(results, list(shown))
    basis = f" It is over {common_ground(results)}." if results.is_narrowed else ""
    if any(np.isfinite(band.median).any() for band in bands["seconds"].values()):
        caption = (
            f"The median of up to {MOST_RUNS} runs per setting, drawn at random, in a band that holds their middle "
            "half. A line starts when half of the runs have a feasible plan. The vertical scale is linear up to 1% "
            f"and logarithmic above.{basis}"
        )
        yield Chart("convergence", "Convergence", caption, _convergence(bands, shown))
    if len(shown) > 1 and results.common:
        caption = (
            f"Large marks are means, and faint ones single runs (at most {_MOST_DOTS} per setting, drawn at random). "
            f"Time is that of the search, summed over all zones.{basis}"
        )
        yield Chart("cost-against-time", "Cost against time", caption, _cost_against_time(results, shown))


def _convergence(bands: Mapping[Along, Mapping[str, Band]], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(2, sharey=True)
    for axes, (along, by_setting) in zip(grid, bands.items(), strict=True):
        for setting, band in by_setting.items():
            look = looks[setting]
            low, median, high = (np.where(np.isfinite(line), line, np.nan) for line in band[1:])
            axes.fill_between(band.spent, low, high, color=look.colour, alpha=0.14, linewidth=0)
            axes.plot(band.spent, median, markevery=[-1], **look.stroke)
        axes.set(xscale="log", xlabel=f"{along} per zone")
        plain_log_ticks(axes.xaxis)
    _percent_scale(grid[0], "cost above the best run (%)")
    add_legend(figure, looks)
    return figure


def _percent_scale(axes: Axes, label: str) -> None:
    highest = max(1.0, 1.15 * axes.dataLim.y1)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    steps = (1,) if highest > 2000 else (1, 3) if highest > 100 else (1, 2, 5)
    axes.set_yticks([0, *(step * 10**power for power in range(12) for step in steps if step * 10**power <= highest)])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(ylim=(-0.12, highest), ylabel=label)


def _cost_against_time(results: Results, looks: Mapping[str, Look]) -> Figure:
    figure, (axes,) = panels()
    rpi, seconds = results.mean("rpi"), results.mean("seconds").clip(lower=_SHORTEST_TIME)
    for setting, look in looks.items():
        runs = results.compared[results.compared["setting"] == setting]
        runs = runs.sample(min(len(runs), _MOST_DOTS), random_state=0)
        style = look.dot
        axes.plot(runs["seconds"].clip(lower=_SHORTEST_TIME), runs["rpi"], markersize=4, alpha=0.3, mew=0, **style)
        axes.plot(seconds[setting], rpi[setting], markersize=11, markeredgecolor="white", zorder=3, **style)
    axes.set(xscale="log", xlabel="search time per run (s)", ylabel="RPI (% above the best run)")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.3, high * 1.3)
    plain_log_ticks(axes.xaxis)
    add_legend(figure, looks)
    return figure
