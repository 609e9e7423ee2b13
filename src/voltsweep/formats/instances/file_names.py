"""Settle where the files are that an instance names, and check their options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from voltsweep.formats.instances.unchecked import PLACE_LISTS, Document, with_each_zone
from voltsweep.formats.tables.options import MatrixFile, PlacesFile, TableFile
from voltsweep.formats.text.validation import validate

FILE_KINDS: dict[str, type[TableFile]] = {**dict.fromkeys(PLACE_LISTS, PlacesFile), "distances": MatrixFile}


class _Found(str):
    """A file's name that is not relative to any folder still to come."""


def options_of(table: TableFile) -> Document:
    """As a file would give them, so that a change can reach one of them."""
    options = table.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return {**options, "file": _Found(table.file)}


def anchored(city: Document, folder: Path, source: str) -> Document:
    """A copy in which each file's name has become a `PlacesFile` or `MatrixFile`, relative to `folder`."""

    def section(node: Mapping[str, Any], path: str) -> Document:
        return {
            key: named(FILE_KINDS[key], value, f"{path}.{key}") if key in FILE_KINDS else value
            for key, value in node.items()
        }

    def named(kind: type[TableFile], value: Any, path: str) -> Any:
        given = {"file": os.fspath(value)} if isinstance(value, str | Path) else value
        if not isinstance(given, Mapping) or "file" not in given:
            return value
        name = os.fspath(given["file"]) if isinstance(given["file"], Path) else given["file"]
        table = validate(kind, {**given, "file": name}, f"{source}: {path}")
        return table if isinstance(name, _Found) else table.model_copy(update={"file": str(_found(folder, table.file))})

    result = with_each_zone(city, section)
    if isinstance(city.get("haul"), Mapping):
        result["haul"] = section(city["haul"], "haul")
    return result


def _found(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))  # from Windows
