"""Which setting is best: the summary, the RPI of each on each instance, and its spread."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.reports.canvas import INK, Look, add_legend, compress, linear_reach, named_rows, panels, unflatten
from voltsweep.reports.document import Chart, Item, Table, even_format, seconds_format
from voltsweep.results.anytime import performance_profile
from voltsweep.results.findings import common_ground
from voltsweep.results.ranking import Results
from voltsweep.results.statistics import MOST_SETTINGS
from voltsweep.results.summary import SettingSummary, summaries
from voltsweep.results.wording import whole

_MOST_DOTS = 120  # per setting
_FIGURES = {"rank": "rank", "rpi": "mean RPI %", "rpi_low": "RPI from", "rpi_high": "RPI to", "total_cost": "mean cost"}


def ranking(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    basis = f" It is over {common_ground(results)}." if results.is_narrowed else ""
    caption = (
        "RPI is the percentage by which a run costs more than the best run on the same variant of the same instance. "
        "Means are over feasible runs: seeds first, then variants, then instances. "
    )
    if not results.common:
        caption += "Each is over what that setting was run on, so they cannot be compared."
    elif results.is_narrowed:
        caption += f"They are over {common_ground(results)}; the last three columns are over all of a setting's runs."
    else:
        caption += "Settings that solved more variants and instances stand first."
    if results.common and len(results.costed) < results.compared["city"].nunique():
        caption += " Mean costs are over the instances where every setting that has one found a plan."
    title = "Settings, best first" if results.common else "Settings"
    yield Table(
        "summary", title, caption, _summary(results), {"seconds per run": seconds_format(results.figures["seconds"])}
    )
    yield from _with_intervals(results)
    shown = results.ranked[:MOST_SETTINGS]
    if len(results.compared) > 1 and results.compared["rpi"].notna().any():
        caption = (
            f"Each dot is a run (at most {_MOST_DOTS} per setting, drawn at random). The box holds the middle half of "
            f"all runs, its line is the median, and the whiskers reach the best and the worst.{basis}"
        )
        yield Chart("rpi", "The spread of RPI", caption, _distributions(results, shown, looks))
    if len(shown) > 1 and len(results.common) > 1:
        caption = (
            "After Dolan and Moré. For each setting, the share of instance variants on which its mean cost is within "
            "a given percentage of the lowest mean. The higher a line, the better; one that stays below 100% has no "
            f"feasible plan for the rest. The horizontal scale is linear near 0 and logarithmic beyond.{basis}"
        )
        yield Chart("profile", "Performance profile", caption, _profile(performance_profile(results, shown), looks))
    if len(results.ranked) > 1:
        yield _by_instance(results, "rpi", "Mean RPI (%) by instance")
    yield _by_instance(results, "total_cost", "Mean cost by instance")


def _summary(results: Results) -> pd.DataFrame:
    figures = results.figures
    columns = {
        "mean RPI %": figures["rpi"],
        "without haul %": figures["rpi_first_echelon"] if results.feasible["cost_haul"].any() else None,
        "mean gap %": figures["gap"] if figures["gap"].notna().any() else None,
        "mean cost": figures["total_cost"],
        "seconds per run": figures["seconds"],
        "RPI % on all its runs": results.overall("rpi") if results.is_narrowed else None,
        "runs": figures["runs"],
        "feasible": figures["feasible"],
    }
    table = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
    return table.reindex(figures.index).rename_axis("setting").reset_index()


def _with_intervals(results: Results) -> Iterator[Item]:
    caption = "“From” and “to” bound Student's 95% interval of the mean RPI, over instances."
    if results.figures["rpi_low"].notna().any():
        frame = _frame(summaries(results))[["setting", "mean RPI %", "RPI from", "RPI to", "feasible %"]]
        yield Table("rpi-intervals", "How sure the means are", caption, frame)
    if len(set(results.asked.cases.values())) > 1:
        caption = f"Each variant has its own ranking, made in the same way as that over all. {caption}"
        frame = _frame(summaries(results, by_scenario=True))
        yield Table("summary-by-variant", "Settings in each variant", caption, frame, {"rank": whole})


def _frame(rows: list[SettingSummary]) -> pd.DataFrame:
    frame = pd.DataFrame(
        {
            "variant": row.scenario or "base",
            "setting": row.setting,
            **{name: getattr(row, figure) for figure, name in _FIGURES.items()},
            "runs": row.runs,
            "feasible %": 100 * row.feasible_share,
        }
        for row in rows
    )
    return frame.astype(dict.fromkeys(_FIGURES.values(), float))


def _by_instance(results: Results, metric: str, title: str) -> Table:
    """As the paper's Table 21."""
    cities = results.runs.drop_duplicates("city").set_index("city")
    values = results.by_city(metric)[results.ranked].droplevel(0).reindex(cities.index)
    names = pd.DataFrame({"instance": cities["instance"], "variant": cities["case"].replace("", "base")})
    if results.common:
        values.loc["mean"] = results.mean(metric)
        fewer = metric == "total_cost" and len(results.costed) < results.compared["city"].nunique()
        names.loc["mean"] = ["mean of the full rows" if results.is_narrowed or fewer else "mean", ""]
    names = names if cities["case"].any() else names[["instance"]]
    rivals = values.count(axis=1).gt(1).to_numpy() if results.has_holes else np.array([len(values.columns) > 1])
    lowest = values.round(9).eq(values.round(9).min(axis=1), axis=0).to_numpy() & rivals[:, np.newaxis]
    bold = [(row, column + len(names.columns)) for row, column in np.argwhere(lowest).tolist()]
    not_run = [
        (row, column)
        for row, city in enumerate(cities.index if results.has_holes else ())
        for column, setting in enumerate(results.ranked, start=len(names.columns))
        if (city, setting) not in results.asked.cells
    ]
    caption = "Over feasible seeds; a dash means that there is none."
    caption += " The lowest of each row is bold." if bold else ""
    name, frame = "rpi-by-instance" if metric == "rpi" else "cost-by-instance", pd.concat([names, values], axis=1)
    formats = dict.fromkeys(results.ranked, even_format(*(column for _, column in values.items())))
    return Table(name, title, caption, frame, formats, bold=bold, not_run=not_run, footer=int(bool(results.common)))


