"""Where a sweep's costs arise: zone by zone and part by part. And the risk that goes with them."""

from typing import NamedTuple

import pandas as pd

from voltsweep.model.plan import COST_PARTS
from voltsweep.results.ranking import COSTS, Results, mean_of_means
from voltsweep.results.runs import once, zones_of
from voltsweep.results.sensitivity import mean_with_interval, sensitivity_of
from voltsweep.results.statistics import MOST_SETTINGS

TROUBLES = {"p_overload": "an overload", "p_flat_battery": "a flat battery", "p_late": "a late arrival"}
_RISK_FIGURES = ["total_cost", "simulated_cost_mean", "simulated_cost_q95", *TROUBLES]
_BETA = "vary.rules.beta"
_MOST_ZONES, _MOST_SERIES = 12, 8


def zone_means(results: Results, settings: list[str]) -> pd.DataFrame | None:
    """By zone, setting and instance, on the cities that all these settings solved. It takes 2 to 12 zone names."""
    runs = results.feasible.loc[results.feasible["setting"].isin(settings), ["setting", "origin", "city"]]
    runs = runs[runs.groupby("city")["setting"].transform("nunique") == len(settings)]
    figures = zones_of(results.stored).figures
    counts = [name for name in figures.columns if name.startswith("vehicles_used.")]
    figures = figures.loc[figures["row"].isin(runs.index), ["row", "zone", *counts, "cost_first_echelon", "rpi"]]
    figures = figures.drop(columns=[name for name in counts if figures[name].isna().all()])
    frame = figures.fillna(dict.fromkeys(counts, 0)).join(runs, on="row").drop(columns="row")
    if frame.empty or frame.groupby("city")["zone"].nunique().max() < 2 or frame["zone"].nunique() > _MOST_ZONES:
        return None
    by_city = frame.groupby(["zone", "setting", "origin", "city"], sort=False).mean()
    return by_city.groupby(level=[0, 1, 2], sort=False).mean()


class CostParts(NamedTuple):
    means: pd.DataFrame  # a column for each part; a row for each setting, or where there is one, for each variant
    like_for_like: bool


@once
def cost_parts(results: Results) -> CostParts | None:
    """None if the plans cost nothing."""
    cells = results.cells[results.cells["feasible"] > 0]
    if len(results.ranked) == 1 and cells["scenario"].nunique() > 1:
        instances = {city: asked["instance"] for city, asked in results.asked.cities.items()}
        cells = cells.assign(variant=cells["scenario"].replace("", "base"), instance=cells["city"].map(instances))
        names = cells["variant"].unique()[:MOST_SETTINGS]
        cells = cells[cells["variant"].isin(names)]
        shared = cells[cells.groupby("instance")["variant"].transform("nunique") == len(names)]
        means, alike = mean_of_means(shared if len(shared) else cells, ["variant"], COSTS).loc[names], len(shared) > 0
    else:
        means, alike = results.figures[COSTS].dropna().head(MOST_SETTINGS), bool(results.common)
    means = means.drop(columns="total_cost").set_axis(COST_PARTS, axis=1)
    return CostParts(means, alike) if means.iloc[0].sum() > 0 else None


class RiskSeries(NamedTuple):
    name: str
    setting: str
    points: pd.DataFrame  # a row for each β; chances are in percent
    like_for_like: bool


class RiskCurves(NamedTuple):
    series: list[RiskSeries]  # of the best settings
    all_series: int
    over: str | None  # β, or the axes that move with it; None if it does not vary
    by_variant: bool
    not_simulated: int


@once
def risk_curves(results: Results) -> RiskCurves | None:
    """Each plan's cost against its simulated chances of trouble, over β."""
    if "p_overload" not in results.runs:
        return None
    sensitivity = sensitivity_of(results)
    runs = sensitivity.runs.dropna(subset="p_overload")
    axes = [axis for axis in sensitivity.axes if axis.label is None and _BETA not in axis.columns]
    beta = next((axis for axis in sensitivity.axes if axis.label is None and _BETA in axis.columns), None)
    runs = runs.assign(beta=beta.level_of(runs) if beta else "", **{name: 100 * runs[name] for name in TROUBLES})
    rank = {setting: place for place, setting in enumerate(results.ranked)}
    grouped = runs.groupby([runs["setting"], *(axis.level_of(runs) for axis in axes)], sort=False)
    groups, series = sorted(grouped, key=lambda group: rank[str(group[0][0])]), []
    for (setting, *levels), group in groups[:_MOST_SERIES]:
        case = [f"{axis.name}={level}".removeprefix("variant=") for axis, level in zip(axes, levels, strict=True)]
        complete = group[group.groupby("instance")["beta"].transform("nunique") == group["beta"].nunique()]
        points = _risk_points(complete if len(complete) else group, beta.levels if beta else [""])
        series.append(RiskSeries(" ".join([str(setting), *case]), str(setting), points, len(complete) > 0))
    over = None if beta is None else beta.name if len(beta.columns) > 1 else "β"
    return RiskCurves(series, len(groups), over, bool(axes), len(results.feasible) - len(runs))


def _risk_points(runs: pd.DataFrame, betas: list[str]) -> pd.DataFrame:
    means = runs.groupby(["origin", "beta"])[_RISK_FIGURES].mean()
    points = pd.concat([mean_with_interval(means[name].unstack(), name) for name in _RISK_FIGURES], axis=1)
    return points.loc[[beta for beta in betas if beta in points.index]]
