"""Tell by its content which format an instance's file has, and read it into a document."""

import re
from pathlib import Path
from typing import NoReturn

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import TABLE_HINT, BenchmarkFile, Line
from voltsweep.formats.benchmarks.recognition import read_benchmark
from voltsweep.formats.instances.unchecked import Document
from voltsweep.formats.tables.cells import cell_text
from voltsweep.formats.tables.workbooks import is_workbook, read_sheets
from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes

_DOCUMENT = re.compile(r"""\A\s*[{\[]|^[ \t{]*["']?(zones|vehicle_types)["']?[ \t]*:""", re.MULTILINE)
_EXTENSIONS = (".yaml", ".yml", ".json")
_KEYS_OF_OTHER_FILES = {"instances": "a sweep file", "train": "a tuning file", "feasible": "a plan"}


def read_city(path: Path) -> Document:
    content = read_bytes(path)
    if is_workbook(content):
        rows = next(filter(None, read_sheets(content, path).values()), [])
        lines = (Line(number, list(map(cell_text, cells))) for number, cells in rows)
        return read_benchmark(BenchmarkFile(path, lines, "\t")) or _refuse(path)
    text = decode(content, path)
    if not text.strip():
        raise InputError(f"{path}: it is empty; `voltsweep init FOLDER` writes an instance to start from")
    if not _DOCUMENT.search(text) and (benchmark := read_benchmark(BenchmarkFile.from_text(text, path))):
        return benchmark
    city = parse_document(text, path) if _DOCUMENT.search(text) or path.suffix.lower() in _EXTENSIONS else None
    if not isinstance(city, dict) or city.get("type") == "FeatureCollection":
        _refuse(path)
    if "vehicle_types" not in city and (others := _KEYS_OF_OTHER_FILES.keys() & city.keys()):
        raise InputError(f"{path}: this is {_KEYS_OF_OTHER_FILES[min(others)]}, not an instance")
    return {"name": path.stem, **city}


def _refuse(path: Path) -> NoReturn:
    raise InputError(
        f"{path}: this is no instance in YAML or JSON, and no Solomon, Schneider, VRPLIB or WCCI-2020 file. "
        + TABLE_HINT
    )
