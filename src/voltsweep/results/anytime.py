"""How quickly each setting nears the best plan of its city."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from voltsweep.engine.stored_study import curve_of
from voltsweep.results.ranking import Results

Along = Literal["evaluations", "seconds"]
MOST_RUNS = 60  # per setting
_STEPS = 90


class Band(NamedTuple):
    """Percent above the best. A run counts as infinitely far until it has a feasible plan."""

    spent: np.ndarray
    low: np.ndarray  # the lower quartile
    median: np.ndarray
    high: np.ndarray


def convergence(results: Results, settings: Sequence[str], scenario: str | None = None) -> dict[Along, dict[str, Band]]:
    """By what is spent, and by setting. It is over the cities that the ranking rests on, or that of one scenario."""
    cells = results.ranking.cells if scenario is None else results.by_scenario.cells
    cities = cells.loc[cells["counted"] & cells["solved"] & (cells["scenario"] == (scenario or "")), "city"].unique()
    best = {city: cost for city in cities if (cost := results.read.standings.best[city][0]) > 0}
    searched = results.runs["setting"][results.runs["city"].isin(list(best)) & (results.runs["status"] != "failed")]
    bands: dict[Along, dict[str, Band]] = {"seconds": {}, "evaluations": {}}
    for setting in settings:
        runs = results.records_at(_sample(searched.index[searched == setting].to_numpy()))
        jobs = {key for record in runs for key in record.jobs}
        summaries, traces = results.stored.ledger.summaries(jobs), results.stored.ledger.traces(jobs)
        for along, by_setting in bands.items():
            curves = [np.array(curve_of(record, traces, along)).reshape(-1, 2) for record in runs]
            end = max((summary.get(along, 0) for summary in summaries.values()), default=0)
            if end <= 0 or not any(len(curve) for curve in curves):
                continue
            start = max(min(curve[0, 0] for curve in curves if len(curve)), 1 if along == "evaluations" else 1e-4)
            spent = np.geomspace(min(start, end / 2), end, _STEPS)
            above = [
                100 * (_cost_at(curve, spent) / best[run.city] - 1) for run, curve in zip(runs, curves, strict=True)
            ]
            by_setting[setting] = Band(spent, *np.quantile(above, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf"))
    return bands


def _sample(rows: np.ndarray) -> np.ndarray:
    """The same cities and seeds for every setting that has them all, since their runs stand in the same order."""
    return rows[np.random.default_rng(0).permutation(len(rows))[:MOST_RUNS]]


def _cost_at(curve: np.ndarray, spent: np.ndarray) -> np.ndarray:
    costs: np.ndarray = np.concatenate([[np.inf], curve[:, 1]])[np.searchsorted(curve[:, 0], spent, side="right")]
    return costs
