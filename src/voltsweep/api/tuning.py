"""Tune an algorithm."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from voltsweep.api.listener import listener
from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.reports.writing import write_report_or_warn
from voltsweep.results.runs import Runs
from voltsweep.studies.rebuilds import keep_earlier_study, tuning_rebuild
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.run import check_resumable, run_tuning


@dataclass(frozen=True)
class TuningResult:
    params: dict[str, Any]
    """The recommended parameters, as in best.yaml. Empty where nothing is recommended."""
    winner: str | None
    """`optuna`, `taguchi`, `default` or `tie`; None without test instances."""
    verdict: str
    findings: dict[str, Any] = field(repr=False)
    """All of tuning.json."""
    runs: pd.DataFrame = field(repr=False)
    """The rows of results.csv."""

    @property
    def rows(self) -> pd.DataFrame:
        """Taguchi's rows."""
        return self._table("taguchi", "rows")

    @property
    def trials(self) -> pd.DataFrame:
        """Optuna's trials."""
        return self._table("optuna", "trials")

    @property
    def comparisons(self) -> pd.DataFrame:
        """The cross-check's pairs."""
        return self._table("cross_check", "comparisons")

    def _table(self, section: str, name: str) -> pd.DataFrame:
        table = pd.json_normalize((self.findings[section] or {}).get(name, []), max_level=1)
        return table.rename(columns=lambda column: column.replace("params.", "param.", 1))


@overload
def tune(
    file: FilePath | Mapping[str, Any],
    *,
    store: FilePath = ...,
    workers: int | None = ...,
    address: str | None = ...,
    tracking_uri: str | None = ...,
    mlflow: bool = ...,
    job_timeout: float | None = ...,
    dry_run: Literal[False] = ...,
) -> TuningResult: ...
@overload
def tune(file: FilePath | Mapping[str, Any], *, store: FilePath = ..., dry_run: Literal[True]) -> pd.DataFrame: ...
@checked
def tune(
    file: FilePath | Mapping[str, Any],
    *,
    store: FilePath = "runs",
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    mlflow: bool = True,
    job_timeout: float | None = None,
    dry_run: bool = False,
) -> TuningResult | pd.DataFrame:
    """Run what is missing of a tuning.

    Args:
        file: A tuning file, or its content as a mapping. In a mapping, a function may stand for the algorithm's name.
        store: The folder that holds all studies.
        workers: As for `sweep`. The result does not depend on it.
        address: As for `sweep`.
        tracking_uri: As for `sweep`.
        mlflow: As for `sweep`.
        job_timeout: As for `sweep`.
        dry_run: Run nothing, and return a table of the most runs that each stage can take. Its `attrs["workers"]` is
            the number of workers that the tuning can use.

    Returns:
        What it found. A run that fails counts against its setting, and is no exception.
    """
    options = engine_options(
        store, workers=workers, address=address, tracking_uri=tracking_uri, mlflow=mlflow, job_timeout=job_timeout
    )
    tuning = prepare(read_study_text(file if isinstance(file, Mapping) else Path(file)))
    rebuild = tuning_rebuild(tuning.file.name, tuning.tunable.default, Store(options.store))
    keep_earlier_study(rebuild, options, write_report_or_warn, dry_run)
    if rebuild is None:
        check_resumable(tuning, options)
    listener().tuning_planned(tuning)
    if dry_run:
        stages = pd.DataFrame(list(tuning.most_runs.items()), columns=["stage", "most_runs"])
        stages.attrs["workers"] = tuning.workers
        return stages
    outcome = run_tuning(tuning, options, write_report_or_warn)
    listener().tuning_finished(outcome)
    with closing(Ledger(Store(options.store))) as ledger:
        findings, runs = outcome.findings, Runs(outcome.records, ledger).table
    winner = findings.cross_check.winner if findings.cross_check else None
    return TuningResult(findings.best_params, winner, "\n".join(findings.verdict), outcome.document, runs)
