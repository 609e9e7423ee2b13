"""The sheets of a workbook, as rows of text and numbers."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.tables.cells import Cell, Rows, numbered
from voltsweep.model.limits import MAX_UNPACKED_BYTES

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
# calamine gives an error or an uncalculated formula as an empty cell and an id shown as 010 as 10, and it fills memory
# with every cell up to the farthest.
_NEEDS_CARE = re.compile(
    rb' (?:t="e"|formatCode="00+"|r="(?:[A-Z]{3}\d|[A-Z]{2}\d{5}|[A-Z]\d{7}))|' + _FORMULA_WITHOUT_VALUE.pattern
)
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(content: bytes, path: Path) -> dict[str, Rows]:
    try:
        parts = _unpacked_parts(content, path) if content.startswith(_ZIP) else []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that the library skips
            careful = any(map(_NEEDS_CARE.search, parts))
            sheets = _with_openpyxl(content, path, parts) if careful else _with_calamine(content, path)
    except InputError:
        raise
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged archive raises anything, and a panic in Rust is no Exception
        raise InputError(
            f"{path}: this workbook cannot be read ({str(error)[:100] or type(error).__name__}). "
            "Save it again as .xlsx, without a password, or as CSV."
        ) from None
    merged = [found[1].decode() for part in parts for found in _MERGED.finditer(part) if found[2] != found[3]]
    if merged:
        message = f"{path}: merged cells ({', '.join(merged[:5])}) give their value to their first row only"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return sheets


def _unpacked_parts(content: bytes, path: Path) -> list[bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        return [
            archive.read(name)
            for name in archive.namelist()
            if re.fullmatch(r"xl/(styles|worksheets/[^/]+)\.xml", name)
        ]


def _with_openpyxl(content: bytes, path: Path, parts: list[bytes]) -> dict[str, Rows]:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Iterator[list[Cell]]:
        sheet.reset_dimensions()  # some programs write wrong ones
        return ([_shown(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())

    def with_formulas(sheet: Any) -> Iterator[list[Cell]]:
        """A formula that no spreadsheet has yet worked out stays text, and is not taken for an empty cell."""
        formulas[sheet.title].reset_dimensions()
        for cells, written in zip(sheet.iter_rows(), formulas[sheet.title].iter_rows(), strict=True):
            yield [
                _shown(
                    formula.value if cell.value is None and cell.data_type == "n" else cell.value, cell.number_format
                )
                for cell, formula in zip(cells, written, strict=True)
            ]

    values = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if not any(map(_FORMULA_WITHOUT_VALUE.search, parts)):
        return {sheet.title: numbered(rows(sheet), path) for sheet in values.worksheets}
    formulas = load_workbook(io.BytesIO(content), read_only=True)
    for sheet in values.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: numbered(with_formulas(sheet), path) for sheet in values.worksheets}


def _with_calamine(content: bytes, path: Path) -> dict[str, Rows]:
    """Many times faster, and it also reads .xls, .xlsb and .ods."""
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names}
    return {name: numbered(([_shown(value) for value in row] for row in rows), path) for name, rows in sheets.items()}


def _shown(value: Any, number_format: str | None = None) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if number_format and number_format.startswith("00") and not number_format.strip("0") and value == int(value):
            return f"{int(value):0{len(number_format)}d}"
        return str(value) if isinstance(value, int) and abs(value) >= 2**53 else float(value)
    if isinstance(value, date) and value.year <= 1900:  # a time past midnight, counted from Excel's first day
        value = datetime.fromisoformat(value.isoformat()) - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
    return "" if value is None else str(value).strip()
