"""Start a local Ray that stays on loopback, or join a cluster."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import ray
import ray._private.node
import ray._private.ray_constants
from ray.exceptions import AuthenticationError, RayError

from voltsweep.engine.process import treat_sigterm_as_ctrl_c
from voltsweep.engine.redaction import public_address, redact
from voltsweep.errors import InputError, VoltsweepError

_LOCAL_OBJECT_STORE_BYTES = 256 * 2**20
_ANSWER_SECONDS = 5
_QUIET: dict[str, Any] = {"configure_logging": False, "log_to_driver": False, "logging_level": logging.INFO}


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[None]:
    """A Ray that the caller has already started is used as it is, and left running."""
    if ray.is_initialized():
        yield
        return
    try:
        try:
            _join(address) if address else _start_local(workers)
        except SystemExit:  # Ray's own handler of SIGTERM, which it installs as it starts
            raise KeyboardInterrupt from None
        treat_sigterm_as_ctrl_c()
        yield
    finally:
        ray.shutdown()


def answers(address: str) -> bool:
    place = urlsplit(f"//{address}")
    try:
        socket.create_connection((place.hostname, place.port or 0), timeout=_ANSWER_SECONDS).close()
    except (OSError, ValueError):
        return False
    return True


def _start_local(workers: int | None) -> None:
    # Even with no dashboard, Ray starts a process that asks the cloud metadata addresses where it runs, and it has
    # no switch for that. The second patch binds loopback even if the caller imported Ray before our settings.
    with (
        patch.object(ray._private.node.Node, "start_api_server"),
        patch.object(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", False),
    ):
        try:
            ray.init(
                address="local",
                num_cpus=workers,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=_LOCAL_OBJECT_STORE_BYTES,
                **_QUIET,
            )
        except (OSError, RuntimeError, ValueError, RayError) as error:
            raise VoltsweepError(
                f"Ray could not start: {error} If its folder is the cause, set RAY_TMPDIR to a short, writable path."
            ) from error


def _join(address: str) -> None:
    shown = public_address(address)
    if "://" in address:
        raise InputError(f"--address {shown}: give the head's HOST:PORT or auto, and run on a machine of the cluster")
    if address != "auto" and not answers(address):
        raise InputError(f"--address {shown}: no Ray head answers there. Check the host and the port (often 6379).")
    try:
        ray.init(address=address, **_QUIET)
    except AuthenticationError:
        raise InputError(
            f"the Ray cluster at {shown} needs its token. Put the head's token in ~/.ray/auth_token, "
            "or name its file in RAY_AUTH_TOKEN_PATH."
        ) from None
    except (OSError, RuntimeError, ValueError, RayError) as error:
        raise InputError(f"--address {shown}: Ray could not join the cluster: {redact(str(error))}") from error
