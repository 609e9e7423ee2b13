"""How quickly each setting nears the best plan, and how often it ends near it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from voltsweep.results.ranking import DECIMALS, Results
from voltsweep.results.rpi import percent_above
from voltsweep.results.traces import Along as Along
from voltsweep.results.traces import Steps, gives_last_plan_only, steps_of

MOST_RUNS = 60  # per setting
_STEPS = 90
_TARGETS = (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)  # percent


class Band(NamedTuple):
    """Percent above the best. A run counts as infinitely far until it has a feasible plan.

    A setting that gives only its last plan has a single point: the median of what its runs spent, and how they ended.
    """

    spent: np.ndarray
    low: np.ndarray  # the lower quartile
    median: np.ndarray
    high: np.ndarray


class Descent(NamedTuple):
    """One run."""

    steps: dict[Along, Steps]
    ends: dict[Along, float]  # the most that one of its zones spent; 0 if it is not counted
    best: float  # on its city
    reference: float | None
    last_plan_only: bool


Descents = dict[str, list[Descent]]


def descents(results: Results, settings: Sequence[str], scenario: str | None = None) -> Descents:
    """A sample of each setting's runs, on the cities that the ranking rests on, or that of one scenario."""
    cells = results.ranking.cells if scenario is None else results.by_scenario.cells
    cities = cells.loc[cells["counted"] & cells["solved"] & (cells["scenario"] == (scenario or "")), "city"].unique()
    best = {city: cost for city in cities if (cost := results.read.standings.best[city][0]) > 0}
    searched = results.runs["setting"][results.runs["city"].isin(list(best)) & (results.runs["status"] != "failed")]
    rows, found = searched.groupby(searched).groups, {}
    alongs: tuple[Along, ...] = ("seconds", "evaluations")
    for setting in filter(rows.__contains__, settings):
        runs = results.records_at(_sample(rows[setting].to_numpy()))
        jobs = {key for record in runs for key in record.jobs}
        summaries, traces = results.stored.ledger.summaries(jobs), results.stored.ledger.traces(jobs)
        found[setting] = [
            Descent(
                {along: steps_of(run, traces, along) for along in alongs},
                {along: max(summaries[key].get(along, 0) for key in run.jobs) for along in alongs},
                best[run.city],
                run.reference,
                any(gives_last_plan_only(summaries[key], traces[key]) for key in run.jobs),
            )
            for run in runs
        ]
    return found


def _sample(rows: np.ndarray) -> np.ndarray:
    """The same cities and seeds for every setting that has them all, since their runs stand in the same order."""
    return rows[np.random.default_rng(0).permutation(len(rows))[:MOST_RUNS]]


def _is_point(runs: Sequence[Descent]) -> bool:
    return any(run.last_plan_only for run in runs)


def convergence(results: Results, settings: Sequence[str], scenario: str | None = None) -> dict[Along, dict[str, Band]]:
    """By what is spent, and by setting."""
    return bands_of(descents(results, settings, scenario))


def bands_of(sample: Descents) -> dict[Along, dict[str, Band]]:
    bands: dict[Along, dict[str, Band]] = {"seconds": {}, "evaluations": {}}
    for along, by_setting in bands.items():
        for setting, runs in sample.items():
            end, starts = (
                max(run.ends[along] for run in runs),
                [run.steps[along][0][0] for run in runs if run.steps[along]],
            )
            if end <= 0 or not starts:
                continue
            if _is_point(runs):
                spent, moments = np.median([[run.ends[along]] for run in runs], axis=0), np.array([np.inf])
            else:
                start = max(min(starts), 1 if along == "evaluations" else 1e-4)
                spent = moments = np.geomspace(min(start, end / 2), end, _STEPS)
            above = [_above_at(run.steps[along], run.best, moments) for run in runs]
            by_setting[setting] = Band(spent, *np.quantile(above, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf"))
    return bands


def _above_at(steps: Steps, base: float, moments: np.ndarray) -> np.ndarray:
    gaps = np.array([np.inf, *(percent_above(cost, base) for _, cost in steps)])
    above: np.ndarray = gaps[np.searchsorted([spent for spent, _ in steps], moments, side="right")]
    return above


class Arrivals(NamedTuple):
    """When a setting's runs came within a target. One that gives only its last plan has a single point."""

    seconds: np.ndarray
    share: np.ndarray  # of its runs, in percent
    end: float
    is_point: bool


def times_to_target(sample: Descents) -> dict[float, dict[str, Arrivals]]:
    """For two targets, in percent above the reference or else the best run, and by setting.

    They are the tightest that half of the first setting's runs reach, and a looser one that half of all runs reach.
    """
    if not sample:
        return {}

    def tightest(runs: Sequence[Descent], targets: Sequence[float]) -> float:
        reached = (target for target in targets if np.isfinite(_first_within(runs, target)).mean() >= 0.5)
        return next(reached, targets[-1])

    tight = tightest(next(iter(sample.values())), _TARGETS[:-1])
    loose = tightest([run for runs in sample.values() for run in runs], _TARGETS[_TARGETS.index(tight) + 1 :])
    return {target: {name: _arrivals(runs, target) for name, runs in sample.items()} for target in (tight, loose)}


def _first_within(runs: Sequence[Descent], target: float) -> np.ndarray:
    def first(run: Descent) -> float:
        limit = (run.reference or run.best) * (1 + target / 100)
        return next((seconds for seconds, cost in run.steps["seconds"] if round(cost - limit, DECIMALS) <= 0), np.inf)

    return np.array([first(run) for run in runs])


def _arrivals(runs: Sequence[Descent], target: float) -> Arrivals:
    seconds, ends = np.sort(_first_within(runs, target)), [run.ends["seconds"] for run in runs]
    seconds = seconds[np.isfinite(seconds)]
    if _is_point(runs):
        return Arrivals(np.array([np.median(ends)]), np.array([100 * len(seconds) / len(runs)]), max(ends), True)
    return Arrivals(seconds, 100 * np.arange(1, len(seconds) + 1) / len(runs), max(ends), False)


def performance_profile(results: Results, settings: Sequence[str]) -> pd.DataFrame:
    """After Dolan and Moré: on each common city, the percentage by which a setting's mean cost exceeds the lowest.

    It is infinite where the setting has no feasible plan.
    """
    costs = results.by_city("total_cost")
    costs = costs[costs.index.isin(results.common, level="city")]
    lowest = costs.min(axis=1).tolist()
    above = {name: list(map(percent_above, costs[name].tolist(), lowest)) for name in settings}
    return pd.DataFrame(above, dtype=float).round(DECIMALS).fillna(np.inf)
