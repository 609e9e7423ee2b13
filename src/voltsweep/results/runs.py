"""A study's runs and zones, each read in one pass, so that 100,000 runs fit in little memory."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import wraps
from itertools import chain
from typing import Any, TypeVar

import pandas as pd

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord, completed, measure
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.columns import gathered, in_order, pages
from voltsweep.results.rpi import Standings, competes, percent_above
from voltsweep.results.traces import Trace, integral_of, is_timed, timings

_ABOUT = ("about.city", "about.case", "about.reference", "about.competes", "about.jobs")

Read = TypeVar("Read")
Computed = TypeVar("Computed")


def once(compute: Callable[[Read], Computed]) -> Callable[[Read], Computed]:
    """Keep the answer with its argument, as `cached_property` does, so that files, report and terminal share it."""

    @wraps(compute)
    def kept(source: Read) -> Computed:
        answers: dict[object, Computed] = vars(source).setdefault("_computed", {})
        if compute not in answers:
            answers[compute] = compute(source)
        return answers[compute]

    return kept


class Asked:
    """What a study asks for, done or not."""

    def __init__(self) -> None:
        self.cells: Counter[tuple[str, str]] = Counter()
        """How many runs each city has of each setting."""
        self.settings: dict[str, dict[str, Any]] = {}
        self.cities: dict[str, dict[str, Any]] = {}
        """Like `settings`: in the study's order, each with what its first run asks."""
        self.cases: dict[str, str] = {}  # by city
        self.published: dict[str, dict[str, float | str]] = {}  # by city, where there are any
        self.seeds: set[int] = set()
        self.is_timed = False

    def add(self, record: RunRecord) -> None:
        self.cells[record.city, record.setting] += 1
        self.settings.setdefault(record.setting, record.asked)
        self.cities.setdefault(record.city, record.asked)
        self.cases.setdefault(record.city, record.case)
        if record.published:
            self.published.setdefault(record.city, record.published)
        self.seeds.add(record.asked.get("seed", 0))
        self.is_timed |= is_timed(record.asked)


class Runs:
    def __init__(self, records: Iterable[RunRecord], ledger: Ledger | None = None, with_pending: bool = True) -> None:
        """Without the `ledger`, which has their traces, runs have no primal integral and no timing."""
        self.asked = Asked()
        self.labels: dict[str, None] = {"run": None}
        """The columns that say which run a row is, as against what came of it."""
        self.troubled: list[RunRecord] = []
        """Those that failed or are infeasible, with only what it takes to name them and to say why."""
        self.standings = Standings()
        self._timed: list[RunRecord] = []
        frame = gathered(pages(self._rows(records, with_pending)))
        self.about = frame.reindex(columns=_ABOUT).rename(columns=lambda name: name.removeprefix("about."))
        """For each row: its city, case and reference, whether it competes for RPI, and the keys of its jobs."""
        self.table = in_order(frame.drop(columns=list(_ABOUT), errors="ignore"))
        """The rows of results.csv."""
        self.timing = pd.DataFrame(columns=["used", "overrun", "processor"], dtype=float)
        """For the rows with a budget of seconds: the shares of it that `Timing` gives."""
        self._add_rpi()
        if ledger and self._timed:
            self._add_timings(ledger)
        self._timed.clear()

    def _add_rpi(self) -> None:
        competing = self.table[["total_cost", "cost_first_echelon"]].join(self.about)
        competing = competing[competing["competes"].astype(bool)]
        references = [None if pd.isna(value) else value for value in competing["reference"].tolist()]
        runs = (competing[name].tolist() for name in ("city", "total_cost", "cost_first_echelon"))
        figures = pd.DataFrame(map(self.standings.figures, *runs, references), competing.index, dtype=float)
        for name in ("rpi", "rpi_first_echelon", "gap"):
            self.table[name] = figures.get(name, math.nan)

    def _add_timings(self, ledger: Ledger) -> None:
        """A second pass, since a primal integral needs the best of all runs."""
        rows, figures = {key: row for row, key in enumerate(self.table["run"].tolist())}, {}
        best = {city: costs[0] for city, costs in self.standings.best.items()}
        for record, timing in timings(ledger, self._timed):
            figures[rows[record.key]] = (integral_of(record, timing, best.get(record.city)), *timing[1:])
        frame = pd.DataFrame(figures.values(), list(figures), ["primal_integral", *self.timing], dtype=float)
        self.table.insert(list(self.table).index("gap") + 1, "primal_integral", frame.pop("primal_integral"))
        self.timing = frame

    def _rows(self, records: Iterable[RunRecord], with_pending: bool) -> Iterator[dict[str, Any]]:
        for record in records:
            self.asked.add(record)
            self.standings.add(record)
            if record.status in ("infeasible", "failed"):
                self.troubled.append(RunRecord(record.key, record.name, {}, status=record.status, reason=record.reason))
            if is_timed(record.asked) and record.status in ("ok", "infeasible"):
                self._timed.append(_outlined(record))
            if with_pending or record.status != "pending":
                labels = {"setting": record.setting, **record.tags}
                self.labels |= dict.fromkeys([*record.asked, *labels])
                about = (record.city, record.case, record.reference, competes(record), " ".join(record.jobs))
                yield {
                    "run": record.key,
                    **record.asked,
                    "status": record.status,
                    **completed(record.metrics),
                    **record.extra_metrics,
                    **labels,
                    "reason": record.reason,
                    **dict(zip(_ABOUT, about, strict=True)),
                }


