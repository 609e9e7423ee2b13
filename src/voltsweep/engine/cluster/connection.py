"""Start a local Ray that stays on loopback, or join a cluster."""

import logging
import resource
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Event, Thread
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import ray
import ray._private.node
import ray._private.ray_constants
import ray._private.worker
from ray.exceptions import AuthenticationError, RayError

from voltsweep.engine.cores import usable_cores
from voltsweep.engine.process import treat_sigterm_as_ctrl_c
from voltsweep.engine.redaction import public_address, redact
from voltsweep.errors import InputError, VoltsweepError

log = logging.getLogger(__name__)

_LOCAL_OBJECT_STORE_BYTES = 256 * 2**20
_ANSWER_SECONDS = 5
_PAUSES_BETWEEN_TRIES = (0.5, 1, 2)
_MOST_OPEN_FILES = 65_536
_WATCH_SECONDS, _UNWIND_SECONDS = 2, 10
_QUIET: dict[str, Any] = {"configure_logging": False, "log_to_driver": False, "logging_level": logging.INFO}


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[None]:
    """A Ray that the caller has already started is used as it is, and left running."""
    _allow_more_open_files()
    # Ray prints its nodes' warnings to stdout, whatever it is told about logging.
    with patch.object(ray._private.worker, "print_to_stdstream", _log_warning), ExitStack() as stack:
        if ray.is_initialized():
            stack.enter_context(_watching_the_head())
            yield
            return
        try:
            try:
                _join(address) if address else _start_local(workers or usable_cores())
            except SystemExit:  # Ray's own handler of SIGTERM, which it installs as it starts
                raise KeyboardInterrupt from None
            treat_sigterm_as_ctrl_c()
            stack.enter_context(_watching_the_head())
            yield
        finally:
            ray.shutdown()


def lost_head_message(address: str) -> str:
    return (
        f"the Ray head at {address} has stopped answering. Finished work is kept: "
        "once a cluster is up, run the same command again."
    )


@contextmanager
def _watching_the_head() -> Iterator[None]:
    """A call that is under way as the head dies never returns: after a minute Ray ends the whole process.

    No exception can reach the user then, so a thread tells them.
    """
    address, left = ray.get_runtime_context().gcs_address, Event()

    def watch() -> None:
        while not left.wait(_WATCH_SECONDS):
            if not answers(address) and not left.wait(_UNWIND_SECONDS) and not answers(address):
                print(f"Ray is about to end this process: {lost_head_message(address)}", file=sys.stderr, flush=True)
                return

    Thread(target=watch, name="head watch", daemon=True).start()
    try:
        yield
    finally:
        left.set()


def joined_a_cluster() -> bool:
    """Whether this process has connected to a Ray that it did not start, be it through us or the caller."""
    node = ray._private.worker.global_worker.node
    return node is None or not node.head


def answers(address: str) -> bool:
    """A head that is starting or busy may miss a connection, so it is tried several times."""
    for pause in (0, *_PAUSES_BETWEEN_TRIES):
        time.sleep(pause)
        try:
            place = urlsplit(f"//{address}")
            socket.create_connection((place.hostname, place.port or 0), timeout=_ANSWER_SECONDS).close()
            return True
        except ValueError:
            break
        except OSError as error:
            log.warning("no answer from %s: %s", address, error)
    return False


def _log_warning(data: dict[str, Any], ignore_prefix: bool) -> None:
    log.warning("Ray: %s", "\n".join(data["lines"]))


def _allow_more_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _start_local(workers: int) -> None:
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
        except Exception as error:  # a start that times out, as on a crowded machine, raises no narrower class
            raise VoltsweepError(
                f"Ray could not start: {error} Run the same command again. "
                "If Ray's folder is the cause, set RAY_TMPDIR to a short, writable path."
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
            "or name its file in RAY_AUTH_TOKEN_PATH. Without one, it cannot be told whether that port is Ray's at all."
        ) from None
    except (OSError, RuntimeError, ValueError, RayError) as error:
        raise InputError(f"--address {shown}: Ray could not join the cluster: {redact(str(error))}") from error
