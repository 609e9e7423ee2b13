"""`doctor`'s checks of MLflow: a trial run with a metric and an artifact is written, and read back.

That happens in a process of its own, which can be ended whatever a server does, and which runs while Ray is checked.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from secrets import token_hex
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from voltsweep.engine.database import is_damage
from voltsweep.engine.diagnosis import Check, read_through, scratch_folder
from voltsweep.engine.redaction import public_address, redact
from voltsweep.engine.store import Store, StoreError
from voltsweep.errors import InputError
from voltsweep.mlflow.database import (
    OTHER_SCHEMA,
    connect,
    create_database,
    folder_at,
    local_uri,
    migration_advice,
    mlflow_environment,
    reserved_for_this_host,
    schema_revision,
    usable_uri,
)
from voltsweep.mlflow.destination import Blocked

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import RunInfo

PATIENCE_SECONDS = 60.0
_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "10", "PGCONNECT_TIMEOUT": "10"}
_MEANWHILE = "Until then a study still solves, and `voltsweep sync` fills MLflow later."
_CONTENT = "written by voltsweep doctor"


@contextmanager
def checking_mlflow(store: Store, tracking_uri: str | None) -> Iterator[Callable[[], list[Check]]]:
    """Starts the checks. It yields a function that waits for them."""
    try:
        uri = usable_uri(tracking_uri) if tracking_uri else None
    except InputError as error:
        finding, _, remedy = str(error).replace(": pip", ". Run: pip").partition(". ")
        yield lambda: [Check("mlflow", "failed", finding, remedy)]
        return
    with ExitStack() as stack:
        try:
            scratch = stack.enter_context(scratch_folder(store))
        except OSError:  # the store's own check says why
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="voltsweep-")))
        process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context((scratch / "log").open("w+")),
                env=_DEFAULTS | mlflow_environment() | _SETTINGS,
                text=True,
            )
        )
        stack.callback(process.kill)
        assert process.stdin
        # Not in the arguments, where any user could read a password.
        print(json.dumps([str(store.root), uri, str(scratch)]), file=process.stdin, flush=True)
        deadline = time.monotonic() + PATIENCE_SECONDS
        yield lambda: _collect(process, deadline, scratch / "log", uri)


def _collect(process: "subprocess.Popen[str]", deadline: float, log: Path, uri: str | None) -> list[Check]:
    try:
        output = process.communicate(timeout=max(1.0, deadline - time.monotonic()))[0]
        last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
        ending = f"its check ended with status {process.returncode}: {last_words}"
        remedy = "Install voltsweep again, in a new environment."
    except subprocess.TimeoutExpired:
        process.kill()
        output, ending = process.communicate()[0], f"it gave no answer in {PATIENCE_SECONDS:g} s"
        cause = (
            "it is up, and that no firewall is in the way" if uri else "this machine and its disk are not overloaded"
        )
        remedy = f"Check that {cause}. {_MEANWHILE}"
    found = [json.loads(line) for line in output.splitlines()]
    if process.returncode:
        found.append(
            ["artifacts" if any(status == "ok" for _, status, *_ in found) else "mlflow", "failed", ending, remedy]
        )
    return [Check(subject, status, *(redact(text, uri) for text in texts)) for subject, status, *texts in found]


def _checks(store: Store, uri: str | None, scratch: Path) -> Iterator[Check]:
    if uri is None and os.path.exists(store.mlflow_path) and not store.is_read_only:
        yield from _check_own_database(store)
    where = public_address(uri) if uri else "a trial database on the store's disk"
    with ExitStack() as cleanup:
        try:
            client, run = _write_trial_run(uri, scratch, cleanup)
        except Exception as error:
            yield Check("mlflow", "failed", f"{where} takes no run: {_reason(error)}", _remedy(error, store, uri))
            return
        yield Check("mlflow", "ok", f"{where} takes a run, and gives it back")
        yield _check_artifacts(client, run, scratch, is_server=_is_server(uri))


def _check_own_database(store: Store) -> Iterator[Check]:
    """It gets no trial run, which MLflow could only mark as deleted."""
    from mlflow import MlflowClient

    path = store.mlflow_path
    try:
        with reserved_for_this_host(store):
            read_through(path)
            with closing(connect(store)) as connection:
                is_empty = schema_revision(connection) is None
            if not is_empty:
                MlflowClient(local_uri(store)).search_experiments(max_results=1)
    except Blocked as error:
        finding, _, remedy = str(error).partition(". ")
        yield Check("mlflow", "warning", finding, f"{remedy}. {_MEANWHILE}")
    except Exception as error:
        if is_damage(error):
            remedy = "Run `voltsweep sync NAME` for any study. It sets the file aside and fills a new one."
            yield Check("mlflow", "warning", f"{path} is damaged ({error})", remedy)
        elif OTHER_SCHEMA in str(error):
            finding, _, remedy = migration_advice(store, None).partition(". ")
            yield Check("mlflow", "failed", finding, f"{remedy}.")
        else:
            yield Check.failure("mlflow", StoreError(store.root, error))


def _write_trial_run(uri: str | None, scratch: Path, cleanup: ExitStack) -> tuple["MlflowClient", "RunInfo"]:
    """In a new experiment, since only that shows where a study's artifacts would go. It is deleted afterwards."""
    from mlflow import MlflowClient

    if uri is None:
        create_database(Store(scratch))
    client = MlflowClient(uri or local_uri(Store(scratch)))
    location = None if _is_server(uri) else (scratch / "artifacts").as_uri()
    experiment = client.create_experiment(f"voltsweep doctor {token_hex(6)}", location)
    cleanup.callback(_if_possible, lambda: client.delete_experiment(experiment))
    run = client.create_run(experiment).info
    client.log_metric(run.run_id, "total", 12.0, synchronous=True)
    client.set_terminated(run.run_id)
    if client.get_run(run.run_id).data.metrics != {"total": 12.0}:
        raise ValueError("the metric of the trial run did not come back")
    return client, run


