"""Solve a sample of an archive's runs again, in this process. Only here is its code loaded and run."""

import json
import math
import random
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import chain, islice, product, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from voltsweep.engine.options import Progress
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City, RunRequest
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.validation import validate
from voltsweep.model.instance import Instance
from voltsweep.results.wording import listed
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.programs.files import MOST_BYTES as MOST_PROGRAM_BYTES
from voltsweep.solvers.registry import BUILT_IN, Located
from voltsweep.solvers.run import solve_problem
from voltsweep.solvers.snapshots import restore
from voltsweep.studies.archive.contents import (
    RUNS,
    ArchivedAlgorithm,
    ArchivedRun,
    ArchiveReader,
    Difference,
    same_figure,
)

_MOST_READINGS = 256


class Rerun(NamedTuple):
    run: str
    name: str
    stated: float  # the total cost
    found: float | None  # None if it failed
    timed: bool  # with a budget of seconds, so another cost is no difference


class Rerunning:
    def __init__(self, archive: ArchiveReader, instance_of: Callable[[RunRecord], Instance], folder: Path) -> None:
        self._archive, self._instance_of, self._folder = archive, instance_of, folder
        self.reruns: list[Rerun] = []
        self.differences: list[Difference] = []
        self.notes: list[str] = []

    def solve_sample(self, study: StoredStudy, size: int, on_progress: Callable[[Progress], None]) -> None:
        """The algorithms take turns. Each call draws anew, so an author cannot know which runs will be checked."""
        keys = defaultdict(list)
        for record in study.stream():
            if record.role == "solve" and record.status in ("ok", "infeasible"):
                keys[str(record.asked.get("algorithm"))].append(record.key)
        algorithms = {name: found for name in keys if (found := self._runnable(name))}
        rng = random.SystemRandom()
        drawn = [rng.sample(keys[name], min(size, len(keys[name]))) for name in algorithms]
        rng.shuffle(drawn)
        sample = set(islice(filter(None, chain.from_iterable(zip_longest(*drawn))), size))
        records = [run.record for run in self._archive.entries(RUNS, ArchivedRun) if run.record.key in sample]
        used = dict.fromkeys(str(record.asked["algorithm"]) for record in records)
        if own := [name for name in used if algorithms[name][0].description.kind != "built-in"]:
            message = f"solving again runs the archive's code, with your rights: {listed(own)}"
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
        for done, record in enumerate(records):
            on_progress(Progress("Solving again", done, len(records), "runs", done / len(records)))
            self._solve(study.records_of([record.key])[0], record, algorithms[str(record.asked["algorithm"])])

    def _runnable(self, name: str) -> list[ArchivedAlgorithm]:
        """Nothing of the archive's is loaded here."""
        found = [algorithm for algorithm in self._archive.manifest.algorithms if algorithm.name == name]
        files = {algorithm.path_of(file) for algorithm in found for file in algorithm.description.files}
        try:
            if not found or not files <= self._archive.manifest.files.keys():
                raise InputError("the archive lacks its code")
            if found[0].description.kind == "built-in":
                version = Located(name, None).algorithm.version if name in BUILT_IN else None
                if version not in [algorithm.version for algorithm in found]:
                    raise InputError(
                        f"this voltsweep has another version of it than {self._archive.manifest.voltsweep}"
                    )
        except InputError as error:
            self.notes.append(f"No run of {name} was solved again: {error}.")
            return []
        return found

    def _located(self, algorithm: ArchivedAlgorithm) -> Located:
        contents = {
            about.sha256: self._archive.content(algorithm.path_of(file), MOST_PROGRAM_BYTES)
            for file, about in algorithm.description.files.items()
        }
        return Located(
            algorithm.name, restore(algorithm.name, algorithm.version, algorithm.description, contents, self._folder)
        )

    def _solve(self, priced: RunRecord, record: RunRecord, versions: list[ArchivedAlgorithm]) -> None:
        stated, total, timed = priced.metrics["total_cost"], None, False
        try:
            instance = self._instance_of(record)
            requests = [request_of(record, instance, self._located(algorithm)) for algorithm in versions]
            request = next((request for request in requests if job_keys_of(request) == record.jobs), requests[0])
            timed = request.budget.is_timed
            plans = [solve_problem(job.shared.problem, job.solver, job.seed, job.budget).plan for job in request.jobs]
        except (Exception, SystemExit) as error:  # whatever the archive's code does
            reason = error if isinstance(error, InputError | ValidationError) else f"{type(error).__name__}: {error}"
            self.differences.append(Difference(record.key, record.name, f"solving it again failed: {reason}"))
        else:
            total, feasible = math.fsum(plan.total for plan in plans), all(plan.feasible for plan in plans)
            if not timed and not (same_figure(stated, total) and feasible == (priced.status == "ok")):
                what = f"solving it again gives {'' if feasible else 'an infeasible '}{total:.12g}, not {stated:.12g}"
                self.differences.append(Difference(record.key, record.name, what))
        self.reruns.append(Rerun(record.key, record.name, stated, total, timed))


def request_of(record: RunRecord, instance: Instance, algorithm: Located) -> RunRequest:
    """What a run was asked, as its columns have it."""

    def columns(prefix: str) -> dict[str, Any]:
        return {name.removeprefix(prefix): value for name, value in record.asked.items() if name.startswith(prefix)}

    budget, city = validate(Budget, columns("budget."), record.name), City(instance.name, instance)
    # A list or a mapping is JSON in its column, and so looks like text. The keys of the run's jobs tell which it was.
    cells = columns("param.")
    requests, refusals = [], []
    for values in islice(product(*map(_readings, cells.values())), _MOST_READINGS):
        try:
            solver = algorithm.solver(dict(zip(cells, values, strict=True)))
            requests.append(RunRequest(city, solver, record.asked["seed"], budget, ""))
        except InputError as error:
            refusals.append(error)
    if not requests:
        raise refusals[0]
    return next((request for request in requests if job_keys_of(request) == record.jobs), requests[0])


def job_keys_of(request: RunRequest) -> list[str]:
    return [job.key for job in request.jobs]


def _readings(cell: Any) -> list[Any]:
    with suppress(ValueError):
        if isinstance(cell, str) and cell.startswith(("[", "{")):
            return [json.loads(cell), cell]
    return [cell]
