"""The keys and sections of a VRPLIB file, and what those stand for that are not read."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, NoReturn

from voltsweep.formats.benchmarks.lines import BenchmarkFile, Line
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
