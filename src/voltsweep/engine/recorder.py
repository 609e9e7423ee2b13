"""A session's writes to the ledger. They are gathered into few transactions, and can be read back at once."""

import json
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from voltsweep.engine.jobs import Ending, JobResult
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City

COMMIT_SECONDS = 1.0  # between commits, and so the most that a killed driver loses of each worker's finished jobs
PAGE = 2_000  # runs that are handled at a time, where a study may have more than fit in memory
_Item = TypeVar("_Item")


def pages(items: Sequence[_Item], size: int = PAGE) -> Iterator[list[_Item]]:
    for start in range(0, len(items), size):
        yield [items[index] for index in range(start, min(start + size, len(items)))]


class Recorder:
    def __init__(self, ledger: Ledger, study: str) -> None:
        self._ledger, self._study = ledger, study
        self._positions: dict[str, int] = {}  # of the runs that this session has asked for
        self._cities: set[str] = set()
        self._runs: dict[str, tuple[int, RunRecord]] = {}
        self._jobs: dict[str, JobResult] = {}
        self._outputs: dict[str, bytes] = {}
        self._due = 0.0

    def placed(self, keys: Collection[str]) -> dict[str, tuple[int, RunRecord]]:
        unsaved = {key: self._runs[key] for key in keys if key in self._runs}
        return self._ledger.placed_runs(self._study, (key for key in keys if key not in unsaved)) | unsaved

    def finished_jobs(self, keys: Collection[str]) -> set[str]:
        return self._ledger.finished_jobs(keys) | {key for key in keys if key in self._jobs}

    def summaries(self, keys: Collection[str]) -> dict[str, dict[str, Any]]:
        unsaved = {key: json.loads(self._jobs[key].summary) for key in keys if key in self._jobs}
        return self._ledger.summaries(key for key in keys if key not in unsaved) | unsaved

    def keep_cities(self, cities: Iterable[City]) -> None:
        new = {city.key: city for city in cities if city.key not in self._cities}
        known = self._ledger.known_cities(new)
        self._ledger.save_cities({key: city.instance.to_dict() for key, city in new.items() if key not in known})
        self._cities.update(new)

    def keep_job(self, key: str, ending: Ending) -> None:
        if isinstance(ending.outcome, JobResult):
            self._jobs[key] = ending.outcome
        self._outputs[key] = ending.output

    def keep_run(self, record: RunRecord, earlier: tuple[int, RunRecord] | None = None) -> None:
        """Runs take their positions in the order in which they are first kept. One as it was is not written again."""
        placed = (self._positions.setdefault(record.key, len(self._positions)), record)
        if placed != earlier:
            self._runs[record.key] = placed

    def retire_others(self, keep: Collection[str]) -> None:
        others = [key for key in self._ledger.run_keys(self._study) if key not in self._positions and key not in keep]
        for page in pages(others):
            for key, (position, record) in self.placed(page).items():
                if record.current:
                    self._runs[key] = (position, replace(record, current=False))
            self.flush_if_due()

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._runs or self._outputs:
            self._ledger.save(self._study, list(self._runs.values()), self._jobs, self._outputs)
            self._runs, self._jobs, self._outputs = {}, {}, {}
            self._due = time.monotonic() + COMMIT_SECONDS
