"""How an instance names a table: by its file alone, or with what settles an ambiguity."""

from typing import Literal

from pydantic import Field

from voltsweep.model.fields import Section, Text

METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344}


class TableFile(Section):
    """A CSV, TSV or Excel file."""

    file: Text = Field(description="Relative to the file that names it.")
    sheet: Text | None = Field(default=None, description="The sheet of a workbook.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark in a number like 1,250.")
    encoding: Text | None = Field(default=None, description="Such as cp1250, where the file is not Unicode.")


class MatrixFile(TableFile):
    """A table with ids on both edges, or a saved OSRM table response."""

    unit: Literal["m", "km", "mi"] | None = Field(default=None, description="Default: the instance's distance unit.")
    ids: tuple[Text, ...] | None = Field(default=None, description="The order of the places in an OSRM response.")
