"""A sweep's finished runs, arranged for analysis with the instance as the unit."""

import re
from functools import cached_property
from typing import Any

import pandas as pd

from voltsweep.engine.archive import Archive
from voltsweep.engine.records import RunRecord
from voltsweep.studies.tables import finished_runs, runs_table

_NUMBERED_NAME = re.compile(r"(.+) \(\d+\)")


class Results:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.asked = [record for record in archive.records if record.role == "solve"]
        self.records = finished_runs(archive)
        origins = _origins(archive, self.records)
        self.runs = runs_table(self.records).assign(
            setting=[record.setting for record in self.records],
            case=[record.case for record in self.records],
            city=[record.city for record in self.records],
            origin=[origins[record.asked["instance"]] for record in self.records],
        )
        """The rows of results.csv. A row's index is its position in `records`."""
        self.feasible = self.runs[self.runs["status"] == "ok"]

    @cached_property
    def settings(self) -> list[str]:
        """In the order of the sweep file."""
        return list(dict.fromkeys(record.setting for record in self.records))

    @cached_property
    def ranked(self) -> list[str]:
        """Those with a feasible run, best first. Failing on a city must not pay, so cities solved count before RPI."""
        solved, rpi = self.by_city("total_cost").count(), self.mean("rpi").fillna(float("inf"))
        return sorted(solved.index, key=lambda setting: (-solved[setting], rpi[setting]))

    def by_city(self, metric: str) -> pd.DataFrame:
        """The mean over feasible seeds: a row per variant of an instance, and a column per setting."""
        table = self.feasible.groupby(["origin", "city", "setting"], sort=False)[metric].mean().unstack(sort=False)
        return table[[setting for setting in self.settings if setting in table]]

    def mean(self, metric: str) -> "pd.Series[float]":
        """By setting. Each instance counts once, however many variants and seeds it has."""
        return per_instance(self.by_city(metric)).mean()


def per_instance(by_city: pd.DataFrame) -> pd.DataFrame:
    return by_city.groupby(level=0, sort=False).mean()


def _origins(archive: Archive, records: list[RunRecord]) -> dict[str, str]:
    """A file that a sweep lists twice, with different changes, is named `x` and `x (2)`, but is still one instance."""
    examples = {record.asked["instance"]: record for record in reversed(records)}

    def places(name: str) -> list[Any]:
        return [(point.id, point.position) for zone in archive.instance(examples[name]).zones for point in zone.points]

    origins = {}
    for name in examples:
        numbered = _NUMBERED_NAME.fullmatch(name)
        first = numbered[1] if numbered and numbered[1] in examples else None
        origins[name] = first if first and places(first) == places(name) else name
    return origins
