"""One row of a table of points, stations or tips, in the form that an instance gives it inline."""

from collections import defaultdict
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, cell_at, cell_text
from voltsweep.formats.tables.grids import Grid, Numbers
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Needs, has_no_value
from voltsweep.formats.tables.places.columns import Columns, without_mass_unit, without_power_unit
from voltsweep.formats.tables.places.headings import (
    CHARGER_FIELDS,
    CLOCK_DIGITS,
    FIELDS_OF,
    KILOGRAMS,
    KILOWATTS,
    METRES_UP,
)
from voltsweep.formats.tables.places.positions import PositionReader
from voltsweep.formats.text.quantities import is_always, is_number, read_time, window_ends, with_a_colon
from voltsweep.model.limits import LARGEST_NUMBER

_TEXT_FIELDS = ("zone", "class", "window")
_OPTIONAL_FIELDS = ("elevation", "window", "service", "power", "price")
_ENDS = ("earliest", "latest")


class RowReader:
    def __init__(self, grid: Grid, table: PlacesFile, columns: Columns, needs: Needs) -> None:
        self._grid, self._table, self._of_points = grid, table, needs.amounts
        self._optional_fields = [field for field in _OPTIONAL_FIELDS if field in FIELDS_OF[needs.kind]]
        self._hours_per_time_unit = (needs.time_s or 3600) / 3600
        self._meanings = columns.meanings
        self._classes = {name.casefold(): name for name in needs.classes}
        self._at = {meaning.field: at for at, meaning in self._meanings.items()}
        self.amounts: dict[str | None, dict[int, int]] = defaultdict(dict)  # by class and corner
        for at, meaning in self._meanings.items():
            if meaning.field == "waste":
                self.amounts[meaning.waste_class][meaning.corner] = at
        position = columns.position
        pair = position.columns if position and len(position.columns) == 2 else ()
        numeric = [at for at, meaning in self._meanings.items() if meaning.field not in _TEXT_FIELDS]
        self.numbers = Numbers(grid, [*pair, *numeric], degrees=pair if position and position.in_degrees else ())
        self.positions = PositionReader(grid, table, position, self.numbers)

    def headings(self) -> dict[str, str]:
        """By the dotted key that each column fills."""
        keys = {"earliest": "window.0", "latest": "window.1"}
        return self.positions.headings() | {
            f"waste.{meaning.waste_class or 1}.{meaning.corner}"
            if meaning.field == "waste"
            else keys.get(meaning.field, meaning.field): self._grid.header[at]
            for at, meaning in self._meanings.items()
        }

    def read(self, number: int, cells: list[Cell]) -> dict[str, Any]:
        """All but the id."""
        self._grid.require_fit(number, cells)
        place: dict[str, Any] = {**self.positions.read(number, cells)}
        for field in self._optional_fields:
            place |= self.read_only(field, number, cells)
        return {**place, "waste": self._waste(number, cells)} if self._of_points else place

    def read_only(self, field: str, number: int, cells: list[Cell]) -> dict[str, Any]:
        """The key of one optional column, if the row or the defaults have a value for it."""
        if field == "class":
            return {"waste": {self._class(number, cells): 0}}
        value = self._optional(field, number, cells)
        if field == "window":
            value = value or [self._optional(end, number, cells) for end in _ENDS]
        return {} if value in (None, [None, None]) else {field: value}

    def _optional(self, field: str, number: int, cells: list[Cell]) -> Any:
        defaults = self._table.defaults
        default = defaults.earliest or defaults.latest if field == "window" else getattr(defaults, field)
        at = self._at.get(field)
        cell = "" if at is None else cell_at(cells, at)
        if at is None or cell == "" or ((default is not None or field in CHARGER_FIELDS) and has_no_value(cell)):
            return None if field == "window" else default
        try:
            if field == "elevation":
                return self.numbers.read(cell, number, at) * METRES_UP[self._meanings[at].unit or "m"]
            if field == "price":
                return self.numbers.read(cell, number, at)
            if field == "power":
                return self._power(cell, number, at)
            return self._window(cell, number, at) if field == "window" else self._time(cell, number, at)
        except InputError as error:
            raise InputError(f"{error}. To do without the column, add `columns: {{{field}: null}}`.") from None

    def _power(self, cell: Cell, number: int, column: int) -> float:
        """In kWh per time unit, which a bare number is taken to be."""
        amount, unit = without_power_unit(cell)
        power, unit = self.numbers.read(amount, number, column), unit or self._meanings[column].unit
        return power * KILOWATTS[unit] * self._hours_per_time_unit if unit else power

    def _time(self, cell: Cell, number: int, column: int) -> float | str | None:
        """A number in the instance's units, or text that is converted once those are settled."""
        if cell == "":
            return None
        if isinstance(cell, str) and not is_number(cell):
            try:
                read_time(cell)
            except ValueError as error:
                self._grid.refuse(number, column, str(error))
            return cell
        value, unit = self.numbers.read(cell, number, column), self._meanings[column].unit
        if unit == CLOCK_DIGITS:
            reason = f"{cell_text(cell)!r} is no time of day; write hours and minutes, as in 1630"
            return with_a_colon(cell_text(value)) or self._grid.refuse(number, column, reason)
        return f"{value!r} {unit}" if unit and value > 0 else value

    def _window(self, cell: Cell, number: int, column: int) -> list[float | str | None]:
        if is_always(cell_text(cell)):
            return [0.0, None]
        ends = window_ends(cell_text(cell))
        if ends is None:
            reason = f"{cell_text(cell)[:60]!r} is not one window; write it as 7:30-13:00 or 7:30 AM-1:00 PM"
            self._grid.refuse(number, column, reason)
        return [self._time(end, number, column) for end in ends]

    def _waste(self, number: int, cells: list[Cell]) -> dict[str, Any]:
        waste: dict[str, Any] = {}
        for waste_class, corners in self.amounts.items():
            amounts = {corner: kg for corner, at in corners.items() if (kg := self.kg(number, cells, at)) is not None}
            if 1 in amounts:
                triangle = [amounts.get(corner, amounts[1]) for corner in range(3)]
                waste[waste_class or self._class(number, cells)] = triangle if len(amounts) > 1 else amounts[1]
            elif amounts:
                self._grid.refuse(number, corners[1], "it is empty, though a low or high amount is given; fill it in")
        defaults = {name: list(amount) for name, amount in (self._table.defaults.waste or {}).items()}
        if list(defaults) == ["1"] and "1" not in self.amounts:  # a bare amount, for a row that has none
            sole = next(iter(self.amounts)) if len(self.amounts) == 1 else None
            return waste or {sole or self._class(number, cells): defaults["1"]}
        if not waste and not defaults:
            reason = "the row has no amount of waste; write 0 if there is none, or add `defaults: {waste: KG}`"
            self._grid.refuse(number, next(iter(self.amounts.values()))[1], reason)
        return waste if waste and None in self.amounts else defaults | waste

    def kg(self, number: int, cells: list[Cell], at: int) -> float | None:
        cell = cell_at(cells, at)
        if cell == "" or (self._table.defaults.waste is not None and has_no_value(cell)):
            return None
        amount, unit = without_mass_unit(cell)
        kg = self.numbers.read(amount, number, at) * KILOGRAMS[unit or self._meanings[at].unit or "kg"]
        if self._table.skip_bad_rows and not 0 <= kg <= LARGEST_NUMBER:  # else validation refuses it
            self._grid.refuse(number, at, f"{cell_text(cell)} is no amount of waste")
        return kg

    def _class(self, number: int, cells: list[Cell]) -> str:
        default = self._table.defaults.waste_class
        if "class" not in self._at:
            return default or "1"
        name = cell_text(cell_at(cells, self._at["class"])) or default
        if not name:
            reason = "it is empty; give the class of this row's waste, or add `defaults: {class: NAME}`"
            self._grid.refuse(number, self._at["class"], reason)
        return self._classes.get(name.casefold(), name)
