"""What a report is made of, and a table as text, CSV and LaTeX. A section that yields nothing is left out."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from voltsweep.formats.text.files import spreadsheet_text
from voltsweep.results.findings import Caution as Caution
from voltsweep.results.findings import Finding as Finding
from voltsweep.results.wording import decimal, whole

Formats = Mapping[str, Callable[[float], str]]  # by column; any other number gets two decimals


class Prose(NamedTuple):
    text: str


class Listing(NamedTuple):
    text: str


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


Item = Finding | Caution | Prose | Listing | Chart | Table


class Section(NamedTuple):
    title: str
    items: Iterable[Item]


class Outline(NamedTuple):
    kind: str
    facts: Sequence[str]  # under the title
    sections: Sequence[Section]


_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}",
    "<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "β": r"$\beta$", "·": r"$\cdot$", "×": r"$\times$",
    "–": "--", "\n": " ",
}  # fmt: skip
_SPECIAL = re.compile("|".join(map(re.escape, _LATEX)))


class Cell(NamedTuple):
    text: str
    number: bool
    bold: bool = False


def header_of(table: Table) -> list[Cell]:
    return [Cell(str(name), pd.api.types.is_numeric_dtype(kind)) for name, kind in table.frame.dtypes.items()]


def cells_of(table: Table) -> list[list[Cell]]:
    header, bold, not_run = header_of(table), set(table.bold), set(table.not_run)
    formats = [
        table.formats.get(str(name), whole if pd.api.types.is_integer_dtype(kind) else decimal)
        for name, kind in table.frame.dtypes.items()
    ]

    def cell(row: int, column: int, value: Any) -> Cell:
        number = header[column].number
        empty = "not run" if (row, column) in not_run else "–"
        text = empty if pd.isna(value) else formats[column](value) if number else str(value)
        return Cell(text, number, (row, column) in bold)

    rows = enumerate(table.frame.itertuples(index=False, name=None))
    return [[cell(row, column, value) for column, value in enumerate(values)] for row, values in rows]


def csv_of(table: Table) -> str:
    """With every digit."""
    safe = table.frame.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    return safe.rename(columns=lambda name: spreadsheet_text(str(name))).to_csv(index=False, lineterminator="\n")


def latex_of(table: Table, rows: list[list[Cell]]) -> str:
    header, body = header_of(table), len(rows) - table.footer
    lines = [
        f"% {table.title}. It needs \\usepackage{{booktabs}}.".replace("\n", " "),
        f"\\begin{{tabular}}{{{''.join('r' if cell.number else 'l' for cell in header)}}}",
        r"\toprule",
        _latex_row(header),
        r"\midrule",
        *map(_latex_row, rows[:body]),
        *([r"\midrule", *map(_latex_row, rows[body:])] if table.footer else []),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: list[Cell]) -> str:
    texts = [_SPECIAL.sub(lambda found: _LATEX[found.group()], cell.text) for cell in cells]
    shown = [f"\\textbf{{{text}}}" if cell.bold else text for cell, text in zip(cells, texts, strict=True)]
    return " & ".join(shown) + r" \\"
