"""The options with which a user's table is read, as they grow from the user's own and from guesses."""

from contextlib import suppress
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import on_one_line
from voltsweep.formats.tables.grids import Grid
from voltsweep.formats.tables.options import PlacesFile
from voltsweep.formats.tables.places.candidates import Needs, UnclearColumns, column_headed
from voltsweep.formats.tables.places.header_row import choose_place_grid, read_place_grids
from voltsweep.formats.tables.places.table import PlaceTable
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.validation import validate

USUAL_KG = 100


class Reading:
    """In the end `options` name each column, so that they read the same whatever depot is put beside them."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.given = validate(PlacesFile, options, "the table's options")
        self.columns: dict[str, str | None] = dict(self.given.columns)
        self.defaults: dict[str, Any] = {"waste": USUAL_KG, **options.get("defaults", {})}
        self.options = {**options, "columns": self.columns, "defaults": self.defaults}
        self.guesses: dict[str, str] = {}  # by what each is about
        self.grid = self._sheet()

    def table(self) -> PlaceTable:
        """As the options stand. Where several columns could be meant, the likeliest is taken."""
        while True:
            try:
                options = PlacesFile.model_validate({"skip_bad_rows": True, **self.options})
                return PlaceTable(self.grid, options, Needs(amounts=True))
            except UnclearColumns as error:
                if None in error.likeliest.values() or error.likeliest.keys() & self.columns.keys():
                    raise
                chosen = dict(error.likeliest)
                self.columns.update(chosen)
                self.guess("columns", f"{yaml_line(chosen)}, where {'; '.join(error.reasons)}")

    def guess(self, subject: str, text: str) -> None:
        self.guesses[subject] = f"{self.guesses[subject]}; {text}" if subject in self.guesses else text

    def name(self, key: str, at: int) -> None:
        """A heading that is missing or stands twice cannot be named, and is found again as it was."""
        heading = on_one_line(self.grid.header[at])
        with suppress(InputError):
            if heading and column_headed(self.grid, heading, "columns") == at:
                self.columns[key] = heading

    def leave_out(self, field: str) -> None:
        for key in [key for key in self.columns if key.startswith(field)]:
            del self.columns[key]
        self.columns[field] = None

    def _sheet(self) -> Grid:
        grids = read_place_grids(self.given, ())
        try:
            return choose_place_grid(grids, self.given, ["points", "bins"], ())
        except InputError:
            if self.given.sheet:
                raise
        self.options["sheet"] = sheet = max(grids, key=lambda name: (grids[name].score, len(grids[name].rows)))
        self.guess("sheet", f"{sheet!r}, though others could be meant")
        return grids[sheet]
