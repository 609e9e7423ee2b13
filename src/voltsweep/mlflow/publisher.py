"""The driver's hold on the process that writes to MLflow, during a study and for `sync`."""

import json
import logging
import os
import shlex
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing, suppress
from typing import IO

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.redaction import public_address, redact
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.mlflow.database import RUNS_AT_ONCE, experiment_ids, fold_in_log, mlflow_environment, relocate
from voltsweep.mlflow.entries import LAYOUT

log = logging.getLogger(__name__)

_SCHEMES = ("http", "https", "sqlite", "postgresql", "mysql", "mssql", "databricks")
_NICENESS = 10  # a search with a budget of seconds must not lose its core to bookkeeping
_CLIENT_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "15", "MLFLOW_HTTP_POOL_MAXSIZE": str(RUNS_AT_ONCE + 1)}
_CLIENT_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # its retries could make a run twice; the writer looks before it retries
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",  # printing a run's link takes one more request
}
_MOST_FRUITLESS_RESTARTS = 5  # in a row: the system may be killing it for its memory
_SLOW_SECONDS, _SLOW_WRITES = 20.0, 10  # a server that takes fewer runs in this time is left to `sync`


def experiment_id(ledger: Ledger, study: str, tracking_uri: str | None) -> str | None:
    if tracking_uri is None:
        return experiment_ids(ledger.store).get(study)
    return ledger.copied_state(study, _experiment_note(public_address(tracking_uri)))


def _experiment_note(destination: str) -> str:
    return f"experiment at {destination}"


