"""The settings that keep Ray from contacting anything but its own cluster."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from secrets import token_hex

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or, under `uv run`, Ray uploads the folder and builds a new venv
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_worker_niceness": "0",  # at Ray's 15, any other process takes the cores from a timed search
    # Ray's statistics on this process's own calls, which nothing reads, cost time at every call.
    "RAY_event_stats": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # despite its name, on Linux too
_FOR_LOCAL_WORKERS = {"OPENBLAS_NUM_THREADS": "1"}  # or each spends a tenth of a second on threads that it never uses
_LONGEST_TEMPORARY_FOLDER = 36  # bytes; Ray's sockets lie below it, and a socket's path has at most 107
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


@contextmanager
def keep_ray_private(local: bool) -> Iterator[None]:
    settings = _ALWAYS | (_LOOPBACK_ONLY | _FOR_LOCAL_WORKERS | _local_token() | _short_folder() if local else {})
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    logger = logging.getLogger("ray")
    handlers = list(logger.handlers)
    try:
        import ray  # noqa: F401

        logger.handlers = handlers  # the import adds one that writes to the terminal
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _short_folder() -> dict[str, str]:
    if len(os.fsencode(os.environ.get("RAY_TMPDIR", os.environ.get("TMPDIR", "")))) <= _LONGEST_TEMPORARY_FOLDER:
        return {}
    return next(({"RAY_TMPDIR": folder} for folder in _SHORT_FOLDERS if os.access(folder, os.W_OK)), {})


@cache
def _local_token() -> dict[str, str]:
    """Where there is none, Ray would write one to the home folder, which may be read-only. It reads one only once."""
    has_one = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ)
    return {} if has_one or os.path.exists(os.path.expanduser("~/.ray/auth_token")) else {"RAY_AUTH_TOKEN": token_hex()}
