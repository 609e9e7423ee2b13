"""Make the runs of a study's two experiments match the study.

A mirror keeps no state of its own between starts: it lists what MLflow has and writes the difference. A run is whole
only once it has its final status and the tag with its fingerprint, so a write that was cut short is made again.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from voltsweep.engine.store import StoreError
from voltsweep.hashing import digest
from voltsweep.mlflow import entries, limits
from voltsweep.mlflow.changes import (
    MAP_FILE,
    PLAN_FILE,
    TIMETABLE_FILE,
    WITHDRAWN,
    Composer,
    Palette,
    changed_metrics,
    next_timestamp,
    revise_tags,
    unedited_tags,
)
from voltsweep.mlflow.database import artifact_location, folder_at
from voltsweep.mlflow.destination import (
    COLOUR_TAG,
    CURVES_TAG,
    MAP_TAG,
    MOVING_METRICS,
    NAME_TAG,
    NO_ARTIFACTS_TAG,
    NOTE_TAG,
    POSITION_TAG,
    REPORT_TAG,
    ROLE_TAG,
    RUN_TAG,
    SCOPE_TAG,
    STATE_TAG,
    UNFINISHED,
    Change,
    Destination,
    MetricPoint,
    MlflowRun,
)
from voltsweep.mlflow.experiments import ExperimentIds
from voltsweep.mlflow.run_index import RunIndex
from voltsweep.mlflow.summary import POINTS, StudySummary, SummaryRun
from voltsweep.mlflow.views import filtered_path

_RUNS_PER_READ = 100
_SIGN_OF_LIFE_EVERY = 500
_REPORT_FILE, _LOST = "report.html", "lost"


@dataclass(slots=True)
class _KnownRun:
    """The little that is remembered of a run in MLflow."""

    run_id: str = ""
    status: str = UNFINISHED
    fingerprint: str = ""
    moving: tuple[float | None, ...] = (None,) * len(MOVING_METRICS)
    timestamp: int = 0  # of the newest of those
    has_map: bool = False
    lacks_files: bool = False
    report: str | None = None  # the digest of the one that it has

    def take_in(self, tags: Mapping[str, str], metrics: Iterable[MetricPoint]) -> None:
        self.fingerprint = tags.get(STATE_TAG, self.fingerprint).partition("-")[0]
        self.has_map |= MAP_TAG in tags
        self.report = tags.get(REPORT_TAG, self.report)
        if moved := {point.name: point for point in metrics if point.name in MOVING_METRICS}:
            known = zip(MOVING_METRICS, self.moving, strict=True)
            self.moving = tuple(moved[name].value if name in moved else value for name, value in known)
            self.timestamp = max(self.timestamp, *(point.timestamp for point in moved.values()))


class Mirror:
    """The experiment with a run for each run of the ledger."""

    def __init__(
        self, destination: Destination, experiment_id: str, index: RunIndex, alive: Callable[[], None]
    ) -> None:
        self._destination, self._experiment_id = destination, experiment_id
        self._index, self._composer = index, Composer(index)
        self._own_artifacts = artifact_location(index.stored.ledger.store, index.stored.name)
        self._known: dict[str, _KnownRun] = {}
        self._deleted: set[str] = set()  # by a user, in the UI; they stay deleted
        self.refused: dict[str, Exception] = {}  # whether MLflow has part of these is known only by listing it again
        self.palette = self._composer.palette
        twins = []
        for count, run in enumerate(destination.listing(experiment_id), start=1):
            twins += self._adopt(run)
            self.palette.learn(run.tags)
            if count % _SIGN_OF_LIFE_EVERY == 0:
                alive()
        for run_id in twins:
            destination.delete(run_id)
        self._deleted -= self._known.keys()
        self.report_run = next((run.run_id for run in self._known.values() if run.report not in (None, _LOST)), None)

    def due(self, keys: Iterable[str], pictured: Collection[str]) -> list[str]:
        """Those that MLflow lacks or has in an older state, in the order in which they ended."""
        rows = self._index.rows
        due = [key for key in keys if self._is_open(key) and self._is_behind(key, key in pictured)]
        return sorted(due, key=lambda key: rows[key].finished_at)

    def outdated(self) -> list[str]:
        """Those whose RPI has moved since it was written."""
        return [key for key in self._known if key in self._index.rows and self._is_open(key) and self._moved(key)]

    def write(self, keys: Sequence[str], pictured: Collection[str], stop: Callable[[], bool]) -> Iterator[str]:
        """Yields each key once MLflow has its run."""
        return self._apply(self._changes(keys, pictured), stop)

    def correct(self, keys: Sequence[str], stop: Callable[[], bool]) -> Iterator[str]:
        return self._apply(map(self._correction, keys), stop)

    def attach_report(self, report: Path) -> None:
        """MLflow keeps files only on runs, so it goes to a tuning's verdict or else the cheapest run, and no other."""
        rows = [(key, row) for key, row in self._index.finished() if key in self._known and self._is_open(key)]
        ranks = [(row.stage != "verdict", not row.competes, row.costs, key) for key, row in rows]
        holder, self.report_run = min(ranks)[-1] if ranks and report.exists() else None, None
        if holder:
            run, content = self._known[holder], report.read_bytes()
            if run.report != (mark := digest(content.decode(errors="replace"))):
                self._in_two_steps(
                    Change(holder, run.run_id, files={_REPORT_FILE: content}),
                    Change(holder, run.run_id, tags={REPORT_TAG: mark}),
                )
            self.report_run = run.run_id if self._known[holder].report == mark else None
        for key, run in list(self._known.items()):
            if run.report and key != holder and (holder or run.report == _LOST) and self._is_open(key):
                self._in_two_steps(
                    Change(key, run.run_id, dropped_files=[_REPORT_FILE]),
                    Change(key, run.run_id, dropped_tags=[REPORT_TAG]),
                )

    def _in_two_steps(self, of_files: Change, of_tags: Change) -> None:
        """The tag says what the files are, so it changes only if they did."""
        for change in (of_files, of_tags):
            if self._is_open(change.key) and not self._destination.artifact_fault:
                list(self._apply([change], stop=lambda: False))

    def _adopt(self, run: MlflowRun) -> list[str]:
        """Returns the ids of twins: a request that timed out here can still succeed on the server."""
        key = run.tags.get(RUN_TAG)
        if key is None or not run.active:
            if key and run.status != UNFINISHED:
                self._deleted.add(key)
            return []
        earlier = self._known.get(key)
        if earlier and (run.status == UNFINISHED or earlier.status != UNFINISHED):
            return [run.run_id]
        self._known[key] = known = _KnownRun(run.run_id, run.status, lacks_files=NO_ARTIFACTS_TAG in run.tags)
        known.take_in(run.tags, run.metrics.values())
        if run.location.startswith(self._own_artifacts):
            self._look_for_files(run, known)
        return [earlier.run_id] if earlier else []

    def _look_for_files(self, run: MlflowRun, known: _KnownRun) -> None:
        """They are in the study's folder, which may have been deleted."""
        try:
            files = set(os.listdir(folder_at(run.location)))
        except OSError:
            files = set()
        has_plan = run.status == "FINISHED" and run.tags.get(ROLE_TAG) == "solve"
        known.lacks_files |= not files.issuperset([PLAN_FILE] * has_plan + [MAP_FILE, TIMETABLE_FILE] * known.has_map)
        if (_REPORT_FILE in files) != bool(known.report):
            known.report = _LOST

    def _is_open(self, key: str) -> bool:
        return key not in self._deleted and key not in self.refused

    def _is_behind(self, key: str, pictured: bool) -> bool:
        row, known = self._index.rows[key], self._known.get(key)
        if row.status == "pending":  # it may have failed earlier, and been dropped before it was tried again
            return known is not None and not row.current and known.fingerprint != WITHDRAWN
        if known is None or known.status != entries.final_status(row.status) or known.fingerprint != row.fingerprint:
            return True
        return (known.lacks_files or (pictured and not known.has_map)) and not self._destination.artifact_fault

    def _changes(self, keys: Sequence[str], pictured: Collection[str]) -> Iterator[Change]:
        for start in range(0, len(keys), _RUNS_PER_READ):
            page = keys[start : start + _RUNS_PER_READ]
            records, known = self._composer.load(page), [key for key in page if key in self._known]
            found = dict(zip(known, self._destination.read([self._known[key].run_id for key in known]), strict=True))
            for key in page:
                record, had = records[key], found.get(key)
                if isinstance(had, Exception):
                    self.refused[key] = had
                elif had and not had.active:
                    self._deleted.add(key)
                elif record.status != self._index.rows[key].status:
                    continue  # the ledger has moved on, and the next round brings it
                elif had and record.status == "pending":
                    yield self._composer.withdrawal(record, had)
                else:
                    try:
                        with_map = key in pictured and not self._destination.artifact_fault
                        yield self._composer.change(record, had, with_map, bool(had) and self._known[key].lacks_files)
                    except StoreError:
                        raise
                    except Exception as error:  # a damaged record
                        self.refused[key] = error

    def _moved(self, key: str) -> dict[str, float]:
        now, written = self._index.relative_metrics(key), zip(MOVING_METRICS, self._known[key].moving, strict=True)
        return {name: now[name] for name, value in written if now.get(name, value) != value}

    def _correction(self, key: str) -> Change:
        known = self._known[key]
        timestamp = next_timestamp(known.timestamp)
        return Change(key, known.run_id, metrics=[MetricPoint(*moved, timestamp) for moved in self._moved(key).items()])

    def _apply(self, changes: Iterable[Change], stop: Callable[[], bool]) -> Iterator[str]:
        expected: dict[str, _KnownRun] = {}

        def noted() -> Iterator[Change]:
            for change in changes:
                if stop():
                    return
                expected[change.key] = known = replace(self._known[change.key]) if change.run_id else _KnownRun()
                known.status = change.ending[0] if change.ending else known.status
                known.lacks_files &= STATE_TAG not in change.tags
                known.take_in(change.tags, change.metrics)
                yield change

        for key, outcome in self._destination.write(self._experiment_id, noted()):
            known = expected.pop(key)
            if isinstance(outcome, Exception):
                self.refused[key] = outcome
            else:
                known.run_id, self._known[key] = outcome, known
                yield key


