"""Load an instance from any of its formats, which are told apart by content, and write one."""

import re
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from pydantic import BaseModel

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.benchmarks.kim import is_kim, read_kim
from voltsweep.formats.benchmarks.lines import TABLE_HINT, BenchmarkFile, Line, Unstated
from voltsweep.formats.benchmarks.schneider import is_schneider, read_schneider
from voltsweep.formats.benchmarks.solomon import is_solomon, read_solomon, refuse_other_problems
from voltsweep.formats.benchmarks.vrplib import is_vrplib, read_vrplib
from voltsweep.formats.instances.changes import apply_change
from voltsweep.formats.instances.clock_times import with_plain_times
from voltsweep.formats.instances.distances import with_matrices
from voltsweep.formats.instances.geography import (
    has_projected_metres,
    in_one_system,
    require_a_scale,
    warn_of_odd_geography,
)
from voltsweep.formats.instances.unchecked import Document, anchored
from voltsweep.formats.instances.zone_tables import ZoneTables
from voltsweep.formats.tables.cells import cell_text
from voltsweep.formats.tables.workbooks import is_workbook, read_sheets
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import decode, read_bytes, replace_file
from voltsweep.formats.text.pretty_printing import json_text, with_whole_numbers, yaml_text
from voltsweep.formats.text.validation import validate
from voltsweep.model.instance import Instance
from voltsweep.model.limits import MAX_INSTANCE_POINTS
from voltsweep.model.problem import problems_of
from voltsweep.model.vehicles import Units

_DOCUMENT = re.compile(r"""\A\s*[{\[]|^[ \t{]*["']?(zones|vehicle_types)["']?[ \t]*:""", re.MULTILINE)
_EXTENSIONS = (".yaml", ".yml", ".json")
_KEYS_OF_OTHER_FILES = {"instances": "a sweep file", "train": "a tuning file", "feasible": "a plan"}


class _WithUnits(BaseModel):
    """Read ahead of the rest, since times and distances are converted before validation."""

    units: Units = Units()


def load_instance(
    source: Path | Instance | Mapping[str, Any], changes: Mapping[str, Any] | None = None, folder: Path | None = None
) -> Instance:
    """`changes` are applied in order. Files that they or a mapping name are relative to `folder`."""
    folder = Path(folder or "")
    if isinstance(source, Instance):
        if not changes:
            return source
        city, label = source.to_dict(), f"instance '{source.name}'"
    elif isinstance(source, Mapping):
        city, label = anchored(dict(source), folder, "the instance"), "the instance"
    else:
        city, label = anchored(_read_city(Path(source)), Path(source).parent, str(source)), str(source)
    tables = ZoneTables()
    for path, value in (changes or {}).items():
        city = anchored(apply_change(city, path, value, label, partial(tables.rows, city)), folder, label)
    _require_stated(city, label)
    changed = f"{label} (with {', '.join(changes)} set)" if changes else label
    units = validate(_WithUnits, city, changed).units
    tables.require_few_points(city, changed)
    city = tables.with_rows(city)
    city = in_one_system(city, changed)
    require_a_scale(city, units, changed, inline_too=not isinstance(source, Instance))
    city = with_matrices(city, units, changed)
    city = with_plain_times(city, units.time_s, changed)
    instance = validate(Instance, city, changed)
    if not isinstance(source, Instance) or any(path.startswith("zones") for path in changes or ()):
        warn_of_odd_geography(instance, label)
        _warn_of_idle_tips(instance, label)
    if not isinstance(source, Instance) or any(path.startswith(("zones", "prices")) for path in changes or ()):
        _warn_of_shared_stations(instance, label)
    if isinstance(source, Instance) and source.clock_times and units.time_s != source.units.time_s:
        message = f"{changed}: its clock times are already numbers of the former unit, so they move with units.time_s"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return instance


def _warn_of_idle_tips(instance: Instance, label: str) -> None:
    """A zone that can reach none of its tips is infeasible, which the screening reports."""
    has_shifts = any(vehicle.shift for vehicle in instance.vehicle_types.values())
    if has_shifts and any(len(zone.tips) > 1 for zone in instance.zones):
        from voltsweep.model.screening import unreachable_tips  # it imports numpy

        for problem in problems_of(instance):
            idle = unreachable_tips(problem)
            for violation in idle if len(idle) < len(problem.tips) else ():
                warnings.warn(f"{label}: {violation.message}", VoltsweepWarning, stacklevel=2)


