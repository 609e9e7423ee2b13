"""Serve the MLflow UI on loopback, and open a study in it."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.process import stop_on_sigterm
from voltsweep.engine.redaction import public_address, redact
from voltsweep.engine.store import Store, StoreError
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.mlflow.database import (
    OTHER_SCHEMA,
    local_uri,
    migration_advice,
    mlflow_environment,
    reserved_for_this_host,
    usable_uri,
)
from voltsweep.mlflow.destination import Blocked
from voltsweep.mlflow.publisher import Publisher, sync_study
from voltsweep.mlflow.views import view_path

HOST, USUAL_PORT = "127.0.0.1", 5000
_START_SECONDS, _WAIT_SECONDS = 180, 0.5
_APP = "voltsweep"


class Viewing(NamedTuple):
    study: str
    link: str
    wait: Callable[[], object] | None  # until the server stops; None where the server is someone else's


@contextmanager
def browse(name: str | None, port: int | None, options: Options) -> Iterator[Viewing]:
    """With no name, the link leads to the study that changed last."""
    store, uri = Store(options.store), options.tracking_uri
    with ExitStack() as stack:
        stack.enter_context(stop_on_sigterm())
        with closing(Ledger(store)) as ledger:
            studies = ledger.studies()
            if not studies:
                raise InputError(f"the store {store.root} has no studies. Run a sweep first, or name another --store.")
            stored = StoredStudy(ledger, name or max(studies.values(), key=lambda study: study.updated_at).name)
            try:
                if uri is None:
                    stack.enter_context(reserved_for_this_host(store))
            except Blocked as error:
                raise VoltsweepError(str(error)) from None
            except OSError as error:
                raise StoreError(store.root, error) from error
            path = view_path(_summary_experiment(stored, options))
            for other in studies if uri is None else ():
                if other != stored.name:
                    _refresh(StoredStudy(ledger, other), options)
        if uri and uri.startswith("http"):
            yield Viewing(stored.name, f"{public_address(uri).rstrip('/')}/{path}", None)
        else:
            options.on_progress(Progress("Starting the MLflow UI"))
            server, process = stack.enter_context(_serve(store, uri, port))
            yield Viewing(stored.name, f"{server}/{path}", process.wait)


def _summary_experiment(stored: StoredStudy, options: Options) -> str:
    """Its id. A study that is running has its own writer, and this waits for that."""
    publisher = Publisher(stored.ledger, stored.name, options)
    while holder := stored.ledger.store.holder(stored.name):
        if experiment := publisher.summary_experiment():
            return experiment
        if publisher.is_passed_over(holder):
            raise InputError(
                f"'{stored.name}' is running, and does not write to MLflow at {publisher.destination}. "
                "Run this again when it has ended, or give the --tracking-uri that it has."
            )
        options.on_progress(Progress(f"Waiting for '{stored.name}' to reach MLflow"))
        time.sleep(_WAIT_SECONDS)
    sync_study(StoredStudy(stored.ledger, stored.name), options, only_if_behind=True)
    if experiment := publisher.summary_experiment():
        return experiment
    raise VoltsweepError(f"MLflow at {publisher.destination} refused the experiment of '{stored.name}'; see engine.log")


def _refresh(stored: StoredStudy, options: Options) -> None:
    """The UI shows the store's other studies too. They are behind after a move, an upgrade or the loss of mlflow.db."""
    if Publisher(stored.ledger, stored.name, options).was_written() and not stored.ledger.store.holder(stored.name):
        try:
            sync_study(stored, options, only_if_behind=True)
        except VoltsweepError as error:
            warnings.warn(f"the UI shows '{stored.name}' as it was: {error}", VoltsweepWarning, stacklevel=1)


@contextmanager
def _serve(store: Store, tracking_uri: str | None, port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Yields the server's address once it answers, and its process. With no port it takes 5000, or a free one."""
    port, database_uri = _free_port(port), usable_uri(tracking_uri) if tracking_uri else local_uri(store)
    settings = {
        "MLFLOW_BACKEND_STORE_URI": database_uri,  # not an argument, where any user could read a password
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # with one worker: 430 MB and 5 s, not 2.6 GB and 26 s
    }
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    if entry_points(group="mlflow.app", name=_APP):  # a checkout that was installed before it had one lacks it
        command += ["--app-name", _APP]
    with tempfile.TemporaryDirectory(prefix="voltsweep-ui-") as folder, open(Path(folder, "log"), "wb") as chatter:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=mlflow_environment() | settings,
            stdin=subprocess.DEVNULL,
            stdout=chatter,
            stderr=chatter,
            process_group=0,
        )
        try:
            if not _comes_up(process, port):
                last_words = Path(folder, "log").read_text(encoding="utf-8", errors="replace")
                if OTHER_SCHEMA in last_words:
                    raise VoltsweepError(f"the MLflow server did not start: {migration_advice(store, tracking_uri)}")
                raise VoltsweepError(f"the MLflow server did not start:\n{redact(last_words, database_uri)[-1500:]}")
            yield f"http://{HOST}:{port}", process
        finally:
            _stop(process)


def _free_port(wanted: int | None) -> int:
    for port in [USUAL_PORT, 0] if wanted is None else [wanted]:
        with socket.socket() as trial, suppress(OSError):
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((HOST, port))
            return int(trial.getsockname()[1])
    raise InputError(f"port {wanted} is in use or not allowed; choose another with --port")


def _comes_up(process: "subprocess.Popen[bytes]", port: int) -> bool:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with closing(HTTPConnection(HOST, port, timeout=5)) as connection, suppress(OSError, HTTPException):
            connection.request("GET", "/health")
            if connection.getresponse().status == 200:
                return True
        time.sleep(0.2)
    return False


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """The server runs in a child of the process that was started, so the whole group is ended."""
    for ending in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, ending)
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=3)
