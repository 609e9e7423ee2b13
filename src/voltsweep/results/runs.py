"""A study's runs and zones, each read in one pass, so that 100,000 runs fit in little memory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from voltsweep.engine.records import RunRecord, measure
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.columns import PAGE, gathered, in_order, pages, percent_above

# Percent. A new record on a public instance is smaller, and so is the rounding of a printed total.
_SUSPECT = 0.5
_MOST_NAMED = 3


class BelowReference:
    """Takes one run at a time, and keeps only the furthest."""

    def __init__(self) -> None:
        self._count = 0
        self._instances: dict[str, None] = {}
        self._furthest = (0.0, "")
        self._changed = False

    def add(self, record: RunRecord) -> None:
        if not (record.current and record.status == "ok" and record.reference):
            return
        total = record.metrics["total_cost"]
        below = round(100 * (1 - total / record.reference), 9)
        if below > _SUSPECT:
            self._count += 1
            self._instances[record.asked["instance"]] = None
            self._changed |= bool(record.case)
            if below > self._furthest[0]:
                self._furthest = (below, f"{record.name} costs {total:,.2f} against {record.reference:,.2f}")

    @property
    def warning(self) -> str | None:
        if not self._count:
            return None
        names, (below, example) = list(self._instances), self._furthest
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        runs = "1 run is well below its" if self._count == 1 else f"{self._count:,} runs are well below their"
        return (
            f"{runs} reference, on {', '.join(names[:_MOST_NAMED])}{more}: {example}, which is {below:.2f}% less. "
            "A different convention is likelier than a record. Check that the reference has the same rounding "
            "(rules.rounding), units, vehicle costs and limits"
            f"{', and that it holds for each variant' if self._changed else ''}."
        )


_ABOUT = ("about.city", "about.case", "about.reference", "about.competes", "about.jobs")
_read: "WeakKeyDictionary[StoredStudy, Runs]" = WeakKeyDictionary()


class Asked:
    """What a study asks for, done or not."""

    def __init__(self) -> None:
        self.cells: Counter[tuple[str, str]] = Counter()
        """How many runs each city has of each setting."""
        self.settings: dict[str, dict[str, Any]] = {}
        self.cities: dict[str, dict[str, Any]] = {}
        """Like `settings`: in the study's order, each with what its first run asks."""
        self.cases: dict[str, str] = {}  # by city
        self.seeds: set[int] = set()
        self.is_timed = False

    def add(self, record: RunRecord) -> None:
        self.cells[record.city, record.setting] += 1
        self.settings.setdefault(record.setting, record.asked)
        self.cities.setdefault(record.city, record.asked)
        self.cases.setdefault(record.city, record.case)
        self.seeds.add(record.asked.get("seed", 0))
        self.is_timed |= bool(record.asked.get("budget.seconds"))


class Runs:
    def __init__(self, records: Iterable[RunRecord], with_pending: bool = True) -> None:
        self.asked = Asked()
        self.labels: dict[str, None] = {"run": None}
        """The columns that say which run a row is, as against what came of it."""
        self.troubled: list[RunRecord] = []
        """Those that failed or are infeasible, with only what it takes to name them and to say why."""
        self._below = BelowReference()
        frame = gathered(pages(self._rows(records, with_pending)))
        self.about = frame.reindex(columns=_ABOUT).rename(columns=lambda name: name.removeprefix("about."))
        """For each row: its city, case and reference, whether it competes for RPI, and the keys of its jobs."""
        self.table = in_order(frame.drop(columns=list(_ABOUT), errors="ignore"))
        """The rows of results.csv."""
        competing = self.table[["total_cost", "cost_first_echelon"]][self.about["competes"].astype(bool)]
        best = competing.groupby(self.about["city"]).transform("min")
        self.table["rpi"] = percent_above(competing["total_cost"], best["total_cost"])
        self.table["rpi_first_echelon"] = percent_above(competing["cost_first_echelon"], best["cost_first_echelon"])
        references = self.about["reference"].astype(float)[competing.index]
        self.table["gap"] = percent_above(competing["total_cost"], references)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt runs that look fine."""
        return [warning for warning in (self._below.warning, self._starved()) if warning]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each setting and variant, over instances and seeds. Costs and RPI are of the feasible runs."""
        runs = self.table.reindex(columns=["setting", "status", "total_cost", "rpi", "gap", "seconds"])
        feasible = runs["status"] == "ok"
        runs = runs.assign(variant=self.about["case"], feasible=feasible, failed=runs["status"] == "failed")
        runs = runs.assign(total_cost=runs["total_cost"].where(feasible))
        summary = runs.groupby(["setting", "variant"], sort=False).agg(
            runs=("feasible", "size"),
            feasible=("feasible", "sum"),
            failed=("failed", "sum"),
            mean_cost=("total_cost", "mean"),
            best_cost=("total_cost", "min"),
            mean_rpi=("rpi", "mean"),
            mean_gap=("gap", "mean"),
            mean_seconds=("seconds", "mean"),
        )
        return summary.reset_index()

    @cached_property
    def uneven(self) -> str | None:
        """A warning for `summary`, if its rows are over different instances."""
        instances: dict[tuple[str, str], set[str]] = {}
        for city, setting in self.asked.cells:
            instances.setdefault((setting, self.asked.cases[city]), set()).add(self.asked.cities[city]["instance"])
        if len(set(map(frozenset, instances.values()))) < 2:
            return None
        return (
            "These rows are over different instances, so their means are not like for like. The report allows for it."
        )

    def _starved(self) -> str | None:
        if "core_share" not in self.table:
            return None
        shares = self.table["core_share"].dropna()
        return (
            f"In {len(shares):,} of {len(self.table):,} runs, a job with a budget in seconds got well under a core "
            f"(as little as {shares.min():.0%}), so it searched less than its budget suggests. The column core_share "
            "marks them. Use fewer workers, or a machine that does nothing else."
        )

    def _rows(self, records: Iterable[RunRecord], with_pending: bool) -> Iterator[dict[str, Any]]:
        for record in records:
            self.asked.add(record)
            self._below.add(record)
            if record.status in ("infeasible", "failed"):
                self.troubled.append(RunRecord(record.key, record.name, {}, status=record.status, reason=record.reason))
            if with_pending or record.status != "pending":
                labels = {"setting": record.setting, **record.tags}
                self.labels |= dict.fromkeys([*record.asked, *labels])
                competes = record.current and record.role == "solve" and record.status == "ok"
                about = (record.city, record.case, record.reference, competes, " ".join(record.jobs))
                yield {
                    "run": record.key,
                    **record.asked,
                    "status": record.status,
                    **record.metrics,
                    **record.extra_metrics,
                    **labels,
                    "reason": record.reason,
                    **dict(zip(_ABOUT, about, strict=True)),
                }


def runs_of(stored: StoredStudy) -> Runs:
    """Its finished runs. They are read once for each `StoredStudy`, so tables, report and terminal share the pass."""
    if stored not in _read:
        _read[stored] = Runs((record for record in stored.stream() if record.role == "solve"), with_pending=False)
    return _read[stored]


_zones: "WeakKeyDictionary[StoredStudy, Zones]" = WeakKeyDictionary()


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
    if stored not in _zones:
        _zones[stored] = Zones(stored)
    return _zones[stored]
