"""A study's finished runs, arranged to compare settings: like for like, and with the instance as the unit."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.model.plan import COST_PARTS
from voltsweep.results.runs import once, runs_of

DECIMALS = 9  # a difference below this is the same plan, summed in another order
COSTS = ["total_cost", *(f"cost_{part}" for part in COST_PARTS)]
_OF_FEASIBLE = ["rpi", "rpi_first_echelon", "gap"]
_TIMES = ["seconds", "cpu_seconds"]
_ROW = ["scenario", "setting"]
_NUMBERED_NAME = re.compile(r"(.+) \(\d+\)")
_MOST_CELLS = 1_000_000


class Ranking:
    """The figures of each setting within each scenario. To rank over all scenarios, give them all one name.

    No setting gains by missing the hard cities. Means are over the *common* cities: those that were asked of every
    setting that has a plan. Costs differ in size from city to city, so theirs are over the *costed* cities: the common
    ones on which every setting has a plan, or failing that, those on which the leader has one.
    """

    def __init__(self, cells: pd.DataFrame) -> None:
        self.cells = cells = cells.assign(solved=cells["feasible"] > 0)
        """A row for each setting on each city, with what it counts toward."""
        common = self._of_all(cells["solved"], among=cells["asked"] > 0)
        cells["ranked"] = self._anywhere(common & cells["solved"], "scenario")
        cells["common"] = common & cells["ranked"]
        cells["counted"] = common | ~cells["ranked"]
        self.table = self._figures()
        """A row for each scenario and setting with a finished run, in the study's order."""
        self.table["rank"] = self._ranks()
        self._add_costs()

    def _anywhere(self, marked: "pd.Series[bool]", *keys: str) -> "pd.Series[bool]":
        return marked.groupby([self.cells[key] for key in keys], sort=False).transform("any")

    def _of_all(self, has_plan: "pd.Series[bool]", among: "pd.Series[bool]") -> "pd.Series[bool]":
        """The cells of the cities on which every setting that has a plan is `among` the marked."""
        cells, rival = self.cells, self._anywhere(has_plan, *_ROW)
        rivals = cells["setting"].where(rival).groupby(cells["scenario"]).transform("nunique")
        return (rival & among).groupby(cells["city"]).transform("sum") == rivals

    def _figures(self) -> pd.DataFrame:
        table = self.cells.groupby(_ROW, sort=False)[["runs", "feasible", "failed"]].sum()
        counted = self.cells[self.cells["counted"]]
        sums = counted.groupby(_ROW)[["solved", "untraced", *_TIMES, *(f"{name}_known" for name in _TIMES)]].sum()
        by_instance = counted.groupby([*_ROW, "origin"])[[*_OF_FEASIBLE, "primal_integral"]].mean().groupby(level=_ROW)
        table = table[table["runs"] > 0].join(by_instance.mean())
        reach = half_interval(by_instance["rpi"].std(), by_instance["rpi"].count()).reindex(table.index)
        return table.assign(
            rpi_low=(table["rpi"] - reach).clip(lower=0),
            rpi_high=table["rpi"] + reach,
            primal_integral=table["primal_integral"].where(sums["untraced"].reindex(table.index) == 0),
            solved=sums["solved"].reindex(table.index, fill_value=0),
            **{name: (sums[name] / sums[f"{name}_known"]).reindex(table.index) for name in _TIMES},
        )

    def _ranks(self) -> "pd.Series[float]":
        """Failing on a city must not pay, so the cities solved count before RPI. Equals share a rank."""
        is_ranked = self.table.index.isin(self.cells.loc[self.cells["ranked"], "scenario"].unique(), level="scenario")
        rows = self.table[is_ranked & (self.table["feasible"] > 0)]
        merit = rows.groupby([-rows["solved"], rows["rpi"].round(DECIMALS).fillna(np.inf)]).ngroup()
        return merit.groupby(level="scenario").rank(method="min").astype(float).reindex(self.table.index)

    def _add_costs(self) -> None:
        cells = self.cells
        has_plan = cells["solved"] & cells["counted"]
        of_all = cells["counted"] & self._of_all(has_plan, among=has_plan)
        leaders = self.table[self.table["rank"] == 1].groupby(level="scenario").head(1).index
        of_leader = self._anywhere(has_plan & pd.MultiIndex.from_frame(cells[_ROW]).isin(leaders), "city")
        cells["costed"] = of_all.where(self._anywhere(of_all & has_plan, "scenario"), of_leader) | ~cells["ranked"]
        lacking = self._anywhere(cells["costed"] & cells["ranked"] & ~cells["solved"], *_ROW)
        costed = cells[cells["costed"] & ~lacking]
        self.table = self.table.join(mean_of_means(costed, _ROW, COSTS)).join(costed.groupby(_ROW)["best_cost"].min())


