"""The rows of a table of points or stations, in the form that an instance gives them inline."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from voltsweep.formats.tables.columns import KILOGRAMS, METRES_UP, Meaning, read_header
from voltsweep.formats.tables.grids import Grid, Numbers, cell_text
from voltsweep.formats.tables.workbooks import Cell
from voltsweep.formats.text.numerals import is_number
from voltsweep.formats.text.times import read_time
from voltsweep.formats.text.validation import Row

_TEXT_FIELDS = ("id", "zone", "class", "window")
_RANGE = re.compile(r"\s*(?:[-–—]|\bto\b)\s*")
_TOTAL = re.compile(r"(grand )?total|sum|somm|gesamt", re.IGNORECASE)
_KEYS = {"earliest": "window.0", "latest": "window.1"}


class PlaceTable:
    def __init__(self, grid: Grid, of_points: bool, classes: Collection[str]) -> None:
        self.grid = grid
        self._classes = {name.casefold(): name for name in classes}
        if grid.score:  # else the missing header is the fault to report
            grid.require_no_overflow()
        self._meanings = read_header(grid, of_points, classes)
        self._at = {meaning.field: position for position, meaning in self._meanings.items()}
        self._amounts: dict[str | None, dict[int, int]] = defaultdict(dict)  # by class and corner
        for position, meaning in self._meanings.items():
            if meaning.field == "waste":
                self._amounts[meaning.waste_class][meaning.corner] = position
        self._numbers = Numbers(
            grid,
            columns=(position for position, meaning in self._meanings.items() if meaning.field not in _TEXT_FIELDS),
            degrees=(self._at[field] for field in ("lat", "lon") if field in self._at),
        )
        self._refuse_totals()
        self._warn_of_disguised_times()

    def by_zone(self) -> dict[str | None, list[Row]]:
        """By the `zone` column; all under None where there is no such column."""
        grid = self.grid
        columns = {_key(meaning): grid.header[position] for position, meaning in sorted(self._meanings.items())}
        source, width = f"{grid.source}, row", len(grid.header)
        zones: dict[str | None, list[Row]] = {} if "zone" in self._at else {None: []}
        for number, cells in grid.rows:
            cells = cells + [""] * (width - len(cells))
            zone = cell_text(cells[self._at["zone"]]) if "zone" in self._at else None
            zones.setdefault(zone, []).append(Row.at(source, number, columns, self._place(number, cells)))
        return zones

    def _place(self, number: int, cells: list[Cell]) -> dict[str, Any]:
        at = self._at
        place: dict[str, Any] = {"id": cell_text(cells[at["id"]])}
        if not place["id"]:
            self.grid.refuse(number, at["id"], "it is empty; give the row an id, or remove the row")
        for field in ("x", "y", "lat", "lon", "elevation"):
            if field in at and cells[at[field]] != "":
                scale = METRES_UP[self._meanings[at[field]].unit or "m"] if field == "elevation" else 1
                place[field] = self._numbers.read(_without_degree_sign(cells[at[field]]), number, at[field]) * scale
        if "window" in at:
            place["window"] = self._range(cells[at["window"]], number, at["window"])
        elif "earliest" in at or "latest" in at:
            place["window"] = [self._time(cells[at[end]], number, at[end]) if end in at else None for end in _KEYS]
        if "service" in at and cells[at["service"]] != "":
            place["service"] = self._time(cells[at["service"]], number, at["service"])
        if self._amounts:
            place["waste"] = self._waste(number, cells)
        return place

    def _time(self, cell: Cell, number: int, column: int) -> float | str | None:
        """A number in the instance's units, or text that `times` converts once those are settled."""
        if cell == "":
            return None
        if isinstance(cell, str) and not is_number(cell):
            try:
                read_time(cell)
            except ValueError as error:
                self.grid.refuse(number, column, str(error))
            return cell
        value, unit = self._numbers.read(cell, number, column), self._meanings[column].unit
        return f"{value!r} {unit}" if unit and value > 0 else value

    def _range(self, cell: Cell, number: int, column: int) -> list[float | str | None] | None:
        if cell == "":
            return None
        ends = _RANGE.split(cell_text(cell))
        if len(ends) != 2 or (all(ends) and len({end.lower().rstrip(".").endswith("m") for end in ends}) > 1):
            self.grid.refuse(number, column, f"{cell!r} is not one window; write it as 7:30-13:00 or 7:30 AM-1:00 PM")
        return [self._time(end, number, column) for end in ends]

    def _waste(self, number: int, cells: list[Cell]) -> dict[str, Any]:
        waste = {}
        for waste_class, corners in self._amounts.items():
            amounts = {
                corner: self._numbers.read(cells[at], number, at) * KILOGRAMS[self._meanings[at].unit or "kg"]
                for corner, at in corners.items()
                if cells[at] != ""
            }
            if 1 in amounts:
                triangle = [amounts.get(corner, amounts[1]) for corner in range(3)]
                waste[waste_class or self._class(number, cells)] = triangle if len(amounts) > 1 else amounts[1]
            elif amounts:
                self.grid.refuse(number, corners[1], "it is empty, though a low or high amount is given; fill it in")
        if not waste:
            first = next(iter(self._amounts.values()))[1]
            self.grid.refuse(number, first, "the row has no amount of waste; write 0 if there is none")
        return waste

    def _class(self, number: int, cells: list[Cell]) -> str:
        if "class" not in self._at:
            return "1"
        name = cell_text(cells[self._at["class"]])
        if not name:
            self.grid.refuse(number, self._at["class"], "it is empty; give the class of this row's waste")
        return self._classes.get(name.casefold(), name)

    def _refuse_totals(self) -> None:
        """A last row that sums the others would pass for a point. Its name alone is no proof."""
        grid = self.grid
        if not self._amounts or len(grid.rows) < 3 or not _TOTAL.match(cell_text(grid.column(self._at["id"])[-1])):
            return
        column = next(iter(self._amounts.values()))[1]
        cells = zip(grid.rows, grid.column(column), strict=True)
        *amounts, last = (self._numbers.read(cell or 0.0, number, column) for (number, _), cell in cells)
        if last and math.isclose(last, sum(amounts), rel_tol=0.01):
            grid.refuse(grid.rows[-1][0], None, "this row holds the totals of the others; remove it")

    def _warn_of_disguised_times(self) -> None:
        """Clock times that have lost their colon or their format pass for numbers."""
        columns = [self._at[end] for end in _KEYS if end in self._at and not self._meanings[self._at[end]].unit]
        texts = [cell_text(cell) for column in columns for cell in self.grid.column(column) if cell != ""]
        plain = [text.replace(",", ".") for text in texts if text.strip("0.,") and is_number(text)]
        dotted = all(re.fullmatch(r"[012]?\d\.[0-5][05]", text) for text in plain)
        suspects = [
            text
            for text in plain
            if re.fullmatch(r"0\d[0-5]\d", text) or (dotted and text.endswith((".15", ".30", ".45")))
        ]
        if not suspects and "latest" in self._at and all(re.fullmatch(r"0\.\d+", text) for text in plain):
            suspects = plain  # a spreadsheet holds a time as a part of a day
        if suspects:
            self.grid.warn(
                f"the time {suspects[0]!r} is read as a plain number of time units. If it is a time of day, "
                "write it with a colon, as in 7:30, or format the cells as times."
            )


def _key(meaning: Meaning) -> str:
    if meaning.field == "waste":
        return f"waste.{meaning.waste_class or 1}.{meaning.corner}"
    return _KEYS.get(meaning.field, meaning.field)


def _without_degree_sign(cell: Cell) -> Cell:
    return cell.removesuffix("°") if isinstance(cell, str) else cell
