"""Which setting is best: the summary, the RPI of each on each instance, and its spread."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.reports.canvas import MOST_SETTINGS, named_rows
from voltsweep.reports.document import Caution, Chart, Finding, Item, Table
from voltsweep.reports.palette import INK, Look
from voltsweep.reports.wording import count_of, decimal, listed, significant
from voltsweep.studies.analysis.results import Results, per_instance

_MOST_DOTS = 120  # per setting


def ranking(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    yield from _headline(results)
    caption = (
        "RPI is the percentage by which a run costs more than the best run on the same variant of the same instance. "
        "Means are over feasible runs: seeds first, then variants, then instances. "
        "Settings that solved more variants and instances stand first."
    )
    yield Table("summary", "Settings, best first", caption, _summary(results), {"seconds per run": significant})
    shown = results.ranked[:MOST_SETTINGS]
    if len(results.feasible) > 1 and results.feasible["rpi"].notna().any():
        caption = (
            f"Each dot is a run (at most {_MOST_DOTS} per setting). The box holds the middle half of all runs, its "
            "line is the median, and the whiskers reach the best and the worst."
        )
        yield Chart("rpi", "The spread of RPI", caption, _distributions(results, shown, looks))
    if len(results.ranked) > 1:
        yield _by_instance(results, "rpi", "Mean RPI (%) by instance")
    yield _by_instance(results, "total_cost", "Mean cost by instance")
    if len(shown) < len(results.ranked):
        yield Caution(f"Figures and tests show the best {len(shown)} of {len(results.ranked):,} settings.")


def _headline(results: Results) -> Iterator[Item]:
    rpi, (leader, *others) = results.mean("rpi").round(9), results.ranked
    solved = results.by_city("total_cost").count()
    if not others:
        alone = "ran" if len(results.settings) == 1 else "found feasible plans"
        cost = decimal(results.mean("total_cost")[leader])
        yield Finding(f"Only {leader} {alone}, so there is no rival to compare it with. Its mean cost is {cost}.")
    elif level := [other for other in others if rpi[other] == rpi[leader] and solved[other] == solved[leader]]:
        yield Finding(f"{listed([leader, *level])} share first place, with a mean RPI of {decimal(rpi[leader])}%.")
    else:
        rest = listed([f"{other} ({_percent(rpi[other])})" for other in others], most=2)
        yield Finding(f"{leader} ranks first, with a mean RPI of {_percent(rpi[leader])}, ahead of {rest}.")
    if others and solved.nunique() > 1:
        yield Caution(
            "Not all settings have feasible plans for the same instances, so their means are not like for like."
        )
    if not np.isnan(gap := results.mean("gap")[leader]):
        side = "above" if round(gap, 2) >= 0 else "below"
        yield Finding(f"On average {leader} is {decimal(abs(gap))}% {side} the reference values.")
    if "optimal" in results.runs:
        proofs = results.runs["optimal"].dropna()
        yield Finding(f"Of {count_of(len(proofs), 'exact run')}, {int(proofs.sum()):,} ended with a proved optimum.")


def _percent(rpi: float) -> str:
    return "undefined, as the best plan costs nothing" if np.isnan(rpi) else f"{decimal(rpi)}%"


def _summary(results: Results) -> pd.DataFrame:
    order = list(dict.fromkeys([*results.ranked, *results.settings]))
    runs = results.runs.groupby("setting")
    columns = {
        "mean RPI %": results.mean("rpi"),
        "without haul %": results.mean("rpi_first_echelon") if results.feasible["cost_haul"].any() else None,
        "mean gap %": results.mean("gap") if results.feasible["gap"].notna().any() else None,
        "mean cost": results.mean("total_cost"),
        "seconds per run": runs["seconds"].mean(),
        "runs": runs.size(),
        "feasible": results.feasible["setting"].value_counts().reindex(order, fill_value=0),
    }
    table = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
    return table.reindex(order).rename_axis("setting").reset_index()


def _by_instance(results: Results, metric: str, title: str) -> Table:
    """As the paper's Table 21."""
    scores = results.by_city(metric)[results.ranked]
    cities = results.runs.drop_duplicates("city").set_index("city")
    values = scores.droplevel(0).reindex(cities.index)
    values.loc["mean"] = per_instance(scores).mean()
    names = pd.DataFrame({"instance": cities["instance"], "variant": cities["case"].replace("", "base")})
    names.loc["mean"] = ["mean", ""]
    names = names if cities["case"].any() else names[["instance"]]
    lowest = values.round(9).eq(values.round(9).min(axis=1), axis=0) & (len(values.columns) > 1)
    bold = [(int(row), int(column) + len(names.columns)) for row, column in np.argwhere(lowest.to_numpy())]
    caption = "Over feasible seeds; a dash means that there is none."
    caption += " The lowest of each row is bold." if bold else ""
    name = "rpi-by-instance" if metric == "rpi" else "cost-by-instance"
    return Table(name, title, caption, pd.concat([names, values], axis=1), bold=bold, footer=1)


def _distributions(results: Results, shown: list[str], looks: Mapping[str, Look]) -> Figure:
    figure, axes = named_rows(shown)
    rng = np.random.default_rng(0)
    for row, setting in enumerate(shown):
        rpi = results.feasible.loc[results.feasible["setting"] == setting, "rpi"].dropna().to_numpy()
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
