"""The process that feeds MLflow from the ledger. `publisher` starts it and talks to it in lines of JSON.

As a process of its own it takes no time from the driver, and can be ended whatever a server does.
"""

import json
import math
import os
import pickle
import sys
import threading
import time
import traceback
from base64 import b64decode
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.database import OTHER_SCHEMA, Replaced, local_database, local_uri, migration_advice
from voltsweep.mlflow.description import update_front_pages
from voltsweep.mlflow.destination import Blocked, Destination
from voltsweep.mlflow.experiments import ExperimentIds, Experiments
from voltsweep.mlflow.mirror import Mirror, SummaryMirror
from voltsweep.mlflow.run_index import MOST_MAPS, RunIndex
from voltsweep.mlflow.summary import StudySummary, summary_of
from voltsweep.mlflow.tables import TableWriter, has_tested_schema

_POLL_SECONDS, _RETRY_SECONDS, _NEWS_SECONDS = 1.0, 3.0, 0.1
_FRUITLESS_ATTEMPTS, _MOST_REPLACEMENTS = 2, 5
_OUTAGE_SECONDS = 60.0  # a server that took runs a moment ago may only be restarting
_REFUSAL_SECONDS = 300.0  # after which refused runs are offered again
_REVIEW_SECONDS, _REVIEW_SHARE = 5.0, 0.03
_FIRST_SUMMARY_SECONDS = 10.0  # a shorter study is summed up only by its driver, which has its results at hand


class WriterTask(NamedTuple):
    """What the writer is to do for a study."""

    tracking_uri: str | None = None
    noted_id: str | None = None  # of its experiment, when it was last written
    former_name: str | None = None  # it has just been renamed, and gets no experiments if it has none
    delete: bool = False
    check: bool = False  # whether mlflow.db is damaged


class Refused(Exception):
    """Some runs were, and all others have arrived."""