def _warn_of_shared_stations(instance: Instance, label: str) -> None:
    """Zones are solved apart, so none knows that another has built the station already."""
    billed: dict[tuple[str, object], list[str]] = {}
    for zone in instance.zones:
        for station in zone.stations:
            if instance.prices.station if station.price is None else station.price:
                billed.setdefault((station.id, station.position), []).append(zone.name)
    if shared := [(name, zones) for (name, _), zones in billed.items() if len(zones) > 1]:
        (name, zones), more = shared[0], f", and so are {len(shared) - 1:,} more" if shared[1:] else ""
        warnings.warn(
            f"{label}: the station '{name}' is in {len(zones):,} zones ('{zones[0]}', '{zones[1]}'"
            f"{', …' if zones[2:] else ''}){more}. Each zone that uses it pays its price, so it may be billed twice or "
            "more. To bill it once, give it `price: 0` in all zones but one.",
            VoltsweepWarning,
            stacklevel=2,
        )


def _require_stated(city: dict[str, Any], label: str) -> None:
    def unstated(node: Any, path: str) -> Iterator[str]:
        if isinstance(node, Unstated):
            yield f"{label}: the file does not give {node.what}. Add it with --set {path}=…"
        elif isinstance(node, dict):
            for key, value in node.items():
                yield from unstated(value, f"{path}.{key}")

    if messages := list(unstated(city.get("vehicle_types"), "vehicle_types")):
        raise InputError("\n".join(messages))


def write_instance(instance: Instance, path: Path) -> None:
    """As YAML or JSON, by the extension, with one point on a line."""
    if path.suffix.lower() not in _EXTENSIONS:
        raise InputError(f"{path}: an instance is written as YAML or JSON; end the name with .yaml or .json")
    document = instance.to_dict()
    if has_projected_metres(document):  # a reader would ask for the units, which are left out where they are the usual
        document["units"] = instance.units.model_dump()
    replace_file(
        path, json_text(document) if path.suffix.lower() == ".json" else yaml_text(with_whole_numbers(document))
    )


def _read_city(path: Path) -> Document:
    content = read_bytes(path)
    if is_workbook(content):
        rows = next(filter(None, read_sheets(content, path).values()), [])
        lines = (Line(number, list(map(cell_text, cells))) for number, cells in rows)
        return _read_benchmark(BenchmarkFile(path, lines, "\t")) or _refuse(path)
    text = decode(content, path)
    if not text.strip():
        raise InputError(f"{path}: it is empty; `voltsweep init FOLDER` writes an instance to start from")
    is_document = _DOCUMENT.search(text)
    if not is_document and (benchmark := _read_benchmark(BenchmarkFile.from_text(text, path))):
        return benchmark
    if (points := text.count('"waste":')) > MAX_INSTANCE_POINTS:  # JSON is parsed whole, so count before that
        raise InputError(f"{path}: it has {points:,} points, and the limit is {MAX_INSTANCE_POINTS:,}; split it")
    city = parse_document(text, path) if is_document or path.suffix.lower() in _EXTENSIONS else None
    if not isinstance(city, dict) or city.get("type") == "FeatureCollection":
        _refuse(path)
    if "vehicle_types" not in city and (others := _KEYS_OF_OTHER_FILES.keys() & city.keys()):
        raise InputError(f"{path}: this is {_KEYS_OF_OTHER_FILES[min(others)]}, not an instance")
    return {"name": path.stem, **city}


def _refuse(path: Path) -> NoReturn:
    raise InputError(
        f"{path}: this is no instance in YAML or JSON, and no Solomon, Schneider, Kim, VRPLIB or WCCI-2020 file. "
        + TABLE_HINT
    )


def _read_benchmark(file: BenchmarkFile) -> dict[str, Any] | None:
    if is_kim(file):
        return read_kim(file)
    if is_vrplib(file):
        return read_vrplib(file)
    if is_schneider(file):
        return read_schneider(file)
    refuse_other_problems(file)
    return read_solomon(file) if is_solomon(file) else None
