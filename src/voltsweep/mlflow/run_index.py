"""A study's runs in outline. It follows the ledger, and keeps only what is needed to tell what MLflow lacks."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.entries import fingerprint
from voltsweep.results.rpi import percent_above

MOST_MAPS = 500
_CHOSEN = ("param.", "budget.")
_VARIED = ("vary.", "variant")


class IndexedRun(NamedTuple):
    fingerprint: str
    status: str
    current: bool
    role: str
    city: str
    setting: str
    case: str
    stage: str
    finished_at: float
    costs: tuple[float, float]  # in all, and of the first echelon
    seconds: float

    @property
    def competes(self) -> bool:
        return self.current and self.role == "solve" and self.status == "ok"


class RunIndex:
    def __init__(self, stored: StoredStudy) -> None:
        self.stored = stored
        self._store = str(stored.ledger.store.root.resolve())
        self._forget()

    def _forget(self) -> None:
        self.revision = -1
        self.rows: dict[str, IndexedRun] = {}
        self.summaries: dict[str, RunRecord] = {}
        self.size = 0  # the runs that the study asks for, without summaries
        self.swept: dict[str, None] = {}  # the params that take several values
        self.has_references = False
        self.longest_name = 0
        self._best: dict[str, tuple[float, float]] = {}
        self._first_values: dict[tuple[str, str], Any] = {}

    def refresh(self) -> list[str]:
        """The keys of the runs that may have changed since the last call."""
        ledger, study = self.stored.ledger, self.stored.name
        revision, changed = ledger.studies()[study].revision, []
        for record in ledger.stream(study, self.revision) if revision != self.revision else ():
            earlier, row = self.rows.get(record.key), self._row(record)
            withdrawn = earlier and earlier.competes and (not row.competes or row.costs != earlier.costs)
            if withdrawn or (earlier and earlier.current and not row.current):
                self._forget()  # it may have been the best, or the last with its value of a param
                return self.refresh()
            self._add(record, row, is_counted=bool(earlier and earlier.current))
            changed.append(record.key)
        self.revision = revision
        return changed

    def rpi(self, row: IndexedRun) -> tuple[float | None, float | None]:
        """In all, and of the first echelon."""
        if not row.competes:
            return (None, None)
        best = self._best[row.city]
        return (percent_above(row.costs[0], best[0]), percent_above(row.costs[1], best[1]))

    def finished(self) -> Iterator[tuple[str, IndexedRun]]:
        return ((key, row) for key, row in self.rows.items() if row.current and row.status != "pending")

    def pictured(self) -> set[str]:
        """The runs that get a map and a timetable: all in a small study, and else the best on each city."""
        solved = [(key, row) for key, row in self.finished() if row.role == "solve" and row.status != "failed"]
        if self.size <= MOST_MAPS:
            return {key for key, _ in solved}
        best: dict[str, tuple[bool, float, str]] = {}
        for key, row in solved:
            rank = (row.status != "ok", row.costs[0], key)
            best[row.city] = min(rank, best.get(row.city, rank))
        return {key for _, _, key in list(best.values())[:MOST_MAPS]}

    def _row(self, record: RunRecord) -> IndexedRun:
        metrics = record.metrics
        words = (record.role, record.city, record.setting, record.case, record.tags.get("stage", ""))
        role, city, setting, case, stage = map(sys.intern, words)  # many runs share each of these
        return IndexedRun(
            "" if record.status == "pending" else fingerprint(record, self._store),
            sys.intern(record.status),
            record.current,
            *(role, city, setting, case, stage),
            record.finished_at or 0,
            (metrics.get("total_cost", 0), metrics.get("cost_first_echelon", 0)),
            metrics.get("seconds", 0),
        )

    def _add(self, record: RunRecord, row: IndexedRun, is_counted: bool) -> None:
        self.rows[record.key] = row
        if row.competes:
            best = self._best.get(row.city, row.costs)
            self._best[row.city] = (min(best[0], row.costs[0]), min(best[1], row.costs[1]))
        if row.current and row.role == "summary":
            self.summaries[record.key] = record
        if row.current and not is_counted:
            self.size += row.role == "solve"
            self.has_references |= record.reference is not None
            self.longest_name = max(self.longest_name, len(record.name) if row.role == "solve" else 0)
            self._note_values(record)

    def _note_values(self, record: RunRecord) -> None:
        for name, value in record.asked.items():
            if name not in self.swept and value is not None and name.startswith(_CHOSEN + _VARIED):
                # Two algorithms may give one parameter different defaults, which is no axis.
                among = str(record.asked.get("algorithm")) if name.startswith("param.") else ""
                if self._first_values.setdefault((among, name), value) != value:
                    self.swept[name] = None
