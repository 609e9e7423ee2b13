"""Run a command under this process's warden, and read what it prints as it comes."""

import errno
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.solvers.processor_time import count_program
from voltsweep.solvers.programs.replies import Fault
from voltsweep.solvers.programs.warden import receive, remove, send

Listener = Callable[[bytes, float], None]  # gets what was printed, and the seconds since the start

_CHECK_SECONDS = 0.1
_CHUNK_BYTES = 65_536
_NOT_STARTED = {
    errno.ENOENT: "it is not on this machine, or the interpreter in its #! line is not (or that line ends in CR LF)",
    errno.ENOEXEC: "it was built for another kind of machine, or is a script without a #! line",
    errno.EACCES: "it may not be run; if the temporary folder is mounted noexec, set TMPDIR to another",
}
_SIGNAL_HINTS = {signal.SIGKILL: ", which is how the system ends a process when memory runs out"}
_own = threading.local()


class Order(NamedTuple):
    command: Sequence[str]
    folder: Path
    stdin: Path
    memory: int | None


def custody() -> "Custody":
    """That of this thread. A forked process gets its own."""
    known: Custody | None = getattr(_own, "custody", None)
    if known is None or not known.is_usable():
        _own.custody = known = Custody()
    return known


class Custody:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="voltsweep-"))
        """It is removed when this process ends, however that comes."""
        self._owner = os.getpid()
        self._line, theirs = socket.socketpair()
        start = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; from {__package__} import warden"
        call = f"warden.main({theirs.fileno()}, {self._owner}, {str(self.folder)!r})"
        with theirs, tempfile.TemporaryFile() as complaints:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": complaints, "stderr": complaints}
            command = [sys.executable, "-P", "-c", f"{start}; {call}"]
            subprocess.run(command, pass_fds=[theirs.fileno()], start_new_session=True, **streams)
            theirs.close()
            try:
                receive(self._line)
            except ConnectionError:
                remove(self.folder)
                complaints.seek(0)
                raise OSError(f"programs cannot be run here: {complaints.read().decode(errors='replace')}") from None

    def __del__(self) -> None:
        self._line.close()

    def is_usable(self) -> bool:
        is_open = self._owner == os.getpid() and self._line.fileno() >= 0
        return is_open and not _readable([self._line.fileno()], 0) and self.folder.is_dir()

    def run(self, order: Order, on_stdout: Listener, on_stderr: Listener, check: Callable[[], None]) -> float:
        """Returns its seconds. A listener or `check` stops it by raising. Nothing that it started is left running."""
        with ExitStack() as stack:
            try:
                listeners = self._start(order, on_stdout, on_stderr, stack)
                ending = self._follow(listeners, check)
            except Fault:
                raise
            except BaseException:  # such as Ctrl-C, after which the line may hold half a message
                self._line.close()
                raise
        _require_success(ending, order)
        return float(ending["seconds"])

    def _start(self, order: Order, on_stdout: Listener, on_stderr: Listener, stack: ExitStack) -> dict[int, Listener]:
        pipes, stdin = [os.pipe(), os.pipe()], os.open(order.stdin, os.O_RDONLY)
        for ours, _ in pipes:
            stack.callback(os.close, ours)
        streams = [stdin, *(theirs for _, theirs in pipes)]
        environment = {"PYTHONUNBUFFERED": "1", **os.environ, "PWD": str(order.folder)}
        message = {"command": order.command, "folder": str(order.folder), "memory": order.memory}
        try:
            send(self._line, message | {"environment": environment}, streams)
        finally:
            for stream in streams:
                os.close(stream)
        return {pipes[0][0]: on_stdout, pipes[1][0]: on_stderr}

    def _follow(self, listeners: dict[int, Listener], check: Callable[[], None]) -> dict[str, Any]:
        started, line = time.perf_counter(), self._line.fileno()
        if "errno" in (start := self._answer(None)):
            raise Fault(f"could not be started: {_NOT_STARTED.get(start['errno']) or os.strerror(start['errno'])}")

        def listen(pipes: list[int]) -> None:
            for pipe in pipes:
                if chunk := os.read(pipe, _CHUNK_BYTES):
                    listeners[pipe](chunk, time.perf_counter() - started)
                else:
                    del listeners[pipe]

        try:
            while line not in (ready := _readable([line, *listeners], _CHECK_SECONDS)):
                listen(ready)
                check()
        except BaseException:
            with suppress(OSError):
                send(self._line, {})
            self._answer(start["pid"])
            raise
        ending = self._answer(start["pid"])
        while ready := _readable(list(listeners), 0):
            listen(ready)
        return ending

    def _answer(self, program: int | None) -> dict[str, Any]:
        try:
            answer, _ = receive(self._line)
        except ConnectionError:
            if program:
                with suppress(OSError):
                    os.killpg(program, signal.SIGKILL)
            remove(self.folder)
            raise Fault("was cut short, because the process that watches over it was killed") from None
        count_program(answer.get("processor_seconds", 0.0))
        return answer


def _readable(files: list[int], seconds: float) -> list[int]:
    watched = select.poll()
    for file in files:
        watched.register(file, select.POLLIN)
    return [file for file, _ in watched.poll(1000 * seconds)]


def _require_success(ending: dict[str, Any], order: Order) -> None:
    if ending["too_much_memory"]:
        raise Fault(f"used more than its memory limit of {(order.memory or 0) / 1e6:,.0f} MB")
    if (status := ending["status"]) > 0:
        raise Fault(f"failed with exit status {status}")
    if status < 0:
        name = signal.Signals(-status).name if -status in list(signal.Signals) else f"signal {-status}"
        raise Fault(f"crashed with {name} ({str(signal.strsignal(-status)).lower()}){_SIGNAL_HINTS.get(-status, '')}")
