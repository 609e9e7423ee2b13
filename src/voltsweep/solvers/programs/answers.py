"""A program's answer: a plan in JSON or as a VRPLIB solution, in a file or printed among its messages."""

import codecs
import os
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from voltsweep.errors import InputError, suggest
from voltsweep.formats.plans.solutions import read_solution
from voltsweep.formats.text.documents import parse_json
from voltsweep.formats.text.files import decode
from voltsweep.formats.text.validation import abridged, validate
from voltsweep.model.fields import Count, NonNegative, Text
from voltsweep.model.plan import Route
from voltsweep.model.pricing import require_fitting_charges
from voltsweep.model.problem import Problem
from voltsweep.solvers.programs.inputs import Written, alone
from voltsweep.solvers.programs.supervisor import ProgramFault, Stopwatch

MOST_BYTES = 10_000_000
_MOST_STOPS_PER_PLACE = 20
_EVALUATIONS = re.compile(r"^[ \t]*evaluations[ \t:=]*(\d{1,18})[ \t\r]*$", re.IGNORECASE | re.MULTILINE)
MOST_PRINTED_BYTES = 200_000_000  # by a program that answers there
_PASSED_ON_BYTES = 1_000_000
_END_BYTES = 16_000
_LAST_LINES, _LONGEST_LINE = 10, 200
_CONTROLS = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAN_LINE = re.compile(rb"^[ \t]*(?:route[ \t]*#?[ \t]*(\d+)[ \t]*:|(cost\b)|evaluations\b).*\n", re.I | re.M)
_MOST_ROUTES = 200_000
_ALL_KEPT, _SPACING = 50, 1.1  # later plans are kept if they came this much later than the one before


class Answer(NamedTuple):
    routes: list[Route]
    evaluations: int
    stated_cost: str | None


class _AnsweredRoute(BaseModel):
    vehicle: Text | None = None
    stops: list[Text]
    charges: tuple[NonNegative, ...] | None = None


class _AnsweredPart(BaseModel):
    routes: list[_AnsweredRoute]


class _AnsweredEffort(BaseModel):
    evaluations: Count | None = None


def _too_large() -> ProgramFault:
    return ProgramFault(f"gave an answer larger than the limit of {MOST_BYTES // 10**6} MB")


def _stated_evaluations(text: str) -> int:
    return max(map(int, _EVALUATIONS.findall(text)), default=0)


