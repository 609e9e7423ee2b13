"""The E-VRPTW files of Schneider, Stenger and Goeke (2014)."""

import re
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
from voltsweep.formats.text.validation import Row

ELECTRIC_RULES = {"charge_first": True, "charging_takes_time": True, "stations_in_a_row": 2}
_FIXED_COST = 10_000  # more than any distance, so that fewest vehicles come first
_PARAMETERS = {
    "q": "the battery's capacity (Q)",
    "c": "the vehicles' capacity (C)",
    "r": "the consumption rate (r)",
    "g": "the inverse charging rate (g), of which charge_rate is 1/g",
    "v": "the speed (v)",
}
_PARAMETER_LINE = re.compile(r"([qcrgv])\b[^\d/]*?[\s/:=]+([-+]?[\d.,]+(?:e[-+]?\d+)?)[\s/]*", re.IGNORECASE)


def _is_node(line: Line) -> bool:
    return line.numbers >= 4 and any(cell.lower() in ("d", "f", "c") for cell in line.cells[1:])


def is_schneider(file: BenchmarkFile) -> bool:
    return any(_is_node(line) and "d" in map(str.lower, line.cells[1:3]) for line in file.lines[:200])


def read_schneider(file: BenchmarkFile) -> dict[str, Any]:
    start = next(position for position, line in enumerate(file.lines) if _is_node(line))
    header = next((line for line in file.lines[:start] if is_header(file, line)), None)
    start = file.lines.index(header) + 1 if header else start
    given: dict[str, float] = {}
    body = []
    for position, line in enumerate(file.lines):
        if match := _PARAMETER_LINE.fullmatch(" ".join(line.words)[:200]):
            if match[1].lower() in given:
                file.refuse(line, f"the parameter {match[1]} is given twice; keep one")
            given[match[1].lower()] = file.number(line, match[2], match[1])
        elif line.words[0].lower() in _PARAMETERS and position >= start and not _is_node(line):
            file.refuse(line, f"the parameter {line.words[0]} needs one number at the end of its line, as in /1.0/")
        elif position >= start:
            body.append(line)
    nodes = _by_type(read_nodes(file, header, body, ("id", "type", *NODE_FIELDS[1:])))
    if len(nodes["d"]) != 1:
        raise InputError(f"{file.path}: it has {len(nodes['d'])} depots (type d); it needs exactly one")
    for station in nodes["f"]:
        _keep_only_the_position(file, station, nodes["d"][0])
    return file.city(ELECTRIC_RULES, [Vehicles(_vehicle(given), None)], nodes["d"][0], nodes["c"], stations=nodes["f"])


def _by_type(rows: list[Row]) -> dict[str, list[Row]]:
    nodes: dict[str, list[Row]] = {"d": [], "f": [], "c": []}
    for row in rows:
        kind = row.pop("type")
        if kind.lower() not in nodes:
            raise InputError(f"{row.place('type')}: {kind!r} is no type; write d (depot), f (station) or c (customer)")
        nodes[kind.lower()].append(row)
    return nodes


def _keep_only_the_position(file: BenchmarkFile, station: Row, depot: Row) -> None:
    waste, service, (opens, closes) = station.pop("waste"), station.pop("service"), station.pop("window")
    if waste or service or opens > depot["window"][0] or closes < depot["window"][1]:
        file.warn(f"the demand, window and service time of the station on line {station.number} are ignored")


def _vehicle(given: dict[str, float]) -> dict[str, Any]:
    value = {letter: given.get(letter, Unstated(what)) for letter, what in _PARAMETERS.items()}
    return {
        "capacity": value["c"],
        "speed": given.get("v", 1),
        "fixed_cost": _FIXED_COST,
        "battery": value["q"],
        "charge_rate": value["g"] if "g" not in given else (1 / given["g"] if given["g"] else None),
        "consumption": {"per_distance": value["r"]},
    }
