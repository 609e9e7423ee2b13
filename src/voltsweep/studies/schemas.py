"""The JSON Schemas that editors use to complete instance, sweep, tuning and program files.

They ship as files. After a change to one of the models, write them anew with `python -m voltsweep.studies.schemas`.
"""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.formats.instances.clock_times import DURATION_KEYS
from voltsweep.formats.instances.unchecked import FILE_KINDS
from voltsweep.formats.tables.options import MatrixFile, PlacesFile
from voltsweep.formats.text.pretty_printing import json_text
from voltsweep.model.instance import Instance
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.studies.sweep.sweep_file import SweepFile
from voltsweep.studies.tuning.tuning_file import TuningFile

Schema = dict[str, Any]

FOLDER = Path(__file__).parents[1] / "schemas"
_TEXT: Schema = {"type": "string"}
_TIME: Schema = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "examples": ["7:30", "5 min"]}]}
_WINDOW: Schema = {
    "type": ["array", "null"],
    "items": {"anyOf": [*_TIME["anyOf"], {"type": "null"}]},
    "minItems": 2,
    "maxItems": 2,
}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
_TRIANGLE = "One number, or [low, middle, high]."
_HINTS = {
    "distance_m": "Metres per distance unit.",
    "time_s": "Seconds per time unit.",
    "fuzzy": "Off: every triangle is its middle value.",
    "beta": "Caution about waste, speed and energy, from 0 to 1.",
    "windows": "penalty: no waiting, and early and late both cost. wait: only late costs. hard: late is infeasible.",
    "charge_first": "Whether a station may be a route's first stop.",
    "stations_in_a_row": "How many stations may follow one another.",
    "rounding": "dimacs cuts each length to one decimal; round takes the nearest whole number.",
    "detour": "A factor on straight-line distances.",
    "energy": "Per kWh.",
    "station": "Once for each station that is used.",
    "recharge": "Per time unit of charging.",
    "early": "Per time unit, under `windows: penalty`.",
    "late": "Per time unit.",
    "waste_spread": "Factors, such as [0.9, 1, 1.2], that make each single amount of waste a triangle.",
    "clock_times": "Whether timetables show times of day. Default: on if a window is given by the clock.",
    "capacity": "In kg.",
    "classes": "The waste classes that it carries. Default: all.",
    "battery": "In kWh. Default: no limit.",
    "charge_rate": "kWh per time unit. Default: charging is instant and free.",
    "energy_factor": _TRIANGLE,
    "speed": "Distance units per time unit.",
    "fleet": "How many vehicles of each type the zone has; null is no limit.",
    "waste": f"In kg, by class; a bare amount is class 1. {_TRIANGLE}",
    "window": "[earliest, latest] arrival, as numbers or as in 7:30; null is an open end.",
    "haul_window": "When trucks should fetch this zone's waste.",
    "service": "Time spent at the stop, as a number or as in 5 min.",
    "elevation": "In metres.",
    "points": "A list, or a CSV, Excel or GeoJSON file.",
    "stations": "Where stations could be built: a list, or a CSV, Excel or GeoJSON file.",
    "distances": "A matrix with ids on both edges, or a saved OSRM table response.",
    "durations": "Driving times at the middle speed, in any form that distances have.",
    "tips": "Where vehicles unload, in place of the depot: a list, or a CSV, Excel or GeoJSON file.",
    "charging": "full: a visit fills the battery. partial: it adds what the plan says.",
    "metric": "manhattan: a length is |Δx| + |Δy|.",
    "trips": "The most loads in a day; null is no limit. Default: 1, or no limit in a zone with tips.",
    "day_load": "The most kg in a day.",
    "day_points": "The most points in a day.",
    "stop_energy": "kWh to lift and press at each point.",
    "shift": "The longest time from leaving to being back, as a number or as in 8 h.",
    "time_cost": "Per time unit from leaving to being back.",
    "break": "Its duration, and the window in which it starts.",
    "power": "kWh per time unit. A visit charges at the lower of this and the vehicle's charge_rate.",
    "price": "In place of prices.station.",
    "penalty": "Per time unit outside a zone's haul_window.",
}


def _also(schema: Schema, *others: Schema) -> Schema:
    return {"anyOf": [schema, *others]}


def _instance_schema() -> Schema:
    """The model's schema, with the forms that loading resolves before validation."""
    schema = Instance.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        fields = section["properties"]
        for name, field in fields.items():
            if name in ("window", "haul_window"):
                field = _WINDOW
            elif name in DURATION_KEYS:
                field = _also(_TIME, {"type": "null"}) if name == "shift" else _TIME
            elif name in FILE_KINDS:
                field = _also(field, _TEXT, {"$ref": f"#/$defs/{FILE_KINDS[name].__name__}"})
            fields[name] = {**field, "description": _HINTS[name]} if name in _HINTS else field
    for model in (PlacesFile, MatrixFile):
        options = model.model_json_schema()
        schema["$defs"] |= {**options.pop("$defs", {}), model.__name__: options}
    schema["$defs"]["Defaults"]["properties"]["window"] = _WINDOW
    return schema


def _study_schema(model: type[BaseModel]) -> Schema:
    """With the short forms: one value for a list of one, a bare name for a source, and null for an empty mapping."""
    schema = model.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        for name, field in section.get("properties", {}).items():
            section["properties"][name] = _with_short_forms(field)
    if "algorithms" in schema["properties"]:
        names = {"type": "array", "items": _TEXT}
        schema["properties"]["algorithms"] = _also(schema["properties"]["algorithms"], names, _TEXT)
    schema["required"].remove("name")  # it defaults to the file's stem
    schema["$defs"]["Source"] = _also(schema["$defs"]["Source"], _TEXT)
    return schema


def _with_short_forms(field: Schema) -> Schema:
    if "anyOf" in field:
        return {**field, "anyOf": [_with_short_forms(choice) for choice in field["anyOf"]]}
    if field.get("type") == "array" and "items" in field:
        return _also(field, field["items"])
    if isinstance(field.get("additionalProperties"), dict):
        values = _with_short_forms(field["additionalProperties"])
        return {**field, "additionalProperties": _also(values, {"type": "null"})}
    return field


def _tidied(node: Any) -> Any:
    """pydantic's titles only repeat the keys, and it leaves some bounds under its own names."""
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if isinstance(node, dict):
        return {_BOUNDS.get(key, key): _tidied(value) for key, value in node.items() if key != "title"}
    return node


def schemas() -> dict[str, Schema]:
    """By file name."""
    kinds = {"instance": _instance_schema(), "sweep": _study_schema(SweepFile), "tuning": _study_schema(TuningFile)}
    kinds["program"] = ProgramFile.model_json_schema()
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {
        f"{kind}.schema.json": {"$schema": dialect, "title": f"voltsweep {kind}", **_tidied(schema)}
        for kind, schema in kinds.items()
    }


if __name__ == "__main__":
    for file_name, content in schemas().items():
        (FOLDER / file_name).write_text(json_text(content), encoding="utf-8")
