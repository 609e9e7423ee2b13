"""Two files on a worker's node: what its job prints, and which job that is. Both outlast the worker's process."""

import ctypes
import io
import os
import struct
import sys
import threading
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from voltsweep.engine.redaction import redact

KEPT_BYTES = 16_000  # of the beginning of a job's output, and as many of its end
_TRIMMED_ABOVE_BYTES = 2**20
_TRIM_SECONDS = 0.5
_PLACE = struct.Struct("qq")


class LastJob(NamedTuple):
    """Of the last job that a worker began."""

    call: int
    index_in_call: int
    output: bytes


class JobOutput:
    def __init__(self, folder: Path) -> None:
        """Takes over the process's standard output and error, which its children inherit."""
        folder.mkdir(parents=True, exist_ok=True)
        self._place = os.open(folder / "job", os.O_WRONLY | os.O_CREAT, 0o600)
        self._output = os.open(folder / "output", os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        self._lock, self._libc = threading.Lock(), ctypes.CDLL(None)
        self._streams = [
            io.TextIOWrapper(io.FileIO(number, "w", closefd=False), "utf-8", "backslashreplace", write_through=True)
            for number in (1, 2)
        ]
        self.begin(-1, 0)
        threading.Thread(target=self._keep_short, daemon=True).start()

    def begin(self, call: int, index: int) -> None:
        for number in (1, 2):  # for each job, because the last may have closed or moved them
            os.dup2(self._output, number)
        sys.stdout, sys.stderr = self._streams
        with self._lock:
            os.ftruncate(self._output, 0)
        os.pwrite(self._place, _PLACE.pack(call, index), 0)

    def output(self) -> bytes:
        """Since `begin`, compressed."""
        self._libc.fflush(None)  # what compiled code has printed
        with self._lock:
            return _packed(self._output)

    def _keep_short(self) -> None:
        """A solver that prints without end must not fill the node's disk."""
        while True:
            time.sleep(_TRIM_SECONDS)
            with self._lock, suppress(OSError):
                if (size := os.fstat(self._output).st_size) > _TRIMMED_ABOVE_BYTES:
                    end = os.pread(self._output, 2 * KEPT_BYTES, size - 2 * KEPT_BYTES)
                    os.ftruncate(self._output, KEPT_BYTES)
                    os.write(self._output, end)


def read_last_job(folder: str) -> LastJob | None:
    """Run on the node of a worker that was lost. None if its files are gone."""
    try:
        call, index = _PLACE.unpack(Path(folder, "job").read_bytes())
        with Path(folder, "output").open("rb") as output:
            return LastJob(call, index, _packed(output.fileno()))
    except (OSError, struct.error):
        return None


def _packed(file: int) -> bytes:
    size = os.fstat(file).st_size
    if not size:
        return b""
    whole = size <= 2 * KEPT_BYTES
    spans = [(size, 0)] if whole else [(KEPT_BYTES, 0), (KEPT_BYTES, size - KEPT_BYTES)]
    text = "\n[the middle is left out]\n".join(os.pread(file, *span).decode(errors="replace") for span in spans)
    return zlib.compress(redact(text).encode(), level=1)
