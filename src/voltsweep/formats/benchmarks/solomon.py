"""Solomon's files, and Gehring and Homberger's, with their full header, a short one or none.

Formats that look like them, but hold problems that the model cannot express, are refused by name.
"""

import re
from collections.abc import Sequence
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import (
    NODE_FIELDS,
    BenchmarkFile,
    Line,
    Unstated,
    Vehicles,
    is_header,
    read_nodes,
)
from voltsweep.formats.text.quantities import is_number
from voltsweep.formats.text.validation import Row

_FLEET_HEADINGS = {"capacity": r"capacity|cap|q", "number": r"number|vehicles|num|count|k"}
_FILLERS = ("vehicle", "of", "max", "maximum", "")

_SEVERAL_DAYS = "visits that are spread over {} days, and the model plans one day"
_SEVERAL_DEPOTS = "{} depots for the same customers, and the model lacks a second depot in a zone"
_SITES = "{} vehicle types of which each customer allows only some, and the model lacks such lists"
# By the first number of the file. From 4 on, the same with time windows.
_CORDEAU_PROBLEMS = (None, _SEVERAL_DAYS, _SEVERAL_DEPOTS, _SITES)


def _is_node(line: Line) -> bool:
    return line.numbers >= len(NODE_FIELDS) - 2


def is_solomon(file: BenchmarkFile) -> bool:
    return any(map(_is_node, file.lines[:40]))


def read_solomon(file: BenchmarkFile) -> dict[str, Any]:
    lines = file.lines
    start = next(position for position, line in enumerate(lines) if _is_node(line))
    header = next((line for line in lines[:start] if is_header(file, line)), None)
    if header:
        start = lines.index(header) + 1
    elif start and len(lines[start - 1].cells) >= len(NODE_FIELDS):
        if is_number(lines[start - 1].cells[0]):  # a damaged first node, which must not pass for a title
            start -= 1
        else:
            order = "id, x, y, demand, ready time, due date, service time"
            file.warn(f"line {lines[start - 1].number} is no known header, so the columns are read as {order}")
    above = [line for line in lines[:start] if line is not header]
    body = [
        line for line in lines[start:] if line.words != ["EOF"] and not re.fullmatch(r"[-= ]+", "".join(line.cells))
    ]
    depot, *points = read_nodes(file, header, body, NODE_FIELDS)
    _tidy_ids([depot, *points])
    if not points:
        file.refuse(body[0], "the file ends after the depot; it needs customers too")
    fleet = _read_fleet(file, above)
    vehicle = {"capacity": fleet.get("capacity", Unstated("the vehicles' capacity"))}
    return file.city({}, [Vehicles(vehicle, fleet.get("number"))], depot, points)


def _tidy_ids(nodes: list[Row]) -> None:
    """A table that was saved with decimals throughout has ids like 7.00. A word among numbers is no node."""
    if all(re.fullmatch(r"\d+[.,]0+", node["id"]) for node in nodes):
        for node in nodes:
            node["id"] = re.split("[.,]", node["id"])[0]
    last = nodes[-1]
    if len(nodes) > 2 and not is_number(last["id"]) and all(is_number(node["id"]) for node in nodes[:-1]):
        raise InputError(f"{last.place('id')}: {last['id'][:40]!r} is no customer's number; remove a line of totals")


def _fleet_heading(word: str) -> str | None:
    letters = re.sub(r"^vehicle(?=..)|[\W_]", "", word.lower())
    return next((name for name, pattern in _FLEET_HEADINGS.items() if re.fullmatch(pattern, letters)), None)


def _read_fleet(file: BenchmarkFile, lines: Sequence[Line]) -> dict[str, float]:
    """From a small table, from lines such as `CAPACITY 200`, or from a bare `25 200`."""
    fleet: dict[str, float] = {}
    headings: list[str] = []
    for line in lines:
        words = [word for cell in line.words for word in re.split("[:=]", cell) if word.lower() not in _FILLERS]
        numbers = [word for word in words if is_number(word)]
        if not numbers:
            headings = _table_headings(file, line, words) or headings
            continue
        if headings and is_number(words[0]):
            pairs, headings = _under_headings(file, line, headings, words), []
        elif len(numbers) < len(words):
            named = zip(map(_fleet_heading, words), words[1:], strict=False)
            pairs = [(name, value) for name, value in named if name and is_number(value)]
        else:
            pairs = _bare_numbers(file, line, numbers)
        for name, text in pairs:
            if name in fleet:
                file.refuse(line, f"the vehicles' {name} is given a second time; keep one line of number and capacity")
            fleet[name] = file.number(line, text, name)
    return fleet


def _table_headings(file: BenchmarkFile, line: Line, words: list[str]) -> list[str]:
    if not any(map(_fleet_heading, words)) or [word.lower() for word in words] == ["vehicles"]:
        return []
    if [word.lower() for word in words[:2]] == ["number", "vehicles"]:
        return [words[0], *words[2:]]
    return words


def _under_headings(file: BenchmarkFile, line: Line, headings: list[str], values: list[str]) -> list[tuple[str, str]]:
    names = [_fleet_heading(heading) for heading in headings]
    known = [name for name in names if name]
    if len(values) < len(known) or (len(values) != len(names) and None in names[: len(known)]):
        file.refuse(line, f"{len(values)} values stand under the headings {' '.join(headings)}; give one for each")
    extra = [heading for heading, name in zip(headings, names, strict=True) if not name] or values[len(known) :]
    if extra:
        file.warn(f"ignored in the table of vehicles: {' '.join(extra)!r}")
    return [(name, value) for name, value in zip(names, values, strict=False) if name]


def _bare_numbers(file: BenchmarkFile, line: Line, numbers: list[str]) -> list[tuple[str, str]]:
    if len(numbers) == 1:
        file.warn(f"the lone number {numbers[0]} on line {line.number} is ignored, since nothing says what it is")
        return []
    if len(numbers) > 2:
        file.warn(f"ignored in the table of vehicles: {' '.join(numbers[2:])!r}")
    return [("number", numbers[0]), ("capacity", numbers[1])]


def refuse_other_problems(file: BenchmarkFile) -> None:
    lines = [line for line in file.lines if line.numbers == len(line.cells)]
    if reason := _as_cordeau(lines) or _as_pairs(lines):
        raise InputError(f"{file.path}: {reason}")


def _as_cordeau(lines: list[Line]) -> str | None:
    """A line of type, vehicles, customers and days or depots; then for each of those a duration and a capacity."""
    if len(lines) < 3 or len(lines[0].cells) != 4 or len(lines[1].cells) != 2:
        return None
    kind, _, _, count = lines[0].cells
    if kind not in tuple("01234567") or not count.isdecimal():
        return None
    if problem := _CORDEAU_PROBLEMS[int(kind) % 4]:
        return f"this is Cordeau's format, with {problem.format(count[:10])}"
    return "this is Cordeau's format, which is not read; give the same instance as a Solomon or VRPLIB file"


def _as_pairs(lines: list[Line]) -> str | None:
    """What is picked up at one node is delivered at another, whose demand is negative."""
    lack = "pickups and deliveries in pairs, which the model lacks: here all that is collected goes to the depot"
    if any(len(line.cells) == 9 and line.cells[3].startswith("-") and line.cells[7] != "0" for line in lines):
        return f"this is Li and Lim's format, with {lack}"
    if (
        lines
        and len(lines[0].cells) == 5
        and any(len(line.cells) == 7 and line.cells[4].startswith("-") for line in lines)
    ):
        return f"this is Cordeau's dial-a-ride format, with {lack}"
    return None
