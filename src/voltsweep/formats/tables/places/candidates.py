"""What each column of a table could be, by the user's word or by its heading and its cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from voltsweep.errors import InputError, suggest
from voltsweep.formats.tables.cells import Cell, cell_at, cell_text, on_one_line
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.coordinates import LonLat
from voltsweep.formats.tables.places.header_row import plain_heading
from voltsweep.formats.tables.places.headings import (
    FIELDS,
    FIELDS_OF,
    WHOLE,
    Meaning,
    loose_meaning_of,
    meaning_of,
    units_of,
    words_and_unit,
)
from voltsweep.formats.text.pretty_printing import yaml_line

NAMED = -1  # the rank of a column that the user has named
_NO_VALUE = re.compile(r"|-+|\?|#?n/?[ad]|n\.[ad]\.|s/[di]|<?null>?|none|nan|unknown|k\.\s?a\.", re.IGNORECASE)
_SAMPLE_ROWS = 500
_MOST_COLUMNS = 2_000


class UnclearColumns(InputError):
    """It is mended by naming columns."""

    reasons: Sequence[str] = ()
    likeliest: Mapping[str, str | None] = {}  # headings by column; None where nothing suggests one


@dataclass(frozen=True)
class Needs:
    """What the zone that reads a table asks of it."""

    kind: str  # points, stations or tips
    classes: tuple[str, ...] = ()
    position: bool = True  # False where a matrix gives the distances
    geographic: bool | None = None  # the kind of the depot's position
    time_s: float | None = None  # the seconds of the instance's time unit, where there is an instance
    depot: LonLat | None = field(default=None, compare=False)  # zones that share a table are near one another

    @property
    def amounts(self) -> bool:
        return self.kind == "points"


def has_no_value(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell))


def column_headed(grid: Grid, heading: str, option: str) -> int:
    """Spelled exactly, or else but for case, accents and punctuation."""
    columns = [at for at, other in enumerate(grid.header) if other == heading.strip()]
    columns = columns or [at for at, other in enumerate(grid.header) if plain_heading(other) == plain_heading(heading)]
    if len(columns) != 1:
        hint = suggest(heading, grid.header)
        problem = f"{len(columns)} columns are headed so; rename one." if columns else "no column is headed so."
        hint = f" {hint}" if hint.startswith("Did you") and not columns else ""
        reason = f"`{option}` names {heading[:60]!r}, but {problem}{hint} The header has {grid.headings}."
        grid.refuse(grid.header_number, None, reason)
    return columns[0]


class Candidates:
    """It also gathers what is missing or unclear, so that one message can list it all."""

    def __init__(self, grid: Grid, table: PlacesFile, needs: Needs, kept: Sequence[int]) -> None:
        """`kept` are the rows that some zone's `where` keeps."""
        self.grid, self.table, self.needs, self.kept = grid, table, needs, kept
        self._rows = [cells for _, cells in grid.rows[:: len(grid.rows) // _SAMPLE_ROWS + 1]]
        self._faults: list[str] = []
        self._likeliest: dict[str, str | None] = {}
        self._left_out = {self._known(key).field for key, heading in table.columns.items() if heading is None}
        self._named = [self._name(key, heading) for key, heading in table.columns.items() if heading is not None]
        spoken_for = {at for at, meaning in self._named if meaning.field != "id"}
        self.free = [at for at in range(min(len(grid.header), _MOST_COLUMNS)) if at not in spoken_for]
        self._documented = {at: meaning_of(grid.header[at], needs.classes) for at in self.free}
        self._loose = {at: loose_meaning_of(grid.header[at][:200]) for at in self.free}
        self.is_plain = self._is_plain()

    def _known(self, key: str) -> Meaning:
        meaning = Meaning("position") if key.lower() == "position" else meaning_of(key, self.needs.classes)
        if meaning is None:
            hint = "Write the column first and its heading second." if key in self.grid.header else suggest(key, FIELDS)
            raise InputError(f"{self.grid.source}: `columns` has {key[:60]!r}, which is no known column. {hint}")
        return meaning

    def _name(self, key: str, heading: str) -> tuple[int, Meaning]:
        known, at = self._known(key), column_headed(self.grid, heading, "columns")
        documented = meaning_of(self.grid.header[at], self.needs.classes)
        units = (documented and documented.unit, words_and_unit(self.grid.header[at])[1])
        unit = known.unit or next((unit for unit in units if unit in units_of(known.field)), None)
        return at, Meaning(known.field, NAMED, unit, known.waste_class, known.corner)

    def _is_plain(self) -> bool:
        """Whether documented headings give all that is needed. Then no other heading is guessed at."""
        meanings = [meaning for meaning in self._documented.values() if meaning]
        fields = {meaning.field for meaning in meanings if not meaning.doubt}
        located = {"lat", "lon"} <= fields or ({"x", "y"} <= fields and not self.needs.geographic)
        weighed = any(meaning.field == "waste" for meaning in meanings) or not self.needs.amounts
        return "id" in fields and weighed and (located or not self.needs.position)

    def named(self, *fields: str) -> list[tuple[int, Meaning]]:
        return [
            (at, meaning) for at, meaning in self._named if meaning.field in fields and self._is_read(meaning.field)
        ]

    def found(self, field: str, loosely: bool | None = None) -> list[tuple[int, Meaning]]:
        """The columns whose headings speak for a field, the plainest first."""
        if not self.may_find(field):
            return []
        loosely = not self.is_plain if loosely is None else loosely
        meanings = ((at, self._documented[at] or (self._loose_meaning(at) if loosely else None)) for at in self.free)
        found = [(at, meaning) for at, meaning in meanings if meaning and meaning.field == field]
        return sorted(found, key=lambda pair: pair[1].rank)

    def may_find(self, field: str) -> bool:
        return self._is_read(field) and field not in self._left_out

    def _is_read(self, field: str) -> bool:
        return field in FIELDS_OF[self.needs.kind]

    def _loose_meaning(self, at: int) -> Meaning | None:
        """Behind the prefix that the latitude has too, as in `box_service_min`, a documented heading may follow."""
        prefix, rest = _split_prefix(self.grid.header[at])
        shared = prefix and any(
            meaning and meaning.field in ("lat", "y") and _split_prefix(self.grid.header[other])[0] == prefix
            for other, meaning in self._loose.items()
        )
        behind = shared and (meaning_of(rest, self.needs.classes) or loose_meaning_of(rest))
        if behind and behind.field not in ("zone", "id", "lat", "lon", "x", "y"):
            return behind._replace(rank=WHOLE)
        return self._loose[at]

    def sample(self, at: int) -> list[Cell]:
        """Cells with a value, from all over a column."""
        return [cell for cells in self._rows if not has_no_value(cell := cell_at(cells, at))]

    def kept_cells(self, at: int) -> list[Cell]:
        """Like `sample`, of the kept rows alone."""
        cells = (cell_at(self.grid.rows[row][1], at) for row in self.kept[:: len(self.kept) // _SAMPLE_ROWS + 1])
        return [cell for cell in cells if not has_no_value(cell)]

    def side_by_side(self, columns: Sequence[int]) -> list[list[Cell]]:
        return [[cell_at(cells, at) for at in columns] for cells in self._rows]

    def share(self, at: int, holds: Callable[[Cell], object]) -> float:
        sample = self.sample(at)
        return sum(bool(holds(cell)) for cell in sample) / len(sample) if sample else 0.0

    def decimals(self, at: int) -> int:
        """The most that a number in the column has."""
        digits = (digits for cell in self.sample(at) for digits in re.findall(r"[.,](\d+)", cell_text(cell)))
        return max(map(len, digits), default=0)

    def headings(self, columns: Sequence[int]) -> str:
        *others, last = (repr(self.grid.header[at][:60]) for at in columns[:10])
        return f"{', '.join(others)} and {last}" if others else last

    def fault(self, reason: str, likeliest: dict[str, int | None]) -> None:
        self._faults.append(reason)
        headings = {key: "" if at is None else on_one_line(self.grid.header[at][:200]) for key, at in likeliest.items()}
        self._likeliest |= {key: heading or None for key, heading in headings.items()}

    def ambiguous(self, key: str, columns: Sequence[int]) -> None:
        self.fault(f"the columns {self.headings(columns)} could each be meant for '{key}'", {key: columns[0]})

    def refuse_faults(self) -> None:
        if self._faults:
            to_paste = {key: heading or "HEADING" for key, heading in self._likeliest.items()}
            error = UnclearColumns(
                f"{self.grid.place(self.grid.header_number)}: {'; '.join(self._faults[:10])}. "
                f"The header has {self.grid.headings}. Name the table as {{file: …, columns: …}}, with this or the "
                f"right headings:\n  columns: {yaml_line({**self.table.columns, **to_paste})}"
            )
            error.reasons, error.likeliest = self._faults, self._likeliest
            raise error


def _split_prefix(heading: str) -> tuple[str, str]:
    parts = re.split(r"[\s_.:-]+", heading[:200], maxsplit=1)
    return (parts[0].lower(), parts[1]) if len(parts) == 2 else ("", heading)