class Publisher:
    def __init__(self, ledger: Ledger, study: str, options: Options) -> None:
        self._ledger, self._study, self._options = ledger, study, options
        uri = options.tracking_uri
        if uri and uri.partition(":")[0].partition("+")[0] not in _SCHEMES:
            raise InputError(
                f"the tracking URI '{public_address(uri)}' is not an MLflow server or database. "
                "Give one such as http://HOST:5000, or unset it to use the store's own."
            )
        self.destination = public_address(uri) if uri else "mlflow.db"
        self._process: subprocess.Popen[str] | None = None
        self._readers: list[threading.Thread] = []
        self._error: str | None = None
        self._warned = False
        self._writes = self._left = self._pages = self._restarts = 0
        self._told_to_finish = False
        self._experiment_id: str | None = None
        self._experiment_name = study
        self._noted_experiment_id: str | None = None

    def start(self) -> None:
        if self._process or not self._options.mlflow:
            return
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "voltsweep.mlflow.writer"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=_CLIENT_DEFAULTS | mlflow_environment() | _CLIENT_SETTINGS,
            process_group=0,  # Ctrl-C reaches only the driver, which ends it
        )
        store = str(self._ledger.store.root.resolve())
        self._tell({"store": store, "study": self._study, "tracking_uri": self._options.tracking_uri})
        self._readers = [
            threading.Thread(target=read, args=(stream,), daemon=True)
            for read, stream in ((self._read_news, process.stdout), (self._read_chatter, process.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def _is_writing(self) -> bool:
        """A writer that was killed is started again, and takes up from what MLflow has."""
        status = self._process.poll() if self._process else 0
        if status is not None and status < 0 and self._restarts < _MOST_FRUITLESS_RESTARTS:
            log.warning("the MLflow writer was ended by signal %d, and is started again", -status)
            self.close()
            self._restarts += 1
            self.start()
            if self._told_to_finish:
                self._tell("finish")
            return True
        return status is None

    def yield_to_solvers(self) -> None:
        if self._process:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, max(_NICENESS, os.nice(0)))

    def _note_experiment(self) -> None:
        if self._experiment_id not in (None, self._noted_experiment_id):
            self._noted_experiment_id = self._experiment_id
            self._ledger.mark_copied(self._study, _experiment_note(self.destination), self._experiment_id or "")
            if self._experiment_name != self._study:
                warnings.warn(
                    f"MLflow at {self.destination} has a study '{self._study}' from another store, so these runs go "
                    f"to the experiment '{self._experiment_name}'. To add to that study, run this one in its store.",
                    VoltsweepWarning,
                    stacklevel=1,
                )

    def relay_warning(self) -> None:
        self._is_writing()
        self._note_experiment()
        if self._error and not self._warned:
            self._warned = True
            store = shlex.quote(str(self._ledger.store.root))
            warnings.warn(
                f"MLflow at {self.destination} is not taking runs ({self._error}). The ledger has them all. If MLflow "
                f"does not catch up by the end, run `voltsweep sync {shlex.quote(self._study)} --store {store}`.",
                VoltsweepWarning,
                stacklevel=1,
            )

    def finish(self) -> None:
        """Let MLflow catch up, unless it is known to be up to date already, is down, or is very slow."""
        if self._options.mlflow and (self._process or not self.is_up_to_date()) and self.catch_up(patient=False):
            self.relay_warning()

    def catch_up(self, patient: bool) -> str | None:
        """Returns why MLflow is still behind, or None if it is not."""
        self.start()
        state, self._told_to_finish = self._state(), True
        self._tell("finish")
        status = self._await_exit(patient or not self._options.tracking_uri)
        self._note_experiment()
        if status == 0:
            if not self._options.tracking_uri:
                fold_in_log(self._ledger.store)
            self._ledger.mark_copied(self._study, self.destination, state)
            return None
        self._error = self._error or "its writer stopped; see engine.log"
        return self._error

    def is_up_to_date(self) -> bool:
        if not self._options.tracking_uri:
            relocate(self._ledger.store, [self._study])
            if self._study not in experiment_ids(self._ledger.store):
                return False
        return self._ledger.copied_state(self._study, self.destination) == self._state()

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            for reader in self._readers:
                reader.join(timeout=1)
            with suppress(OSError):
                self._process.__exit__(None, None, None)
            self._process = None

    def _state(self) -> str:
        """Descriptions name the store, so its place is part of it."""
        store, revision = self._ledger.store, self._ledger.studies()[self._study].revision
        report = store.report_path(self._study)
        return digest([LAYOUT, str(store.root.resolve()), revision, report.exists() and report.stat().st_mtime_ns])

    def _await_exit(self, patient: bool) -> int | None:
        first_write = self._writes
        checked_at, steps_then = time.monotonic(), self._steps()
        while self._is_writing():
            done = self._writes - first_write
            total = done + self._left
            self._options.on_progress(Progress("Writing to MLflow", done, total, "runs", done / max(1, total)))
            if self._experiment_id is None:  # until then the requests' own time limit ends a hopeless wait
                checked_at = time.monotonic()
            if time.monotonic() - checked_at > _SLOW_SECONDS:
                if not patient and self._steps() - steps_then < _SLOW_WRITES:
                    self._error = self._error or "it answers too slowly"
                    return None
                checked_at, steps_then = time.monotonic(), self._steps()
            time.sleep(0.05)
        for reader in self._readers:
            reader.join(timeout=1)
        return self._process.returncode if self._process else None

    def _steps(self) -> int:
        return self._writes + _SLOW_WRITES * self._pages

    def _tell(self, message: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # a writer that has died is reported by its exit status
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def _read_news(self, stream: IO[str]) -> None:
        for line in stream:
            news = json.loads(line) if line.startswith("{") and line.endswith("\n") else {}
            if "left" in news:
                self._writes, self._left, self._restarts = self._writes + news["written"], news["left"], 0
            if "error" in news:
                self._error = redact(news["error"], self._options.tracking_uri)
            self._pages += "reading" in news
            self._experiment_name = news.get("experiment_name", self._experiment_name)
            self._experiment_id = news.get("experiment_id", self._experiment_id)

    def _read_chatter(self, stream: IO[str]) -> None:
        for line in stream:
            log.info("%s", redact(line.rstrip(), self._options.tracking_uri))


def sync_study(stored: StoredStudy, options: Options, only_if_behind: bool = False) -> str:
    """Returns where the runs went. Unless told otherwise it asks MLflow itself, which may have been emptied."""
    store = stored.ledger.store
    with (
        stop_on_sigterm(),
        store.claim(stored.name),
        log_to(store.log_path(stored.name)),
        closing(Publisher(stored.ledger, stored.name, options)) as publisher,
    ):
        if not (only_if_behind and publisher.is_up_to_date()) and (reason := publisher.catch_up(patient=True)):
            raise VoltsweepError(
                f"MLflow at {publisher.destination} did not take all runs ({reason}). Nothing is lost: "
                f"run this again once it is up. The details are in {store.log_path(stored.name)}."
            )
        return publisher.destination
