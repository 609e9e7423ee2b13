"""What a program prints: its messages, and its plans if it answers as in the DIMACS challenge."""

import codecs
import re
from collections.abc import Callable
from typing import NamedTuple

from voltsweep.solvers.programs.replies import MOST_BYTES, Fault, stated_evaluations, too_large

MOST_PRINTED_BYTES = 200_000_000  # by a program that answers there
_PASSED_ON_BYTES = 1_000_000
_END_BYTES = 16_000
_LAST_LINES, _LONGEST_LINE = 10, 200
_CONTROLS = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAN_LINE = re.compile(rb"^[ \t]*(?:route[ \t]*#?[ \t]*(\d+)[ \t]*:|(cost\b)|evaluations\b).*\n", re.I | re.M)
_MOST_ROUTES = 200_000
_ALL_KEPT, _SPACING = 50, 1.1  # later plans are kept if they came this much later than the one before


class Messages:
    """Passes them on as they come. Of a flood, it passes on the start and the end."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write, self._decoder = write, codecs.getincrementaldecoder("utf-8")("replace")
        self._size = self._passed = 0
        self._end = b""

    def add(self, chunk: bytes, seconds: float = 0.0) -> None:
        self._size += len(chunk)
        self._end = (self._end + chunk)[-_END_BYTES:]
        if chunk and self._passed < _PASSED_ON_BYTES:
            self._passed = self._size
            self._write(self._decoder.decode(chunk))

    def close(self) -> None:
        if held := self._size - self._passed:
            gap = "\n[the middle is left out]\n" if held > _END_BYTES else ""
            self._write(gap + self._end[-held:].decode(errors="replace"))

    def last_lines(self) -> list[str]:
        lines = (_CONTROLS.sub("", line).strip() for line in self._end.decode(errors="replace").splitlines())
        return [line if len(line) <= _LONGEST_LINE else f"{line[:_LONGEST_LINE]}…" for line in lines if line][
            -_LAST_LINES:
        ]


class Printed(NamedTuple):
    seconds: float
    text: bytes


class Plans:
    """Each is `Route #k:` lines and then `Cost X`. Other lines are messages."""

    def __init__(self, messages: Messages) -> None:
        self._messages, self._size, self._seconds = messages, 0, 0.0
        self._unfinished, self._plan = bytearray(), bytearray()
        self._numbers: list[bytes] = []
        self._kept: list[Printed] = []
        self._mixed_up = False

    def add(self, chunk: bytes, seconds: float) -> None:
        self._size, self._seconds = self._size + len(chunk), seconds
        lines, newline, rest = chunk.rpartition(b"\n")
        if newline:
            self._take(bytes(self._unfinished) + lines + newline)
            self._unfinished.clear()
        self._unfinished += rest
        if max(len(self._unfinished), len(self._plan)) > MOST_BYTES or len(self._numbers) > _MOST_ROUTES:
            raise too_large()
        if self._size > MOST_PRINTED_BYTES:
            raise Fault(f"printed more than the limit of {MOST_PRINTED_BYTES // 10**6} MB")

    def all_kept(self) -> list[Printed]:
        if self._unfinished:
            self.add(b"\n", self._seconds)
        if self._numbers:
            raise Fault("gave a garbled answer: its last plan is cut short, for no `Cost` line follows its routes")
        if self._mixed_up:
            raise Fault("gave a garbled answer: its last plan has a route's number twice; end each plan with `Cost X`")
        if not self._kept:
            raise Fault("gave no answer: it printed no `Route #k:` lines, and its command has no {solution}")
        return self._kept

    def evaluations_at_the_end(self) -> int:
        """An `Evaluations` line may also follow the last plan."""
        return stated_evaluations(self._plan.decode(errors="replace"))

    def _take(self, lines: bytes) -> None:
        start = 0
        lowered = lines.lower()
        for line in _PLAN_LINE.finditer(lines) if any(word in lowered for word in (b"route", b"cost", b"eval")) else ():
            if line[2] and not self._numbers:
                continue
            self._messages.add(lines[start : line.start()])
            start = line.end()
            self._plan += line[0]
            if line[1]:
                self._numbers.append(line[1])
            elif line[2]:
                self._keep()
        self._messages.add(lines[start:])

    def _keep(self) -> None:
        kept = self._kept
        if len(kept) > _ALL_KEPT and kept[-1].seconds < _SPACING * kept[-2].seconds:
            kept.pop()
        kept.append(Printed(self._seconds, bytes(self._plan)))
        self._mixed_up = len(set(self._numbers)) < len(self._numbers)
        self._plan, self._numbers = bytearray(), []
