"""Tell the header of a table of places from a title above it, and its sheet from the others."""

import re
from collections.abc import Collection, Iterable, Sequence

from voltsweep.formats.tables.cells import Cell, Rows, cell_at, cell_text
from voltsweep.formats.tables.grids import Grid, choose_grid, read_grids
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.coordinates import read_pair
from voltsweep.formats.tables.places.headings import loose_meaning_of, meaning_of
from voltsweep.formats.tables.places.vocabulary import folded, words_of
from voltsweep.formats.text.quantities import is_number

# What a row scores beside a point for each known column. A title may have known words, but not these.
_FOR_A_NAMED_HEADING, _FOR_A_POSITION, _FOR_STANDING_ON_DATA = 200, 100, 50
_MOST_COLUMNS = 200
_FOOTNOTE = re.compile(r"[*(©]|# |[^:]{1,40}: |(\S+ +){3}\S|.* .*\b20\d\d\b")


def plain_heading(heading: str) -> str:
    """Without case, accents, spacing and punctuation."""
    return "".join(words_of(folded(heading[:200]))) or heading


def is_data(cells: Sequence[Cell]) -> bool:
    texts = [cell_text(cell) for cell in cells[:_MOST_COLUMNS]]
    return sum(map(is_number, texts)) >= 2 or any(map(read_pair, texts))


def _known_fields(cells: list[str], classes: Collection[str], loosely: bool) -> set[str]:
    meanings = (meaning_of(cell, classes) or (loose_meaning_of(cell[:200]) if loosely else None) for cell in cells)
    fields = {meaning.field for meaning in meanings if meaning}
    return fields if len(fields) > 1 else set()


def header_score(cells: list[str], below: Rows, classes: Collection[str] = (), named: Collection[str] = ()) -> int:
    """What the words of a row, and the positions below it, say for it. `named` are plain headings that it must have."""
    cells, wordy = cells[:_MOST_COLUMNS], not is_data(cells)
    fields = _known_fields(cells, classes, loosely=wordy)
    over_positions = (cell and read_pair(cell_at(row, at)) for _, row in below for at, cell in enumerate(cells))
    located = {"x", "y"} <= fields or {"lat", "lon"} <= fields or (wordy and any(over_positions))
    return len(fields) + _FOR_A_POSITION * located + _FOR_A_NAMED_HEADING * len({*map(plain_heading, cells)} & {*named})


def _stands_on_data(cells: list[str], below: Rows) -> bool:
    if not below or any(is_number(cell) or read_pair(cell) for cell in cells[:_MOST_COLUMNS]):
        return False
    return sum(map(bool, cells)) >= max(2, len(below[0][1]) / 2) and is_data(below[0][1])


def named_headings(table: PlacesFile) -> frozenset[str]:
    return frozenset(map(plain_heading, filter(None, (*table.columns.values(), *table.where, *table.keep))))


def read_place_grids(table: PlacesFile, classes: Collection[str]) -> dict[str, Grid]:
    named = named_headings(table)

    def score(cells: list[str], below: Rows) -> int:
        return header_score(cells, below, classes, named) + _FOR_STANDING_ON_DATA * _stands_on_data(cells, below)

    grids = read_grids(table, score)
    for grid in grids.values():
        grid.score = header_score(grid.header, grid.rows[:5], classes, named)  # a sheet of notes stands on data too
        if grid.header_number and grid.score % _FOR_A_NAMED_HEADING >= _FOR_A_POSITION:
            _drop_footnotes(grid)
    return grids


def _drop_footnotes(grid: Grid) -> None:
    """A source or a date below a table of positions. A bare name there is rather a place that lacks its position."""
    notes = []
    while len(grid.rows) > 1 and len(cells := grid.rows[-1][1]) == 1 and _FOOTNOTE.match(cell_text(cells[0])):
        notes.append(str(grid.rows.pop()[0]))
    if notes:
        grid.warn(f"ignored as notes below the table: row {', '.join(notes[::-1][:10])}")


def choose_place_grid(
    grids: dict[str, Grid], table: PlacesFile, preferred: Iterable[str], classes: Collection[str]
) -> Grid:
    """A sheet with the documented headings goes before one whose headings are guessed."""
    names = [name.casefold() for name in preferred]
    documented = {name for name, grid in grids.items() if _known_fields(grid.header, classes, loosely=False)}
    if documented and not table.sheet and not named_headings(table):
        grids = {name: grid for name, grid in grids.items() if name in documented or name.casefold().strip() in names}
    return choose_grid(grids, table, names)
