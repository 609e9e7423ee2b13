"""The rows of a text file, cut at whichever separator it has."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import MOST_ROWS_ABOVE, Cell, HeaderScore, Rows, best_header, numbered, too_large
from voltsweep.model.limits import MAX_SHEET_CELLS

_SEPARATORS = (",", ";", "\t", "|")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)


class _BadQuote(InputError):
    pass


def read_delimited(text: str, path: Path, score: HeaderScore) -> tuple[str, Rows, list[int]]:
    """The separator, the rows, and the width of each with its empty cells."""
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        fits = {mark: _fit(text[:2_000_000], mark, path, score) for mark in _SEPARATORS}
        separator = max(fits, key=lambda mark: fits[mark])
        if fits[separator] == (0, 0, 0) and _fit(text[:2_000_000], " ", path, score)[0]:
            separator = " "  # last, since any line of text has spaces
    if text.count(separator) > MAX_SHEET_CELLS and separator != " ":  # spaces also pad cells
        raise too_large(path)
    try:
        return separator, *_measured(_records(text, separator, path, strict=True), path)
    except _BadQuote:
        # A cell such as `"Old Mill" car park` is harmless, as long as no quote reaches past the end of its line.
        with contextlib.suppress(_BadQuote):
            return separator, *_measured(_records(text + "\n", separator, path, strict=False, one_line=True), path)
        raise


def without_aligning_tabs(rows: Rows) -> Rows:
    """Tabs only line the columns up if every row has as many values as the header, though in other cells."""
    layouts = {tuple(at for at, cell in enumerate(cells) if cell != "") for _, cells in rows}
    if len(layouts) < 2 or len({(len(layout), layout[0]) for layout in layouts}) > 1:
        return rows
    return [(number, [cell for cell in cells if cell != ""]) for number, cells in rows]


def _fit(text: str, separator: str, path: Path, score: HeaderScore) -> tuple[int, int, int]:
    """The header's score; failing that, how many rows have one width, and then that width."""
    try:
        rows, widths = _measured(islice(_records(text, separator, path, strict=False), 4 * MOST_ROWS_ABOVE), path)
    except InputError:
        return (-1, 0, 0)
    counts = Counter(width for width in widths if width > 1)
    return best_header(rows, score)[0], *max(((count, width) for width, count in counts.items()), default=(0, 0))


def _measured(records: Iterator[list[Cell]], path: Path) -> tuple[Rows, list[int]]:
    widths: list[int] = []

    def noting_widths() -> Iterator[list[Cell]]:
        for cells in records:
            widths.append(len(cells))
            yield cells

    return numbered(noting_widths(), path), widths


def _records(text: str, separator: str, path: Path, strict: bool, one_line: bool = False) -> Iterator[list[Cell]]:
    """With `strict`, a quote that is never closed is refused: it would swallow the rows after it."""
    text = re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text) if '" ' in text and not one_line else text
    number = 0
    try:
        for cells in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
            if one_line and any("\n" in cell for cell in cells):
                raise csv.Error("a quote is not closed on its line")
            number += 1
            yield [cell.strip().strip("\u200b\ufeff") for cell in cells]
    except (csv.Error, ValueError) as error:
        raise _BadQuote(
            f"{path}, row {number + 1}: it cannot be cut into cells ({error}). Close each quote, and double any "
            "that is part of the text."
        ) from None
