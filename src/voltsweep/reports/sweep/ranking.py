"""Which setting is best: the summary, the RPI of each on each instance, and its spread."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.reports.canvas import INK, MOST_SETTINGS, Look, named_rows
from voltsweep.reports.document import Caution, Chart, Item, Table
from voltsweep.reports.sweep.headline import headline
from voltsweep.reports.sweep.holes import common_ground
from voltsweep.results.ranking import Results
from voltsweep.results.wording import significant

_MOST_DOTS = 120  # per setting


def ranking(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    yield from headline(results)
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
    title = "Settings, best first" if results.common else "Settings"
    yield Table("summary", title, caption, _summary(results), {"seconds per run": significant})
    shown = results.ranked[:MOST_SETTINGS]
    if len(results.compared) > 1 and results.compared["rpi"].notna().any():
        caption = (
            f"Each dot is a run (at most {_MOST_DOTS} per setting, drawn at random). The box holds the middle half of "
            f"all runs, its line is the median, and the whiskers reach the best and the worst.{basis}"
        )
        yield Chart("rpi", "The spread of RPI", caption, _distributions(results, shown, looks))
    if len(results.ranked) > 1:
        yield _by_instance(results, "rpi", "Mean RPI (%) by instance")
    yield _by_instance(results, "total_cost", "Mean cost by instance")
    if len(shown) < len(results.ranked):
        which = "best" if results.common else "first"
        yield Caution(f"Figures and tests show the {which} {len(shown)} of {len(results.ranked):,} settings.")


def _summary(results: Results) -> pd.DataFrame:
    order = list(dict.fromkeys([*results.ranked, *results.settings]))
    columns = {
        "mean RPI %": results.mean("rpi"),
        "without haul %": results.mean("rpi_first_echelon") if results.feasible["cost_haul"].any() else None,
        "mean gap %": results.mean("gap") if results.compared["gap"].notna().any() else None,
        "mean cost": results.mean("total_cost"),
        "seconds per run": results.on_common(results.runs).groupby("setting")["seconds"].mean(),
        "RPI % on all its runs": results.overall("rpi") if results.is_narrowed else None,
        "runs": results.runs.groupby("setting").size(),
        "feasible": results.feasible["setting"].value_counts().reindex(order, fill_value=0),
    }
    table = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
    return table.reindex(order).rename_axis("setting").reset_index()


def _by_instance(results: Results, metric: str, title: str) -> Table:
    """As the paper's Table 21."""
    cities = results.runs.drop_duplicates("city").set_index("city")
    values = results.by_city(metric)[results.ranked].droplevel(0).reindex(cities.index)
    names = pd.DataFrame({"instance": cities["instance"], "variant": cities["case"].replace("", "base")})
    if results.common:
        values.loc["mean"] = results.mean(metric)
        names.loc["mean"] = ["mean of the full rows" if results.is_narrowed else "mean", ""]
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
    return Table(name, title, caption, frame, bold=bold, not_run=not_run, footer=int(bool(results.common)))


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
    return figure
