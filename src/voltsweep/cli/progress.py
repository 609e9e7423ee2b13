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
_ROUNDING = 1e-12


class _Clock:
    """Tells the time left in a stage from its pace so far. Time in which solvers compile is left out of that."""

    def __init__(self) -> None:
        self.last = Progress("")
        self.began = self._last_at = self._seconds = self._gained = 0.0

    def describe(self, progress: Progress) -> str:
        now = time.monotonic()
        if progress.stage != self.last.stage:
            self.began, self._seconds, self._gained = now, 0.0, 0.0
        elif not self.last.compiling:
            self._seconds += now - self._last_at
            self._gained += progress.share - self.last.share
        self.last, self._last_at = progress, now
        parts = [f"{progress.done:,}/{progress.total:,} {progress.unit}"] if progress.total else []
        if progress.compiling:
            parts.append(f"compiling {' and '.join(progress.compiling)} (only once; it can take a minute)")
        elif progress.done < progress.total and self._gained > _ROUNDING:
            parts.append(f"{timedelta(seconds=round(self._seconds * (1 - progress.share) / self._gained))} left")
        return ", ".join(parts)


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
            if progress.stage != clock.last.stage or (progress.total and bar.tasks[0].total is None):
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
        is_new = (progress.stage, progress.compiling) != (clock.last.stage, clock.last.compiling)
        now = time.monotonic()
        line = ": ".join(filter(None, [progress.stage, clock.describe(progress)]))
        # Lines thin out as a stage goes on, so that a night's log stays short.
        pause = min(_LONGEST_PAUSE, max(_FIRST_PAUSE, (now - clock.began) / 5))
        if line != last_line and (is_new or now - printed_at > pause or 0 < progress.total == progress.done):
            printed_at, last_line = now, line
            note(line)

    yield display
