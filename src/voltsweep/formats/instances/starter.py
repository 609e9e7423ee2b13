"""Copy the starter city, with its sweep, its tuning and the schemas for editors, into a folder."""

import os
from importlib.resources import files
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.formats.text.files import replace_file, require_writable

STARTER_FILES = ("city.yaml", "bins.csv", "stations.csv", "sweep.yaml", "tuning.yaml")


def write_starter(folder: Path) -> None:
    """Writes nothing if it would replace a file that differs from the starter's."""
    package = files("voltsweep")
    contents = {folder / name: (package / "starter" / name).read_bytes() for name in STARTER_FILES}
    for path in contents:
        require_writable(path)
    taken = [path.name for path, own in contents.items() if os.path.exists(path) and path.read_bytes() != own]
    if taken:
        raise InputError(f"{folder}: it already has {', '.join(taken)}, which would be lost; name a new folder")
    for schema in (package / "schemas").iterdir():
        contents[folder / ".schemas" / schema.name] = schema.read_bytes()
    for path, content in contents.items():
        replace_file(path, content)
