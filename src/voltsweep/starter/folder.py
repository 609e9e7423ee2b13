"""Write a city, with its sweep, its tuning and the schemas for editors, into a folder. Each guess is marked."""

import json
import os
import re
import textwrap
import warnings
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from statistics import median
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes, replace_file, require_writable
from voltsweep.formats.text.pretty_printing import with_whole_numbers, yaml_line
from voltsweep.model.instance import Instance
from voltsweep.starter import day
from voltsweep.starter.draft import Draft, ZoneDraft, draft_city

STARTER_FILES = ("city.yaml", "bins.csv", "stations.csv", "sweep.yaml", "tuning.yaml")

_EVALUATIONS_PER_POINT, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 200, 5_000, 400_000
_GUESSES_BY_OPTION = {
    "sheet": ("sheet",),
    "columns": ("columns", "position", "times"),
    "defaults": ("amounts", "service"),
}
_OPTION_ORDER = ("file", "sheet", "encoding", "decimal", "crs", "columns", "lon_first", "keep", "defaults")


def write_starter(folder: Path) -> dict[str, str]:
    """The made-up town. Returns its guesses, by what each is about."""
    town = files("voltsweep") / "starter"
    contents = {name: (town / name).read_bytes() for name in STARTER_FILES[:3]}
    city = load_instance(Path(str(town / "city.yaml")))
    _write_folder(folder, contents | _studies(city))
    return dict(re.findall(r"# GUESS \((\w+)\): (.*)\.", contents["city.yaml"].decode()))


