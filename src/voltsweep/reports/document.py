"""What a report is made of, and a table as text, CSV and LaTeX. A section that yields nothing is left out."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from voltsweep.formats.text.files import spreadsheet_text
from voltsweep.results.wording import Caution as Caution
from voltsweep.results.wording import Finding as Finding
from voltsweep.results.wording import decimal, even_places, whole

Formats = Mapping[str, Callable[[float], str]]  # by column; any other number gets `even_format`


class Prose(NamedTuple):
    text: str


class Listing(NamedTuple):
    text: str


class Command(NamedTuple):
    """To copy. It names its store in full, so that it works from any folder."""

    words: Sequence[str]
    store: Path


class Chart(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    caption: str
    frame: pd.DataFrame
    formats: Formats = field(default_factory=dict)
    bold: Collection[tuple[int, int]] = ()  # rows and columns, by position
    not_run: Collection[tuple[int, int]] = ()  # empty because they were not asked for
    footer: int = 0  # how many of the last rows sum up the others
    groups: Mapping[str, str] = field(default_factory=dict)  # by column: a heading above, with which its name begins
    starred: Collection[tuple[int, int]] = ()
    only_in_csv: pd.DataFrame | None = None  # further columns, for what the other forms say with a mark


Item = Finding | Caution | Prose | Listing | Command | Chart | Table


class ReportSection(NamedTuple):
    title: str
    items: Iterable[Item]


class Outline(NamedTuple):
    kind: str
    facts: Sequence[str]  # under the title
    sections: Sequence[ReportSection]


_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}",
    "<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "·": r"$\cdot$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$",
    "–": "--", "—": "---", "…": r"\dots{}", "“": "``", "”": "''", "‘": "`", "’": "'", '"': r'\texttt{"}',
    "°": r"$^\circ$", "€": r"\texteuro{}", "£": r"\pounds{}", "ı": r"\i{}", "ß": r"\ss{}",
    "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}",
}  # fmt: skip
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvdc", strict=True))
_GREEK = {unicodedata.name(letter).rpartition(" ")[2].lower() for letter in "αβγδεζηθικλμνξπρστυφχψω"}
_SPECIAL = re.compile("|".join([*map(re.escape, _LATEX), "[^ -~]"]))


class Cell(NamedTuple):
    text: str
    number: bool
    bold: bool = False
    starred: bool = False
    span: int = 1


def even_format(*columns: "pd.Series[float]", least: int = 2, most: int = 6) -> Callable[[float], str]:
    """The same number of decimals for all of these."""
    places = max(even_places(column.dropna().tolist(), least, most) for column in columns)
    return lambda value: decimal(value, places)


def seconds_format(*columns: "pd.Series[float]") -> Callable[[float], str]:
    """Times differ by chance beyond a thousandth of a second."""
    return even_format(*columns, least=1, most=3)


def header_of(table: Table) -> list[Cell]:
    def short(name: str) -> str:
        return name.removeprefix(f"{table.groups[name]} ") if name in table.groups else name

    return [Cell(short(str(name)), pd.api.types.is_numeric_dtype(kind)) for name, kind in table.frame.dtypes.items()]


def groups_of(table: Table, columns: int | None = None) -> list[Cell]:
    """The row above the header, if there is one, over the first `columns`."""
    headings = [table.groups.get(name, "") for name in table.frame.columns[:columns]] if table.groups else []
    return [Cell(heading, False, span=len(list(members))) for heading, members in groupby(headings)]


def cells_of(table: Table) -> list[list[Cell]]:
    header, bold, not_run, starred = header_of(table), set(table.bold), set(table.not_run), set(table.starred)
    formats = [
        table.formats.get(str(name)) or (even_format(column) if pd.api.types.is_float_dtype(column) else whole)
        for name, column in table.frame.items()
    ]

    def cell(row: int, column: int, value: Any) -> Cell:
        number = header[column].number
        empty = "not run" if (row, column) in not_run else "–"
        text = empty if pd.isna(value) else formats[column](value) if number else str(value)
        return Cell(text, number, (row, column) in bold, (row, column) in starred)

    rows = enumerate(table.frame.itertuples(index=False, name=None))
    return [[cell(row, column, value) for column, value in enumerate(values)] for row, values in rows]


def csv_of(table: Table) -> str:
    """With every digit."""
    frame = table.frame if table.only_in_csv is None else pd.concat([table.frame, table.only_in_csv], axis=1)
    safe = frame.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    return safe.rename(columns=lambda name: spreadsheet_text(str(name))).to_csv(index=False, lineterminator="\n")


def latex_of(table: Table, rows: list[list[Cell]]) -> str:
    header, body = header_of(table), len(rows) - table.footer
    lines = [
        f"% {table.title}. It needs \\usepackage{{booktabs}}.".replace("\n", " "),
        f"\\begin{{tabular}}{{{''.join('r' if cell.number else 'l' for cell in header)}}}",
        r"\toprule",
        *_latex_groups(groups_of(table)),
        _latex_row(header),
        r"\midrule",
        *map(_latex_row, rows[:body]),
        *([r"\midrule", *map(_latex_row, rows[body:])] if table.footer else []),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex_groups(groups: list[Cell]) -> list[str]:
    if not groups:
        return []
    ends = list(accumulate(cell.span for cell in groups))
    headings = [f"\\multicolumn{{{cell.span}}}{{c}}{{{_latex(cell)}}}" for cell in groups]
    rules = [
        f"\\cmidrule(lr){{{end - cell.span + 1}-{end}}}" for cell, end in zip(groups, ends, strict=True) if cell.text
    ]
    return [" & ".join(headings) + r" \\", " ".join(rules)]


def _latex_row(cells: list[Cell]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _latex(cell: Cell) -> str:
    text = _SPECIAL.sub(lambda found: _latex_character(found.group()), unicodedata.normalize("NFC", cell.text))
    return (f"\\textbf{{{text}}}" if cell.bold else text) + (r"\rlap{$^*$}" if cell.starred else "")


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at a letter that its fonts lack, so that one is given by its code."""
    if character in _LATEX:
        return _LATEX[character]
    if character.isspace():
        return " "
    name = unicodedata.name(character, "")
    if (greek := name.removeprefix("GREEK SMALL LETTER ").lower()) in _GREEK:
        return f"$\\{greek.replace('lamda', 'lambda')}$"
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(character):04X}]"
