"""How an instance names a table: by its file alone, or with options."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from voltsweep.formats.text.quantities import is_number, read_time
from voltsweep.model.fields import ANY_CASE, NonNegative, Number, Positive, Section, Text, as_text
from voltsweep.model.places import Waste

METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344}


def _readable_time(value: float | str) -> float | str:
    if isinstance(value, str) and not is_number(value):
        read_time(value)
    return value


def _as_cells(value: Any) -> Any:
    """One value or a list, each as a table would spell it."""
    values = value if isinstance(value, list | tuple) else [value]
    return ["" if one is None else str(one).lower() if isinstance(one, bool) else as_text(one) for one in values]


_Time = Annotated[NonNegative | str, AfterValidator(_readable_time)]
_Value = str | float | bool | None
_Values = Annotated[
    tuple[str, ...], Field(min_length=1), BeforeValidator(_as_cells, json_schema_input_type=_Value | list[_Value])
]
_Headings = Annotated[
    tuple[Text, ...],
    BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [] if value is None else [value],
        json_schema_input_type=str | list[str | float] | None,
    ),
]


class TableFile(Section):
    """A CSV, TSV or Excel file."""

    file: Text = Field(description="Relative to the file that names it.")
    sheet: Text | None = Field(default=None, description="The sheet of a workbook.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark in a number like 1,250.")
    encoding: Text | None = Field(default=None, description="Such as cp1250, where the file is not Unicode.")


class Defaults(Section):
    """What stands for a missing column or an empty cell."""

    waste: Waste | None = None
    waste_class: Text | None = Field(default=None, alias="class")
    earliest: _Time | None = None
    latest: _Time | None = None
    service: _Time | None = None
    elevation: Number | None = None
    power: Positive | None = None
    price: NonNegative | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_window_is_its_two_ends(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "window" not in given:
            return given
        window, others = given["window"], {key: value for key, value in given.items() if key != "window"}
        if not isinstance(window, list | tuple) or len(window) != 2:
            raise ValueError("a window is [earliest, latest]; write null for an open end")
        return {"earliest": window[0], "latest": window[1], **others}


class PlacesFile(TableFile):
    """A CSV, TSV, Excel or GeoJSON file of points, stations or tips."""

    columns: dict[Text, Text | None] = Field(
        default={}, description="Headings by column, as in {id: GID, waste: DEMANDA}. null leaves a column out."
    )
    where: dict[Text, _Values] = Field(default={}, description="The rows to keep: a value or a list, by heading.")
    keep: _Headings = Field(default=(), description="Columns to carry to sheets, timetables and GeoJSON, as text.")
    defaults: Defaults = Defaults()
    crs: Text | None = Field(default=None, description="The coordinate system of x and y, such as EPSG:25831.")
    lon_first: bool | None = Field(default=None, description="Whether a position in one cell starts with lon or x.")
    skip_bad_rows: bool = Field(default=False, description="Leave out, with a warning, the rows that cannot be read.")


class MatrixFile(TableFile):
    """A table with ids on both edges, or a saved OSRM table response."""

    unit: Annotated[Literal["m", "km", "mi", "s", "min", "h"], ANY_CASE] | None = Field(
        default=None, description="Default: the instance's unit of distance, or of time."
    )
    ids: tuple[Text, ...] | None = Field(default=None, description="The order of the places in an OSRM response.")
