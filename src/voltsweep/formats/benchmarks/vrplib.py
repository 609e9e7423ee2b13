"""VRPLIB files, and the WCCI-2020 files that add stations and a battery to them."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from voltsweep.errors import InputError, suggest
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Line, Unstated
from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.formats.text.validation import Row

_KEYWORD = re.compile(r"([A-Za-z]\w*)\s*:?\s*(.*)")
_NODE_SECTIONS = {
    "NODE_COORD_SECTION": ("x", "y"),
    "DISPLAY_DATA_SECTION": ("x", "y"),
    "DEMAND_SECTION": ("waste",),
    "TIME_WINDOW_SECTION": ("earliest", "latest"),
    "SERVICE_TIME_SECTION": ("service",),
}
_SECTIONS = (*_NODE_SECTIONS, "DEPOT_SECTION", "STATIONS_COORD_SECTION", "EDGE_WEIGHT_SECTION")
_KEYS = (
    *("NAME", "COMMENT", "TYPE", "OPTIMAL_VALUE", "DIMENSION", "VEHICLES", "CAPACITY", "SERVICE_TIME", "STATIONS"),
    *("ENERGY_CAPACITY", "ENERGY_CONSUMPTION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("NODE_COORD_TYPE", "DISPLAY_DATA_TYPE"),
)
_OPEN_ROUTES_OR_PAIRS = ("OVRP", "PDPTW", "VRPB", "VRPSPD")
# The columns that row i of an explicit matrix of n nodes holds.
_MATRIX_SHAPES: dict[str, Callable[[int, int], range]] = {
    "FULL_MATRIX": lambda i, n: range(n),
    "LOWER_ROW": lambda i, n: range(i),
    "LOWER_DIAG_ROW": lambda i, n: range(i + 1),
    "UPPER_ROW": lambda i, n: range(i + 1, n),
    "UPPER_DIAG_ROW": lambda i, n: range(i, n),
}


def is_vrplib(file: BenchmarkFile) -> bool:
    return any(line.cells[0].upper().startswith(_SECTIONS) for line in file.lines[:100])


def read_vrplib(file: BenchmarkFile) -> dict[str, Any]:
    parts = _Parts(file)
    nodes = _nodes(parts)
    distances = _distances(parts, list(nodes))
    depot = nodes.pop(_depot_id(parts, nodes))
    stations = [nodes.pop(name) for name in dict.fromkeys(parts.listed("STATIONS_COORD_SECTION", nodes))]
    _require_counts(parts, 1 + len(nodes), len(stations))
    for station in stations:
        for key in ("waste", "window", "service"):
            station.pop(key, None)
    points = _completed_points(parts, list(nodes.values()))
    vehicle: dict[str, Any] = {"capacity": parts.number("CAPACITY", Unstated("the vehicles' CAPACITY"))}
    zone = {"stations": stations, "distances": distances}
    if stations or "ENERGY_CAPACITY" in parts.keys:
        vehicle["battery"] = parts.number("ENERGY_CAPACITY", Unstated("the ENERGY_CAPACITY"))
        vehicle["consumption"] = {
            "per_distance": parts.number("ENERGY_CONSUMPTION", Unstated("the ENERGY_CONSUMPTION"))
        }
        return file.city(ELECTRIC_RULES, vehicle, None, depot, points, **zone)  # VEHICLES is only a least number here
    rounded = "TIME_WINDOW_SECTION" not in parts.sections and parts.word("EDGE_WEIGHT_TYPE") in ("", "EUC_2D")
    return file.city({"rounding": "round"} if rounded else {}, vehicle, parts.number("VEHICLES"), depot, points, **zone)


class _Parts:
    """The `KEY : value` lines, and the lines of each section."""

    def __init__(self, file: BenchmarkFile) -> None:
        self.file = file
        self.keys: dict[str, tuple[Line, str]] = {}
        self.sections: dict[str, list[Line]] = {}
        section: list[Line] | None = None
        for line in file.lines:
            keyword = _KEYWORD.fullmatch(" ".join(line.words))
            if keyword and keyword[1].upper() == "EOF":
                section = None
            elif keyword:
                section = self._start(line, keyword[1].upper(), keyword[2], section is not None)
            elif section is not None:
                section.append(Line(line.number, line.words))
            elif line.numbers:
                file.refuse(line, "these numbers belong to no section; put a line such as NODE_COORD_SECTION above")
        if self.word("TYPE") in _OPEN_ROUTES_OR_PAIRS:
            file.refuse(self.keys["TYPE"][0], f"the type {self.word('TYPE')} is not modelled; CVRP, VRPTW and EVRP are")

    def _start(self, line: Line, name: str, value: str, in_section: bool) -> list[Line] | None:
        if name != "COMMENT" and (name in self.keys or name in self.sections):
            self.file.refuse(line, f"{name} is given twice; keep one")
        if name in _SECTIONS:
            return self.sections.setdefault(name, [])
        if name in _KEYS:
            self.keys[name] = (line, value)
        elif in_section or name.endswith("_SECTION") or re.fullmatch(r"[\d.,]+", value):  # it may change the problem
            hint = suggest(name, (*_KEYS, *_SECTIONS))
            self.file.refuse(line, f"{name} is not modelled; remove it to solve without it. {hint}")
        else:
            self.file.warn(f"line {line.number} ({name}) is ignored")
        return None

    def word(self, key: str) -> str:
        return self.keys[key][1].upper() if key in self.keys else ""

    def number(self, key: str, default: Any = None) -> Any:
        return self.file.number(*self.keys[key], key) if key in self.keys else default

    def listed(self, section: str, nodes: dict[str, Row]) -> Iterator[str]:
        for line in self.sections.get(section, ()):
            for name in line.cells if section == "DEPOT_SECTION" else line.cells[:1]:
                if name in nodes:
                    yield name
                elif name != "-1":
                    self.file.refuse(line, f"{section} names {name!r}, which is not among the nodes that it can name")


def _nodes(parts: _Parts) -> dict[str, Row]:
    file = parts.file
    nodes: dict[str, Row] = {}
    for section, fields in _NODE_SECTIONS.items():
        may_add = not nodes
        seen: dict[str, int] = {}
        for line in parts.sections.get(section, ()):
            name, *texts = line.cells
            if len(texts) != len(fields):
                file.refuse(line, f"it has {len(line.cells)} values, but {section} needs: id, {', '.join(fields)}")
            if seen.setdefault(name, line.number) != line.number:
                file.refuse(line, f"the id {name!r} is already on line {seen[name]}; each node needs its own")
            if name not in nodes and not may_add:
                file.refuse(line, f"the node {name!r} has no coordinates; add them, or remove this line")
            values = {field: file.number(line, text, field) for field, text in zip(fields, texts, strict=True)}
            if any(value < 0 for field, value in values.items() if field not in ("x", "y")):
                file.refuse(line, f"{' '.join(texts)!r} is not valid: {section} cannot hold a negative number")
            if "earliest" in values and values["latest"] < values["earliest"]:
                file.refuse(line, f"the window {' '.join(texts)!r} closes before it opens; write earliest, latest")
            node = nodes.setdefault(name, file.row(line, {}, {"id": name}))
            node.update({"window": list(values.values())} if "earliest" in values else values)
    if not nodes:
        raise InputError(f"{file.path}: it has no nodes; list them under NODE_COORD_SECTION and DEMAND_SECTION")
    return nodes


def _depot_id(parts: _Parts, nodes: dict[str, Row]) -> str:
    depots = list(parts.listed("DEPOT_SECTION", nodes))
    if len(depots) > 1:
        parts.file.refuse(parts.sections["DEPOT_SECTION"][0], f"there are {len(depots)} depots; a zone has one")
    return depots[0] if depots else next(iter(nodes))


def _require_counts(parts: _Parts, others: int, stations: int) -> None:
    for key, allowed in (("DIMENSION", (others, others + stations)), ("STATIONS", (stations,))):
        if key in parts.keys and parts.number(key) not in allowed:
            reason = (
                f"{key} is {parts.word(key)}, but the file lists {allowed[0]}. Mend it, or see if it was cut short."
            )
            parts.file.refuse(parts.keys[key][0], reason)


def _completed_points(parts: _Parts, points: list[Row]) -> list[Row]:
    needed = {"waste": "DEMAND_SECTION"}
    if "TIME_WINDOW_SECTION" in parts.sections or parts.word("TYPE").endswith("TW"):
        needed["window"] = "TIME_WINDOW_SECTION"
    if "SERVICE_TIME_SECTION" in parts.sections:
        needed["service"] = "SERVICE_TIME_SECTION"
    service = parts.number("SERVICE_TIME", 0)
    for point in points:
        for key, section in needed.items():
            if key not in point:
                raise InputError(f"{point.place()}: the node {point['id']!r} has no line in {section}; add one")
        point.setdefault("service", service)
    return points


def _distances(parts: _Parts, ids: list[str]) -> dict[str, Any] | None:
    file, kind, layout = parts.file, parts.word("EDGE_WEIGHT_TYPE"), parts.word("EDGE_WEIGHT_FORMAT")
    if kind not in ("", "EUC_2D", "EXACT_2D", "FLOAT_2D", "EXPLICIT"):
        file.refuse(parts.keys["EDGE_WEIGHT_TYPE"][0], f"distances of type {kind} are not read; use EUC_2D or EXPLICIT")
    if kind != "EXPLICIT" and "EDGE_WEIGHT_SECTION" not in parts.sections:
        return None
    if layout not in _MATRIX_SHAPES:
        raise InputError(f"{file.path}: EDGE_WEIGHT_FORMAT is {layout!r}; give one of {', '.join(_MATRIX_SHAPES)}")
    size, shape = len(ids), _MATRIX_SHAPES[layout]
    cells = [(line, text) for line in parts.sections.get("EDGE_WEIGHT_SECTION", ()) for text in line.cells]
    expected = sum(len(shape(origin, size)) for origin in range(size))
    if len(cells) != expected:
        raise InputError(
            f"{file.path}: EDGE_WEIGHT_SECTION has {len(cells)} numbers, but {layout} for {size} nodes needs {expected}"
        )
    rows = [[0.0] * size for _ in ids]
    pairs = ((origin, target) for origin in range(size) for target in shape(origin, size))
    for (origin, target), (line, text) in zip(pairs, cells, strict=True):
        rows[origin][target] = file.number(line, text, "EDGE_WEIGHT_SECTION")
        if layout != "FULL_MATRIX":
            rows[target][origin] = rows[origin][target]
    return {"ids": ids, "rows": rows}
