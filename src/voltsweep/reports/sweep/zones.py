"""The settings zone by zone, as in the paper's Tables 17 and 18."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from voltsweep.reports.canvas import add_legend, panels, wrapped
from voltsweep.reports.document import Chart, Item, Table
from voltsweep.reports.palette import Look
from voltsweep.reports.wording import whole
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.sensitivity import mean_with_interval
from voltsweep.studies.columns.zones import zones_of

_MOST_ZONES, _MOST_SETTINGS = 12, 8


def zones(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown = results.ranked[:_MOST_SETTINGS]
    frame = _zone_runs(results, shown) if len(shown) > 1 else pd.DataFrame()
    if frame.empty or frame.groupby("city")["zone"].nunique().max() < 2 or frame["zone"].nunique() > _MOST_ZONES:
        return
    best = frame.groupby(["city", "zone"])["mean cost"].transform("min")
    frame["mean RPI %"] = 100 * (frame["mean cost"] / best.where(best > 0) - 1)
    by_city = frame.groupby(["zone", "setting", "origin", "city"], sort=False).mean()
    by_instance = by_city.groupby(level=[0, 1, 2], sort=False).mean()
    names = list(frame["zone"].unique())
    caption = (
        "Means with 95% intervals over instances, on the variants that all of these settings were run on and solved. "
        "Here RPI is against the best run on the zone, and zones are matched by name."
        f"{f' These are {len(shown)} of {len(results.ranked):,} settings.' if len(shown) < len(results.ranked) else ''}"
    )
    figure = _figure(by_instance["mean RPI %"], names, {setting: looks[setting] for setting in shown})
    yield Chart("zones", "RPI by zone", caption, figure)
    costs = by_instance["mean cost"].round(6)
    is_lowest = costs == costs.groupby(level=[0, 2]).transform("min")
    table = by_instance.groupby(level=[0, 1]).mean().assign(**{"cheapest on": is_lowest.groupby(level=[0, 1]).sum()})
    table = table.reindex(pd.MultiIndex.from_product([names, shown], names=["zone", "setting"])).reset_index()
    caption = "The last column counts the instances on which no other setting is cheaper."
    yield Table("zones", "Cost and vehicles by zone", caption, table, {"cheapest on": whole})


def _zone_runs(results: Results, settings: list[str]) -> pd.DataFrame:
    runs = results.feasible.loc[results.feasible["setting"].isin(settings), ["setting", "origin", "city"]]
    runs = runs[runs.groupby("city")["setting"].transform("nunique") == len(settings)]
    figures = zones_of(results.stored).figures
    counts = [name for name in figures.columns if name.startswith("vehicles_used.")]
    used = {name: f"{name.removeprefix('vehicles_used.')} used" for name in counts}
    figures = figures.loc[figures["row"].isin(runs.index), ["row", "zone", *used, "cost_first_echelon"]]
    figures = figures.rename(columns=used | {"cost_first_echelon": "mean cost"}).dropna(axis=1, how="all")
    return figures.fillna(0).join(runs, on="row").drop(columns="row") if len(figures) else pd.DataFrame()


def _figure(rpi: "pd.Series[float]", names: list[str], looks: Mapping[str, Look]) -> Figure:
    figure, (axes,) = panels(height=3.2)
    for number, (setting, look) in enumerate(looks.items()):
        points = mean_with_interval(rpi.unstack("zone").loc[[setting], names], "rpi")
        places = np.arange(len(names)) + (number - (len(looks) - 1) / 2) * min(0.14, 0.7 / len(looks))
        axes.vlines(places, points["rpi_low"].clip(lower=0), points["rpi_high"], color=look.colour)
        axes.plot(places, points["rpi"], markersize=7, **look.dot)
    axes.set_xticks(range(len(names)), [wrapped(name, 100 // len(names)) for name in names])
    highest = max(axes.get_ylim()[1], 0.1)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(-0.04 * highest, highest))
    axes.set(xlabel="zone", ylabel="RPI (% above the best run)")
    axes.grid(axis="x", visible=False)
    add_legend(figure, {setting: look._replace(line="none") for setting, look in looks.items()})
    return figure
