"""The lines of a benchmark file, the instance that they become, and Solomon's and Schneider's table of nodes."""

import csv
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.quantities import decimal_marks, is_number, read_number
from voltsweep.formats.text.validation import Row, abridged
from voltsweep.model.limits import MAX_POINTS, MAX_STATIONS, MAX_VALUES

NODE_FIELDS = ("id", "x", "y", "waste", "window.0", "window.1", "service")
TABLE_HINT = "A table of points goes under a zone's `points`; `voltsweep init FOLDER --from TABLE` writes the rest."
_MOST_LINES = 10 * (MAX_POINTS + MAX_STATIONS)
_PIECE = 1_000_000  # characters

_HEADINGS = {
    "id": r"(cust(omer)?|node|string)(no|nr|num|number|id)?|id|no|nr|number",
    "type": r"type",
    "x": r"x(co?ord(inate)?)?",
    "y": r"y(co?ord(inate)?)?",
    "waste": r"demand|waste",
    "window.0": r"ready(time)?|earliest(time)?|twstart|twearly|open",
    "window.1": r"due(date|time)?|latest(time)?|twend|twlate|close",
    "service": r"service(time|duration)?",
}
_USUAL_NAMES = {"waste": "demand", "window.0": "ready time", "window.1": "due date", "service": "service time"}


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def words(self) -> list[str]:
        return [word for cell in self.cells for word in cell.split()]

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


class Vehicles(NamedTuple):
    kind: dict[str, Any]
    number: float | None  # None: no limit


def type_names(count: int) -> list[str]:
    """In a mixed fleet they follow the file's order, which is how a solution file finds each route's vehicle."""
    return ["vehicle"] if count == 1 else [f"vehicle-{position}" for position in range(1, count + 1)]


class BenchmarkRow(Row):
    """A node whose coordinates are in no unit but the file's own."""

    __slots__ = ()


@dataclass(frozen=True)
class Unstated:
    """Stands for a value that the file lacks, and that only a change can supply."""

    what: str


class BenchmarkFile:
    def __init__(self, path: Path, lines: Iterable[Line], separator: str | None = None) -> None:
        self.path = path
        self.lines = [line for line in lines if any(line.cells)]
        self.separator = separator  # None: white space
        marks = decimal_marks(cell for line in self.lines for cell in line.cells)
        self._decimal = None if len(marks) > 1 else next(iter(marks), None)
        self._point_by_default = not marks and separator != ";"

    @classmethod
    def from_text(cls, text: str, path: Path) -> "BenchmarkFile":
        """Cut at whichever of white space, tabs, semicolons and commas gives the most numbers."""
        _require_within_limits(text, path)
        texts = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
        texts = [(number, line) for number, line in texts if not re.match(r'\s*(#\s|#$|"?sep=)', line)]
        sample = [line[:2000] for _, line in texts[:200]]
        separator = max(
            ("\t", None, ";", ","), key=lambda mark: sum(Line(0, _cut(line, mark)).numbers for line in sample)
        )
        if separator == "\t" and _tabs_only_align(sample):
            separator = None
        return cls(path, (Line(number, _cut(line, separator)) for number, line in texts), separator)

    def refuse(self, line: Line, reason: str) -> NoReturn:
        raise InputError(f"{self.path}, line {line.number}: {abridged(reason)}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.path}: {message}", VoltsweepWarning, stacklevel=2)

    def number(self, line: Line, text: str, column: str) -> float:
        try:
            return read_number(text, "." if self._point_by_default and "," not in text else self._decimal)
        except ValueError as error:
            raise InputError(f"{self.path}, line {line.number}, column {column!r}: {error}") from None

    def row(self, line: Line, columns: Mapping[str, str], values: Mapping[str, Any]) -> Row:
        return BenchmarkRow.at(f"{self.path}, line", line.number, columns, values)

    def city(
        self,
        rules: dict[str, Any],
        fleet: Sequence[Vehicles],
        depot: Row,
        points: Sequence[Row],
        **zone: Any,
    ) -> dict[str, Any]:
        if depot.pop("waste", 0):
            reason = f"{depot['id']!r} stands for the depot, so its demand must be 0"
            raise InputError(f"{depot.place('waste')}: {reason}. Add a line for the depot. {TABLE_HINT}")
        if depot.pop("service", 0):
            self.warn(f"the service time of the depot (line {depot.number}) is ignored")
        name = self.path.stem
        types = dict(zip(type_names(len(fleet)), fleet, strict=True))
        counts = {kind: vehicles.number for kind, vehicles in types.items()}
        return {
            "name": name,
            "rules": {"windows": "hard", **rules},
            "vehicle_types": {kind: {"speed": 1, **vehicles.kind} for kind, vehicles in types.items()},
            "zones": [{"name": name, "depot": depot, "fleet": counts, "points": list(points), **zone}],
        }


