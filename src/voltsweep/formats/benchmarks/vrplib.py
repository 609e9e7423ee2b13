"""VRPLIB files, with PyVRP's mixed fleets and the stations and battery of the WCCI-2020 files."""

import math
import re
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from itertools import groupby
from typing import Any, NoReturn

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Line, Unstated, Vehicles
from voltsweep.formats.benchmarks.schneider import ELECTRIC_RULES
from voltsweep.formats.text.validation import Row

_KEYWORD = re.compile(r"([A-Za-z]\w*)\s*:?\s*(.*)")
NODE_SECTIONS = {
    "NODE_COORD_SECTION": ("x", "y"),
    "DISPLAY_DATA_SECTION": ("x", "y"),
    "DEMAND_SECTION": ("waste",),
    "TIME_WINDOW_SECTION": ("earliest", "latest"),
    "SERVICE_TIME_SECTION": ("service",),
}
# Each is a key for all vehicles, or with _SECTION has a line for each.
VEHICLE_KEYS = {
    "CAPACITY": "capacity",
    "VEHICLES_FIXED_COST": "fixed_cost",
    "VEHICLES_UNIT_DISTANCE_COST": "distance_cost",
}
ROUTE_LIMITS = ("DISTANCE", "VEHICLES_MAX_DISTANCE", "VEHICLES_MAX_DURATION")
SECTIONS = (
    *NODE_SECTIONS,
    *("DEPOT_SECTION", "VEHICLES_DEPOT_SECTION", "STATIONS_COORD_SECTION", "EDGE_WEIGHT_SECTION"),
    *(f"{key}_SECTION" for key in VEHICLE_KEYS),
)
_KEYS = (
    *("NAME", "COMMENT", "TYPE", "OPTIMAL_VALUE", "DIMENSION", "VEHICLES", "SERVICE_TIME", "STATIONS"),
    *("ENERGY_CAPACITY", "ENERGY_CONSUMPTION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("NODE_COORD_TYPE", "DISPLAY_DATA_TYPE", *VEHICLE_KEYS, *ROUTE_LIMITS),
)
_LACKING_BY_KEYWORD = {
    "(BACK|LINE)HAUL_SECTION": "deliveries beside collections (backhauls)",
    "(PICKUP|DELIVERY).*_SECTION": "pickups and deliveries",
    "PRIZE_SECTION": "optional customers with prizes",
    "RELEASE_TIME_SECTION": "release times, before which a customer's vehicle may not leave",
    "MUTUALLY_EXCLUSIVE_GROUP_SECTION|GVRP_.*|(GTSP_)?SET_SECTION": "groups of customers of which only one is visited",
    "VEHICLES_ALLOWED_CLIENTS_SECTION": "a list of allowed customers for each vehicle",
    "VEHICLES_MAX_(DISTANCE|DURATION)_SECTION": "a limit on length or duration for each vehicle",
    "VEHICLES_(MAX_RELOADS|RELOAD_DEPOT)(_SECTION)?": "several trips by one vehicle",
    "FIXED_EDGES_SECTION|EDGE_DATA_SECTION": "edges that must be used, or a graph that is not complete",
    "SATELLITES?(_SECTION)?": "satellites between two echelons that are chosen by the search",
    "DRAFT_LIMIT_SECTION": "a limit on the load at each customer",
}
_LACKING_BY_TYPE = {
    "OVRP(TW)?": "open routes that do not return",
    "(1-|M-)?PD.*|VRP[SM]PD(TW)?": "pickups and deliveries",
    "VRPB(TW)?": "deliveries beside collections (backhauls)",
}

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


def _lacking(name: str, table: dict[str, str]) -> str | None:
    return next((lack for pattern, lack in table.items() if re.fullmatch(pattern, name)), None)


def _hint(name: str) -> str:
    """Only for a slip of the pen: that two names end in _SECTION makes them no more alike."""
    known = {
        other.removesuffix("_SECTION"): other
        for other in ((*_KEYS, *SECTIONS) if "_SEC" in name else (*SECTIONS, *_KEYS))
    }
    nearest = get_close_matches(re.sub(r"_SEC\w*", "", name[:100]), known, n=1, cutoff=0.8)
    return f" Did you mean '{known[nearest[0]]}'?" if nearest else ""


class Parts:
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
        if lack := _lacking(self.word("TYPE"), _LACKING_BY_TYPE):
            self.refuse_as_lacking(self.keys["TYPE"][0], f"the TYPE {self.word('TYPE')}", lack)

    def _start(self, line: Line, name: str, value: str, in_section: bool) -> list[Line] | None:
        if name != "COMMENT" and (name in self.keys or name in self.sections):
            self.file.refuse(line, f"{name} is given twice; keep one")
        if name in SECTIONS:
            return self.sections.setdefault(name, [])
        if name in _KEYS:
            self.keys[name] = (line, value)
        elif lack := _lacking(name, _LACKING_BY_KEYWORD):
            self.refuse_as_lacking(line, name, lack)
        elif in_section or name.endswith("_SECTION") or re.fullmatch(r"[\d.,]+", value):  # it may change the problem
            self.file.refuse(
                line, f"{name} is not modelled; remove it to solve this VRPLIB file without it.{_hint(name)}"
            )
        else:
            self.file.warn(f"line {line.number} ({name}) is ignored")
        return None

    def refuse_as_lacking(self, line: Line, name: str, lack: str) -> NoReturn:
        self.file.refuse(
            line,
            f"{name} is not modelled: in a VRPLIB file it stands for {lack}, which the model lacks. "
            "Remove it to solve without that.",
        )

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
    fleet = _read_fleet(parts)
    zone = {"stations": stations, "distances": distances}
    if stations or "ENERGY_CAPACITY" in parts.keys:
        battery = parts.number("ENERGY_CAPACITY", Unstated("the ENERGY_CAPACITY"))
        per_distance = parts.number("ENERGY_CONSUMPTION", Unstated("the ENERGY_CONSUMPTION"))
        electric = {"battery": battery, "consumption": {"per_distance": per_distance}}
        # There, VEHICLES is only a least number.
        fleet = [Vehicles(kind | electric, number if _is_mixed(parts) else None) for kind, number in fleet]
        return file.city(ELECTRIC_RULES, fleet, depot, points, **zone)
    return file.city({"rounding": "round"} if _is_rounded(parts) else {}, fleet, depot, points, **zone)


def _is_rounded(parts: Parts) -> bool:
    """TSPLIB rounds EUC_2D, but several sets that say EUC_2D are published unrounded."""
    if "TIME_WINDOW_SECTION" in parts.sections or parts.word("EDGE_WEIGHT_TYPE") not in ("", "EUC_2D"):
        return False
    named = any(map(_UNROUNDED_SETS.fullmatch, (parts.word("NAME"), parts.file.path.stem)))
    comment = parts.word("COMMENT")
    return not (named or _is_mixed(parts) or _UNROUNDED_TOTAL.fullmatch(comment) or "not rounded" in comment.lower())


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
    lines = parts.sections.get("EDGE_WEIGHT_SECTION", [])
    cells, count = ((line, text) for line in lines for text in line.cells), sum(len(line.cells) for line in lines)
    expected = sum(len(shape(origin, size)) for origin in range(size))
    if count != expected:
        raise InputError(
            f"{file.path}: EDGE_WEIGHT_SECTION has {count} numbers, but {layout} for {size} nodes needs {expected}"
        )
    rows = [[0.0] * size for _ in ids]
    pairs = ((origin, target) for origin in range(size) for target in shape(origin, size))
    for (origin, target), (line, text) in zip(pairs, cells, strict=True):
        rows[origin][target] = file.number(line, text, "EDGE_WEIGHT_SECTION")
        if layout != "FULL_MATRIX":
            rows[target][origin] = rows[origin][target]
    return {"ids": ids, "rows": rows}


def _is_mixed(parts: Parts) -> bool:
    return any(f"{key}_SECTION" in parts.sections for key in VEHICLE_KEYS)


def _read_fleet(parts: Parts) -> list[Vehicles]:
    """Equal vehicles that follow one another are one type."""
    shared: dict[str, Any] = {"capacity": Unstated("the vehicles' CAPACITY")}
    shared |= {field: parts.number(key) for key, field in VEHICLE_KEYS.items() if key in parts.keys}
    if not _is_mixed(parts):
        return [Vehicles(shared, parts.number("VEHICLES"))]
    own = {field: _by_vehicle(parts, key) for key, field in VEHICLE_KEYS.items() if f"{key}_SECTION" in parts.sections}
    count = parts.number("VEHICLES", max(map(len, own.values())))
    for key, field in VEHICLE_KEYS.items():
        if field in own and (len(own[field]) != count or not count):
            raise InputError(
                f"{parts.file.path}: {key}_SECTION has {len(own[field])} lines, but there are {count:g} VEHICLES; "
                "give one line for each, or see if the file was cut short"
            )
    runs = groupby(zip(*own.values(), strict=True))
    return [Vehicles(shared | dict(zip(own, values, strict=True)), len(list(run))) for values, run in runs]


def _by_vehicle(parts: Parts, key: str) -> list[float]:
    file, section = parts.file, f"{key}_SECTION"
    if key in parts.keys:
        file.refuse(parts.keys[key][0], f"both {key} and {section} are given; keep one")
    values: dict[float, float] = {}
    lines = parts.sections[section]
    for line in lines:
        if len(line.cells) != 2:
            file.refuse(line, f"it has {len(line.cells)} values, but {section} needs two: the vehicle and one number")
        vehicle, value = (file.number(line, text, section) for text in line.cells)
        if vehicle in values or not (vehicle.is_integer() and 1 <= vehicle <= len(lines)):
            file.refuse(line, f"{section} must have each of the vehicles 1 to {len(lines)} once, not {vehicle:g} here")
        if value < 0 or (value == 0 and key == "CAPACITY"):
            file.refuse(line, f"{line.cells[1]} is not valid: it is too little for {section}")
        values[vehicle] = value
    return [values[vehicle] for vehicle in sorted(values)]
