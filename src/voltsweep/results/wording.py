"""The kinds of sentence that results are told in, and numbers and lists as a sentence has them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

_LONG_COLUMN, _MOST_COMPARED = 30, 200  # values


class Finding(NamedTuple):
    """A plain sentence that says what came out."""

    text: str
    topic: str = ""


class Caution(NamedTuple):
    """What a reader must know before trusting the findings."""

    text: str
    topic: str = ""


Sentences = Iterator[Finding | Caution]


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number != 1 else ''}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def decimal(value: float, places: int = 2) -> str:
    return f"{value:z,.{places}f}".replace("-", "−")


def places_apart(first: float, second: float = 0.0) -> int:
    """Two decimals, or as many more as it takes to show that two numbers differ."""
    return next((places for places in range(2, 10) if round(first, places) != round(second, places)), 2)


def places_to_show(*values: float) -> int:
    """Enough decimals that none of these looks like zero unless it is."""
    return max(map(places_apart, values))


def even_places(values: Iterable[float], least: int = 2, most: int = 6) -> int:
    """Decimals for a column: enough to tell its values apart, and from 0. In a long one, a few may still look alike."""
    distinct = {0.0, *islice((round(value, 9) for value in values if math.isfinite(value)), _MOST_COMPARED)}
    needed = len(distinct) if len(distinct) <= _LONG_COLUMN else 0.9 * len(distinct)
    enough = (places for places in range(least, most) if len({round(value, places) for value in distinct}) >= needed)
    return next(enough, most)


def signed(value: float, places: int = 2) -> str:
    return f"+{decimal(value, places)}" if round(value, places) > 0 else decimal(value, places)


def whole(value: float) -> str:
    return decimal(value, 0)


def significant(value: float) -> str:
    """Three digits, without an exponent."""
    return whole(value) if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.4f}"


def p_text(p_value: float) -> str:
    """Never rounded across 0.05."""
    if p_value < 0.001:
        return "< 0.001"
    return decimal(p_value, 2 if p_value >= 0.1 else 4 if 0.0495 <= p_value < 0.0505 else 3)


def p_cell(p_value: float) -> str:
    """With as many digits as the others in its column."""
    return decimal(p_value, 3) if p_value >= 0.1 else p_text(p_value)


def p_clause(p_value: float) -> str:
    return f"p {p_text(p_value)}" if p_value < 0.001 else f"p = {p_text(p_value)}"