def _content_of(solution: Path) -> bytes:
    try:
        with open(os.open(solution, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:  # a pipe would block
            content = file.read(MOST_BYTES + 1) if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else b""
    except FileNotFoundError:
        raise ProgramFault("gave no answer: it ended without writing {solution}") from None
    except OSError as error:
        raise ProgramFault(f"gave no answer: {{solution}} cannot be read ({error.strerror})") from None
    if len(content) > MOST_BYTES:
        raise _too_large()
    if not content.strip():
        raise ProgramFault("gave no answer: it left {solution} empty")
    return content


def read_answer(content: bytes, problem: Problem, written: Written, label: str) -> Answer:
    try:
        text = decode(content, Path(label))
        if text.lstrip().startswith(("{", "[")):
            answer = _from_document(parse_json(text, label), problem, written, label)
        else:
            routing, cost = read_solution(text, alone(problem), Path(label))
            answer = Answer(routing.zones[problem.name], _stated_evaluations(text), cost)
    except InputError as error:
        raise ProgramFault(f"gave a garbled answer: {abridged(str(error))}") from None
    if not answer.routes:
        raise ProgramFault(f"gave no answer: {label} has no route")
    if (stops := sum(len(route.stops) for route in answer.routes)) > _MOST_STOPS_PER_PLACE * len(problem.places):
        raise ProgramFault(f"gave an answer that is too large: {stops:,} stops for {len(problem.points):,} points")
    return answer


def _from_document(document: Any, problem: Problem, written: Written, label: str) -> Answer:
    parts = _parts(document)
    if len(parts) != 1:
        raise InputError(f"{label}: a plan has `routes`, or `zones` with the one zone of the instance and its `routes`")
    routes = [
        _route(route, problem, written, f"{label}, route {number}")
        for number, route in enumerate(validate(_AnsweredPart, parts[0], label).routes, start=1)
    ]
    cost = document.get("total", document.get("cost"))
    stated = str(cost) if isinstance(cost, int | float) else None
    return Answer(routes, validate(_AnsweredEffort, document, label).evaluations or 0, stated)


def _parts(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        return []
    zones = document["zones"] if isinstance(document.get("zones"), list) else []
    return [document] if "routes" in document else [*zones, *filter(None, [document.get("haul")])]


def _route(route: _AnsweredRoute, problem: Problem, written: Written, where: str) -> Route:
    vehicle = route.vehicle if written.names_vehicles else None
    if vehicle is None and len(problem.fleet) > 1:
        raise InputError(f"{where}: it needs a `vehicle`, one of {', '.join(problem.fleet)}")
    if vehicle is not None and vehicle not in problem.fleet:
        raise InputError(f"{where}: there is no vehicle type {vehicle!r}. {suggest(vehicle, problem.fleet)}")
    for stop in route.stops:
        if stop not in written.stops:
            raise InputError(
                f"{where}: there is no stop {stop!r}. Stops are ids of the instance file, such as "
                f"{next(iter(written.stops))!r}, without the depot."
            )
    stops = tuple(written.stops[stop] for stop in route.stops)
    answered = Route(vehicle or next(iter(problem.fleet)), stops, route.charges)
    require_fitting_charges(problem, answered, where)
    return answered


class Messages:
    """Passes them on as they come. Of a flood, it passes on the start and the end."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write, self._decoder = write, codecs.getincrementaldecoder("utf-8")("replace")
        self._size = self._passed = 0
        self._end = b""

    def add(self, chunk: bytes, stopwatch: Stopwatch | None = None) -> None:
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


class TimedPlan(NamedTuple):
    seconds: float
    text: bytes


def _keep(plans: list[TimedPlan], plan: TimedPlan) -> None:
    if len(plans) > _ALL_KEPT and plans[-1].seconds < _SPACING * plans[-2].seconds:
        plans.pop()
    plans.append(plan)


class WrittenPlans:
    """What `{solution}` held while the program ran. One that was read as it was being written is not whole."""

    def __init__(self, solution: Path) -> None:
        self._solution, self._state = solution, (0, 0, 0)
        self._kept: list[TimedPlan] = []

    def look(self, stopwatch: Stopwatch) -> None:
        try:
            found = self._solution.stat()
        except OSError:
            return
        if found.st_size > MOST_BYTES:
            raise _too_large()
        if (state := (found.st_ino, found.st_size, found.st_mtime_ns)) != self._state:
            self._state = state
            with suppress(ProgramFault):
                self._note(TimedPlan(stopwatch(), _content_of(self._solution)))

    def all_kept(self, seconds: float) -> list[TimedPlan]:
        """Once the program has ended, after these seconds."""
        self._note(TimedPlan(seconds, _content_of(self._solution)))
        return self._kept

    def _note(self, plan: TimedPlan) -> None:
        if not self._kept or plan.text != self._kept[-1].text:
            _keep(self._kept, plan)


class PrintedPlans:
    """Each is `Route #k:` lines and then `Cost X`. Other lines are messages."""

    def __init__(self, messages: Messages) -> None:
        self._messages, self._size = messages, 0
        self._stopwatch: Stopwatch = float
        self._unfinished, self._plan = bytearray(), bytearray()
        self._numbers: list[bytes] = []
        self._kept: list[TimedPlan] = []
        self._mixed_up = False

    def add(self, chunk: bytes, stopwatch: Stopwatch) -> None:
        self._size, self._stopwatch = self._size + len(chunk), cache(stopwatch)
        lines, newline, rest = chunk.rpartition(b"\n")
        if newline:
            self._take(bytes(self._unfinished) + lines + newline)
            self._unfinished.clear()
        self._unfinished += rest
        if max(len(self._unfinished), len(self._plan)) > MOST_BYTES or len(self._numbers) > _MOST_ROUTES:
            raise _too_large()
        if self._size > MOST_PRINTED_BYTES:
            raise ProgramFault(f"printed more than the limit of {MOST_PRINTED_BYTES // 10**6} MB")

    def all_kept(self) -> list[TimedPlan]:
        if self._unfinished:
            self.add(b"\n", self._stopwatch)
        if self._numbers:
            raise ProgramFault(
                "gave a garbled answer: its last plan is cut short, for no `Cost` line follows its routes"
            )
        if self._mixed_up:
            raise ProgramFault(
                "gave a garbled answer: its last plan has a route's number twice; end each plan with `Cost X`"
            )
        if not self._kept:
            raise ProgramFault("gave no answer: it printed no `Route #k:` lines, and its command has no {solution}")
        return self._kept

    def evaluations_at_the_end(self) -> int:
        """An `Evaluations` line may also follow the last plan."""
        return _stated_evaluations(self._plan.decode(errors="replace"))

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
                self._end_plan()
        self._messages.add(lines[start:])

    def _end_plan(self) -> None:
        _keep(self._kept, TimedPlan(self._stopwatch(), bytes(self._plan)))
        self._mixed_up = len(set(self._numbers)) < len(self._numbers)
        self._plan, self._numbers = bytearray(), []
