"""The table of nodes that Solomon's and Schneider's files share, whose headings may hold spaces or be absent."""

import re
from collections.abc import Sequence
from itertools import groupby

from voltsweep.formats.benchmarks.lines import TABLE_HINT, BenchmarkFile, Line
from voltsweep.formats.text.validation import Row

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


def field_of(heading: str) -> str | None:
    letters = re.sub(r"[\W_]", "", heading.lower())
    return next((field for field, pattern in _HEADINGS.items() if re.fullmatch(pattern, letters)), None)


def headings_of(file: BenchmarkFile, line: Line) -> list[str]:
    """Where only spaces part the headings, words that belong together are joined again."""
    if file.separator is not None and len(line.cells) > 1:
        return line.cells
    words, headings = line.words, []
    while words:
        size = 2 if len(words) > 1 and field_of("".join(words[:2])) else 1
        headings.append(" ".join(words[:size]))
        words = words[size:]
    return headings


def is_header(file: BenchmarkFile, line: Line) -> bool:
    return len(line.words) < 100 and len({field_of(heading) for heading in headings_of(file, line)} - {None}) >= 3


def read_nodes(file: BenchmarkFile, header: Line | None, lines: Sequence[Line], fields: Sequence[str]) -> list[Row]:
    """One row for each line. With no header, the columns are `fields` in their order."""
    widths = [len(line.cells) for line in lines]
    width = max(dict.fromkeys(widths), key=widths.count)
    headings = _fitted_headings(file, header, width, fields) if header else [_USUAL_NAMES.get(f, f) for f in fields]
    found = [field_of(heading) for heading in headings]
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
    headings = headings_of(file, header)
    found = [field_of(heading) for heading in headings]
    for field in fields:
        if found.count(field) != 1:
            problem = "two columns" if field in found else "no column"
            file.refuse(
                header,
                f"the header has {problem} for '{_USUAL_NAMES.get(field, field)}', and a benchmark file needs one. "
                + TABLE_HINT,
            )
    if file.separator is None and len(headings) > width:  # an extra column's heading may be several words
        runs = [(known, list(run)) for known, run in groupby(headings, lambda name: field_of(name) in fields)]
        headings = [name for known, run in runs for name in (run if known else [" ".join(run)])]
    known_first = all(field_of(heading) in fields for heading in headings[: len(fields)])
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