def _distributions(results: Results, shown: list[str], looks: Mapping[str, Look]) -> Figure:
    figure, axes = named_rows(shown)
    rng = np.random.default_rng(0)
    for row, setting in enumerate(shown):
        rpi = results.compared.loc[results.compared["setting"] == setting, "rpi"].dropna().to_numpy()
        if not len(rpi):
            continue
        colour, dots = looks[setting].colour, rng.permutation(rpi)[:_MOST_DOTS]
        least, low, median, high, most = np.quantile(rpi, [0, 0.25, 0.5, 0.75, 1])
        axes.plot([least, low, np.nan, high, most], [row] * 5, color=colour, linewidth=1)
        axes.barh(row, high - low, 0.6, low, facecolor=(colour, 0.18), edgecolor=colour)
        axes.plot(dots, row + rng.uniform(-0.2, 0.2, len(dots)), "o", color=colour, markersize=4, alpha=0.7, mew=0)
        axes.plot([median] * 2, [row - 0.3, row + 0.3], color=INK, linewidth=2, solid_capstyle="butt")
    widest = max(axes.get_xlim()[1], 0.1)
    axes.set(xlim=(-0.02 * widest, 1.02 * widest), xlabel="RPI (% above the best run; lower is better)")
    unflatten(axes.xaxis, results.mean("rpi")[shown])
    return figure


def _profile(above: pd.DataFrame, looks: Mapping[str, Look]) -> Figure:
    figure, (axes,) = panels()
    finite = above.where(np.isfinite(above))
    linear = min(1.0, linear_reach(finite.mean()))
    widest = 1.25 * max(linear, *finite.max().dropna(), 0)
    for setting in above.columns:
        gaps, counts = np.unique(finite[setting].dropna(), return_counts=True)
        shares = 100 * np.r_[0, counts.cumsum()] / len(above)
        marked = [len(gaps)]  # where it reaches its last instance
        axes.step(
            np.r_[0, gaps, widest], np.r_[shares, shares[-1]], where="post", markevery=marked, **looks[setting].stroke
        )
    compress(axes.xaxis, linear, 0, widest)
    axes.set(xlim=(-0.06 * linear, widest), xlabel="mean cost above the lowest (%)")
    axes.set(ylim=(-4, 104), ylabel="instance variants within it (%)")
    add_legend(figure, {setting: looks[setting] for setting in above.columns})
    return figure
