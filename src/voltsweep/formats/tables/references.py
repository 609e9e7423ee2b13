"""Published totals, against which a sweep reports its gaps."""

import re
from pathlib import Path

from voltsweep.formats.tables.cells import cell_text
from voltsweep.formats.tables.grids import Numbers, choose_grid, read_grids
from voltsweep.formats.tables.options import TableFile

_COLUMNS = ("instance", "total")


def _plain(headings: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]


def read_references(path: Path) -> dict[str, float]:
    """The columns `instance` and `total` of a table. A row with no total has no reference."""
    table = TableFile.model_construct(file=str(path))
    grid = choose_grid(read_grids(table, lambda headings, _: len(set(_COLUMNS) & set(_plain(headings)))), table)
    headings = _plain(grid.header)
    for column in _COLUMNS:
        if headings.count(column) != 1:
            reason = f"one column '{column}' is needed. The header has {grid.headings}."
            grid.refuse(grid.header_number, None, reason)
    grid.require_no_overflow()
    names, totals = map(headings.index, _COLUMNS)
    numbers = Numbers(grid, [totals])
    references: dict[str, float] = {}
    for (number, _), cell, total in zip(grid.rows, grid.column(names), grid.column(totals), strict=True):
        name = cell_text(cell)
        if total == "":
            continue
        if not name or name in references:
            grid.refuse(number, names, f"{name!r} stands twice; keep one row" if name else "it is empty; name one")
        references[name] = numbers.read(total, number, totals)
        if references[name] <= 0:
            grid.refuse(number, totals, f"{cell_text(total)} is not valid: a gap needs a total greater than 0")
    if not references:
        grid.refuse(grid.header_number, totals, "there is no total below the header")
    return references
