"""The vehicles of a VRPLIB file: all alike, or in PyVRP's dialect with a line for each."""

from itertools import groupby
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import Unstated, Vehicles
from voltsweep.formats.benchmarks.vrplib_parts import VEHICLE_KEYS, Parts


def is_mixed(parts: Parts) -> bool:
    return any(f"{key}_SECTION" in parts.sections for key in VEHICLE_KEYS)


def read_fleet(parts: Parts) -> list[Vehicles]:
    """Equal vehicles that follow one another are one type."""
    shared: dict[str, Any] = {"capacity": Unstated("the vehicles' CAPACITY")}
    shared |= {field: parts.number(key) for key, field in VEHICLE_KEYS.items() if key in parts.keys}
    if not is_mixed(parts):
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
