"""What the searches spent, and what it bought."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.figure import Figure

from voltsweep.reports.canvas import (
    Look,
    add_legend,
    compress,
    linear_reach,
    panels,
    plain_log_ticks,
    unflatten,
)
from voltsweep.reports.document import Chart, Item, Table, seconds_format
from voltsweep.results.anytime import MOST_RUNS, Along, Arrivals, Band, bands_of, descents, times_to_target
from voltsweep.results.findings import common_ground
from voltsweep.results.ranking import Results
from voltsweep.results.statistics import MOST_SETTINGS
from voltsweep.results.wording import listed

_MOST_DOTS = 80  # per setting
_SHORTEST_TIME = 1e-4


def effort(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown = {setting: looks[setting] for setting in results.ranked[:MOST_SETTINGS]}
    sample = descents(results, list(shown))
    bands = {along: by_setting for along, by_setting in bands_of(sample).items() if by_setting}
    basis = f" It is over {common_ground(results)}." if results.is_narrowed else ""
    points = [setting for setting, band in bands.get("seconds", {}).items() if len(band.spent) == 1]
    remark = f" A single mark stands for a solver that gives only its last plan: {listed(points)}." if points else ""
    if any(np.isfinite(band.median).any() for band in bands.get("seconds", {}).values()):
        uncounted = [setting for setting in bands["seconds"] if setting not in bands.get("evaluations", {})]
        caption = (
            f"The median of up to {MOST_RUNS} runs per setting, drawn at random, in a band that holds their middle "
            "half. A line starts when half of the runs have a feasible plan. The vertical scale is linear near 0 "
            f"and logarithmic above.{remark}{basis}"
            f"{f' There is no count of evaluations for {listed(uncounted)}.' if uncounted else ''}"
        )
        yield Chart("convergence", "Convergence", caption, _convergence(bands, shown))
        if len(shown) > 1:
            base = "the reference, or else the best run" if results.runs["gap"].notna().any() else "the best run"
            caption = (
                f"The share of the same runs that have come within a target of {base}. A line that is further to the "
                f"left is faster, and one that ends higher is more reliable.{remark}{basis}"
            )
            yield Chart("time-to-target", "Time to target", caption, _times_to_target(times_to_target(sample), shown))
    if results.figures["primal_integral"].notna().any():
        yield _integrals(results)
    if len(shown) > 1 and results.common:
        caption = (
            f"Large marks are means, and faint ones single runs (at most {_MOST_DOTS} per setting, drawn at random). "
            f"Time is that of the search, summed over all zones.{basis}"
        )
        yield Chart("cost-against-time", "Cost against time", caption, _cost_against_time(results, shown))


def _integrals(results: Results) -> Table:
    names = {"primal_integral": "primal integral", "seconds": "seconds per run", "cpu_seconds": "processor seconds"}
    frame = results.figures[list(names)].sort_values("primal_integral", kind="stable").dropna(axis=1, how="all")
    caption = (
        "The mean, over the budget, of the best plan's gap in percent to the reference or else the best run. The gap "
        "counts as 10 before the first plan, and is never more. A setting has no integral if it has no budget of "
        "seconds, or gives only its last plan."
    )
    formats = {names[name]: seconds_format(frame[name]) for name in frame.columns[1:]}
    return Table("primal-integral", "The primal integral", caption, frame.rename(columns=names).reset_index(), formats)


def _convergence(bands: Mapping[Along, Mapping[str, Band]], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(len(bands), sharey=True)
    for axes, (along, by_setting) in zip(grid, bands.items(), strict=True):
        for setting, band in by_setting.items():
            look = looks[setting]
            low, median, high = (np.where(np.isfinite(line), line, np.nan) for line in band[1:])
            if len(band.spent) == 1:
                axes.vlines(band.spent, low, high, color=look.colour, linewidth=1)
            axes.fill_between(band.spent, low, high, color=look.colour, alpha=0.14, linewidth=0)
            axes.plot(band.spent, median, markevery=[-1], **look.stroke)
        axes.set(xscale="log", xlabel=f"{along} per zone")
        plain_log_ticks(axes.xaxis)
    linear = min(1.0, linear_reach([band.median[-1] for band in bands["seconds"].values()]))
    highest = max(linear, 1.15 * grid[0].dataLim.y1)
    compress(grid[0].yaxis, linear, 0, highest)
    grid[0].set(ylim=(-0.12 * linear, highest), ylabel="cost above the best run (%)")
    add_legend(figure, looks)
    return figure


def _times_to_target(targets: Mapping[float, Mapping[str, Arrivals]], looks: Mapping[str, Look]) -> Figure:
    figure, grid = panels(len(targets), sharey=True)
    for axes, (target, by_setting) in zip(grid, targets.items(), strict=True):
        for setting, (seconds, share, end, is_point) in by_setting.items():
            if not is_point:
                last = max([end, *seconds[-1:]])
                seconds, share = np.r_[seconds[:1], seconds, last], np.r_[0, share, share[-1:]]
            style = looks[setting].stroke
            axes.step(seconds.clip(_SHORTEST_TIME), share, where="post", markevery=[-1], **style)
        axes.set(xscale="log", xlabel="seconds per zone", ylim=(-4, 104), title=f"Within {target:g}%")
        plain_log_ticks(axes.xaxis)
    grid[0].set_ylabel("runs that have reached it (%)")
    add_legend(figure, looks)
    return figure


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
    unflatten(axes.yaxis, rpi[list(looks)])
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.3, high * 1.3)
    plain_log_ticks(axes.xaxis)
    add_legend(figure, looks)
    return figure