def _outlined(record: RunRecord) -> RunRecord:
    """Only what `timings` reads, as all are kept until the last has been seen."""
    asked = {name: value for name, value in record.asked.items() if name.startswith("budget.")}
    return replace(record, asked=asked, metrics={"total_cost": record.metrics["total_cost"]})


@once
def runs_of(stored: StoredStudy) -> Runs:
    """Its finished runs."""
    return Runs((record for record in stored.stream() if record.role == "solve"), stored.ledger, with_pending=False)


def finished_runs(stored: StoredStudy) -> list[RunRecord]:
    return [record for record in stored.stream() if record.role == "solve" and record.status != "pending"]


def trace_pages(stored: StoredStudy) -> Iterator[list[tuple[str, str, Trace, bool]]]:
    """For each job of each feasible or infeasible run: the run, the zone, its trace, and whether it has a count."""
    runs, names = runs_of(stored), dict[str, list[str]]()
    solved = runs.table[["run", "evaluations"]].join(runs.about)[runs.table["status"] != "failed"]
    for page in pages(zip(solved["run"], solved["city"], solved["jobs"], solved["evaluations"].notna(), strict=True)):
        unnamed = {city: jobs.split() for _, city, jobs, _ in page if city not in names}
        summaries = stored.ledger.summaries({key for keys in unnamed.values() for key in keys})
        names |= {city: [summaries[key]["name"] for key in keys] for city, keys in unnamed.items()}
        traces = stored.ledger.traces({key for _, _, jobs, _ in page for key in jobs.split()})
        yield [
            (run, zone, traces[key], counts)
            for run, city, jobs, counts in page
            for zone, key in zip(names[city], jobs.split(), strict=True)
        ]


def traces_table(stored: StoredStudy) -> pd.DataFrame:
    """The rows of traces.csv."""
    kinds: dict[str, Any] = {"seconds": float, "evaluations": "Int64", "cost": float}
    rows = (
        [(run, zone, at[1], at[0] if counts else None, at[2]) for run, zone, trace, counts in page for at in trace]
        for page in chain(trace_pages(stored), [[]])
    )
    frames = [pd.DataFrame(page, columns=["run", "zone", *kinds]).astype(kinds) for page in rows]
    return pd.concat(frames[:-1] or frames, ignore_index=True)


class Zones:
    def __init__(self, stored: StoredStudy) -> None:
        self._runs = runs_of(stored)
        self.versions: dict[str, set[str]] = {}
        """By library: those that jobs were solved with."""
        self.processors: set[str] = set()
        frame = gathered(self._pages(stored))
        self.figures = frame.reindex(
            columns=list(dict.fromkeys(["row", "zone", "status", "cost_first_echelon", *frame]))
        )
        """What came of each zone. `row` is that of its run, and RPI is against the best run on the zone."""
        costs = self.figures["cost_first_echelon"].where(self.figures["status"] == "ok")
        cities = pd.factorize(self._runs.about["city"])[0][self.figures["row"].to_numpy(dtype=int)]
        best = costs.groupby([cities, self.figures["zone"]]).transform("min")
        rpi = pd.Series(map(percent_above, costs.tolist(), best.tolist()), costs.index, dtype=float)
        self.figures = self.figures.assign(rpi=rpi, rpi_first_echelon=rpi)

    def table(self, rows: slice = slice(None)) -> pd.DataFrame:
        """Rows of zones.csv."""
        figures = self.figures.iloc[rows].reset_index(drop=True)
        labels = self._runs.table[list(self._runs.labels)].take(figures.pop("row").to_numpy(dtype=int))
        return in_order(pd.concat([figures, labels.reset_index(drop=True)], axis=1))

    def _pages(self, stored: StoredStudy) -> Iterator[list[dict[str, Any]]]:
        for page in pages(enumerate(self._runs.about["jobs"])):
            jobs = [(row, key) for row, keys in page for key in keys.split()]
            summaries, zones = stored.ledger.summaries({key for _, key in jobs}), {}
            for key, summary in summaries.items():
                for library, version in summary.get("versions", {}).items():
                    self.versions.setdefault(library, set()).add(version)
                if summary.get("processor"):
                    self.processors.add(summary["processor"])
                if not summary["is_haul"]:
                    status = "ok" if summary["feasible"] else "infeasible"
                    zones[key] = {"zone": summary["name"], "status": status, "reason": summary["violation"]}
                    zones[key] |= measure([summary])
            yield [{"row": row, **zones[key]} for row, key in jobs if key in zones]


@once
def zones_of(stored: StoredStudy) -> Zones:
    return Zones(stored)
