"""Tell a user's input from an earlier plan, before a plan replaces it."""

import contextlib
import warnings
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Rows
from voltsweep.formats.tables.grids import read_grids
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.tables.places.header_row import header_score
from voltsweep.formats.text.documents import read_document
from voltsweep.model.instance import Instance


def holds_input(path: Path, instance: Instance) -> bool:
    """Whether the file is an instance, or a table or matrix of one: `--out bins.csv` must not cost a user the bins."""
    ids = {place.id for zone in instance.zones for place in (zone.depot, *zone.points, *zone.stations)}
    ids |= {zone.name for zone in instance.zones} | ({instance.haul.centre.id} if instance.haul else set())

    def score(cells: list[str], below: Rows) -> int:
        is_matrix = len(ids.intersection(cells)) >= max(2, len(cells) - 1)
        return header_score(cells, below) + is_matrix

    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() in (".json", ".geojson"):
            document = read_document(path)
            keys = document.keys() if isinstance(document, dict) else set()
            return "feasible" not in keys and bool(keys & {"vehicle_types", "distances", "rows", "features"})
        if path.suffix.lower() in (".csv", ".xlsx"):
            grids = read_grids(TableFile.model_construct(file=str(path)), score).values()
            return any(grid.score and "arrival" not in grid.header for grid in grids)
    return False
