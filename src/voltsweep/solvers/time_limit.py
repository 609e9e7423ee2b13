"""How long one job may take. The engine ends a worker that passes it; a program is stopped just before."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DEFAULT_LIMIT_SECONDS = 3600.0
_GRACE_SECONDS = 20.0
_given: ContextVar[float | None] = ContextVar("time limit", default=None)


def time_limit(budget_seconds: float | None) -> float:
    return _given.get() or (2 * budget_seconds + _GRACE_SECONDS if budget_seconds else DEFAULT_LIMIT_SECONDS)


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """In place of the usual limit."""
    token = _given.set(seconds)
    try:
        yield
    finally:
        _given.reset(token)
