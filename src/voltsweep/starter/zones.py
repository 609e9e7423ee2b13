"""Split a table's rows into zones, and put a depot in the middle of each."""

from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import cell_at, cell_text, on_one_line
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.filters import comparable
from voltsweep.formats.tables.places.table import PlaceTable
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.model.limits import MAX_POINTS, MAX_ZONES

LARGE_ZONE = 1_000
_UNNAMED = "(empty)"


class ZoneDraft(NamedTuple):
    name: str
    value: str | None  # in the column of zones; None if there is no such column
    rows: list[int]  # those that can be read, by their position in the table
    places: list[dict[str, Any]]

    def middle(self) -> dict[str, float]:
        keys = ("lat", "lon") if "lat" in self.places[0] else ("x", "y")
        return {key: round(median(place[key] for place in self.places), 5) for key in keys}


def draft_zones(table: PlaceTable, options: dict[str, Any], column: int | None, name: str) -> list[ZoneDraft]:
    """In the order of the file. A value none of whose rows can be read makes no zone."""
    grid, kept = table.grid, table.filter.kept(PlacesFile.model_validate(options).where)
    values = [None if column is None else on_one_line(cell_text(cell_at(grid.rows[row][1], column))) for row in kept]
    groups: dict[str, tuple[str | None, list[int]]] = {}
    for row, value in zip(kept, values, strict=True):
        groups.setdefault(comparable(value or ""), (value, []))[1].append(row)
    _require_within_limits(table, column, [(value, len(rows)) for value, rows in groups.values()])
    unnamed = _UNNAMED
    while unnamed in groups:
        unnamed = f"({unnamed})"
    zones = [
        ZoneDraft(name if value is None else value or unnamed, value, list(places), list(places.values()))
        for value, rows in groups.values()
        if (places := table.read(rows))
    ]
    if not zones:
        raise InputError(f"no row can be read: {table.skipped[min(table.skipped)]}")
    return zones


def _require_within_limits(table: PlaceTable, column: int | None, sizes: list[tuple[str | None, int]]) -> None:
    source, (value, largest) = table.grid.source, max(sizes, key=lambda pair: pair[1])
    if column is not None and len(sizes) > MAX_ZONES:
        reason = f"{table.grid.header[column][:60]!r} has {len(sizes):,} values, and the limit is {MAX_ZONES:,} zones"
    elif largest > MAX_POINTS:
        which = "it has" if value is None else f"the zone {value[:60]!r} would have"
        reason = f"{which} {largest:,} rows, and the limit is {MAX_POINTS:,} points in a zone"
    else:
        return
    keep = f"Keep fewer rows with --with 'where: {yaml_line({'HEADING': 'VALUE'})}'."
    raise InputError(f"{source}: {reason}. {zone_hint(table)} {keep}".replace("  ", " "))


def zone_hint(table: PlaceTable) -> str:
    """A sentence with the columns that split the table into zones of a size that solves well, if there are any."""
    choices = [f"{heading[:40]!r} ({count:,} values)" for _, count, heading in sorted(_splits(table))[:5]]
    return f"--zone could split it by {', '.join(choices)}." if choices else ""


def _splits(table: PlaceTable) -> Iterator[tuple[int, int, str]]:
    for at, heading in enumerate(table.grid.header[:100]):
        if heading and at not in table.used:
            sizes = [len(rows) for rows in table.filter.groups(at).values()]
            if 1 < len(sizes) <= min(MAX_ZONES, sum(sizes) / 20) and max(sizes) <= MAX_POINTS:
                yield max(sizes), len(sizes), heading
