"""Write a drafted city into a folder, once it is known to load."""

import warnings
from pathlib import Path
from typing import Any

from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes
from voltsweep.starter.draft import Draft, draft_city
from voltsweep.starter.folder import write_folder
from voltsweep.starter.texts import city_text, sweep_text, tuning_text


def write_from_table(
    folder: Path, table: Path, zone: str | None = None, crs: str | None = None, options: dict[str, Any] | None = None
) -> tuple[Draft, list[str]]:
    """The draft, and the names of the files. A table from elsewhere is copied, so that the folder is complete."""
    draft = draft_city(folder.resolve().name, table, zone, crs, options or {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*: ignored columns: ", VoltsweepWarning)  # the draft lists them
        load_instance(parse_document(city_text(draft, str(table)), Path("city.yaml")))
    place = table.parent.resolve() / table.name
    inside = place.is_relative_to(folder.resolve())
    name = place.relative_to(folder.resolve()).as_posix() if inside else table.name
    texts = {"city.yaml": city_text(draft, name), "sweep.yaml": sweep_text(draft), "tuning.yaml": tuning_text(draft)}
    contents = {file: text.encode() for file, text in texts.items()} | ({} if inside else {name: read_bytes(table)})
    write_folder(folder, contents)
    return draft, list(contents)
