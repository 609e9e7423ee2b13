"""What a report is made of. A section is a generator of these, and is left out if it yields nothing to show."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

Formats = Mapping[str, Callable[[float], str]]  # by column; any other number gets two decimals


class Finding(NamedTuple):
    """A plain sentence for the top of the page."""

    text: str


class Caution(NamedTuple):
    """What a reader must know before trusting the findings."""

    text: str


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
