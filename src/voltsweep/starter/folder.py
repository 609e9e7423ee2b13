"""Write a city, with its sweep, its tuning and the schemas for editors, into a folder."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.formats.text.files import read_bytes, replace_file, require_writable

STARTER_FILES = ("city.yaml", "bins.csv", "stations.csv", "sweep.yaml", "tuning.yaml")


def write_starter(folder: Path) -> None:
    write_folder(folder, {name: (files("voltsweep") / "starter" / name).read_bytes() for name in STARTER_FILES})


def write_folder(folder: Path, contents: Mapping[str, bytes]) -> None:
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
