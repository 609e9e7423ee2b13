"""The flags of `sweep` and `tune`, and what both do around their work."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from voltsweep.cli import options as shared

if TYPE_CHECKING:
    from voltsweep.engine.options import Options

_ADDRESS = "A Ray cluster: HOST:PORT or auto. Default: RAY_ADDRESS, else a local Ray."
_TIMEOUT = "Fail a job that runs longer. Default: twice its budget of seconds plus 20, else 3600."

StudyFile = Annotated[Path, typer.Argument(metavar="FILE", help="The study's YAML file.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check the file and count the work, but run nothing.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Jobs at a time. Default: one per CPU.")]
Address = Annotated[str | None, typer.Option(metavar="RAY_ADDRESS", help=_ADDRESS)]
UseMlflow = Annotated[bool, typer.Option("--mlflow/--no-mlflow", help="Without MLflow, `sync` can fill it later.")]
JobTimeout = Annotated[float | None, typer.Option(metavar="SECONDS", help=_TIMEOUT)]


class Call(NamedTuple):
    file: Path
    dry_run: bool
    options: "Options"
    started: float

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started


def study_command(work: Callable[[Call], None]) -> Callable[..., None]:
    def command(
        file: StudyFile,
        dry_run: DryRun = False,
        workers: Workers = None,
        address: Address = None,
        store: shared.StoreFolder = shared.DEFAULT_STORE,
        tracking_uri: shared.TrackingUri = None,
        mlflow: UseMlflow = True,
        job_timeout: JobTimeout = None,
    ) -> None:
        from voltsweep.api.options import engine_options
        from voltsweep.cli.progress import resumable
        from voltsweep.engine.process import stop_on_sigterm

        started = time.monotonic()
        with stop_on_sigterm(), resumable():
            options = engine_options(
                store,
                workers=workers,
                address=address,
                tracking_uri=tracking_uri,
                mlflow=mlflow,
                job_timeout=job_timeout,
            )
            work(Call(file, dry_run, options, started))

    command.__name__, command.__doc__ = work.__name__, work.__doc__
    return command
