"""Files that portals offer beside their tables. Each is refused by its name, with the way to a table."""

import io
import re
import zipfile
from pathlib import Path

from voltsweep.errors import InputError

_CONVERT = "Download it as CSV or GeoJSON, or convert it with QGIS or `ogr2ogr -f GeoJSON`."
_UNPACK = "Unpack it, and name the table inside."
_BY_START = {
    rb"\x00\x00\x27\x0a": f"a shapefile. {_CONVERT}",
    rb"SQLite format 3\x00": f"a GeoPackage or another database. {_CONVERT}",
    rb"PAR1\x15": f"a Parquet file. {_CONVERT}",
    rb"%PDF-": "a PDF document. Download the table as CSV, Excel or GeoJSON.",
    rb"\x1f\x8b": f"a gzip archive. {_UNPACK}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "a web page. Download the table itself, by its raw link.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|kml|gpx|osm|wfs:)": f"XML, such as KML, GPX or GML. {_CONVERT}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`.",
}
_IN_A_WORKBOOK = ("[Content_Types].xml", "mimetype", "xl/workbook.xml", "xl/workbook.bin", "content.xml")


def refuse_other_files(content: bytes, path: Path) -> None:
    kind = next((kind for start, kind in _BY_START.items() if re.match(start, content[:200])), None)
    if kind := kind or _archive(content):
        raise InputError(f"{path}: this is no table, but {kind}")


def _archive(content: bytes) -> str | None:
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content.startswith(b"PK") else []
    except Exception:  # a damaged archive raises anything; it may be a workbook, whose reader will say so
        return None
    if not names or any(name in _IN_A_WORKBOOK for name in names):
        return None
    suffixes = {Path(name).suffix.lower() for name in names}
    if suffixes & {".shp", ".kml"} and ".csv" not in suffixes:
        return f"a zipped {'shapefile' if '.shp' in suffixes else 'KML file'}. {_CONVERT}"
    return f"a zip archive. {_UNPACK}"
