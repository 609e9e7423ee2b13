"""Where a study runs and is recorded, and who is told how it goes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Progress(NamedTuple):
    stage: str
    done: int = 0
    total: int = 0  # 0 where there is nothing to count
    unit: str = "jobs"
    share: float = 0.0  # of the stage's work: long jobs go first, so this is not done / total
    compiling: tuple[str, ...] = ()  # algorithms that hold the work up, so that its pace says nothing


def ignore_progress(progress: Progress) -> None:
    pass


@dataclass(frozen=True)
class Options:
    store: Path = Path("runs")
    workers: int | None = None  # None: every CPU
    address: str | None = None  # None: start Ray here
    tracking_uri: str | None = field(default=None, repr=False)  # None: the store's own database
    mlflow: bool = True
    job_timeout: float | None = None
    on_progress: Callable[[Progress], None] = ignore_progress
