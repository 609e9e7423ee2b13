"""Published totals, against which a sweep reports its gaps."""

import re
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import cell_text
from voltsweep.formats.tables.grids import Grid, Numbers, choose_grid, read_grids
from voltsweep.formats.tables.options import TableFile

_COLUMNS = ("instance", "total")
_UNKNOWN = ("", "-", "--", "–", "—", "n/a", "na", "nan")


def _plain(headings: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]


class References(dict[str, float]):
    """Totals by instance."""

    published: dict[str, dict[str, float | str]]
    """The table's further columns, by instance and heading."""


def read_references(path: Path) -> References:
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
    references = References()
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
    references.published = _further_columns(grid, names, totals)
    return references


def _further_columns(grid: Grid, names: int, totals: int) -> dict[str, dict[str, float | str]]:
    """A column is of numbers if all its cells are, and otherwise stays text: it may be a note."""
    instances, published = list(map(cell_text, grid.column(names))), dict[str, dict[str, float | str]]()
    taken: set[str] = set()
    for column, heading in enumerate(map(str.strip, grid.header)):
        if column in (names, totals) or not heading:
            continue
        heading = f"{heading} (column {column + 1})" if heading in taken else heading
        taken.add(heading)
        rows = zip(instances, grid.rows, grid.column(column), strict=True)
        cells = [(name, number, cell) for name, (number, _), cell in rows if cell_text(cell).lower() not in _UNKNOWN]
        numbers = Numbers(grid, [totals, column])
        try:
            values: list[float | str] = [numbers.read(cell, number, column) for _, number, cell in cells]
        except InputError:
            values = [cell_text(cell) for _, _, cell in cells]
        for (name, _, _), value in zip(cells, values, strict=True):
            published.setdefault(name, {}).setdefault(heading, value)
    return published
