"""A sweep's finished runs, arranged for analysis with the instance as the unit."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.runs import runs_of

_NUMBERED_NAME = re.compile(r"(.+) \(\d+\)")
_MOST_CELLS = 1_000_000
_DECIMALS = 9  # a difference below this is the same plan, summed in another order


class Results:
    def __init__(self, stored: StoredStudy) -> None:
        read = runs_of(stored)
        self.stored, self.asked = stored, read.asked
        runs = read.table.reindex(columns=list(dict.fromkeys([*read.table, "setting"])))
        self.runs = runs.assign(case=read.about["case"], city=read.about["city"])
        """The rows of results.csv, with each one's case, city and origin."""
        self.runs["origin"] = self.runs["instance"].map(self._origins())
        self.feasible = self.runs[self.runs["status"] == "ok"]
        self._by_city: dict[str, pd.DataFrame] = {}

    def records_at(self, rows: Iterable[int]) -> list[RunRecord]:
        return self.stored.records_of(self.runs["run"].take(list(rows)).tolist())

    def record_at(self, row: int) -> RunRecord:
        return self.records_at([row])[0]

    @property
    def records(self) -> "_ByRow":
        return _ByRow(self)

    @cached_property
    def settings(self) -> list[str]:
        """Those with a finished run, in the order of the sweep file."""
        return list(self.runs["setting"].unique())

    @property
    def has_holes(self) -> bool:
        """Whether `zip` or `exclude` keeps some setting from some city."""
        return len(self.asked.cells) < len(self.asked.cities) * len(self.asked.settings)

    @property
    def is_too_sparse(self) -> bool:
        """Only `zip` can make a grid so large. A table of it would be nearly empty, and would not fit in memory."""
        return len(self.asked.cities) * len(self.asked.settings) > _MOST_CELLS

    @cached_property
    def common(self) -> list[str]:
        """The cities on which settings are ranked: those asked of each that has a plan. Empty if they have no plan."""
        rivals = set(self.feasible["setting"].unique())
        met = Counter(city for city, setting in self.asked.cells if setting in rivals)
        cities = [city for city in self.asked.cities if met[city] == len(rivals)]
        return cities if self.feasible["city"].isin(cities).any() else []

    @property
    def is_narrowed(self) -> bool:
        """Whether the ranking leaves out some feasible runs."""
        return len(self.compared) < len(self.feasible)

    @cached_property
    def compared(self) -> pd.DataFrame:
        """The feasible runs on the common cities, so that no setting gains by missing the hard ones."""
        return self.on_common(self.feasible)

    def on_common(self, runs: pd.DataFrame) -> pd.DataFrame:
        """All of them, where no city is common."""
        return runs[runs["city"].isin(self.common)] if self.has_holes and self.common else runs

    @cached_property
    def ranked(self) -> list[str]:
        """Those with a feasible run, best first. Failing on a city must not pay, so cities solved count before RPI."""
        solved, rpi = self.solved, self.mean("rpi")
        return _best_first(solved, rpi) if self.common else list(solved.index)

    @cached_property
    def ranked_throughout(self) -> list[str]:
        """Those that were run on every city, best first over all of them."""
        met = Counter(setting for _, setting in self.asked.cells)
        order = _best_first(self.by_city("total_cost").count(), self.overall("rpi"))
        return [setting for setting in order if met[setting] == len(self.asked.cities)]

    @cached_property
    def solved(self) -> "pd.Series[int]":
        """By setting: on how many of the common cities it has a feasible plan."""
        return self._common_rows("total_cost").count()

    def by_city(self, metric: str) -> pd.DataFrame:
        """The mean over feasible seeds: a row per variant of an instance, and a column per setting."""
        if metric not in self._by_city:
            means = self.feasible.groupby(["origin", "city", "setting"], sort=False)[metric].mean()
            rows = means.droplevel("setting").index.unique()
            table = means.unstack()
            self._by_city[metric] = table.loc[rows, [setting for setting in self.settings if setting in table]]
        return self._by_city[metric]

    def mean(self, metric: str) -> "pd.Series[float]":
        """By setting, on the common cities. Each instance counts once, however many variants and seeds it has."""
        return per_instance(self._common_rows(metric)).mean()

    def overall(self, metric: str) -> "pd.Series[float]":
        """As `mean`, over all that each setting was run on."""
        return per_instance(self.by_city(metric)).mean()

    def _common_rows(self, metric: str) -> pd.DataFrame:
        table = self.by_city(metric)
        return table[table.index.isin(self.common, level="city")] if self.common else table

    def _origins(self) -> dict[str, str]:
        """A file that is listed twice, with different changes, is named `x` and `x (2)`, but is still one instance."""
        examples = self.runs["instance"].drop_duplicates()
        rows = dict(zip(examples, examples.index, strict=True))

        def places(name: str) -> list[Any]:
            instance = self.stored.instance(*self.records_at([rows[name]]))
            return [(point.id, point.position) for zone in instance.zones for point in zone.points]

        origins = {}
        for name in rows:
            numbered = _NUMBERED_NAME.fullmatch(name)
            first = numbered[1] if numbered and numbered[1] in rows else None
            origins[name] = first if first and places(first) == places(name) else name
        return origins


class _ByRow:
    def __init__(self, results: Results) -> None:
        self._results = results

    def __getitem__(self, row: int) -> RunRecord:
        return self._results.records_at([row])[0]


def _best_first(solved: "pd.Series[int]", rpi: "pd.Series[float]") -> list[str]:
    return list(solved.index[np.lexsort((rpi.round(_DECIMALS).fillna(np.inf), -solved))])


def per_instance(by_city: pd.DataFrame) -> pd.DataFrame:
    return by_city.groupby(level=0, sort=False).mean()
