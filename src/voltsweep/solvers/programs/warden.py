"""The process that starts a worker's programs, and ends all that they have started.

A worker can be killed at any moment, and Ray then kills its children but not theirs. So the warden is nobody's
child and has a session of its own. It ends the program when its line to the worker closes, or the worker is gone.
"""

import ctypes
import json
import os
import resource
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36
_WATCH_SECONDS, _WEIGH_SECONDS = 0.5, 0.02
_LENGTH_BYTES, _STREAMS = 4, 3
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss
_prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)  # elsewhere than on Linux, the process group must do


def send(line: socket.socket, message: dict[str, Any], streams: Sequence[int] = ()) -> None:
    content = json.dumps(message).encode()
    socket.send_fds(line, [len(content).to_bytes(_LENGTH_BYTES)], streams)
    line.sendall(content)


def receive(line: socket.socket) -> tuple[dict[str, Any], list[int]]:
    """Raises ConnectionError if the other end is gone."""
    length, streams, _, _ = socket.recv_fds(line, _LENGTH_BYTES, _STREAMS)
    content = b""
    while not content or len(content) < int.from_bytes(length):
        if not (more := length and line.recv(int.from_bytes(length) - len(content))):
            raise ConnectionError
        content += more
    return json.loads(content), streams


def main(line_number: int, worker_id: int, folder: str) -> None:
    worker = psutil.Process(worker_id)
    if os.fork():
        os._exit(0)
    try:
        _Warden(socket.socket(fileno=line_number), worker).serve()
    except ConnectionError:
        pass
    finally:
        remove(Path(folder))


def remove(folder: Path) -> None:
    """Also what a program has made read-only."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        for parent, inner, _ in os.walk(folder):
            for place in (Path(parent), *(Path(parent, name) for name in inner)):
                with suppress(OSError):
                    if not place.is_symlink():
                        place.chmod(0o700)
        shutil.rmtree(folder, ignore_errors=True)


class _Warden:
    def __init__(self, line: socket.socket, worker: psutil.Process) -> None:
        self._line, self._worker = line, worker
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        _prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # a process that leaves its parent and its group comes to this one

    def serve(self) -> None:
        send(self._line, {})
        while True:
            if self._is_spoken_to(_WATCH_SECONDS):
                order, streams = receive(self._line)
                if order:  # an empty one means stop, and may come late
                    send(self._line, self._run(order, streams))

    def _run(self, order: dict[str, Any], streams: list[int]) -> dict[str, Any]:
        used, started = _seconds_of_children(), time.perf_counter()
        try:
            program = subprocess.Popen(
                order["command"],
                cwd=order["folder"],
                env=order["environment"],
                start_new_session=True,
                preexec_fn=_before_it_runs,
                **dict(zip(("stdin", "stdout", "stderr"), streams, strict=True)),  # type: ignore[call-overload]
            )
        except OSError as error:
            return {"errno": error.errno}
        finally:
            for stream in streams:
                os.close(stream)
        try:
            send(self._line, {"pid": program.pid})
            ending = self._watch(program.pid, order["memory"]) | {"seconds": time.perf_counter() - started}
        finally:
            _end_all(program.pid)
            program.returncode = 0  # it is reaped
        return ending | {"processor_seconds": _seconds_of_children() - used}

    def _watch(self, program: int, memory: int | None) -> dict[str, Any]:
        while True:
            while (ended := os.wait4(-1, os.WNOHANG))[0]:
                if ended[0] == program:
                    # A child's peak starts at the size of the process that it was forked from.
                    peak, own = ended[2].ru_maxrss, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
                    too_much = bool(memory and peak > own and peak * _BYTES_PER_UNIT > memory)
                    return {"status": os.waitstatus_to_exitcode(ended[1]), "too_much_memory": too_much}
            if memory and _use_more_than(memory):
                return {"status": None, "too_much_memory": True}
            if self._is_spoken_to(_WEIGH_SECONDS if memory else _WATCH_SECONDS):
                return {"status": None, "too_much_memory": False}

    def _is_spoken_to(self, seconds: float) -> bool:
        watched = select.poll()
        for number in (self._line.fileno(), self._signals):
            watched.register(number, select.POLLIN)
        ready = dict(watched.poll(1000 * seconds))
        if self._signals in ready:
            os.read(self._signals, 4096)
        if not ready and not _is_alive(self._worker):  # a fork of the worker can keep the line open
            raise ConnectionError
        return self._line.fileno() in ready


def _before_it_runs() -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL, 0, 0, 0)
    with suppress(OSError):  # if the node runs out of memory, this goes first
        Path("/proc/self/oom_score_adj").write_bytes(b"1000")


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _descendants() -> list[int]:
    """psutil reads every process of the machine, which Linux can spare us."""
    if not os.path.exists(f"/proc/self/task/{os.getpid()}/children"):
        return [child.pid for child in psutil.Process().children(recursive=True)]
    found = [os.getpid()]
    for parent in found:
        with suppress(OSError):
            for thread in os.listdir(f"/proc/{parent}/task"):
                found += map(int, Path(f"/proc/{parent}/task/{thread}/children").read_bytes().split())
    return found[1:]


def _use_more_than(memory: int) -> bool:
    """Resident memory, so what is only reserved is free. What forks share counts once, which is slower to find."""

    def total(is_exact: bool) -> int:
        size = 0
        for pid in _descendants():
            with suppress(psutil.Error):
                use = psutil.Process(pid).memory_full_info() if is_exact else psutil.Process(pid).memory_info()
                size += getattr(use, "pss", use.rss)
        return size

    return total(is_exact=False) > memory and total(is_exact=True) > memory


def _end_all(program: int) -> None:
    with suppress(OSError):
        os.killpg(program, signal.SIGKILL)
    with suppress(ChildProcessError):  # none is left
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for pid in _descendants():
                    with suppress(OSError):
                        os.kill(pid, signal.SIGKILL)
                time.sleep(0.001)