def _write_folder(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Writes nothing if it would replace a file that has other content."""
    for name in contents:
        require_writable(folder / name)
    taken = [
        name for name, own in contents.items() if os.path.exists(folder / name) and read_bytes(folder / name) != own
    ]
    if taken:
        raise InputError(f"{folder}: it already has {', '.join(taken)}, which would be lost; name a new folder")
    for name, content in contents.items():
        replace_file(folder / name, content)
    for schema in (files("voltsweep") / "schemas").iterdir():
        replace_file(folder / ".schemas" / schema.name, schema.read_bytes())


def write_from_table(
    folder: Path, table: Path, zone: str | None = None, crs: str | None = None, options: dict[str, Any] | None = None
) -> tuple[Draft, list[str]]:
    """The draft, and the names of the files. A table from elsewhere is copied, so that the folder is complete."""
    draft = draft_city(folder.resolve().name, table, zone, crs, options or {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*: ignored columns: ", VoltsweepWarning)  # the draft lists them
        city = load_instance(parse_document(city_text(draft, str(table)), Path("city.yaml")))
    place = table.parent.resolve() / table.name
    inside = place.is_relative_to(folder.resolve())
    name = place.relative_to(folder.resolve()).as_posix() if inside else table.name
    contents = (
        {"city.yaml": city_text(draft, name).encode()} | _studies(city) | ({} if inside else {name: read_bytes(table)})
    )
    _write_folder(folder, contents)
    return draft, list(contents)


def _marked(draft: Draft, *subjects: str, indent: str = "") -> list[str]:
    texts = (f"GUESS ({subject}): {draft.guesses[subject]}." for subject in subjects if subject in draft.guesses)
    return [f"{indent}# {line}" for text in texts for line in textwrap.wrap(text, 110, break_long_words=False)]


def city_text(draft: Draft, table_name: str) -> str:
    km = 1000 if draft.in_metres else 1
    unit = "metres" if draft.in_metres else "km"
    lines = [
        "# yaml-language-server: $schema=.schemas/instance.schema.json",
        "# Solve it with:  voltsweep solve city.yaml --out map.png",
        "# What the table does not tell is marked as a guess. Put your own figures there before you trust a cost.",
        "format: 1",
        f"name: {yaml_line(draft.name)}",
        "",
        f"# Distances are in {unit} and times in hours, so speeds are in {unit} per hour. Waste is in kg.",
        *(["units: {distance_m: 1, time_s: 3600}"] if draft.in_metres else []),
        "rules:",
        f"  detour: {day.DETOUR}  # roads are this much longer than the straight line",
        *_marked(draft, "windows", indent="  "),
        "  windows: hard",
        *_marked(draft, "charging", indent="  "),
        "  charging_takes_time: true",
        "  charging: partial",
        "prices: {energy: 0.3}  # per kWh",
        "",
        *_marked(draft, "fleet"),
        "vehicle_types:",
        "  truck:",
        f"    capacity: {yaml_line(with_whole_numbers(draft.day.capacity))}",
        f"    speed: {draft.day.km_per_hour * km}",
        "    fixed_cost: 250  # for a day",
        "    time_cost: 50  # the crew, per hour",
        f"    distance_cost: {day.COST_PER_KM / km:g}",
        f"    battery: {yaml_line(with_whole_numbers(draft.day.battery))}  # kWh, without your reserve",
        f"    consumption: {{per_distance: {day.KWH_PER_KM / km:g}}}",
        f"    stop_energy: {day.KWH_PER_STOP}  # kWh to lift and press",
        f"    charge_rate: {day.CHARGER_KW}",
        *_marked(draft, "unloading", indent="    "),
        "    trips: null  # no limit. To unload elsewhere, give the zones `tips`.",
        *_marked(draft, "shift", indent="    "),
        f"    shift: {draft.day.shift} h",
        *_marked(draft, "break", indent="    "),
        f"    break: {{duration: {day.BREAK_MINUTES} min, window: {json.dumps(draft.day.break_hours)}}}",
        "",
        "zones:",
        *_first_zone(draft, table_name),
    ]
    for zone in draft.zones[1:]:
        lines += [
            f"  - name: {yaml_line(zone.name)}",
            f"    depot: {_depot(draft, zone)}  # GUESS",
            f"    stations: {_charger(draft, zone)}  # GUESS",
            "    fleet: *fleet",
            f"    points: {{<<: *table, where: {yaml_line(_where(draft, zone))}}}",
        ]
    return "\n".join(lines) + "\n"


def _first_zone(draft: Draft, table_name: str) -> list[str]:
    zone, shared = draft.zones[0], len(draft.zones) > 1
    lines = [
        f"  - name: {yaml_line(zone.name)}",
        *_marked(draft, "depot", indent="    "),
        f"    depot: {_depot(draft, zone)}",
        f"    stations: {_charger(draft, zone)}",
        f"    fleet: {'&fleet ' * shared}{{truck: null}}  # null means no limit",
        "    points: &table  # the other zones share these options" if shared else "    points:",
    ]
    options = dict.fromkeys(_OPTION_ORDER) | draft.options | {"file": table_name, "where": _where(draft, zone)}
    for key, value in options.items():
        lines += _marked(draft, *_GUESSES_BY_OPTION.get(key, ()), indent="      ")
        if value not in (None, {}):
            lines.append(f"      {key}: {yaml_line(with_whole_numbers(value))}")
    return lines


def _depot(draft: Draft, zone: ZoneDraft) -> str:
    hours = {"window": list(draft.day.yard_hours), "service": f"{day.UNLOADING_MINUTES} min"}
    return yaml_line(with_whole_numbers({"id": draft.depot_id, **zone.middle(), **hours}))


def _charger(draft: Draft, zone: ZoneDraft) -> str:
    return yaml_line(with_whole_numbers([{"id": draft.charger_id, **zone.middle()}]))


def _where(draft: Draft, zone: ZoneDraft) -> dict[str, object]:
    own = {} if draft.zone_heading is None else {draft.zone_heading: zone.value or None}
    return {**draft.options.get("where", {}), **own}


def _studies(city: Instance) -> dict[str, bytes]:
    return {"sweep.yaml": _sweep_text(city).encode(), "tuning.yaml": _tuning_text(city).encode()}


def _one_digit(count: float) -> int:
    return int(float(f"{count:.1g}"))


def _sweep_text(city: Instance) -> str:
    truck, largest = city.vehicle_types["truck"], max(len(zone.points) for zone in city.zones)
    small, large = (f"{factor * (truck.battery or 0):.10g}" for factor in (1, 2))
    evaluations = _one_digit(min(max(_FEWEST_EVALUATIONS, _EVALUATIONS_PER_POINT * largest), _MOST_EVALUATIONS))
    return f"""\
# yaml-language-server: $schema=.schemas/sweep.schema.json
# How many trucks, and which battery, in summer and in winter, beside diesel?  voltsweep sweep sweep.yaml
format: 1
name: my-sweep

instances:
  - file: city.yaml

algorithms:
  lns: {{}}    # the default of `solve`; `voltsweep algorithms` lists the others

# Each variant changes the city, by dotted paths. GUESS: all the figures here.
variants:
  {small} kWh, summer: {{}}
  {small} kWh, winter:
    vehicle_types.truck.energy_factor: {day.WINTER}
  {large} kWh, summer: &large
    vehicle_types.truck.battery: {large}
    vehicle_types.truck.fixed_cost: {1.1 * truck.fixed_cost:.3g}
  {large} kWh, winter:
    <<: *large
    vehicle_types.truck.energy_factor: {day.WINTER}
  diesel:
    vehicle_types.truck.battery: null
    vehicle_types.truck.consumption: null
    vehicle_types.truck.stop_energy: 0
    vehicle_types.truck.fixed_cost: {0.7 * truck.fixed_cost:.3g}
    vehicle_types.truck.distance_cost: {2.2 * truck.distance_cost:.2g}    # with the fuel
    zones.*.stations: []

seeds: {3 if len(city.zones) <= 20 else 1}
budget: {{evaluations: {evaluations}}}    # for each zone. Raise it if the sweep says that its search was too short.
"""


def _tuning_text(city: Instance) -> str:
    """With short searches, so that the tuning of a large city also ends within minutes."""
    usual_size = median(len(zone.points) for zone in city.zones)
    points = min(100, max(15, round(usual_size)))
    evaluations = _one_digit(max(1000, min(100 * usual_size, 20_000, 100_000 / len(city.zones))))
    return f"""\
# yaml-language-server: $schema=.schemas/tuning.schema.json
# Which parameters suit this city?  voltsweep tune tuning.yaml
format: 1
name: my-tuning
algorithm: lns

# Parameters are chosen on `train` and judged on `test`, which must be other instances.
# Generated ones stand in for those, until you have other districts or days of your own.
train:
  - file: city.yaml
test:
  - generate: {{zones: 1, points: {points}, seed: [1, 2, 3, 4, 5, 6, 7, 8]}}

optuna:
  solves: {100 if len(city.zones) <= 20 else 40}    # all that Optuna may spend; raise it to go on
  space:
    removed: {{low: 3, high: 30, log: true}}
    start_temperature: {{low: 0.2, high: 20, log: true}}

seeds: 2
budget: {{evaluations: {evaluations}}}
"""
