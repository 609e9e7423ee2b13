"""Distances or durations from a table with ids on both edges. They lead from the row to the column."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import cell_text
from voltsweep.formats.tables.grids import Grid, Numbers, choose_grid, read_grids
from voltsweep.formats.tables.options import METRES, MatrixFile
from voltsweep.formats.text.quantities import is_number, is_time, read_time
from voltsweep.model.vehicles import Units

_NO_WAY = re.compile(r"|-|x|-1|[+]?inf(inity)?|∞|nan|#?n/?a|null|none", re.IGNORECASE)


class Measure(NamedTuple):
    """What a matrix holds."""

    noun: str
    base: str  # the unit in which OSRM answers
    sizes: Mapping[str, float]  # of the units that a file may name, in the base unit
    own_size: float  # likewise, of the instance's unit

    @property
    def key(self) -> str:
        return f"{self.noun}s"


def measures(units: Units) -> tuple[Measure, Measure]:
    seconds = {"s": 1.0, "min": 60.0, "h": 3600.0}
    return Measure("distance", "m", METRES, units.distance_m), Measure("duration", "s", seconds, units.time_s)


def read_matrix(table: MatrixFile, ids: Sequence[str], owner: str, measure: Measure) -> dict[str, Any]:
    """The values between `ids`. The table may have more places, and any order on either edge."""
    wanted = set(ids)
    sheets = [owner, measure.key] if measure.noun == "distance" else [measure.key, owner]
    grid = choose_grid(
        read_grids(table, lambda cells, _: len(wanted.intersection(cells))), table, [f"{owner} {measure.key}", *sheets]
    )
    edge = _id_column(grid)
    columns = _positions(grid, "column", [(name, at) for at, name in enumerate(grid.header) if at > edge], ids)
    row_names = [(cell_text(cell), position) for position, cell in enumerate(grid.column(edge))]
    positions = _positions(grid, "row", row_names, ids)
    grid.require_no_overflow()
    numbers = Numbers(grid, columns)
    size = measure.sizes[table.unit] if table.unit else None

    def entry(position: int, column: int) -> float | None:
        number, cells = grid.rows[position]
        cell = cells[column] if column < len(cells) else ""
        if _NO_WAY.fullmatch(cell) if isinstance(cell, str) else cell == -1:
            return None
        if measure.noun == "duration" and isinstance(cell, str) and not is_number(cell) and is_time(cell):
            return read_time(cell)[0] / measure.own_size
        value = numbers.read(cell, number, column)
        if value < 0:
            grid.refuse(number, column, f"{cell_text(cell)} is not valid: a {measure.noun} cannot be negative")
        return value if size is None else value * size / measure.own_size

    return complete_matrix(ids, [[entry(row, column) for column in columns] for row in positions], grid.source, measure)


def _id_column(grid: Grid) -> int:
    """Also mends a header with no cell for the corner, as R writes it."""
    edge = min((next(at for at, cell in enumerate(cells) if cell != "") for _, cells in grid.rows), default=0)
    row_names = set(map(cell_text, grid.column(edge)))
    if all(len(cells) == len(grid.header) + 1 for _, cells in grid.rows) and grid.header[0] in row_names:
        grid.header.insert(0, "")
    return edge


def _positions(grid: Grid, edge: str, found: list[tuple[str, int]], ids: Sequence[str]) -> list[int]:
    positions: dict[str, int] = {}
    wanted = set(ids)
    for name, position in found:
        if positions.setdefault(name, position) != position and name in wanted:
            raise InputError(f"{grid.source}: there are two {edge}s for {name!r}; keep one")
    missing = [repr(name) for name in ids if name not in positions]
    if missing:
        raise InputError(
            f"{grid.source}: the matrix has no {edge} for {_listed(missing)}. "
            "It needs each id in its header and in its first column, spelled as in the instance."
        )
    return [positions[name] for name in ids]


def complete_matrix(
    ids: Sequence[str], rows: Sequence[Sequence[float | None]], source: str, measure: Measure
) -> dict[str, Any]:
    """Names the pairs that have no value. That of a place to itself may be left out."""
    gaps = [(i, j) for i, row in enumerate(rows) if None in row for j, value in enumerate(row) if value is None]
    pairs = [f"from {ids[i]!r} to {ids[j]!r}" for i, j in gaps if i != j]
    if pairs:
        raise InputError(
            f"{source}: the {measure.noun} is missing or unreachable {_listed(pairs)}. "
            "Give one for each direction; a very long one keeps vehicles off a leg."
        )
    return {"ids": list(ids), "rows": [[0.0 if value is None else value for value in row] for row in rows]}


def _listed(items: list[str]) -> str:
    return ", ".join(items[:10]) + (f" and {len(items) - 10:,} more" if len(items) > 10 else "")
