"""VRPLIB files, and the WCCI-2020 files that add stations and a battery to them."""

import math
import re
from collections.abc import Callable
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Unstated, Vehicles
from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.formats.benchmarks.vrplib_fleet import is_mixed, read_fleet
from voltsweep.formats.benchmarks.vrplib_parts import NODE_SECTIONS, ROUTE_LIMITS, SECTIONS, Parts
from voltsweep.formats.text.validation import Row

# The sets of Christofides, Mingozzi and Toth, of Golden, of Li and of Taillard, by the names that their files go by.
_UNROUNDED_SETS = re.compile(r"(cmt|vrpnc|golden|kelly|li|tai)[-_ ]?\d+[a-d]?(\.vrp)?", re.IGNORECASE)
_UNROUNDED_TOTAL = re.compile(r"\d+\.(?!0+$)\d{2,}")  # those files have their best total as the comment
# The columns that row i of an explicit matrix of n nodes holds.
_MATRIX_SHAPES: dict[str, Callable[[int, int], range]] = {
    "FULL_MATRIX": lambda i, n: range(n),
    "LOWER_ROW": lambda i, n: range(i),
    "LOWER_DIAG_ROW": lambda i, n: range(i + 1),
    "UPPER_ROW": lambda i, n: range(i + 1, n),
    "UPPER_DIAG_ROW": lambda i, n: range(i, n),
}


def is_vrplib(file: BenchmarkFile) -> bool:
    return any(line.cells[0].upper().startswith(SECTIONS) for line in file.lines[:100])


def read_vrplib(file: BenchmarkFile) -> dict[str, Any]:
    parts = Parts(file)
    nodes = _nodes(parts)
    distances = _distances(parts, list(nodes))
    depot = nodes.pop(_depot_id(parts, nodes))
    stations = [nodes.pop(name) for name in dict.fromkeys(parts.listed("STATIONS_COORD_SECTION", nodes))]
    _require_counts(parts, 1 + len(nodes), len(stations))
    for station in stations:
        for key in ("waste", "window", "service"):
            station.pop(key, None)
    points = _completed_points(parts, list(nodes.values()))
    _limit_routes(parts, depot, points, bool(stations))
    fleet = read_fleet(parts)
    zone = {"stations": stations, "distances": distances}
    if stations or "ENERGY_CAPACITY" in parts.keys:
        battery = parts.number("ENERGY_CAPACITY", Unstated("the ENERGY_CAPACITY"))
        per_distance = parts.number("ENERGY_CONSUMPTION", Unstated("the ENERGY_CONSUMPTION"))
        electric = {"battery": battery, "consumption": {"per_distance": per_distance}}
        # There, VEHICLES is only a least number.
        fleet = [Vehicles(kind | electric, number if is_mixed(parts) else None) for kind, number in fleet]
        return file.city(ELECTRIC_RULES, fleet, depot, points, **zone)
    return file.city({"rounding": "round"} if _is_rounded(parts) else {}, fleet, depot, points, **zone)


def _is_rounded(parts: Parts) -> bool:
    """TSPLIB rounds EUC_2D, but several sets that say EUC_2D are published unrounded."""
    if "TIME_WINDOW_SECTION" in parts.sections or parts.word("EDGE_WEIGHT_TYPE") not in ("", "EUC_2D"):
        return False
    named = any(map(_UNROUNDED_SETS.fullmatch, (parts.word("NAME"), parts.file.path.stem)))
    return not (named or is_mixed(parts) or _UNROUNDED_TOTAL.fullmatch(parts.word("COMMENT")))


def _limit_routes(parts: Parts, depot: Row, points: list[Row], electric: bool) -> None:
    """At speed 1 and with no waiting, a limit on a route's length and service is the hour when the depot closes."""
    for key in (key for key in ROUTE_LIMITS if key in parts.keys and parts.number(key)):  # 0 stands for no limit
        with_service = key == "VEHICLES_MAX_DISTANCE" and any(point["service"] for point in points)
        if "TIME_WINDOW_SECTION" in parts.sections or with_service or electric:
            parts.refuse_as_lacking(
                parts.keys[key][0], key, "a limit on each route beside windows, service or charging"
            )
        depot["window"] = [0, min(parts.number(key), depot.get("window", [0, math.inf])[1])]


def _nodes(parts: Parts) -> dict[str, Row]:
    file = parts.file
    nodes: dict[str, Row] = {}
    for section, fields in NODE_SECTIONS.items():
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


def _depot_id(parts: Parts, nodes: dict[str, Row]) -> str:
    depots = list(dict.fromkeys(parts.listed("DEPOT_SECTION", nodes)))
    if len(depots) > 1:
        reason = f"this VRPLIB file has {len(depots)} depots, and the model lacks a second depot for the same points"
        parts.file.refuse(parts.sections["DEPOT_SECTION"][0], reason)
    depot = depots[0] if depots else next(iter(nodes))
    for line in parts.sections.get("VEHICLES_DEPOT_SECTION", ()):
        if line.cells[-1] != depot:
            parts.refuse_as_lacking(line, "VEHICLES_DEPOT_SECTION", "a second depot for the same points")
    return depot


def _require_counts(parts: Parts, others: int, stations: int) -> None:
    for key, allowed in (("DIMENSION", (others, others + stations)), ("STATIONS", (stations,))):
        if key in parts.keys and parts.number(key) not in allowed:
            reason = (
                f"{key} is {parts.word(key)}, but the file lists {allowed[0]}. Mend it, or see if it was cut short."
            )
            parts.file.refuse(parts.keys[key][0], reason)


def _completed_points(parts: Parts, points: list[Row]) -> list[Row]:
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


def _distances(parts: Parts, ids: list[str]) -> dict[str, Any] | None:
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
