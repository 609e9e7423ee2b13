"""Printing. Users' text is never read as markup, and its control characters never reach the terminal."""

import json
import math
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import Any

# Exit statuses
FAILED = 1
BAD_INPUT = 2
INFEASIBLE = 3
INTERRUPTED = 130

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    shown = _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Progress, warnings and errors: everything that is not the answer."""
    print(printable(text), file=sys.stderr, flush=True)


def say_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False), flush=True)


def figure(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:,.{decimals}f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def say_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)) -> None:
    """Columns whose numbers are not in `left` hold figures, and are set to the right. Nothing is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if number in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
