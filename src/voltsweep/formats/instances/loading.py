"""Load an instance from any of its formats, and write one."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.benchmarks.lines import Unstated
from voltsweep.formats.instances.changes import apply_change
from voltsweep.formats.instances.clock_times import with_plain_times
from voltsweep.formats.instances.coordinate_systems import has_projected_metres, in_one_system, require_a_scale
from voltsweep.formats.instances.distances import with_distances
from voltsweep.formats.instances.file_names import anchored
from voltsweep.formats.instances.plausibility import warn_of_odd_geography
from voltsweep.formats.instances.recognition import read_city
from voltsweep.formats.instances.zone_tables import ZoneTables
from voltsweep.formats.text.files import replace_file
from voltsweep.formats.text.pretty_printing import json_text, yaml_text
from voltsweep.formats.text.validation import validate
from voltsweep.model.instance import Instance
from voltsweep.model.vehicles import Units

_WRITERS = {".yaml": yaml_text, ".yml": yaml_text, ".json": json_text}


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
        city, label = anchored(read_city(Path(source)), Path(source).parent, str(source)), str(source)
    tables = ZoneTables()
    for path, value in (changes or {}).items():
        city = anchored(apply_change(city, path, value, label, partial(tables.rows, city)), folder, label)
    _require_stated(city, label)
    changed = f"{label} (with {', '.join(changes)} set)" if changes else label
    units = validate(_WithUnits, city, changed).units
    city = tables.with_rows(city)
    city = in_one_system(city, changed)
    require_a_scale(city, units, changed, inline_too=not isinstance(source, Instance))
    city = with_distances(city, units.distance_m, changed)
    city = with_plain_times(city, units.time_s, changed)
    instance = validate(Instance, city, changed)
    if not isinstance(source, Instance) or any(path.startswith("zones") for path in changes or ()):
        warn_of_odd_geography(instance, label)
    if isinstance(source, Instance) and source.clock_times and units.time_s != source.units.time_s:
        message = f"{changed}: its clock times are already numbers of the former unit, so they move with units.time_s"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return instance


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
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: an instance is written as YAML or JSON; end the name with .yaml or .json")
    document = instance.to_dict()
    if has_projected_metres(document):  # a reader would ask for the units, which are left out where they are the usual
        document["units"] = instance.units.model_dump()
    replace_file(path, _WRITERS[path.suffix.lower()](document))
