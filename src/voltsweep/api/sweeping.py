"""Run a sweep, and look at what a store holds."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, overload

import pandas as pd

from voltsweep.api.options import engine_options
from voltsweep.api.planning import FilePath
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import VoltsweepWarning
from voltsweep.mlflow.publisher import sync_study
from voltsweep.mlflow.server import browse
from voltsweep.reports.writing import warm_up, write_report_or_warn
from voltsweep.results.csv_files import Runs
from voltsweep.studies.study import Study, list_studies
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand
from voltsweep.studies.sweep.run import asked_runs, run_sweep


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
    """Run what is missing of a sweep, and return the rows of its results.csv.

    A run that fails is a row with the status `failed`, not an exception. With `dry_run` nothing runs, and the
    missing runs have the status `pending`. In a mapping, a function may stand wherever an algorithm's name does.
    """
    options = engine_options(
        store, workers=workers, address=address, tracking_uri=tracking_uri, mlflow=mlflow, job_timeout=job_timeout
    )
    expanded = expand(read_study_text(file if isinstance(file, Mapping) else Path(file)))
    if dry_run:
        return Runs(asked_runs(expanded, options)).table
    runs = run_sweep(expanded, options, write_report_or_warn, warm_up).runs
    for doubt in runs.warnings:
        warnings.warn(doubt, VoltsweepWarning, stacklevel=2)
    return runs.table


@overload
def show(*, store: FilePath = "runs") -> pd.DataFrame: ...
@overload
def show(name: str, *, store: FilePath = "runs") -> Study: ...
def show(name: str | None = None, *, store: FilePath = "runs") -> pd.DataFrame | Study:
    """One study, with its tables and plans; or with no name, a table of the store's studies."""
    root = engine_options(store).store
    return list_studies(root) if name is None else Study(name, root)


def sync(name: str, *, store: FilePath = "runs", tracking_uri: str | None = None) -> None:
    """Bring MLflow up to date from the ledger, or fill a new server from it."""
    options = engine_options(store, tracking_uri=tracking_uri)
    with closing(Ledger(Store(options.store))) as ledger:
        sync_study(StoredStudy(ledger, name), options)


@contextmanager
def ui(
    name: str | None = None, *, store: FilePath = "runs", port: int | None = None, tracking_uri: str | None = None
) -> Iterator[str]:
    """Serve the MLflow UI for the length of a `with` block, which gets the link to the study's runs."""
    with browse(name, port, engine_options(store, tracking_uri=tracking_uri)) as viewing:
        yield viewing.link
