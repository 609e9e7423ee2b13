"""The zones of a study's runs, from one pass over the summaries of their jobs."""

from collections.abc import Iterator, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from voltsweep.engine.records import measure
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.studies.columns.frames import PAGE, gathered, in_order, pages, percent_above
from voltsweep.studies.columns.runs import runs_of

_read: "WeakKeyDictionary[StoredStudy, Zones]" = WeakKeyDictionary()


class Zones:
    def __init__(self, stored: StoredStudy) -> None:
        self._runs = runs_of(stored)
        self.versions: list[Mapping[str, str]] = []
        """Each set of versions that a job was solved with."""
        frame = gathered(self._pages(stored))
        self.figures = frame.reindex(
            columns=list(dict.fromkeys(["row", "zone", "status", "cost_first_echelon", *frame]))
        )
        """What came of each zone. `row` is that of its run, and RPI is against the best run on the zone."""
        costs = self.figures["cost_first_echelon"].where(self.figures["status"] == "ok")
        cities = pd.factorize(self._runs.about["city"])[0][self.figures["row"].to_numpy(dtype=int)]
        rpi = percent_above(costs, costs.groupby([cities, self.figures["zone"]]).transform("min"))
        self.figures = self.figures.assign(rpi=rpi, rpi_first_echelon=rpi)

    def table(self, start: int = 0, stop: int | None = None) -> pd.DataFrame:
        """Rows of zones.csv."""
        figures = self.figures.iloc[start:stop].reset_index(drop=True)
        labels = self._runs.table[list(self._runs.labels)].take(figures.pop("row").to_numpy(dtype=int))
        return in_order(pd.concat([figures, labels.reset_index(drop=True)], axis=1))

    def tables(self) -> Iterator[pd.DataFrame]:
        return (self.table(start, start + 5 * PAGE) for start in range(0, max(len(self.figures), 1), 5 * PAGE))

    def _pages(self, stored: StoredStudy) -> Iterator[list[dict[str, Any]]]:
        for page in pages(enumerate(self._runs.about["jobs"])):
            jobs = [(row, key) for row, keys in page for key in keys.split()]
            summaries, zones = stored.ledger.summaries({key for _, key in jobs}), {}
            for key, summary in summaries.items():
                if "versions" in summary and summary["versions"] not in self.versions:
                    self.versions.append(summary["versions"])
                if not summary["is_haul"]:
                    status = "ok" if summary["feasible"] else "infeasible"
                    zones[key] = {"zone": summary["name"], "status": status, "reason": summary["violation"]}
                    zones[key] |= measure([summary])
            yield [{"row": row, **zones[key]} for row, key in jobs if key in zones]


def zones_of(stored: StoredStudy) -> Zones:
    """Read once for each `StoredStudy`."""
    if stored not in _read:
        _read[stored] = Zones(stored)
    return _read[stored]