def _check_artifacts(client: "MlflowClient", run: "RunInfo", scratch: Path, is_server: bool) -> Check:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    root = public_address(run.artifact_uri).rsplit("/", 3)[0]  # without the experiment, the run and `artifacts`
    serve_them = "Start the server with --artifacts-destination and no --default-artifact-root."
    if is_server and folder_at(root):
        # A trial file would make that folder on this machine, and prove nothing about the server's.
        finding = f"the server has each client write them to its own {root}, so the UI shows them only on a shared disk"
        return Check("artifacts", "warning", finding, serve_them)
    try:
        (scratch / "trial.txt").write_text(_CONTENT)
        artifacts: Any = get_artifact_repository(run.artifact_uri, client.tracking_uri)
        artifacts.log_artifact(str(scratch / "trial.txt"))
        (scratch / "back").mkdir()
        content = Path(artifacts.download_artifacts("trial.txt", str(scratch / "back"))).read_text()
        _if_possible(artifacts.delete_artifacts)
        if content != _CONTENT:
            raise ValueError("the trial file came back changed")
    except Exception as error:
        if isinstance(error, ImportError):
            remedy = f"Install what MLflow needs for that place (boto3 for s3://). Or: {serve_them}"
        elif root.startswith(("mlflow-artifacts", "http")):
            remedy = "Check that the server's --artifacts-destination has room, and that it may write there."
        else:
            remedy = "Check this machine's credentials for that place, and that it may write there."
        finding = f"{root} takes no file, so runs would lack their plans and maps: {_reason(error)}"
        return Check("artifacts", "failed", finding, remedy)
    return Check("artifacts", "ok", f"{root if is_server else 'the disk of the store'} takes a file, and gives it back")


def _is_server(uri: str | None) -> bool:
    return uri is not None and uri.startswith(("http", "databricks"))


def _if_possible(tidy_up: Callable[[], object]) -> None:
    with suppress(Exception):
        tidy_up()


def _reason(error: BaseException) -> str:
    """The system's few words, where it is behind the error. MLflow wraps those in several layers."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, OSError) and cause.strerror:
            return cause.strerror
        if isinstance(cause, TimeoutError):
            return "it does not answer in time"
        cause = cause.__cause__ or cause.__context__
    return " ".join(str(error).split())[:200] or type(error).__name__


def _remedy(error: Exception, store: Store, uri: str | None) -> str:
    status = getattr(error, "get_http_status_code", lambda: 0)()
    if isinstance(error, ImportError):
        remedy = "Install the package that it names."
    elif OTHER_SCHEMA in str(error):
        advice = migration_advice(store, uri)
        remedy = f"{advice[0].upper()}{advice[1:]}."
    elif "Invalid Host header" in str(error):
        remedy = "Add the name that you call it by to the server's MLFLOW_SERVER_ALLOWED_HOSTS."
    elif status in (401, 403):
        remedy = "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN."
    elif uri:
        remedy = "Check the address and its port, and that MLflow is up there. Without it, the store's own is used."
    else:
        remedy = "Check that the store's disk is local or allows locks, and has room. Or use a server: --tracking-uri."
    return f"{remedy} {_MEANWHILE}"


def main() -> None:
    reports, sys.stdout = sys.stdout, sys.stderr
    root, uri, scratch = json.loads(sys.stdin.readline())
    for check in _checks(Store(Path(root)), uri, Path(scratch)):
        print(json.dumps(astuple(check)), file=reports, flush=True)


if __name__ == "__main__":
    main()
