"""The summary by setting, which the terminal, the report, Python and MLflow all show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from voltsweep.results.ranking import Results

_COUNTS = ("runs", "feasible", "failed")
_FIGURES = ("rpi", "rpi_low", "rpi_high", "gap", "primal_integral", "total_cost", "best_cost", "seconds", "cpu_seconds")


@dataclass(frozen=True)
class SettingSummary:
    """Counts are of all its finished runs, and the other figures like for like: see `Ranking`. None is unknown."""

    setting: str
    scenario: str | None  # None for all together; empty for the instances as they are, with nothing varied
    params: dict[str, Any]  # what its runs have in common, by the columns of results.csv
    rank: int | None  # by the cities solved, and then by RPI; equals share one
    runs: int
    feasible: int
    failed: int
    rpi: float | None
    rpi_low: float | None  # Student's 95% interval over instances, which takes two
    rpi_high: float | None
    gap: float | None
    primal_integral: float | None
    total_cost: float | None
    best_cost: float | None
    seconds: float | None
    cpu_seconds: float | None

    @property
    def feasible_share(self) -> float:
        return self.feasible / self.runs


def summaries(results: Results, by_scenario: bool = False) -> list[SettingSummary]:
    """The best first. Scenarios are in the study's order, and each has its own ranking."""
    table = (results.by_scenario if by_scenario else results.ranking).table.reset_index()
    order = (table["feasible"] == 0, table["rank"].fillna(np.inf), pd.factorize(table["scenario"])[0])
    varied = {
        results.asked.cases[city]: _picked(asked, ("variant", "vary.")) for city, asked in results.asked.cities.items()
    }
    return [
        SettingSummary(
            row["setting"],
            row["scenario"] if by_scenario else None,
            _picked(results.asked.settings[row["setting"]], ("label", "algorithm", "param.", "budget."))
            | (varied[row["scenario"]] if by_scenario else {}),
            None if np.isnan(row["rank"]) else int(row["rank"]),
            row["runs"],
            row["feasible"],
            row["failed"],
            **{name: None if np.isnan(row[name]) else row[name] for name in _FIGURES},
        )
        for row in table.iloc[np.lexsort(order)].to_dict("records")
    ]


def _picked(asked: dict[str, Any], prefixes: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in asked.items() if name.startswith(prefixes) and value is not None}


def summary_frame(results: Results) -> pd.DataFrame:
    """`Study.summary`: a row for each setting and variant, in the study's order, with caveats in `attrs["notes"]`."""
    names = {
        "setting": "setting",
        "scenario": "variant",
        **{name: name for name in _COUNTS},
        "total_cost": "mean_cost",
        "best_cost": "best_cost",
        "rpi": "mean_rpi",
        "gap": "mean_gap",
        "seconds": "mean_seconds",
        "rpi_low": "rpi_low",
        "rpi_high": "rpi_high",
        "rank": "rank",
        "primal_integral": "mean_primal_integral",
    }
    frame = results.by_scenario.table.reset_index()[list(names)].rename(columns=names).astype({"rank": "Int64"})
    frame.attrs["notes"] = _notes(results)
    return frame


def _notes(results: Results) -> list[str]:
    cells, notes = results.by_scenario.cells, []
    if (cells["feasible"] < cells["runs"]).any():
        notes.append("Costs and RPI are those of the feasible runs alone.")
    if (cells["solved"] & ~cells["counted"]).any():
        notes.append("Some settings were not run everywhere. To be like for like, means are over what all of them ran.")
    if (cells["solved"] & cells["counted"] & ~cells["costed"]).any():
        notes.append("To be like for like, costs are over the instances where every setting with a cost has a plan.")
    instances = cells[cells["counted"] & (cells["runs"] > 0)].groupby(["scenario", "setting"])["origin"].unique()
    if len(set(map(frozenset, instances))) > 1:
        notes.append("These rows are over different instances, so their means are not like for like.")
    return notes
