"""Make the runs of an MLflow experiment match a study.

It keeps no state of its own between starts: it lists what MLflow has and writes the difference. A run is whole only
once it has its final status and the tag with its record's fingerprint, so a write that was cut short is made again.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from voltsweep.engine.store import StoreError
from voltsweep.hashing import digest
from voltsweep.mlflow import entries
from voltsweep.mlflow.changes import Composer, next_timestamp
from voltsweep.mlflow.destination import (
    CURRENT_TAG,
    MAP_TAG,
    MOVING_METRICS,
    REPORT_TAG,
    RUN_TAG,
    STATE_TAG,
    UNFINISHED,
    Change,
    Destination,
    MetricPoint,
    Stored,
)
from voltsweep.mlflow.run_index import RunIndex

_RUNS_PER_READ = 100
_SIGN_OF_LIFE_EVERY = 500
_WITHDRAWN = "withdrawn"


@dataclass(slots=True)
class Held:
    """The little that is remembered of a run in MLflow."""

    run_id: str = ""
    status: str = UNFINISHED
    fingerprint: str = ""
    rpi: tuple[float | None, ...] = (None, None)
    timestamp: int = 0  # of its newest RPI
    has_map: bool = False
    report: str | None = None

    def take_in(self, tags: dict[str, str], metrics: Iterable[MetricPoint]) -> None:
        self.fingerprint = tags.get(STATE_TAG, self.fingerprint).partition("-")[0]
        self.has_map |= MAP_TAG in tags
        self.report = tags.get(REPORT_TAG, self.report)
        if moved := {point.name: point for point in metrics if point.name in MOVING_METRICS}:
            known = zip(MOVING_METRICS, self.rpi, strict=True)
            self.rpi = tuple(moved[name].value if name in moved else value for name, value in known)
            self.timestamp = max(self.timestamp, *(point.timestamp for point in moved.values()))


class Mirror:
    def __init__(self, destination: Destination, index: RunIndex, alive: Callable[[], None]) -> None:
        self._destination, self._index, self._composer = destination, index, Composer(index)
        self._held: dict[str, Held] = {}
        self._deleted: set[str] = set()  # by a user, in the UI; they stay deleted
        self.refused: dict[str, Exception] = {}  # whether MLflow has part of these is known only by listing it again
        self._report_key = ""
        twins = []
        for count, run in enumerate(destination.listing(), start=1):
            twins += self._adopt(run)
            self._composer.palette.learn(run.tags)
            if count % _SIGN_OF_LIFE_EVERY == 0:
                alive()
        for run_id in twins:
            destination.delete(run_id)
        self._deleted -= self._held.keys()

    def due(self, keys: Iterable[str], pictured: Collection[str]) -> list[str]:
        """Those that MLflow lacks or has in an older state, in the order in which they ended."""
        rows = self._index.rows
        due = [key for key in keys if self._is_open(key) and self._is_behind(key, key in pictured)]
        return sorted(due, key=lambda key: rows[key].finished_at)

    def outdated(self) -> list[str]:
        """Those whose RPI has moved since it was written."""
        rows, rpi = self._index.rows, self._index.rpi
        return [
            key
            for key, held in self._held.items()
            if key in rows
            and rows[key].competes
            and (now := rpi(rows[key])) != held.rpi
            and any(value not in (None, written) for value, written in zip(now, held.rpi, strict=True))
            and self._is_open(key)
        ]

    def write(self, keys: Sequence[str], pictured: Collection[str], stop: Callable[[], bool]) -> Iterator[str]:
        """Yields each key once MLflow has its run."""
        return self._apply(self._changes(keys, pictured), stop)

    def correct(self, keys: Sequence[str], stop: Callable[[], bool]) -> Iterator[str]:
        return self._apply(map(self._correction, keys), stop)

    def attach_report(self, report: Path) -> None:
        """MLflow keeps files only on runs, so it goes to a tuning's verdict, or else to the cheapest run."""
        rows = [(key, row) for key, row in self._index.finished() if key in self._held and self._is_open(key)]
        ranks = [(row.stage != "verdict", not row.competes, row.costs, key) for key, row in rows]
        if ranks:
            key, content = min(ranks)[-1], report.read_bytes()
            if self._held[key].report != (mark := digest(content.decode(errors="replace"))):
                change = Change(key, self._held[key].run_id, tags={REPORT_TAG: mark}, files={report.name: content})
                list(self._apply([change], stop=lambda: False))
            self._report_key = key

    def report_run(self) -> str | None:
        held = self._held.get(self._report_key)
        return held.run_id if held and held.report else None

    def _adopt(self, run: Stored) -> list[str]:
        """Returns the ids of twins: a request that timed out here can still succeed on the server."""
        key = run.tags.get(RUN_TAG)
        if key is None or not run.active:
            if key and run.status != UNFINISHED:
                self._deleted.add(key)
            return []
        earlier = self._held.get(key)
        if earlier and (run.status == UNFINISHED or earlier.status != UNFINISHED):
            return [run.run_id]
        self._held[key] = held = Held(run.run_id, run.status)
        held.take_in(dict(run.tags), run.metrics.values())
        self._report_key = key if held.report else self._report_key
        return [earlier.run_id] if earlier else []

    def _is_open(self, key: str) -> bool:
        return key not in self._deleted and key not in self.refused

    def _is_behind(self, key: str, pictured: bool) -> bool:
        row, held = self._index.rows[key], self._held.get(key)
        if row.status == "pending":  # it may have failed earlier, and been dropped before it was tried again
            return held is not None and not row.current and held.fingerprint != _WITHDRAWN
        if held is None or (pictured and not held.has_map):
            return True
        return held.status != entries.final_status(row.status) or held.fingerprint != row.fingerprint

    def _changes(self, keys: Sequence[str], pictured: Collection[str]) -> Iterator[Change]:
        for start in range(0, len(keys), _RUNS_PER_READ):
            page = keys[start : start + _RUNS_PER_READ]
            records, held = self._composer.load(page), [key for key in page if key in self._held]
            stored = dict(zip(held, self._destination.read([self._held[key].run_id for key in held]), strict=True))
            for key in page:
                record, had = records[key], stored.get(key)
                if isinstance(had, Exception):
                    self.refused[key] = had
                elif had and not had.active:
                    self._deleted.add(key)
                elif record.status != self._index.rows[key].status:
                    continue  # the ledger has moved on, and the next round brings it
                elif had and record.status == "pending":
                    yield Change(key, had.run_id, tags={CURRENT_TAG: "false", STATE_TAG: _WITHDRAWN})
                else:
                    try:
                        yield self._composer.change(record, had, key in pictured)
                    except StoreError:
                        raise
                    except Exception as error:  # a damaged record
                        self.refused[key] = error

    def _correction(self, key: str) -> Change:
        held = self._held[key]
        figures = zip(MOVING_METRICS, self._index.rpi(self._index.rows[key]), held.rpi, strict=True)
        timestamp = next_timestamp(held.timestamp)
        moved = [
            MetricPoint(name, now, timestamp) for name, now, written in figures if now is not None and now != written
        ]
        return Change(key, held.run_id, metrics=moved)

    def _apply(self, changes: Iterable[Change], stop: Callable[[], bool]) -> Iterator[str]:
        expected: dict[str, Held] = {}

        def noted() -> Iterator[Change]:
            for change in changes:
                if stop():
                    return
                expected[change.key] = held = replace(self._held[change.key]) if change.run_id else Held()
                held.status = change.ending[0] if change.ending else held.status
                held.take_in(change.tags, change.metrics)
                yield change

        for key, outcome in self._destination.write(noted()):
            held = expected.pop(key)
            if isinstance(outcome, Exception):
                self.refused[key] = outcome
            else:
                held.run_id, self._held[key] = outcome, held
                yield key
