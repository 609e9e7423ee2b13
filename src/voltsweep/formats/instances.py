"""Load an instance from any of its formats, and write one."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Unstated
from voltsweep.formats.benchmarks.schneider import is_schneider, read_schneider
from voltsweep.formats.benchmarks.solomon import is_solomon, read_solomon
from voltsweep.formats.benchmarks.vrplib import is_vrplib, read_vrplib
from voltsweep.formats.changes import apply_change
from voltsweep.formats.decoding import decode
from voltsweep.formats.documents import parse_document
from voltsweep.formats.files import read_bytes, replace_file
from voltsweep.formats.layout import json_text, yaml_text
from voltsweep.formats.validation import validate
from voltsweep.model.instance import Instance

_DOCUMENT = re.compile(r"""\A\s*[{\[]|^[ \t]*["']?(zones|vehicle_types|format)["']?[ \t]*:""", re.MULTILINE)


def load_instance(
    source: Path | Instance | Mapping[str, Any], changes: Mapping[str, Any] | None = None, folder: Path | None = None
) -> Instance:
    """`changes` are applied in order. Files that they or a mapping name are relative to `folder`."""
    if isinstance(source, Instance):
        if not changes:
            return source
        city, label = source.to_dict(), f"instance '{source.name}'"
    elif isinstance(source, Mapping):
        city, label = dict(source), "the instance"
    else:
        city, label = _read_city(Path(source)), str(source)
    for path, value in (changes or {}).items():
        city = apply_change(city, path, value, label, lambda section, key: section[key])
    _require_stated(city, label)
    return validate(Instance, city, f"{label} (with {', '.join(changes)} set)" if changes else label)


def _read_city(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    if not _DOCUMENT.search(text):
        file = BenchmarkFile.from_text(text, path)
        if is_vrplib(text):
            return read_vrplib(file)
        if is_schneider(file):
            return read_schneider(file)
        if is_solomon(file):
            return read_solomon(file)
    city = parse_document(text, path)
    if not isinstance(city, dict):
        raise InputError(f"{path}: this is not an instance")
    return {"name": path.stem, **city}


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
    writers = {".yaml": yaml_text, ".yml": yaml_text, ".json": json_text}
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: an instance is written as YAML or JSON; end the name with .yaml or .json")
    replace_file(path, writers[path.suffix.lower()](instance.to_dict()))
