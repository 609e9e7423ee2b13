"""Run a program under a supervisor: a process that starts a worker's programs, and ends all that they have started.

A worker can be killed at any moment, and Ray then kills its children but not theirs. So the supervisor is nobody's
child and has a session of its own. It ends the program when its socket to the worker closes, or the worker is gone.
`Supervisor` is the worker's side, and `main` the other. That imports this module, so keep its imports light.
"""

import ctypes
import errno
import json
import os
import resource
import select
import shutil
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

import psutil

from voltsweep.errors import VoltsweepError
from voltsweep.solvers.clocks import count_program, descendants, seconds_of_descendants, seconds_of_ended_children

Stopwatch = Callable[[], float]  # the program's seconds so far, on the clock of its launch
Listener = Callable[[bytes, Stopwatch], None]  # gets what was printed

_CHECK_SHARE, _SHORTEST_CHECK_SECONDS, _LONGEST_CHECK_SECONDS = 0.02, 0.005, 0.1  # the share is of the time so far
_CHUNK_BYTES = 65_536
_NOT_STARTED = {
    errno.ENOENT: "it is not on this machine, or the interpreter in its #! line is not (or that line ends in CR LF)",
    errno.ENOEXEC: "it was built for another kind of machine, or is a script without a #! line",
    errno.EACCES: "it may not be run; if the temporary folder is mounted noexec, set TMPDIR to another",
}
_SIGNAL_HINTS = {signal.SIGKILL: ", which is how the system ends a process when memory runs out"}
_own = threading.local()
_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36
_WATCH_SECONDS, _MEMORY_CHECK_SECONDS = 0.5, 0.02
_LENGTH_BYTES, _STREAMS = 4, 3
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss
_prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)  # elsewhere than on Linux, the process group must do


class ProgramFault(VoltsweepError):
    """What a program did, as in "crashed"."""


class Launch(NamedTuple):
    command: Sequence[str]
    folder: Path
    stdin: Path
    memory: int | None
    counts_processor_time: bool


class TimeTaken(NamedTuple):
    seconds: float
    cpu_seconds: float


def supervisor() -> "Supervisor":
    """That of this thread. A forked process gets its own."""
    known: Supervisor | None = getattr(_own, "supervisor", None)
    if known is None or not known.is_usable():
        _own.supervisor = known = Supervisor()
    return known


class Supervisor:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="voltsweep-"))
        """It is removed when this process ends, however that comes."""
        self._owner = os.getpid()
        self._channel, theirs = socket.socketpair()
        start = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; from {__package__} import supervisor"
        call = f"supervisor.main({theirs.fileno()}, {self._owner}, {str(self.folder)!r})"
        with theirs, tempfile.TemporaryFile() as complaints:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": complaints, "stderr": complaints}
            command = [sys.executable, "-P", "-c", f"{start}; {call}"]
            subprocess.run(command, pass_fds=[theirs.fileno()], start_new_session=True, **streams)
            theirs.close()
            try:
                self._pid: int = _receive(self._channel)[0]["pid"]
            except ConnectionError:
                remove(self.folder)
                complaints.seek(0)
                raise OSError(f"programs cannot be run here: {complaints.read().decode(errors='replace')}") from None

    def __del__(self) -> None:
        self._channel.close()

    def is_usable(self) -> bool:
        is_open = self._owner == os.getpid() and self._channel.fileno() >= 0
        return is_open and not _readable([self._channel.fileno()], 0) and self.folder.is_dir()

    def run(
        self, launch: Launch, on_stdout: Listener, on_stderr: Listener, check: Callable[[Stopwatch], None]
    ) -> TimeTaken:
        """A listener or `check` stops it by raising. Nothing that it started is left running."""
        with ExitStack() as stack:
            try:
                listeners = self._start(launch, on_stdout, on_stderr, stack)
                ending = self._follow(launch, listeners, check)
            except ProgramFault:
                raise
            except BaseException:  # such as Ctrl-C, after which the channel may hold half a message
                self._channel.close()
                raise
        _require_success(ending, launch)
        return TimeTaken(ending["seconds"], ending["processor_seconds"])

    def _start(self, launch: Launch, on_stdout: Listener, on_stderr: Listener, stack: ExitStack) -> dict[int, Listener]:
        pipes, stdin = [os.pipe(), os.pipe()], os.open(launch.stdin, os.O_RDONLY)
        for ours, _ in pipes:
            stack.callback(os.close, ours)
        streams = [stdin, *(theirs for _, theirs in pipes)]
        environment = {"PYTHONUNBUFFERED": "1", **os.environ, "PWD": str(launch.folder)}
        message = {"command": launch.command, "folder": str(launch.folder), "memory": launch.memory}
        try:
            _send(self._channel, message | {"environment": environment}, streams)
        finally:
            for stream in streams:
                os.close(stream)
        return {pipes[0][0]: on_stdout, pipes[1][0]: on_stderr}

    def _follow(
        self, launch: Launch, listeners: dict[int, Listener], check: Callable[[Stopwatch], None]
    ) -> dict[str, Any]:
        started, channel = time.perf_counter(), self._channel.fileno()
        if "errno" in (start := self._answer(None)):
            raise ProgramFault(
                f"could not be started: {_NOT_STARTED.get(start['errno']) or os.strerror(start['errno'])}"
            )

        used = 0.0

        def stopwatch() -> float:
            nonlocal used
            if not launch.counts_processor_time:
                return time.perf_counter() - started
            so_far = seconds_of_descendants(self._pid) + _seconds_of_ended_children_of(self._pid) - start["used"]
            used = max(used, so_far)
            return used

        def pause() -> float:
            share = _CHECK_SHARE * (time.perf_counter() - started)
            return min(max(share, _SHORTEST_CHECK_SECONDS), _LONGEST_CHECK_SECONDS)

        def listen(pipes: list[int]) -> None:
            for pipe in pipes:
                if chunk := os.read(pipe, _CHUNK_BYTES):
                    listeners[pipe](chunk, stopwatch)
                else:
                    del listeners[pipe]

        try:
            while channel not in (ready := _readable([channel, *listeners], pause())):
                listen(ready)
                check(stopwatch)
        except BaseException:
            with suppress(OSError):
                _send(self._channel, {})
            self._answer(start["pid"])
            raise
        ending = self._answer(start["pid"])
        used = ending["processor_seconds"]
        while ready := _readable(list(listeners), 0):
            listen(ready)
        return ending

    def _answer(self, program: int | None) -> dict[str, Any]:
        try:
            answer, _ = _receive(self._channel)
        except ConnectionError:
            if program:
                with suppress(OSError):
                    os.killpg(program, signal.SIGKILL)
            remove(self.folder)
            raise ProgramFault("was cut short, because the process that watches over it was killed") from None
        count_program(answer.get("processor_seconds", 0.0))
        return answer


