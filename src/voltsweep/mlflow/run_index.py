"""A study's runs in outline. It follows the ledger, and keeps only what is needed to tell what MLflow lacks."""

import sys
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.entries import fingerprint
from voltsweep.results.rpi import Standings, competes

MOST_MAPS = 500


class IndexedRun(NamedTuple):
    fingerprint: str
    status: str
    role: str
    city: str
    stage: str
    current: bool
    competes: bool
    finished_at: float
    costs: tuple[float, float]  # in all, and of the first echelon
    reference: float | None


class RunIndex:
    def __init__(self, stored: StoredStudy) -> None:
        self.stored = stored
        self._place = str(stored.ledger.store.root.resolve() / stored.name)
        self.final_figures: Mapping[str, Mapping[str, float]] = {}
        """By run: what only the whole study tells of it."""
        self._forget()

    def _forget(self) -> None:
        self.revision = -1
        self.rows: dict[str, IndexedRun] = {}
        self.size = 0  # the solves that the study asks for
        self.has_references = False
        self.longest_name = 0
        self._standings = Standings()

    def refresh(self) -> list[str]:
        """The keys of the runs that may have changed since the last call."""
        ledger, study = self.stored.ledger, self.stored.name
        revision, changed = ledger.studies()[study].revision, []
        for record in ledger.stream(study, self.revision) if revision != self.revision else ():
            earlier, row = self.rows.get(record.key), self._row(record)
            withdrawn = earlier and earlier.competes and (not row.competes or row.costs != earlier.costs)
            if withdrawn or (earlier and earlier.current and not row.current):
                self._forget()  # it may have been the best
                return self.refresh()
            self.rows[record.key] = row
            self._standings.add(record)
            if row.current and row.role == "solve" and not (earlier and earlier.current):
                self.size += 1
                self.has_references |= record.reference is not None
                self.longest_name = max(self.longest_name, len(record.name))
            changed.append(record.key)
        self.revision = revision
        return changed

    def relative_metrics(self, key: str) -> dict[str, float]:
        row = self.rows[key]
        figures = self._standings.figures(row.city, *row.costs, row.reference) if row.competes else {}
        return figures | dict(self.final_figures[key]) if key in self.final_figures else figures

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
        words = (record.status, record.role, record.city, record.tags.get("stage", ""))
        status, role, city, stage = map(sys.intern, words)  # many runs share each of these
        return IndexedRun(
            "" if status == "pending" else fingerprint(record, self._place),
            *(status, role, city, stage),
            record.current,
            competes(record),
            record.finished_at or 0,
            (record.metrics.get("total_cost", 0), record.metrics.get("cost_first_echelon", 0)),
            record.reference,
        )
