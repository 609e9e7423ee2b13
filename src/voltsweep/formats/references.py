"""Published totals, against which a sweep reports its gaps."""

import csv
from pathlib import Path

from voltsweep.formats.decoding import decode
from voltsweep.formats.files import read_bytes


def read_references(path: Path) -> dict[str, float]:
    """The columns `instance` and `total` of a table."""
    rows = csv.DictReader(decode(read_bytes(path), path).splitlines())
    return {row["instance"]: float(row["total"]) for row in rows}
