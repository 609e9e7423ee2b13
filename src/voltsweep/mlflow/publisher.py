"""The driver's hold on the process that writes to MLflow: while a study runs, for `sync`, and to rename or delete."""

import json
import logging
import os
import pickle
import shlex
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from base64 import b64encode
from contextlib import closing, suppress
from typing import IO, Any

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.redaction import public_address, redact
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import VoltsweepError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.mlflow.database import (
    RUNS_AT_ONCE,
    artifact_folder,
    mlflow_environment,
    reserved_for_this_host,
    usable_uri,
)
from voltsweep.mlflow.destination import Blocked
from voltsweep.mlflow.entries import LAYOUT
from voltsweep.mlflow.experiments import STUDY_TAG, SUMMARY_TAG
from voltsweep.mlflow.summary import summary_of
from voltsweep.mlflow.tables import TableWriter
from voltsweep.mlflow.views import OUR_VIEW_TAGS

log = logging.getLogger(__name__)

_NICENESS = 10  # a search with a budget of seconds must not lose its core to bookkeeping
_CLIENT_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "15", "MLFLOW_HTTP_POOL_MAXSIZE": str(RUNS_AT_ONCE + 1)}
_CLIENT_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # its retries could make a run twice; the writer looks before it retries
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",  # printing a run's link takes one more request
}
_LOCAL_SETTINGS = {"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}  # a pool would hold on to a file that is deleted
_MOST_FRUITLESS_RESTARTS = 5  # in a row: the system may be killing it for its memory
_SLOW_SECONDS, _SLOW_WRITES = 20.0, 10  # a server that takes fewer runs in this time is left to `sync`
_EXPERIMENT_NOTES, _WRITER_NOTE = ("experiment at {}", "summary at {}"), "MLflow of the running process"


def sync_study(stored: StoredStudy, options: Options, only_if_behind: bool = False) -> str:
    """Returns where the runs went. Unless told otherwise it asks MLflow itself, which may have been emptied."""
    store = stored.ledger.store
    with (
        stop_on_sigterm(),
        store.claim(stored.name),
        log_to(store.log_path(stored.name)),
        closing(Publisher(stored.ledger, stored.name, options, check=not only_if_behind)) as publisher,
    ):
        if not (only_if_behind and publisher.is_up_to_date()):
            publisher.insist(stored, "did not take all runs")
        return publisher.destination


def rename_experiments(stored: StoredStudy, former_name: str, options: Options) -> None:
    """For a study that the ledger and the folder already have under its new name. The caller has claimed it."""
    _change_experiments(stored, options, f"still has the name '{former_name}'", former_name=former_name)


def delete_experiments(stored: StoredStudy, options: Options) -> None:
    """For a study that is still in the ledger. The caller has claimed it. Its name is free in MLflow afterwards."""
    _change_experiments(stored, options, f"still has '{stored.name}'", delete=True)


def _change_experiments(stored: StoredStudy, options: Options, otherwise: str, **order: object) -> None:
    store = stored.ledger.store
    if options.mlflow and (options.tracking_uri or store.mlflow_path.exists()):
        with (
            log_to(store.log_path(stored.name)),
            closing(Publisher(stored.ledger, stored.name, options, **order)) as it,
        ):
            it.insist(stored, otherwise)


class Publisher:
    """Nothing here waits for MLflow until the study is done."""

    def __init__(self, ledger: Ledger, study: str, options: Options, **order: object) -> None:
        """`order` has further fields of the writer's `WriterTask`."""
        self._ledger, self._study, self._options, self._order = ledger, study, options, order
        self._uri = usable_uri(options.tracking_uri) if options.tracking_uri and options.mlflow else None
        self.destination = public_address(options.tracking_uri) if options.tracking_uri else "mlflow.db"
        self._process: subprocess.Popen[str] | None = None
        self._readers: list[threading.Thread] = []
        self._news: dict[str, Any] = {}  # the latest of each kind, from the writer
        self._noted: dict[str, str] = {}
        self._warned_of: set[str] = set()
        self._last_orders: list[object] = []  # which a writer that is started again needs too
        self._writes = self._pages = self._restarts = 0

    def start(self) -> None:
        self._note(_WRITER_NOTE, self.destination if self._options.mlflow else "", with_holder=True)
        if self._process or not self._options.mlflow:
            return
        settings = _CLIENT_SETTINGS if self._uri else _CLIENT_SETTINGS | _LOCAL_SETTINGS
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "voltsweep.mlflow.writer"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=_CLIENT_DEFAULTS | mlflow_environment() | settings,
            process_group=0,  # Ctrl-C reaches only the driver, which ends it
        )
        study = {"store": str(self._ledger.store.root.resolve()), "study": self._study}
        noted_id = self._ledger.copied_state(self._study, _EXPERIMENT_NOTES[0].format(self.destination))
        self._tell(study | {"tracking_uri": self._uri, "noted_id": noted_id} | self._order)
        self._readers = [
            threading.Thread(target=read, args=(stream,), daemon=True)
            for read, stream in ((self._read_news, process.stdout), (self._read_chatter, process.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def yield_to_solvers(self) -> None:
        if self._process:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, max(_NICENESS, os.nice(0)))

    def relay_warning(self) -> None:
        self._is_writing()
        self._take_news()
        if error := self._news.get("error"):
            self._warn(
                "error",
                f"MLflow at {self.destination} is not taking runs ({error}). The ledger has them all. If MLflow "
                f"does not catch up by the end, run {self._sync_command()}.",
            )

    def finish(self, stored: StoredStudy) -> None:
        """Let MLflow catch up, unless it is known to be up to date already, is down, or is very slow."""
        is_behind = self._options.mlflow and (self._process or not self.is_up_to_date())
        if is_behind and not self._catch_up(stored, patient=False):
            self.relay_warning()

    def insist(self, stored: StoredStudy, otherwise: str) -> None:
        """Wait for MLflow however slow it is, and raise if it is still behind."""
        if not self._catch_up(stored, patient=True):
            error, log_path = self._news["error"], self._ledger.store.log_path(self._study)
            raise VoltsweepError(
                f"MLflow at {self.destination} {otherwise}: {error}. Nothing is lost: then run this again."
                if self._news.get("blocked")
                else f"MLflow at {self.destination} {otherwise} ({error}). Nothing is lost: run this again once it "
                f"is up. The details are in {log_path}."
            )

    def is_up_to_date(self) -> bool:
        is_there = self._uri or self.summary_experiment()
        return bool(is_there) and self._ledger.copied_state(self._study, self.destination) == self._state()

    def summary_experiment(self) -> str | None:
        """Its id, once both of the study's experiments can be opened."""
        if self._uri:
            return self._ledger.copied_state(self._study, _EXPERIMENT_NOTES[1].format(self.destination))
        store, study_id = self._ledger.store, self._ledger.origin(self._study).id
        with (
            suppress(Blocked, OSError, sqlite3.Error),
            reserved_for_this_host(store),
            closing(TableWriter(store)) as tables,
        ):
            runs, summary = (tables.experiment_tagged(tag, study_id) for tag in (STUDY_TAG, SUMMARY_TAG))
            if runs and summary and runs.active and summary.active and OUR_VIEW_TAGS in summary.tags:
                return summary.id
        return None  # the writer finds out what is wrong

    def was_written(self) -> bool:
        notes = (self.destination, _EXPERIMENT_NOTES[0].format(self.destination))
        return any(self._ledger.copied_state(self._study, note) for note in notes)

    def is_passed_over(self, holder: str) -> bool:
        """Whether the process that runs the study is known to write to another MLflow, or to none."""
        noted_holder, _, destination = (self._ledger.copied_state(self._study, _WRITER_NOTE) or "").partition("\n")
        return noted_holder == holder and destination != self.destination

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            for reader in self._readers:
                reader.join(timeout=1)
            with suppress(OSError):
                self._process.__exit__(None, None, None)
            self._process = None

    def _catch_up(self, stored: StoredStudy, patient: bool) -> bool:
        """The writer goes on with the runs while the study is summed up here, where the report has left its results."""
        self.start()
        self._tell_at_last({"finish": True})
        is_whole = not self._order.get("delete") and self._send_summary(stored)
        status = self._await_exit(patient or not self._uri)
        self._take_news()
        if status != 0:
            self._news.setdefault("error", "its writer stopped; see engine.log")
        elif is_whole and "experiments" in self._news and "artifact_fault" not in self._news:
            self._ledger.mark_copied(self._study, self.destination, self._state())
        return status == 0

    def _send_summary(self, stored: StoredStudy) -> bool:
        self._show_progress(self._writes)
        try:
            summary = summary_of(stored, is_final=True)
        except Exception as error:  # the runs matter more
            log.exception("the study cannot be summed up")
            self._warn("summary", f"MLflow gets the runs of '{self._study}', but no summary: {error}")
            summary = None
        self._tell_at_last({"summary": b64encode(pickle.dumps(summary)).decode()})
        return summary is not None

    def _is_writing(self) -> bool:
        """A writer that was killed is started again, and takes up from what MLflow has."""
        status = self._process.poll() if self._process else 0
        if status is not None and status < 0 and self._restarts < _MOST_FRUITLESS_RESTARTS:
            log.warning("the MLflow writer was ended by signal %d, and is started again", -status)
            self.close()
            self._restarts += 1
            self.start()
            for message in self._last_orders:
                self._tell(message)
            return True
        return status is None

    def _take_news(self) -> None:
        where, news = f"MLflow at {self.destination}", self._news
        for note, experiment_id in zip(_EXPERIMENT_NOTES, news.get("experiments", ()), strict=False):
            self._note(note.format(self.destination), experiment_id)
        if "set_apart" in news:
            self._warn(
                "set_apart",
                f"{where} has an experiment '{self._study}' of another study, so these runs go to the experiment "
                f"'{news['set_apart']}'. To add to that study, run this one in its store.",
            )
        if "artifact_fault" in news:
            self._warn(
                "artifact_fault",
                f"{where} gets parameters and metrics, but no plans, maps or report: its artifacts cannot be stored "
                f"({news['artifact_fault']}). Once that is mended, {self._sync_command()} adds them.",
            )
        if "warning" in news:
            self._warn("warning", news["warning"])

    def _note(self, name: str, text: str, with_holder: bool = False) -> None:
        """In the ledger, where `ui` reads it."""
        if self._noted.get(name) != text:
            self._noted[name] = text
            holder = f"{self._ledger.store.holder(self._study)}\n" if with_holder else ""
            self._ledger.mark_copied(self._study, name, holder + text)

    def _warn(self, topic: str, text: str) -> None:
        if topic not in self._warned_of:
            self._warned_of.add(topic)
            warnings.warn(text, VoltsweepWarning, stacklevel=1)

    def _sync_command(self) -> str:
        """It has no tracking URI, which may hold a password."""
        command = shlex.join(["voltsweep", "sync", self._study, "--store", str(self._ledger.store.root)])
        return f"`{command}`"

    def _state(self) -> str:
        """Descriptions name the store and the study, so these are part of it. So are files that may be deleted."""
        store, revision = self._ledger.store, self._ledger.studies()[self._study].revision
        report, artifacts = store.report_path(self._study), artifact_folder(store, self._study)
        files = [report.exists() and report.stat().st_mtime_ns, artifacts.is_dir() and len(os.listdir(artifacts))]
        return digest([LAYOUT, str(store.root.resolve()), self._study, revision, files])

    def _await_exit(self, patient: bool) -> int | None:
        first_write = self._writes
        checked_at, steps_then = time.monotonic(), self._steps()
        while self._is_writing():
            self._show_progress(first_write)
            if "experiments" not in self._news:  # until then the requests' own time limit ends a hopeless wait
                checked_at = time.monotonic()
            if time.monotonic() - checked_at > _SLOW_SECONDS:
                if not patient and self._steps() - steps_then < _SLOW_WRITES:
                    self._news.setdefault("error", "it answers too slowly")
                    return None
                checked_at, steps_then = time.monotonic(), self._steps()
            time.sleep(0.05)
        for reader in self._readers:
            reader.join(timeout=1)
        return self._process.returncode if self._process else None

    def _show_progress(self, first_write: int) -> None:
        done = self._writes - first_write
        total = done + self._news.get("left", 0)
        self._options.on_progress(Progress("Writing to MLflow", done, total, "runs", done / max(1, total)))

    def _steps(self) -> int:
        return self._writes + _SLOW_WRITES * self._pages

    def _tell_at_last(self, message: object) -> None:
        self._last_orders.append(message)
        self._tell(message)

    def _tell(self, message: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # a writer that has died is reported by its exit status
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def _read_news(self, stream: IO[str]) -> None:
        for line in stream:
            news = json.loads(line) if line.startswith("{") and line.endswith("\n") else {}
            if "written" in news:
                self._writes, self._restarts = self._writes + news["written"], 0
            self._pages += "reading" in news
            secret = {kind: redact(news[kind], self._uri) for kind in ("error", "artifact_fault") if kind in news}
            self._news.update(news | secret)

    def _read_chatter(self, stream: IO[str]) -> None:
        for line in stream:
            log.info("%s", redact(line.rstrip(), self._uri))
