"""Run a sweep, and look at what a store holds."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import pandas as pd

from voltsweep.api.listener import NOBODY, listener
from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.recovery import writable
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError
from voltsweep.mlflow.publisher import sync_study
from voltsweep.mlflow.server import browse
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan
from voltsweep.reports.exports import write_plan
from voltsweep.reports.writing import warm_up, write_report, write_report_or_warn
from voltsweep.results.runs import Runs
from voltsweep.results.scenarios import plan_of_scenario
from voltsweep.studies.outputs import restore_outputs, rewrite_outputs
from voltsweep.studies.rebuilds import keep_earlier_study, sweep_rebuild
from voltsweep.studies.study import Study, list_studies
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand
from voltsweep.studies.sweep.run import asked_runs, count_work, run_sweep


@checked
def sweep(
    file: FilePath | Mapping[str, Any],
    *,
    store: FilePath = "runs",
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    mlflow: bool = True,
    job_timeout: float | None = None,
    dry_run: bool = False,
) -> pd.DataFrame:
    """Run what is missing of a sweep.

    Args:
        file: A sweep file, or its content as a mapping. In a mapping, a function may stand for an algorithm's name.
        store: The folder that holds all studies.
        workers: How many jobs run at a time. The default is one for each CPU.
        address: A Ray cluster, as `HOST:PORT` or `auto`. The default is `RAY_ADDRESS`, or else a Ray that this process
            has already started, or else a local one.
        tracking_uri: An MLflow server. The default is `MLFLOW_TRACKING_URI`, or else the store's own database.
        mlflow: Whether to write to MLflow now. If not, `sync` can fill it later.
        job_timeout: The seconds after which a job fails. The default is twice its budget of seconds plus 20, ten
            times under `clock: cpu`, or else an hour.
        dry_run: Run nothing. The runs that are missing have the status `pending`.

    Returns:
        The rows of `results.csv`. A run that fails is a row with the status `failed`, not an exception.
    """
    options = engine_options(
        store, workers=workers, address=address, tracking_uri=tracking_uri, mlflow=mlflow, job_timeout=job_timeout
    )
    expanded = expand(read_study_text(file if isinstance(file, Mapping) else Path(file)))
    rebuild = sweep_rebuild(expanded.file.name, expanded.requests, Store(options.store))
    keep_earlier_study(rebuild, options, write_report_or_warn, dry_run)
    if listener() is not NOBODY:  # counting takes a pass over all runs
        listener().sweep_planned(expanded, count_work(expanded, options))
    if dry_run:
        return Runs(asked_runs(expanded, options)).table
    outcome = run_sweep(expanded, options, write_report_or_warn, warm_up)
    listener().sweep_finished(outcome)
    return outcome.results.read.table


@overload
def show(*, store: FilePath = "runs") -> pd.DataFrame: ...
@overload
def show(name: str, *, store: FilePath = "runs") -> Study: ...
@overload
def show(name: str, run: str, *, store: FilePath = "runs", out: FilePath | None = None) -> Plan: ...
@checked
def show(
    name: str | None = None, run: str | None = None, *, store: FilePath = "runs", out: FilePath | None = None
) -> pd.DataFrame | Study | Plan:
    """Look at what a store holds.

    Args:
        name: A study in the store.
        run: One of its runs, by its key, the beginning of its key, or its name. The key of a scenario, from
            `scenarios.csv`, gives that scenario's answer.
        store: The folder that holds all studies.
        out: A file for that run's plan, as for `solve`.

    Returns:
        With no arguments, a table of the store's studies. With `name`, that `Study`. With `run` too, that run's `Plan`.
    """
    root = engine_options(store).store
    if name is None or run is None:
        if out or run:
            raise InputError("a plan belongs to one run: give the name of a study, and the run")
        return list_studies(root) if name is None else Study(name, root)
    with closing(Ledger(Store(root))) as ledger:
        stored = StoredStudy(ledger, name)
        plan, instance = _stored_plan(stored, run)
    listener().planned(instance)
    if out:
        write_plan(plan, instance, Path(out))
    return plan


def _stored_plan(stored: StoredStudy, key: str) -> tuple[Plan, Instance]:
    try:
        record = stored.find(key)
    except InputError:
        if answer := plan_of_scenario(stored, key):
            return answer
        raise
    if record.status == "failed" and (printed := stored.output(record).rstrip()):
        listener().solver_printed(printed)
    return stored.plan(record), stored.instance(record)  # of a failed run it says why there is none


@checked
def report(name: str, *, store: FilePath = "runs", pdf: bool = False) -> Path:
    """Write a study's report and tables as it stands now, even while it runs.

    Args:
        name: A study in the store.
        store: The folder that holds all studies.
        pdf: Write each figure as PDF too.

    Returns:
        The path of `report.html`. That of a read-only store is in the user's cache folder.
    """
    with closing(Ledger(writable(Store(engine_options(store).store)))) as ledger:
        rewrite_outputs(ledger, name, lambda stored: write_report(stored, pdf=pdf))
        return ledger.store.report_path(name)


@checked
def sync(name: str, *, store: FilePath = "runs", tracking_uri: str | None = None) -> None:
    """Bring MLflow up to date with a study, or fill a new server with it.

    Args:
        name: A study in the store.
        store: The folder that holds all studies.
        tracking_uri: As for `sweep`.
    """
    options = _ready_for_mlflow(name, engine_options(store, tracking_uri=tracking_uri))
    with closing(Ledger(Store(options.store))) as ledger:
        stored = StoredStudy(ledger, name)
        destination = sync_study(stored, options)
        listener().synced(destination, sum(record.status != "pending" for record in stored.stream()))


@checked
@contextmanager
def ui(
    name: str | None = None, *, store: FilePath = "runs", port: int | None = None, tracking_uri: str | None = None
) -> Iterator[str]:
    """Serve the MLflow UI for the length of a `with` block.

    Args:
        name: The study to open. The default is the one that changed last.
        store: The folder that holds all studies.
        port: The default is 5000, or else a free one.
        tracking_uri: As for `sweep`. For a server that is running already, none is started.

    Yields:
        The link to the study.
    """
    with browse(name, port, _ready_for_mlflow(name, engine_options(store, tracking_uri=tracking_uri))) as viewing:
        listener().serving(viewing)
        yield viewing.link


def _ready_for_mlflow(name: str | None, options: Options) -> Options:
    """With a store that can be written, and that has the files which MLflow shows."""
    with closing(Ledger(writable(Store(options.store)))) as ledger:
        if studies := ledger.studies():
            name = name or max(studies.values(), key=lambda study: study.updated_at).name
            if ledger.stored_name(name) in studies:
                restore_outputs(StoredStudy(ledger, name), write_report_or_warn)
        return replace(options, store=ledger.store.root)
