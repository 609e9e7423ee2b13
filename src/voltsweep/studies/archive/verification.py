"""Check an archive: price every plan again, make the tables from those prices, and compare them with the archive's.

The tables are made as any study's are, from a ledger that is filled for the purpose. Only a rerun runs the archive's
code, or unpickles any of it.
"""

import csv
import json
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from voltsweep.engine.jobs import packed, plan_figures
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.validation import validate
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route, ZonePlan
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem
from voltsweep.results.columns import pages
from voltsweep.results.csv_files import write_tables
from voltsweep.results.wording import count_of, listed
from voltsweep.studies.archive.contents import (
    DOCUMENTS,
    MANIFEST,
    PLANS,
    RUNS,
    STUDY,
    ArchivedJob,
    ArchivedPart,
    ArchivedPlan,
    ArchivedRun,
    ArchiveReader,
    Difference,
    same_figure,
)
from voltsweep.studies.archive.reruns import Rerun, Rerunning
from voltsweep.studies.simulation.jobs import risk_metrics, uncertain_problems
from voltsweep.studies.simulation.risk import Sampling
from voltsweep.version import __version__

_CITIES_IN_MEMORY = 32
_MOST_DIFFERENCES = 100_000


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes:
        name: The study's name.
        plans: How many runs' plans were priced again.
        tables: The CSV files that were made again and compared.
        differences: All that differs. Each has `run` (a run's key, or None for a file), `name` and `what`.
        reruns: The runs that were solved again. Each has `run`, `name`, its `stated` total cost, the cost that was
            `found`, and whether its budget is `timed`.
        notes: Sentences on what could not be checked.
    """

    name: str
    plans: int
    tables: list[str]
    differences: list[Difference]
    reruns: list[Rerun]
    notes: list[str]

    @property
    def ok(self) -> bool:
        """Whether nothing differs."""
        return not self.differences


def verify_archive(archive: ArchiveReader, reruns: int, on_progress: Callable[[Progress], None]) -> Verification:
    manifest = archive.manifest
    changed_files = list(_changed_files(archive))
    with tempfile.TemporaryDirectory() as scratch, closing(Ledger(Store(Path(scratch)), create=True)) as ledger:
        pricing = _Repricing(archive, ledger)
        with _faults_named(archive):
            pricing.fill(on_progress)
            on_progress(Progress("Comparing the tables"))
            study = StoredStudy(ledger, manifest.name)
            write_tables(study)
        tables = sorted(path.name for path in study.folder.glob("*.csv"))
        tables = [name for name in tables if name in archive.names or name == "results.csv"]
        in_tables = (_TableComparison(archive, study.folder / name, pricing.names).differences() for name in tables)
        differences = [*pricing.differences, *islice(chain.from_iterable(in_tables), _MOST_DIFFERENCES), *changed_files]
        rerunning = Rerunning(archive, pricing.instance_of, Path(scratch, "solvers"))
        if reruns and changed_files:
            rerunning.notes.append(
                "Nothing was solved again, because the archive's files are not as they were written."
            )
        elif reruns:
            rerunning.solve_sample(study, reruns, on_progress)
    notes = [*manifest.lacking, *pricing.notes, *rerunning.notes]
    if unlisted := sorted(archive.names - manifest.files.keys() - {MANIFEST}):
        notes.append(f"These files were added after it was written: {listed([name[:60] for name in unlisted[:5]])}.")
    if differences and manifest.voltsweep != __version__:
        notes.append(f"voltsweep {manifest.voltsweep} wrote it, and this is {__version__}. Try that version too.")
    differences += rerunning.differences
    return Verification(manifest.name, pricing.plans, tables, differences, rerunning.reruns, notes)


def _changed_files(archive: ArchiveReader) -> Iterator[Difference]:
    present = archive.names
    for name, digest in archive.manifest.files.items():
        if name not in present:
            yield Difference(None, name, "it is missing")
        elif archive.digest(name) != digest:
            yield Difference(None, name, "it was changed after the archive was written")
    for algorithm in archive.manifest.algorithms:
        for file, about in algorithm.description.files.items():
            if archive.manifest.files.get(path := algorithm.path_of(file), about.sha256) != about.sha256:
                yield Difference(None, path, f"it is not the file that {algorithm.name} ran with")


@contextmanager
def _faults_named(archive: ArchiveReader) -> Iterator[None]:
    """A record's `asked` and a job's summary are free mappings, so a damaged one shows only where it is used."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{archive.place(RUNS)}: the tables cannot be made from it ({type(error).__name__}: {str(error)[:200]}). "
            "It is damaged; get the archive again."
        ) from error


def _shown(value: Any) -> str:
    with suppress(ValueError):
        return f"{float(value):.12g}"
    return repr(value[:60]) if value else "empty"


