"""Serve the MLflow UI on loopback, and open a study in it."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.process import stop_on_sigterm
from voltsweep.engine.redaction import public_address, redact
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepError
from voltsweep.mlflow.database import local_uri, mlflow_environment, relocate
from voltsweep.mlflow.publisher import experiment_id, sync_study
from voltsweep.mlflow.views import runs_table_link

HOST, USUAL_PORT = "127.0.0.1", 5000
_START_SECONDS = 180
_APP = "voltsweep"


@contextmanager
def serve(database_uri: str, port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Yields the server's address once it answers, and its process. With no port it takes 5000, or a free one."""
    port = _free_port(port)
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
                last_words = Path(folder, "log").read_text(encoding="utf-8", errors="replace")[-1500:]
                raise VoltsweepError(f"the MLflow server did not start:\n{redact(last_words, database_uri)}")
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


class Viewing(NamedTuple):
    study: str
    link: str
    wait: Callable[[], object] | None  # until the server stops; None where the server is someone else's


@contextmanager
def browse(name: str | None, port: int | None, options: Options) -> Iterator[Viewing]:
    """With no name, the link leads to the study that changed last."""
    store, uri = Store(options.store), options.tracking_uri
    with closing(Ledger(store)) as ledger:
        studies = ledger.studies()
        if not studies:
            raise InputError(f"the store {store.root} has no studies. Run a sweep first, or name another --store.")
        stored = StoredStudy(ledger, name or max(studies.values(), key=lambda study: study.updated_at).name)
        if uri is None:
            relocate(store, studies)
        if not store.holder(stored.name):
            sync_study(stored, options, only_if_behind=True)
        experiment = experiment_id(ledger, stored.name, uri)
        if experiment is None:
            raise InputError(f"'{stored.name}' is running and has no runs in this MLflow yet; try again in a moment")
    if uri and uri.startswith("http"):
        yield Viewing(stored.name, runs_table_link(public_address(uri), experiment), None)
        return
    with stop_on_sigterm(), serve(uri or local_uri(store), port) as (server, process):
        yield Viewing(stored.name, runs_table_link(server, experiment), process.wait)