def _require_within_limits(text: str, path: Path) -> None:
    """Counted piece by piece, and only up to the limit."""
    if next(islice(re.finditer(r"\S.*", text), _MOST_LINES, None), None):
        lines = text.rstrip().count("\n") + 1
        raise InputError(f"{path}: it has {lines:,} lines; the limit is {MAX_POINTS:,} points in a zone")
    if len(text) > 2 * MAX_VALUES:
        words = accumulate(len(text[start : start + _PIECE].split()) for start in range(0, len(text), _PIECE))
        if text.count(";") > MAX_VALUES or text.count(",") > MAX_VALUES or any(count > MAX_VALUES for count in words):
            raise InputError(f"{path}: it has more than the limit of {MAX_VALUES:,} values; split it")


def _tabs_only_align(texts: list[str]) -> bool:
    """Rather than part cells, of which some may be empty: then no heading stands over some of a node's values."""
    if len({len(text.rstrip().split("\t")) for text in texts[-5:]}) > 1:
        return True
    lines = [Line(0, _cut(text, "\t")) for text in texts]
    nodes = [line.cells for line in lines if line.numbers >= 3]
    filled = {at for cells in nodes for at, cell in enumerate(cells) if cell and at}
    headers = ({at for at, cell in enumerate(line.cells) if cell} for line in lines if not line.numbers)
    return any("" in cells[1:] for cells in nodes) and not any(filled <= headed for headed in headers)


def _cut(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _field_of(heading: str) -> str | None:
    letters = re.sub(r"[\W_]", "", heading.lower())
    return next((field for field, pattern in _HEADINGS.items() if re.fullmatch(pattern, letters)), None)


def _headings_of(file: BenchmarkFile, line: Line) -> list[str]:
    """Where only spaces part the headings, words that belong together are joined again."""
    if file.separator is not None and len(line.cells) > 1:
        return line.cells
    words, headings = line.words, []
    while words:
        size = 2 if len(words) > 1 and _field_of("".join(words[:2])) else 1
        headings.append(" ".join(words[:size]))
        words = words[size:]
    return headings


def is_header(file: BenchmarkFile, line: Line) -> bool:
    return len(line.words) < 100 and len({_field_of(heading) for heading in _headings_of(file, line)} - {None}) >= 3


def read_nodes(file: BenchmarkFile, header: Line | None, lines: Sequence[Line], fields: Sequence[str]) -> list[Row]:
    """One row for each line. With no header, the columns are `fields` in their order."""
    widths = [len(line.cells) for line in lines]
    width = max(dict.fromkeys(widths), key=widths.count)
    headings = _fitted_headings(file, header, width, fields) if header else [_USUAL_NAMES.get(f, f) for f in fields]
    found = [_field_of(heading) for heading in headings]
    positions = {field: found.index(field) for field in fields}
    extra = [
        repr(headings[position]) if position < len(headings) and headings[position] else f"column {position + 1}"
        for position in range(max(width, len(headings)))
        if position not in positions.values()
    ]
    if extra:
        file.warn(f"ignored in the table of nodes: {', '.join(extra[:10])}")
    columns = {field: headings[position] for field, position in positions.items()}
    needed = max(positions.values()) + 1
    # In a row cut at spaces, nothing shows which cell is missing or extra, unless a header names those at the end.
    shortest = needed if file.separator or (header and len(headings) > needed) else max(width, needed)
    longest = max(width, len(headings))
    rows = []
    for line in lines:
        if not shortest <= len(line.cells) <= longest:
            file.refuse(
                line,
                f"{' '.join(line.cells)[:80]!r} has {len(line.cells)} values, but a node needs {max(width, needed)}: "
                f"{', '.join(columns.values())}. Mend the line, or remove it.",
            )
        rows.append(_node(file, line, positions, columns))
    return rows


def _fitted_headings(file: BenchmarkFile, header: Line, width: int, fields: Sequence[str]) -> list[str]:
    headings = _headings_of(file, header)
    found = [_field_of(heading) for heading in headings]
    for field in fields:
        if found.count(field) != 1:
            problem = "two columns" if field in found else "no column"
            file.refuse(
                header,
                f"the header has {problem} for '{_USUAL_NAMES.get(field, field)}', and a benchmark file needs one. "
                + TABLE_HINT,
            )
    if file.separator is None and len(headings) > width:  # an extra column's heading may be several words
        runs = [(known, list(run)) for known, run in groupby(headings, lambda name: _field_of(name) in fields)]
        headings = [name for known, run in runs for name in (run if known else [" ".join(run)])]
    known_first = all(_field_of(heading) in fields for heading in headings[: len(fields)])
    if file.separator is None and len(headings) != width and not known_first:
        file.refuse(header, f"{len(headings)} headings stand over {width} columns; give each column a one-word heading")
    return headings


def _node(file: BenchmarkFile, line: Line, positions: dict[str, int], columns: dict[str, str]) -> Row:
    values = {
        field: line.cells[at] if field in ("id", "type") else file.number(line, line.cells[at], columns[field])
        for field, at in positions.items()
    }
    window = [values.pop("window.0"), values.pop("window.1")]
    return file.row(line, columns, {**values, "window": window})