class SummaryMirror:
    """The summary experiment.

    MLflow cannot take back a metric or a param. A run that would need that is withdrawn and deleted, and its successor
    gets the name, the notes and the tags that users gave it.
    """

    def __init__(self, destination: Destination, ids: ExperimentIds, palette: Palette, now: int) -> None:
        self._destination, self._ids, self._palette, self._now = destination, ids, palette, now
        self._point_palette = Palette()
        self.refused: dict[str, Exception] = {}

    def write(self, summary: StudySummary) -> Iterator[str]:
        """Yields the key of each run that it has written."""
        listed: dict[str, list[MlflowRun]] = {}
        for run in self._destination.listing(self._ids.summary):
            if RUN_TAG in run.tags:
                self._palette.learn(run.tags)
                listed.setdefault(run.tags[RUN_TAG], []).append(run)
        stale = {}
        for position, row in enumerate(summary.runs, start=1):
            runs = listed.pop(row.key, [])
            mark = digest([row.name, row.params, row.metrics, row.tags, row.its_runs, position, self._ids.runs])[:12]
            mark += digest(row.curves)[:12] if summary.is_final else ""
            if not self._is_settled(runs, mark):
                stale[row.key] = (row, position, mark, runs)
        ids = [run.run_id for runs in (*listed.values(), *(entry[3] for entry in stale.values())) for run in runs]
        found = {run.run_id: run for run in self._destination.read(ids) if not isinstance(run, Exception)}
        outgoing = [found[run.run_id] for runs in listed.values() for run in runs if run.active and summary.is_final]
        changes = []
        for row, position, mark, runs in stale.values():
            whole = sorted((found[run.run_id] for run in runs), key=_preference)
            kept = whole[-1] if whole and self._can_become(whole[-1], row, summary.is_final) else None
            outgoing += [run for run in whole if run.active and run is not kept]
            changes.append(self._change(row, position, mark, kept, whole[-1].tags if whole else {}))
        self._withdraw(outgoing)
        for key, outcome in self._destination.write(self._ids.summary, changes):
            if isinstance(outcome, Exception):
                self.refused[key] = outcome
            else:
                yield key

    def _is_settled(self, runs: Sequence[MlflowRun], mark: str) -> bool:
        """It is as it should be, or a user has deleted it."""
        active = [run for run in runs if run.active]
        if not active:
            return any(run.status != UNFINISHED and not _is_withdrawn(run) for run in runs)
        return len(active) == 1 and active[0].status != UNFINISHED and active[0].tags[STATE_TAG].startswith(mark)

    def _can_become(self, run: MlflowRun, row: SummaryRun, is_final: bool) -> bool:
        if not run.active or _is_withdrawn(run) or not run.params.items() <= _params(row).items():
            return False
        curves = {name for name, point in run.metrics.items() if point.step}
        if run.metrics.keys() - curves - row.metrics.keys():
            return False
        return not (is_final and curves) or run.tags.get(CURVES_TAG) == digest(row.curves)

    def _change(
        self, row: SummaryRun, position: int, mark: str, kept: MlflowRun | None, had: Mapping[str, str]
    ) -> Change:
        change, ours = Change(row.key, kept.run_id if kept else None, self._now), unedited_tags(had)
        tags = row.tags | {
            NAME_TAG: limits.shortened(row.name, limits.LONGEST_RUN_NAME),
            RUN_TAG: row.key,
            SCOPE_TAG: row.scope,
            POSITION_TAG: f"{position:07}",
        }
        if row.its_runs:
            tags[NOTE_TAG] = f"[Its runs]({filtered_path(self._ids.runs, row.its_runs)})"
        revise_tags(change, limits.as_text(tags, limits.LONGEST_TAG), had, ours, mark)
        if COLOUR_TAG not in had:
            change.tags[COLOUR_TAG] = (self._point_palette if row.scope == POINTS else self._palette).colour(tags)
        if not kept:
            lasting = {name: value for name, value in had.items() if name not in (*change.dropped_tags, CURVES_TAG)}
            change.tags, change.dropped_tags = lasting | change.tags, []
        change.params = {name: value for name, value in _params(row).items() if not kept or name not in kept.params}
        change.metrics = changed_metrics(row.metrics, kept, self._now)
        if not kept or kept.status == UNFINISHED:
            change.ending = ("FINISHED", self._now)
        if row.curves and (change.ending or had.get(CURVES_TAG) != digest(row.curves)):
            change.tags[CURVES_TAG] = digest(row.curves)
            change.metrics += [
                MetricPoint(name, value, self._now, step) for name, curve in row.curves.items() for step, value in curve
            ]
        return change

    def _withdraw(self, runs: Sequence[MlflowRun]) -> None:
        """The mark tells them from the runs that users delete."""
        marks = [{STATE_TAG: f"{WITHDRAWN}-{run.tags[STATE_TAG].partition('-')[2]}"} for run in runs]
        changes = [Change(run.run_id, run.run_id, tags=tags) for run, tags in zip(runs, marks, strict=True)]
        for run_id, outcome in list(self._destination.write(self._ids.summary, changes)):
            if isinstance(outcome, Exception):
                raise outcome
            self._destination.delete(run_id)


def _params(row: SummaryRun) -> dict[str, str]:
    return limits.as_text({name: to for name, to in row.params.items() if to not in (None, "")}, limits.LONGEST_PARAM)


def _is_withdrawn(run: MlflowRun) -> bool:
    return run.tags[STATE_TAG].startswith(WITHDRAWN)


def _preference(run: MlflowRun) -> tuple[bool, bool, int]:
    """The last in this order is the one that users have seen."""
    written = max((point.timestamp for point in run.metrics.values()), default=0)
    return run.active and not _is_withdrawn(run), run.status != UNFINISHED, written
