"""The process that feeds MLflow from the ledger. `publisher` starts it and talks to it in lines of JSON.

As a process of its own it takes no time from the driver, and can be ended whatever a server does.
"""

import json
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Collection, Iterable
from contextlib import closing
from pathlib import Path
from typing import TextIO

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.database import create_database, relocate
from voltsweep.mlflow.description import update_front_page
from voltsweep.mlflow.destination import Destination
from voltsweep.mlflow.mirror import Mirror
from voltsweep.mlflow.run_index import MOST_MAPS, RunIndex
from voltsweep.mlflow.tables import TableWriter, has_tested_schema

_POLL_SECONDS, _RETRY_SECONDS, _NEWS_SECONDS = 1.0, 3.0, 0.1
_FRUITLESS_ATTEMPTS = 2
_OUTAGE_SECONDS = 60.0  # a server that took runs a moment ago may only be restarting
_REFUSAL_SECONDS = 300.0  # after which refused runs are offered again
_REVIEW_SECONDS, _REVIEW_SHARE = 5.0, 0.03


class Refused(Exception):
    """Some runs were, and all others have arrived."""


def open_destination(stored: StoredStudy, tracking_uri: str | None) -> Destination:
    store = stored.ledger.store
    if tracking_uri is None:
        create_database(store)
        relocate(store, [stored.name])
        if has_tested_schema(store):
            return TableWriter(store, stored.name)
    from voltsweep.mlflow.client import Client  # MLflow takes seconds to import

    return Client(stored, tracking_uri)


class Writer:
    def __init__(self, stored: StoredStudy, tracking_uri: str | None, reports: TextIO) -> None:
        self._study, self._tracking_uri, self._reports = stored, tracking_uri, reports
        self._index = RunIndex(stored)
        self._writes, self._written_at, self._told_at = 0, -math.inf, -math.inf

    def run(self, finishing: threading.Event) -> bool:
        """Follow the ledger until told to finish. Returns whether MLflow then has all of it."""
        fruitless = 0
        while True:
            is_last, writes = finishing.is_set(), self._writes
            try:
                with closing(open_destination(self._study, self._tracking_uri)) as destination:
                    self._follow(destination, finishing)
                return True
            except Exception as error:
                traceback.print_exc()
                fruitless = fruitless + is_last if self._writes == writes else 0
                refused = isinstance(error, Refused)
                self._say(error=str(error) if refused else _first_line(error))
                may_return = not refused and time.monotonic() - self._written_at < _OUTAGE_SECONDS
                if fruitless >= (1 if refused else _FRUITLESS_ATTEMPTS) and not may_return:
                    return False
                finishing.wait(_RETRY_SECONDS)
                time.sleep(0 if refused else min(fruitless, _RETRY_SECONDS))

    def _follow(self, destination: Destination, finishing: threading.Event) -> None:
        index = self._index
        mirror = Mirror(destination, index, alive=lambda: self._say(reading=True))
        index.refresh()
        if not finishing.is_set():
            update_front_page(destination, index, mirror.report_run())  # the link from `ui` needs its view
        self._say(experiment_id=destination.experiment_id, experiment_name=destination.experiment_name)
        changed, opened_at, reviewed, next_review = list(index.rows), time.monotonic(), -1, 0.0
        while not finishing.is_set():
            # Which runs of a large study are the best, and how large a tuning gets, is known only at the end.
            pictured = index.rows if self._study.entry.kind == "sweep" and index.size <= MOST_MAPS else ()
            due = mirror.due(changed, ())
            self._count(mirror.write(due, pictured, finishing.is_set), due)
            # While runs pour in the best keeps moving, so corrections get only a small share of the time.
            if reviewed != index.revision and (started := time.monotonic()) >= next_review:
                outdated = mirror.outdated()
                self._count(mirror.correct(outdated, finishing.is_set), outdated)
                update_front_page(destination, index, mirror.report_run())
                reviewed = index.revision
                next_review = started + max(_REVIEW_SECONDS, (time.monotonic() - started) / _REVIEW_SHARE)
            if time.monotonic() - opened_at > _REFUSAL_SECONDS:
                self._raise_refusals(mirror)
            finishing.wait(_POLL_SECONDS)
            changed = index.refresh()
        self._finish(destination, mirror)

    def _finish(self, destination: Destination, mirror: Mirror) -> None:
        """Now the final RPI is known, so each run that is left is written once."""
        self._index.refresh()
        pictured = self._index.pictured()
        due = mirror.due(self._index.rows, pictured)
        self._count(mirror.write(due, pictured, stop=lambda: False), due)
        outdated = mirror.outdated()
        self._count(mirror.correct(outdated, stop=lambda: False), outdated)
        report = self._study.ledger.store.report_path(self._study.name)
        if report.exists():
            mirror.attach_report(report)
        update_front_page(destination, self._index, mirror.report_run())
        self._raise_refusals(mirror)

    def _raise_refusals(self, mirror: Mirror) -> None:
        for key, error in mirror.refused.items():
            print(f"run {key} was refused: {_first_line(error)}", file=sys.stderr)
        for key, error in mirror.refused.items():
            others = f" and {len(mirror.refused) - 1:,} more" if len(mirror.refused) > 1 else ""
            raise Refused(f"it has all but the run {key}{others}: {_first_line(error)}") from error

    def _count(self, written: Iterable[str], due: Collection[str]) -> None:
        told = 0
        for count, _ in enumerate(written, start=1):
            self._writes, self._written_at = self._writes + 1, time.monotonic()
            if count == len(due) or self._written_at - self._told_at > _NEWS_SECONDS:
                self._say(written=count - told, left=len(due) - count)
                self._told_at, told = self._written_at, count

    def _say(self, **news: object) -> None:
        print(json.dumps(news), file=self._reports, flush=True)


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"[:300]


def _listen(finishing: threading.Event) -> None:
    for _ in sys.stdin:
        finishing.set()
    os._exit(1)  # the driver is gone, and its successor must be the only writer


def main() -> None:
    reports, sys.stdout = sys.stdout, sys.stderr
    order = json.loads(sys.stdin.readline())  # not in the arguments, where any user could read a password
    finishing = threading.Event()
    threading.Thread(target=_listen, args=(finishing,), daemon=True).start()
    stored = StoredStudy(Ledger(Store(Path(order["store"]))), order["study"])
    caught_up = Writer(stored, order["tracking_uri"], reports).run(finishing)
    sys.stderr.flush()
    os._exit(0 if caught_up else 1)  # a plain exit would wait for the thread that reads stdin


if __name__ == "__main__":
    main()