class Results:
    """Once it is made, only `records_at` reads the ledger."""

    def __init__(self, stored: StoredStudy) -> None:
        self.read = read = runs_of(stored)
        self.stored, self.asked = stored, read.asked
        runs = read.table.reindex(
            columns=list(dict.fromkeys([*read.table, "setting", "primal_integral", "cpu_seconds"]))
        )
        self.runs = runs.assign(case=read.about["case"], city=read.about["city"])
        """The rows of results.csv, with each one's case, city and origin."""
        self.runs["origin"] = self.runs["instance"].map(self._origins())
        self.feasible = self.runs[self.runs["status"] == "ok"]

    def records_at(self, rows: Iterable[int]) -> list[RunRecord]:
        return self.stored.records_of(self.runs["run"].take(list(rows)).tolist())

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each setting on each city that it is asked for: counts, and means over its feasible seeds."""
        keys, runs = ["city", "setting"], self.runs.astype({"city": object, "setting": object})
        cells = pd.DataFrame([(*cell, count) for cell, count in self.asked.cells.items()], columns=[*keys, "asked"])
        clocked = {f"{name}_known": runs[name].notna() for name in _TIMES}
        clocked["untraced"] = runs["primal_integral"].isna() & (runs["status"] != "failed")
        counts: dict[str, Any] = {"runs": 1, "feasible": runs["status"] == "ok", "failed": runs["status"] == "failed"}
        sums = runs[[*keys, *_TIMES]].assign(**counts, **clocked).groupby(keys).sum()
        feasible = runs.loc[self.feasible.index, [*keys, *_OF_FEASIBLE, *COSTS]].groupby(keys)
        cells = cells.join(sums, on=keys).fillna(0).astype(dict.fromkeys(counts, int))
        cells = cells.join(feasible.mean().assign(best_cost=feasible["total_cost"].min()), on=keys)
        cells = cells.join(runs.groupby(keys)["primal_integral"].mean(), on=keys)  # infeasible runs have one too
        origins = runs.drop_duplicates("city").set_index("city")["origin"]
        return cells.assign(origin=cells["city"].map(origins), scenario=cells["city"].map(self.asked.cases))

    @cached_property
    def ranking(self) -> Ranking:
        """Over all scenarios."""
        return Ranking(self.cells.assign(scenario=""))

    @cached_property
    def by_scenario(self) -> Ranking:
        return Ranking(self.cells) if any(self.asked.cases.values()) else self.ranking

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The ranking's table by setting: the best first, and those with no feasible run last."""
        table = self.ranking.table.droplevel("scenario")
        return table.iloc[np.lexsort((table["feasible"] == 0, table["rank"].fillna(np.inf)))]

    @cached_property
    def ranked(self) -> list[str]:
        """The settings with a feasible run, best first."""
        return list(self.figures.index[self.figures["feasible"] > 0])

    def mean(self, metric: str) -> "pd.Series[float]":
        """By ranked setting. Each instance counts once, however many variants and seeds it has."""
        return self.figures[metric].iloc[: len(self.ranked)]

    @cached_property
    def settings(self) -> list[str]:
        """Those with a finished run, in the order of the sweep file."""
        return list(self.ranking.table.index.get_level_values("setting"))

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
        """The cities on which settings are ranked. If there is none, there is no ranking."""
        return list(self.ranking.cells.loc[self.ranking.cells["common"], "city"].unique())

    @cached_property
    def costed(self) -> list[str]:
        """The cities that mean costs are over."""
        return list(self.ranking.cells.loc[self.ranking.cells["costed"], "city"].unique())

    @cached_property
    def compared(self) -> pd.DataFrame:
        """The feasible runs that the ranking rests on."""
        return self.feasible[self.feasible["city"].isin(self.common)] if self.common else self.feasible

    @property
    def is_narrowed(self) -> bool:
        """Whether the ranking leaves out some feasible runs."""
        return len(self.compared) < len(self.feasible)

    @cached_property
    def throughout(self) -> pd.DataFrame:
        """As `figures`, over every city, for the settings that were asked for on all and have a plan."""
        cells = self.cells[self.cells.groupby("setting")["city"].transform("size") == len(self.asked.cities)]
        table = Ranking(cells.assign(scenario="")).table.droplevel("scenario")
        return table.dropna(subset="rank").sort_values("rank", kind="stable")

    def overall(self, metric: str) -> "pd.Series[float]":
        """As `mean`, over all that each setting was run on."""
        return mean_of_means(self.cells, ["setting"], [metric])[metric]

    def by_city(self, metric: str) -> pd.DataFrame:
        """The mean over feasible seeds: a row per variant of an instance, and a column per setting."""
        means = self.cells[self.cells["feasible"] > 0].set_index(["origin", "city", "setting"])[metric]
        table = means.unstack()
        rows = means.droplevel("setting").index.unique()
        return table.loc[rows, [setting for setting in self.settings if setting in table]]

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


@once
def results_of(stored: StoredStudy) -> Results:
    return Results(stored)


def mean_of_means(cells: pd.DataFrame, keys: list[str], metrics: Sequence[str]) -> pd.DataFrame:
    """Over the variants of each instance first, and then over instances."""
    return cells.groupby([*keys, "origin"])[list(metrics)].mean().groupby(level=keys).mean()


def half_interval(deviation: "pd.Series[float]", count: "pd.Series[int]") -> "pd.Series[float]":
    """Half the width of Student's 95% interval of a mean."""
    reach: pd.Series[float] = stdtrit(count - 1, 0.975) * deviation / np.sqrt(count)
    return reach