class _Repricing:
    """Fills a ledger with the archive's runs. Every figure that follows from a plan is worked out from its routes."""

    def __init__(self, archive: ArchiveReader, ledger: Ledger) -> None:
        self._archive, self._ledger, self._study = archive, ledger, archive.manifest.name
        self._city = lru_cache(_CITIES_IN_MEMORY)(self._read_city)
        self._uncertain = lru_cache(_CITIES_IN_MEMORY)(uncertain_problems)
        self._instance_files: dict[str, str] = {}  # by city
        self.names: dict[str, str] = {}  # by run
        self.differences: list[Difference] = []
        self.plans = 0
        self._as_stated: set[str] = set()  # metrics that nothing here works out
        definition = archive.text(STUDY)
        document = parse_document(definition, Path(archive.place(STUDY)))
        simulate = document.get("simulate") if isinstance(document, dict) else None
        self._sampling = None if simulate is None else validate(Sampling, simulate, archive.place(STUDY))
        ledger.store.folder(self._study)  # refuses a name that is a path
        ledger.open_study(self._study, archive.manifest.kind, definition)

    @property
    def notes(self) -> list[str]:
        return [f"Taken as stated: {listed(sorted(self._as_stated)[:20])}."] if self._as_stated else []

    def instance_of(self, record: RunRecord) -> Instance:
        return self._city(self._instance_files[record.city]).instance

    def _read_city(self, file: str) -> City:
        """Validated, and not loaded: an instance that is loaded could name any file as its table."""
        instance = validate(Instance, self._archive.json(file), self._archive.place(file))
        return City(instance.name, instance)

    def fill(self, on_progress: Callable[[Progress], None]) -> None:
        archive, total = self._archive, self._archive.manifest.runs
        if not isinstance(documents := archive.json(DOCUMENTS), dict):
            raise InputError(f"{archive.place(DOCUMENTS)}: a mapping is needed")
        self._ledger.save_documents(self._study, documents)
        runs = zip(archive.entries(RUNS, ArchivedRun), archive.entries(PLANS, ArchivedPlan), strict=True)
        for page in pages(enumerate(runs)):
            records = []
            jobs: dict[str, tuple[str, str, bytes]] = {}
            for position, (run, plan) in page:
                on_progress(Progress("Pricing the plans", position, total, "runs", position / total))
                if run.record.key != plan.run or run.record.key in self.names:
                    place = f"{archive.place(PLANS)}, line {position + 1}"
                    raise InputError(f"{place}: its run stands twice, or is not the one on that line of {RUNS}")
                self.names[run.record.key] = run.record.name
                record, own_jobs = self._priced_run(run, plan) if run.record.role == "solve" else (run.record, {})
                records.append((position, record))
                jobs |= own_jobs
            self._ledger.save(self._study, records, jobs)

    def _priced_run(self, run: ArchivedRun, plan: ArchivedPlan) -> tuple[RunRecord, dict[str, tuple[str, str, bytes]]]:
        """Each run gets keys of its own for its jobs, so that one that shares a job cannot borrow another's price."""
        record, file = run.record, plan.instance or ""
        city = self._city(file)
        if record.city not in self._instance_files:
            self._ledger.save_cities({record.city: city.instance.to_dict()})
        if self._instance_files.setdefault(record.city, file) != file:
            self._differs(record, "it is ranked among runs that have another instance")
        parts = [*plan.zones, *([plan.haul] if city.instance.haul else [])]
        if not len(parts) == len(run.jobs) == len(record.jobs) == len(city.problems):
            self._differs(record, "its plan does not have the zones of its instance")
            return replace(record, jobs=[]).failed("its plan cannot be priced"), {}
        keys = [f"{record.key}-{number}" for number in range(len(parts))]
        priced = {
            key: found
            for key, problem, part, job in zip(keys, city.problems, parts, run.jobs, strict=True)
            if part and job and (found := self._priced_job(record, problem, part, job))
        }
        jobs = {
            key: (json.dumps(job.summary), json.dumps(job.trace), packed(part)) for key, (part, job) in priced.items()
        }
        record = replace(record, jobs=keys)
        if record.status not in ("ok", "infeasible"):
            return replace(record, metrics={}, extra_metrics={}), jobs
        if len(priced) < len(keys):
            self._differs(record, "it has no whole plan that can be priced")
            return replace(record, metrics={}, extra_metrics={}).failed("its plan cannot be priced"), jobs
        self.plans += 1
        solved = record.solved([job.summary for _, job in priced.values()])
        risks = {}
        if self._sampling and record.extra_metrics and solved.status == "ok":
            problems = [shared.problem for shared in self._uncertain(city)]
            risks = risk_metrics(problems, [part for part, _ in priced.values()], self._sampling)
        metrics, extra = self._worked_out(record.metrics, solved.metrics), self._worked_out(record.extra_metrics, risks)
        return replace(solved, metrics=metrics, extra_metrics=extra), jobs

    def _priced_job(
        self, record: RunRecord, problem: Problem, part: ArchivedPart, job: ArchivedJob
    ) -> tuple[ZonePlan, ArchivedJob] | None:
        try:
            plan = price(problem, [Route(route.vehicle, route.stops, route.charges) for route in part.routes])
        except InputError as error:
            self._differs(record, str(error)[:300])
            return None
        # A job may be shared with a study that has other names for its zones, and releases word violations their way.
        summary = job.summary | plan_figures(problem, plan) | {"name": part.name}
        if "duration" not in job.summary:  # an earlier release solved it, so the tables leave that empty
            del summary["duration"]
        if not plan.feasible and job.summary.get("violation"):
            summary["violation"] = job.summary["violation"]
        trace = [*job.trace[:-1], (*job.trace[-1][:2], plan.total)] if job.trace else []
        return plan, ArchivedJob.model_construct(summary=summary, trace=trace)

    def _worked_out(self, stated: Mapping[str, float], found: Mapping[str, float]) -> dict[str, float]:
        """Only those that the run has: an earlier release had fewer."""
        self._as_stated |= stated.keys() - found.keys()
        return {name: found.get(name, value) for name, value in stated.items()}

    def _differs(self, record: RunRecord, what: str) -> None:
        self.differences.append(Difference(record.key, record.name, what))


