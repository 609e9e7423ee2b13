"""The processor time that searches have had, and how long one job may take."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_of_programs = 0.0
DEFAULT_LIMIT_SECONDS = 3600.0
_GRACE_SECONDS = 20.0
_given: ContextVar[float | None] = ContextVar("time limit", default=None)


def processor_seconds() -> float:
    """A program is not this process's child, so `os.times` misses it."""
    return sum(os.times()[:4]) + _of_programs


def count_program(seconds: float) -> None:
    global _of_programs
    _of_programs += seconds


def time_limit(budget_seconds: float | None) -> float:
    """The engine ends a worker that passes it; a program is stopped just before."""
    return _given.get() or (2 * budget_seconds + _GRACE_SECONDS if budget_seconds else DEFAULT_LIMIT_SECONDS)


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """In place of the usual limit."""
    token = _given.set(seconds)
    try:
        yield
    finally:
        _given.reset(token)
