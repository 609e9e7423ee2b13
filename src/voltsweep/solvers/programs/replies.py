"""Read a program's plan, as JSON or as a VRPLIB solution."""

import os
import re
import stat
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from voltsweep.errors import InputError, VoltsweepError, suggest
from voltsweep.formats.plans.solutions import read_solution
from voltsweep.formats.text.documents import parse_json
from voltsweep.formats.text.files import decode
from voltsweep.formats.text.validation import abridged, validate
from voltsweep.model.fields import Count, Text
from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.programs.inputs.instance_file import alone
from voltsweep.solvers.programs.inputs.written import Written

MOST_BYTES = 10_000_000
_MOST_STOPS_PER_PLACE = 20
_EVALUATIONS = re.compile(r"^[ \t]*evaluations[ \t:=]*(\d{1,18})[ \t\r]*$", re.IGNORECASE | re.MULTILINE)


class Fault(VoltsweepError):
    """What a program did, as in "crashed"."""


class Reply(NamedTuple):
    routes: list[Route]
    evaluations: int


class _Route(BaseModel):
    vehicle: Text | None = None
    stops: list[Text]


class _Part(BaseModel):
    routes: list[_Route]


def too_large() -> Fault:
    return Fault(f"gave an answer larger than the limit of {MOST_BYTES // 10**6} MB")


def stated_evaluations(text: str) -> int:
    return max(map(int, _EVALUATIONS.findall(text)), default=0)


def content_of(solution: Path) -> bytes:
    try:
        with open(os.open(solution, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:  # a pipe would block
            content = file.read(MOST_BYTES + 1) if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else b""
    except FileNotFoundError:
        raise Fault("gave no answer: it ended without writing {solution}") from None
    except OSError as error:
        raise Fault(f"gave no answer: {{solution}} cannot be read ({error.strerror})") from None
    if len(content) > MOST_BYTES:
        raise too_large()
    if not content.strip():
        raise Fault("gave no answer: it left {solution} empty")
    return content


def read_reply(content: bytes, problem: Problem, written: Written, label: str) -> Reply:
    try:
        text = decode(content, Path(label))
        if text.lstrip().startswith(("{", "[")):
            reply = _from_document(parse_json(text, label), problem, written, label)
        else:
            routing, _ = read_solution(text, alone(problem), Path(label))
            reply = Reply(routing.zones[problem.name], stated_evaluations(text))
    except InputError as error:
        raise Fault(f"gave a garbled answer: {abridged(str(error))}") from None
    if not reply.routes:
        raise Fault(f"gave no answer: {label} has no route")
    if (stops := sum(len(route.stops) for route in reply.routes)) > _MOST_STOPS_PER_PLACE * len(problem.places):
        raise Fault(f"gave an answer that is too large: {stops:,} stops for {len(problem.points):,} points")
    return reply


def _from_document(document: Any, problem: Problem, written: Written, label: str) -> Reply:
    parts = _parts(document)
    if len(parts) != 1:
        raise InputError(f"{label}: a plan has `routes`, or `zones` with the one zone of the instance and its `routes`")
    routes = [
        _route(route, problem, written, f"{label}, route {number}")
        for number, route in enumerate(validate(_Part, parts[0], label).routes, start=1)
    ]
    return Reply(routes, validate(_Effort, document, label).evaluations or 0)


class _Effort(BaseModel):
    evaluations: Count | None = None


def _parts(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        return []
    zones = document["zones"] if isinstance(document.get("zones"), list) else []
    return [document] if "routes" in document else [*zones, *filter(None, [document.get("haul")])]


def _route(route: _Route, problem: Problem, written: Written, where: str) -> Route:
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
    return Route(vehicle or next(iter(problem.fleet)), tuple(written.stops[stop] for stop in route.stops))