class _TableComparison:
    """Rows are paired by their run, or else by their position. Columns that only today's table has are passed over."""

    def __init__(self, archive: ArchiveReader, made: Path, names: Mapping[str, str]) -> None:
        self._archive, self._made, self._name, self._run_names = archive, made, made.name, names

    def differences(self) -> Iterator[Difference]:
        with self._made.open(encoding="utf-8-sig", newline="") as file:
            ours, theirs = self._rows(file), self._rows(self._archive.lines(self._name))
            (_, own_header), (_, header) = next(ours), next(theirs, (None, []))
            if self._name == "results.csv" and not {"run", "status", "total_cost"} <= set(header):
                yield Difference(None, self._name, "it lacks the column run, status or total_cost")
                return
            if unknown := [name[:60] for name in header if name not in own_header]:
                yield Difference(None, self._name, f"nothing in the archive gives its columns {listed(unknown[:10])}")
            columns = [(name, at, own_header.index(name)) for at, name in enumerate(header) if name in own_header]
            # Both have one order unless somebody has sorted the table, so few rows wait for their partner.
            waiting: tuple[dict[Any, list[str]], ...] = ({}, {})
            for pair in zip_longest(theirs, ours):
                for side, row in enumerate(pair):
                    if row is not None:
                        waiting[side][key := row[0]] = row[1]
                        if key in waiting[1 - side]:
                            yield from self._compared(key, waiting[0].pop(key), waiting[1].pop(key), columns)
                if len(waiting[0]) > len(self._run_names) + _MOST_DIFFERENCES:
                    break
        for rows, what in zip(waiting, ("has a row that no plan bears out", "lacks a row"), strict=True):
            yield from (self._about(key, f"{self._name} {what}") for key in rows)

    def _rows(self, lines: Iterable[str]) -> Iterator[tuple[tuple[str | None, int], list[str]]]:
        """The header first. A row's key is its run, and its number among the rows of that run."""
        seen: Counter[str | None] = Counter()
        header: list[str] = []
        try:
            for cells in filter(None, csv.reader(lines)):
                run = dict(zip(header, cells, strict=False)).get("run")
                header = header or cells
                seen[run] += 1
                yield (run, seen[run]), cells
        except csv.Error as error:
            raise InputError(f"{self._archive.place(self._name)}: it cannot be read as a table ({error})") from None

    def _compared(
        self, key: tuple[str | None, int], stated: list[str], found: list[str], columns: list[tuple[str, int, int]]
    ) -> Iterator[Difference]:
        cells = ((name, "".join(stated[at : at + 1]), found[own]) for name, at, own in columns)
        unequal = [cell for cell in cells if not same_figure(*cell[1:])]
        if unequal:
            told = [f"{name} is {_shown(theirs)}, but should be {_shown(ours)}" for name, theirs, ours in unequal[:3]]
            more = f"; and {count_of(len(unequal) - 3, 'more figure')}" if unequal[3:] else ""
            yield self._about(key, f"in {self._name}, {'; '.join(told)}{more}")

    def _about(self, key: tuple[str | None, int], what: str) -> Difference:
        run, number = key
        if run is None:
            return Difference(None, f"{self._name}, row {number}", what)
        return Difference(run[:60], self._run_names.get(run, "no run of the archive"), what)
