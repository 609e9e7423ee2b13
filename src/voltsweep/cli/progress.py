"""A progress bar with the time left on a terminal, and plain lines elsewhere. Both go to stderr."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Self

from voltsweep.api.listener import Listener
from voltsweep.cli.terminal import note
from voltsweep.engine.options import Progress
from voltsweep.engine.redaction import redact

_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0


class _Clock:
    """Tells the time left in a stage from the pace since the stage began."""

    def __init__(self) -> None:
        self.stage = ""
        self.began = self._first_share = 0.0

    def describe(self, progress: Progress) -> str:
        if progress.stage != self.stage:
            self.stage, self.began, self._first_share = progress.stage, time.monotonic(), progress.share
        if not progress.total:
            return ""
        text = f"{progress.done:,}/{progress.total:,} {progress.unit}"
        gained = progress.share - self._first_share
        if gained <= 0 or progress.done == progress.total:
            return text
        left = (time.monotonic() - self.began) * (1 - progress.share) / gained
        return f"{text}, {timedelta(seconds=round(left))} left"


class ProgressPrinter(Listener):
    """Shows progress from the first news of it until it is closed, which clears the bar for the answer."""

    def __init__(self) -> None:
        self._resources = ExitStack()
        self._display: Callable[[Progress], None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def progress(self, progress: Progress) -> None:
        self._display = self._display or self._resources.enter_context(_bar() if sys.stderr.isatty() else _lines())
        self._display(progress)

    def close(self) -> None:
        self._display = None
        self._resources.close()


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        command = redact(shlex.join(["voltsweep", *sys.argv[1:]]))
        note(f"Interrupted. Finished jobs are kept. To resume, run the same command again:\n  {command}")
        raise


@contextmanager
def _bar() -> Iterator[Callable[[Progress], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn
    from rich.progress import Progress as Bar

    clock = _Clock()
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
    )
    with Bar(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:

        def display(progress: Progress) -> None:
            if progress.stage != clock.stage or (progress.total and bar.tasks[0].total is None):
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(progress.stage, total=1 if progress.total else None, count="")
            bar.update(bar.task_ids[0], completed=min(progress.share, 0.999), count=clock.describe(progress))

        yield display


@contextmanager
def _lines() -> Iterator[Callable[[Progress], None]]:
    clock = _Clock()
    printed_at, last_line = 0.0, ""

    def display(progress: Progress) -> None:
        nonlocal printed_at, last_line
        is_new, now = progress.stage != clock.stage, time.monotonic()
        line = ": ".join(filter(None, [progress.stage, clock.describe(progress)]))
        # Lines thin out as a stage goes on, so that a night's log stays short.
        pause = min(_LONGEST_PAUSE, max(_FIRST_PAUSE, (now - clock.began) / 5))
        if line != last_line and (is_new or now - printed_at > pause or 0 < progress.total == progress.done):
            printed_at, last_line = now, line
            note(line)

    yield display
