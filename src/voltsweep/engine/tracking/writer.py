"""The process that feeds MLflow from the ledger. `publisher` starts it and talks to it in lines of JSON.

As a process of its own it takes no time from the driver, and can be ended whatever a server does.
"""

import json
import os
import sys
import threading
import traceback
from pathlib import Path
from typing import TextIO

from voltsweep.engine.archive import Archive
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord, Standings
from voltsweep.engine.store import Store
from voltsweep.engine.tracking.client import open_experiment
from voltsweep.engine.tracking.mirror import Mirror

_POLL_SECONDS, _RETRY_SECONDS = 0.5, 3.0
_LAST_ATTEMPTS = 2


class Writer:
    def __init__(self, store: Store, study: str, tracking_uri: str | None, reports: TextIO) -> None:
        self._store, self._study, self._tracking_uri, self._reports = store, study, tracking_uri, reports
        self._archive = Archive(Ledger(store), study)
        self._records: dict[str, RunRecord] = {}
        self._revision = -1

    def run(self, finishing: threading.Event) -> bool:
        """Follow the ledger until told to finish. Returns whether MLflow then has all of it."""
        attempts = _LAST_ATTEMPTS
        while attempts:
            attempts -= finishing.is_set()
            try:
                self._follow(finishing)
                return True
            except Exception as error:
                traceback.print_exc()
                self._say(error=f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"[:300])
                finishing.wait(_RETRY_SECONDS)
        return False

    def _follow(self, finishing: threading.Event) -> None:
        client, experiment_id = open_experiment(self._store, self._study, self._tracking_uri)
        mirror = Mirror(client, experiment_id, self._archive, alive=lambda: self._say(reading=True))
        self._say(experiment_id=experiment_id)
        unsettled = True
        while not finishing.is_set():
            # Corrections wait for a lull. While runs pour in, the best keeps moving and each would be made in vain.
            arrived = self._read_ledger()
            if arrived or unsettled:
                self._catch_up(mirror, with_corrections=not arrived, stop=finishing)
            unsettled = arrived
            finishing.wait(_POLL_SECONDS)
        self._read_ledger()
        self._catch_up(mirror, with_corrections=True, stop=None)
        report = self._store.report_path(self._study)
        if report.exists() and (host := self._leading_run()):
            mirror.attach_report(host, report)

    def _catch_up(self, mirror: Mirror, with_corrections: bool, stop: threading.Event | None) -> None:
        mirror.save_view(list(self._records.values()))
        done = [record for record in self._records.values() if record.status != "pending"]
        standings = Standings(done)
        due = [record for record in done if not mirror.is_written(record)]
        if with_corrections:
            due += [record for record in done if mirror.is_written(record) and mirror.is_stale(record, standings)]
        for count, record in enumerate(due, start=1):
            if stop and stop.is_set():
                return  # the last round knows the final RPI, and so writes each run once
            mirror.write(record, standings)
            self._say(left=len(due) - count)

    def _read_ledger(self) -> bool:
        ledger = self._archive.ledger
        revision = ledger.studies()[self._study].revision
        changed = ledger.runs(self._study, self._revision)
        self._records |= {record.key: record for record in changed}
        self._revision = revision
        return bool(changed)

    def _leading_run(self) -> RunRecord | None:
        """The last summary, which is a tuning's verdict, or else the cheapest run."""
        done = [record for record in self._archive.records if record.status != "pending"]
        summaries = [record for record in done if record.role == "summary"]
        ranked = sorted(done, key=lambda record: (record.status != "ok", record.metrics.get("total_cost", 0)))
        return next(iter(summaries[-1:] or ranked), None)

    def _say(self, **news: object) -> None:
        print(json.dumps(news), file=self._reports, flush=True)


def _listen(finishing: threading.Event) -> None:
    for _ in sys.stdin:
        finishing.set()
    os._exit(1)  # the driver is gone, and its successor must be the only writer


def main() -> None:
    reports, sys.stdout = sys.stdout, sys.stderr
    order = json.loads(sys.stdin.readline())  # not in the arguments, where any user could read a password
    finishing = threading.Event()
    threading.Thread(target=_listen, args=(finishing,), daemon=True).start()
    writer = Writer(Store(Path(order["store"])), order["study"], order["tracking_uri"], reports)
    caught_up = writer.run(finishing)
    sys.stderr.flush()
    os._exit(0 if caught_up else 1)  # a plain exit would wait for the thread that reads stdin


if __name__ == "__main__":
    main()