class Writer:
    def __init__(self, stored: StoredStudy, order: WriterTask, reports: TextIO) -> None:
        self._study, self._order, self._reports = stored, order, reports
        self._index = RunIndex(stored)
        self._writes, self._written_at, self._told_at = 0, -math.inf, -math.inf

    def run(self, finishing: threading.Event, final_summary: Callable[[], StudySummary | None]) -> bool:
        """Follow the ledger until told to finish. Returns whether MLflow then has all of it."""
        fruitless = replacements = 0
        while True:
            is_last, writes = finishing.is_set(), self._writes
            try:
                with self._connected() as (destination, require_same_file):
                    self._carry_out(destination, require_same_file, finishing, final_summary)
                return True
            except Exception as error:
                if isinstance(error, Replaced) and (replacements := replacements + 1) <= _MOST_REPLACEMENTS:
                    continue
                is_blocked, is_refused = isinstance(error, Blocked), isinstance(error, Refused)
                if not is_blocked:
                    traceback.print_exc()
                self._say(error=str(error) if is_blocked or is_refused else _first_line(error), blocked=is_blocked)
                fruitless = fruitless + is_last if self._writes == writes else 0
                may_return = time.monotonic() - self._written_at < _OUTAGE_SECONDS
                if fruitless and (is_blocked or is_refused or (fruitless >= _FRUITLESS_ATTEMPTS and not may_return)):
                    return False
                finishing.wait(_RETRY_SECONDS)
                time.sleep(0 if is_refused else min(fruitless, _RETRY_SECONDS))

    @contextmanager
    def _connected(self) -> Iterator[tuple[Destination, Callable[[], None]]]:
        store, uri = self._study.ledger.store, self._order.tracking_uri
        with ExitStack() as stack:
            watch = local_database(store, lambda text: self._say(warning=text), self._order.check)
            require_same_file = (lambda: None) if uri else stack.enter_context(watch)
            yield stack.enter_context(closing(open_destination(store, uri))), require_same_file

    def _carry_out(
        self,
        destination: Destination,
        require_same_file: Callable[[], None],
        finishing: threading.Event,
        final_summary: Callable[[], StudySummary | None],
    ) -> None:
        order, experiments = self._order, Experiments(destination, self._study, self._order.tracking_uri)
        if order.delete:
            experiments.delete(order.noted_id)
        elif order.former_name is None or experiments.exist(order.noted_id, order.former_name):
            ids = experiments.open(order.noted_id, order.former_name)
            if experiments.set_apart:
                self._say(set_apart=experiments.set_apart)
            mirror = Mirror(destination, ids.runs, self._index, alive=lambda: self._say(reading=True))
            self._index.refresh()
            if not finishing.is_set():
                self._sum_up(destination, ids, mirror, None)  # the link from `ui` needs its view
            self._say(experiments=ids)
            for _ in self._follow(destination, ids, mirror, finishing):
                require_same_file()
            self._finish(destination, ids, mirror, final_summary)

    def _follow(
        self, destination: Destination, ids: ExperimentIds, mirror: Mirror, finishing: threading.Event
    ) -> Iterator[None]:
        """Yields after each round."""
        index = self._index
        changed, opened_at, reviewed, next_review = list(index.rows), time.monotonic(), -1, 0.0
        while not finishing.is_set():
            # Which runs of a large study are the best, and how large a tuning gets, is known only at the end.
            pictured = index.rows if self._study.entry.kind == "sweep" and index.size <= MOST_MAPS else ()
            due = mirror.due(changed, ())
            self._count(mirror.write(due, pictured, finishing.is_set), due)
            # While runs pour in the best keeps moving, so corrections get only a small share of the time.
            if reviewed != index.revision and (started := time.monotonic()) >= next_review:
                outdated, summary = mirror.outdated(), None
                self._count(mirror.correct(outdated, finishing.is_set), outdated)
                if started - opened_at > _FIRST_SUMMARY_SECONDS and any(index.finished()) and not finishing.is_set():
                    summary = summary_of(StoredStudy(self._study.ledger, self._study.name), is_final=False)
                    reviewed = index.revision
                self._sum_up(destination, ids, mirror, summary)
                next_review = started + max(_REVIEW_SECONDS, (time.monotonic() - started) / _REVIEW_SHARE)
            self._tell_of_artifacts(destination)
            if time.monotonic() - opened_at > _REFUSAL_SECONDS:
                self._raise_refusals(mirror)
            finishing.wait(_POLL_SECONDS)
            yield
            changed = index.refresh()

    def _finish(
        self,
        destination: Destination,
        ids: ExperimentIds,
        mirror: Mirror,
        final_summary: Callable[[], StudySummary | None],
    ) -> None:
        """Now the final RPI is known, so each run that is left is written once. Meanwhile the driver sums up."""
        self._index.refresh()
        pictured = self._index.pictured()
        due = mirror.due(self._index.rows, pictured)
        self._count(mirror.write(due, pictured, stop=lambda: False), due)
        summary = final_summary()
        self._index.final_figures = summary.final_figures if summary else {}
        outdated = mirror.outdated()
        self._count(mirror.correct(outdated, stop=lambda: False), outdated)
        mirror.attach_report(self._study.ledger.store.report_path(self._study.name))
        self._sum_up(destination, ids, mirror, summary)
        self._tell_of_artifacts(destination)
        self._raise_refusals(mirror)

    def _sum_up(
        self, destination: Destination, ids: ExperimentIds, mirror: Mirror, summary: StudySummary | None
    ) -> None:
        if summary:
            changed_at = self._study.ledger.studies()[self._study.name].updated_at
            summaries = SummaryMirror(destination, ids, mirror.palette, round(1000 * changed_at))
            self._count(summaries.write(summary), summary.runs)
            mirror.refused |= summaries.refused
        has_our_script = not str(self._order.tracking_uri).startswith(("http", "databricks"))
        update_front_pages(destination, ids, self._index, summary, mirror.report_run, has_our_script)

    def _tell_of_artifacts(self, destination: Destination) -> None:
        if destination.artifact_fault:
            self._say(artifact_fault=destination.artifact_fault)

    def _raise_refusals(self, mirror: Mirror) -> None:
        for key, error in mirror.refused.items():
            print(f"run {key} was refused: {_first_line(error)}", file=sys.stderr)
        for key, error in mirror.refused.items():
            others = f" and {len(mirror.refused) - 1:,} more" if len(mirror.refused) > 1 else ""
            raise Refused(f"it has all but the run {key}{others}: {_first_line(error)}") from error

    def _count(self, written: Iterable[str], due: Collection[object]) -> None:
        told = 0
        for count, _ in enumerate(written, start=1):
            self._writes, self._written_at = self._writes + 1, time.monotonic()
            if count == len(due) or self._written_at - self._told_at > _NEWS_SECONDS:
                self._say(written=count - told, left=len(due) - count)
                self._told_at, told = self._written_at, count

    def _say(self, **news: object) -> None:
        print(json.dumps(news), file=self._reports, flush=True)


def open_destination(store: Store, tracking_uri: str | None) -> Destination:
    if tracking_uri is None and has_tested_schema(store):
        return TableWriter(store)
    try:
        from voltsweep.mlflow.client import Client  # MLflow takes seconds to import

        return Client(tracking_uri or local_uri(store))
    except ImportError as error:
        raise Blocked(f"it needs a package that is not installed: {error}") from error
    except Exception as error:
        if OTHER_SCHEMA in str(error):
            raise Blocked(migration_advice(store, tracking_uri)) from error
        raise


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"[:300]


def _listen(finishing: threading.Event, summary: "Future[StudySummary | None]") -> None:
    try:
        for line in sys.stdin:
            finishing.set()
            if packed := json.loads(line).get("summary"):
                summary.set_result(pickle.loads(b64decode(packed)))
    finally:
        os._exit(1)  # the driver is gone, and its successor must be the only writer


def main() -> None:
    reports, sys.stdout = sys.stdout, sys.stderr
    told = json.loads(sys.stdin.readline())  # not in the arguments, where any user could read a password
    finishing = threading.Event()
    summary: Future[StudySummary | None] = Future()
    threading.Thread(target=_listen, args=(finishing, summary), daemon=True).start()
    stored = StoredStudy(Ledger(Store(Path(told.pop("store")))), told.pop("study"))
    caught_up = Writer(stored, WriterTask(**told), reports).run(finishing, summary.result)
    sys.stderr.flush()
    os._exit(0 if caught_up else 1)  # a plain exit would wait for the thread that reads stdin


if __name__ == "__main__":
    main()
