"""Wall time and processor time, and how long one job may take."""

import os
import resource
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

import psutil

Clock = Literal["wall", "cpu"]

DEFAULT_LIMIT_SECONDS = 3600.0
_WALL_SECONDS_PER_CPU_SECOND = 5  # on a machine that is busy, but still of use
_GRACE_SECONDS = 20.0
_CHILDREN_READ_SECONDS = 0.02  # the system counts their time in hundredths, and reading it is slow
_given: ContextVar[float | None] = ContextVar("time limit", default=None)
_of_programs = 0.0


class ProcessorClock:
    """The processor time that this process, its threads and all its descendants have had since the clock was made."""

    def __init__(self) -> None:
        self._of_children, self._read_at = _seconds_of_children(), time.perf_counter()
        self._start = time.process_time() + self._of_children

    def exact(self) -> float:
        self._of_children, self._read_at = max(self._of_children, _seconds_of_children()), time.perf_counter()
        return time.process_time() + self._of_children - self._start

    def quick(self) -> float:
        """For a loop that asks at every step. The children's part may be a moment old."""
        if time.perf_counter() - self._read_at > _CHILDREN_READ_SECONDS:
            return self.exact()
        return time.process_time() + self._of_children - self._start


def count_program(seconds: float) -> None:
    """A program is its supervisor's child, so the system does not count it as this process's."""
    global _of_programs
    _of_programs += seconds


def _seconds_of_children() -> float:
    running = seconds_of_descendants(os.getpid()) if _may_have_children() else 0.0
    return running + seconds_of_ended_children() + _of_programs


def seconds_of_ended_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds_of_descendants(parent: int) -> float:
    """The processor time of those that still run, with that of their ended children."""
    seconds = 0.0
    for pid in descendants(parent):
        with suppress(psutil.Error):
            seconds += sum(psutil.Process(pid).cpu_times()[:4])
    return seconds


def descendants(parent: int) -> list[int]:
    """psutil reads every process of the machine, which Linux can spare us."""
    if not os.path.exists(f"/proc/self/task/{os.getpid()}/children"):
        with suppress(psutil.Error):
            return [child.pid for child in psutil.Process(parent).children(recursive=True)]
    found = [parent]
    for pid in found:
        with suppress(OSError):
            for thread in os.listdir(f"/proc/{pid}/task"):
                with suppress(OSError):
                    found += map(int, Path(f"/proc/{pid}/task/{thread}/children").read_bytes().split())
    return found[1:]


def _may_have_children() -> bool:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    except AttributeError:  # macOS before Python 3.13
        pass
    return True


def on_the_wall(seconds: float, clock: Clock) -> float:
    """The wall time that so many seconds may take."""
    return seconds * _WALL_SECONDS_PER_CPU_SECOND if clock == "cpu" else seconds


def wait(done: threading.Event, seconds: float, clock: Clock) -> bool:
    """Whether a thread that works on one core is done within so many seconds."""
    processor, left = ProcessorClock(), seconds
    while not done.wait(min(left, threading.TIMEOUT_MAX)):
        if clock == "wall" or (left := seconds - processor.exact()) <= 0:
            return False
    return True


def time_limit(budget_seconds: float | None) -> float:
    """Both are wall time. The engine ends a worker that passes it; a program is stopped just before."""
    return _given.get() or (2 * budget_seconds + _GRACE_SECONDS if budget_seconds else DEFAULT_LIMIT_SECONDS)


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """In place of the usual limit."""
    token = _given.set(seconds)
    try:
        yield
    finally:
        _given.reset(token)