def _seconds_of_ended_children_of(pid: int) -> float:
    with suppress(psutil.Error):
        return sum(psutil.Process(pid).cpu_times()[2:4])
    return 0.0


def _readable(files: list[int], seconds: float) -> list[int]:
    watched = select.poll()
    for file in files:
        watched.register(file, select.POLLIN)
    return [file for file, _ in watched.poll(1000 * seconds)]


def _require_success(ending: dict[str, Any], launch: Launch) -> None:
    if ending["too_much_memory"]:
        raise ProgramFault(f"used more than its memory limit of {(launch.memory or 0) / 1e6:,.0f} MB")
    if (status := ending["status"]) > 0:
        raise ProgramFault(f"failed with exit status {status}")
    if status < 0:
        name = signal.Signals(-status).name if -status in list(signal.Signals) else f"signal {-status}"
        raise ProgramFault(
            f"crashed with {name} ({str(signal.strsignal(-status)).lower()}){_SIGNAL_HINTS.get(-status, '')}"
        )


def _send(channel: socket.socket, message: dict[str, Any], streams: Sequence[int] = ()) -> None:
    content = json.dumps(message).encode()
    socket.send_fds(channel, [len(content).to_bytes(_LENGTH_BYTES)], streams)
    channel.sendall(content)


def _receive(channel: socket.socket) -> tuple[dict[str, Any], list[int]]:
    """Raises ConnectionError if the other end is gone."""
    length, streams, _, _ = socket.recv_fds(channel, _LENGTH_BYTES, _STREAMS)
    content = b""
    while not content or len(content) < int.from_bytes(length):
        if not (more := length and channel.recv(int.from_bytes(length) - len(content))):
            raise ConnectionError
        content += more
    return json.loads(content), streams


def main(channel_number: int, worker_id: int, folder: str) -> None:
    worker = psutil.Process(worker_id)
    if os.fork():
        os._exit(0)
    try:
        _SupervisorProcess(socket.socket(fileno=channel_number), worker).serve()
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


class _SupervisorProcess:
    def __init__(self, channel: socket.socket, worker: psutil.Process) -> None:
        self._channel, self._worker = channel, worker
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        _prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # a process that leaves its parent and its group comes to this one

    def serve(self) -> None:
        _send(self._channel, {"pid": os.getpid()})
        while True:
            if self._has_message(_WATCH_SECONDS):
                launch, streams = _receive(self._channel)
                if launch:  # an empty one means stop, and may come late
                    _send(self._channel, self._run(launch, streams))

    def _run(self, launch: dict[str, Any], streams: list[int]) -> dict[str, Any]:
        used, started = seconds_of_ended_children(), time.perf_counter()
        try:
            program = subprocess.Popen(
                launch["command"],
                cwd=launch["folder"],
                env=launch["environment"],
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
            _send(self._channel, {"pid": program.pid, "used": used})
            ending = self._watch(program.pid, launch["memory"]) | {"seconds": time.perf_counter() - started}
        finally:
            _end_all(program.pid)
            program.returncode = 0  # it is reaped
        return ending | {"processor_seconds": seconds_of_ended_children() - used}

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
            if self._has_message(_MEMORY_CHECK_SECONDS if memory else _WATCH_SECONDS):
                return {"status": None, "too_much_memory": False}

    def _has_message(self, seconds: float) -> bool:
        watched = select.poll()
        for number in (self._channel.fileno(), self._signals):
            watched.register(number, select.POLLIN)
        ready = dict(watched.poll(1000 * seconds))
        if self._signals in ready:
            os.read(self._signals, 4096)
        if not ready and not _is_alive(self._worker):  # a fork of the worker can keep the channel open
            raise ConnectionError
        return self._channel.fileno() in ready


def _before_it_runs() -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL, 0, 0, 0)
    with suppress(OSError):  # if the node runs out of memory, this goes first
        Path("/proc/self/oom_score_adj").write_bytes(b"1000")


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _use_more_than(memory: int) -> bool:
    """Resident memory, so what is only reserved is free. What forks share counts once, which is slower to find."""

    def total(is_exact: bool) -> int:
        size = 0
        for pid in descendants(os.getpid()):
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
                for pid in descendants(os.getpid()):
                    with suppress(OSError):
                        os.kill(pid, signal.SIGKILL)
                time.sleep(0.001)
