"""The results instance by instance, beside the best known and what others have published."""

from decimal import Decimal
from typing import NamedTuple

import pandas as pd

from voltsweep.results.ranking import Results, mean_of_means


class InstanceFigures(NamedTuple):
    """Each has a row for each city. Where there is a ranking, a last row `mean` is made as the summary's means are."""

    names: pd.DataFrame  # instance, and variant
    known: "pd.Series[float]"  # the reference; in a study with none, its own best
    has_references: bool
    published: pd.DataFrame  # the further columns of the reference file
    settings: dict[str, pd.DataFrame]
    """best, mean, gap, seconds, runs and feasible; `is_new` best; and whether the mean `matches` the reference."""


def instance_figures(results: Results, settings: list[str]) -> InstanceFigures:
    cities = results.runs.join(results.read.about["reference"].astype(float)).drop_duplicates("city").set_index("city")
    names = pd.DataFrame({"instance": cities["instance"], "variant": cities["case"].replace("", "base")})
    has_references = bool(cities["reference"].notna().any())
    lowest = pd.Series({city: best[0] for city, best in results.read.standings.best.items()}, dtype=float)
    known = cities["reference"] if has_references else lowest.reindex(cities.index)
    published = pd.DataFrame([results.asked.published.get(city, {}) for city in cities.index], cities.index)
    to_beat = cities["reference"].map(_lowest_that_rounds_to, na_action="ignore").astype(float)

    def with_mean(column: "pd.Series[float]") -> "pd.Series[float]":
        if not results.common:
            return column
        costed = pd.DataFrame({"origin": cities["origin"], "all": 0, "value": column}).loc[results.costed]
        is_whole = pd.api.types.is_numeric_dtype(column) and costed["value"].notna().all()
        mean = mean_of_means(costed, ["all"], ["value"])["value"].iloc[0] if is_whole else float("nan")
        extended: pd.Series[float] = pd.concat([column, pd.Series({"mean": mean})])
        return extended

    gap, by_setting, cells_of = "gap" if has_references else "rpi", {}, results.cells.groupby("setting")
    for setting in settings:
        cells = cells_of.get_group(setting).set_index("city").reindex(cities.index)
        figures = {
            "mean": cells["total_cost"],
            "gap": cells[gap],
            "seconds": cells["seconds"] / cells["seconds_known"],
            "runs": cells["runs"],
            "feasible": cells["feasible"],
        }
        frame = pd.DataFrame(figures)
        if results.common:
            frame.loc["mean"] = results.figures.loc[[setting], ["total_cost", gap, *frame.columns[2:]]].to_numpy()[0]
        matches = (cells["total_cost"] - cities["reference"]).abs() <= cities["reference"] - to_beat
        frame["matches"] = matches.reindex(frame.index, fill_value=False)
        is_new = (cells["best_cost"] < to_beat).reindex(frame.index, fill_value=False)
        by_setting[setting] = frame.assign(best=with_mean(cells["best_cost"]), is_new=is_new)
    if results.common:
        names.loc["mean"] = ["mean", ""]
    published = pd.DataFrame({name: with_mean(column) for name, column in published.items()}, names.index)
    names = names if cities["case"].any() else names[["instance"]]
    return InstanceFigures(names, with_mean(known), has_references, published, by_setting)


def _lowest_that_rounds_to(reference: float) -> float:
    """A printed total is rounded, so only a cost below this is certainly a new best."""
    places = max(0, -int(Decimal(repr(reference)).normalize().as_tuple().exponent))
    return reference - max(0.5 * 10.0**-places, 1e-9 * reference)
