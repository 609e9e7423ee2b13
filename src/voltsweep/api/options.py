"""The engine's options, from arguments and the environment."""

import os
from collections.abc import Callable
from pathlib import Path

from voltsweep.api.planning import FilePath
from voltsweep.engine.options import Options, Progress, ignore_progress
from voltsweep.errors import InputError


def engine_options(
    store: FilePath,
    *,
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    mlflow: bool = True,
    job_timeout: float | None = None,
    on_progress: Callable[[Progress], None] = ignore_progress,
) -> Options:
    for name, value in (("workers", workers), ("job_timeout", job_timeout)):
        if value is not None and not value > 0:
            raise InputError(f"{name} must be greater than 0, not {value}")
    root = Path(store).expanduser()
    if root.is_file():
        raise InputError(f"the store {root} is a file; name a folder")
    address = address or os.environ.get("RAY_ADDRESS")
    return Options(
        store=root,
        workers=workers,
        address=None if address == "local" else address or None,
        tracking_uri=tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or None,
        mlflow=mlflow,
        job_timeout=job_timeout,
        on_progress=on_progress,
    )
