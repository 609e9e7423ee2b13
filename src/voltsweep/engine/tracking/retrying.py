"""Ask MLflow again where that may help. Its client's own retries are off, because they could make a run twice."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from mlflow.exceptions import MlflowException

_ATTEMPTS, _FIRST_PAUSE_SECONDS, _MOST_SECONDS = 6, 0.05, 10.0
_WORTH_ANOTHER_TRY = (408, 429)

Answer = TypeVar("Answer")


def http_status(error: Exception) -> int:
    if isinstance(error, MlflowException):
        return int(error.get_http_status_code())  # type: ignore[no-untyped-call]
    return int(getattr(getattr(error, "response", None), "status_code", 500))


def is_refusal(error: Exception) -> bool:
    """MLflow understood the request and said no."""
    return http_status(error) < 500 and http_status(error) not in _WORTH_ANOTHER_TRY


def persistently(request: Callable[[], Answer], retry: Callable[[], Answer] | None = None) -> Answer:
    """`retry` takes the place of `request` from the second attempt on."""
    deadline, attempt = time.monotonic() + _MOST_SECONDS, 0
    while True:
        try:
            return retry() if retry and attempt else request()
        except Exception as error:
            attempt += 1
            if is_refusal(error) or attempt == _ATTEMPTS or time.monotonic() > deadline:
                raise
        time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.5, 1))
