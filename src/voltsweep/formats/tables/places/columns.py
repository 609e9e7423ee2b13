"""Choose the columns of a table of points or stations, or say in one message what stands in the way."""

import re
from dataclasses import dataclass

from voltsweep.formats.tables.cells import Cell, cell_text
from voltsweep.formats.tables.places.amount_columns import choose_amounts, is_numeric
from voltsweep.formats.tables.places.candidates import NAMED, Candidates
from voltsweep.formats.tables.places.coordinates import read_pair
from voltsweep.formats.tables.places.header_row import is_data
from voltsweep.formats.tables.places.headings import CLOCK_UNITS, OTHER_UNITS, Meaning, units_of
from voltsweep.formats.tables.places.loose_headings import WHOLE
from voltsweep.formats.tables.places.position_columns import Position, choose_position
from voltsweep.formats.text.times import is_time, window_ends

OPTIONAL_FIELDS = ("zone", "class", "window", "earliest", "latest", "service", "elevation")
_LAST_RANK_OF_AN_ID = 1  # `id` and `bin id`. A number or a name may be the house's or the street's.
_WORDS_OR_A_DATE = re.compile(r"(?!to\b)[^\W\d]|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|24/7")


@dataclass(frozen=True)
class Columns:
    position: Position | None
    meanings: dict[int, Meaning]  # of the amounts and the optional columns
    ids: list[int]  # those that could serve if they tell the rows apart, the best first
    firm_ids: list[int]  # those of them that are ids by name: if there are any, one of these must serve

    def at(self, field: str) -> int | None:
        return next((at for at, meaning in self.meanings.items() if meaning.field == field), None)


def choose_columns(candidates: Candidates) -> Columns:
    grid = candidates.grid
    if not grid.score and grid.header_number and is_data(grid.header) and not candidates.table.columns:
        example = f"id, lat, lon{', waste' if candidates.needs.amounts else ''}"
        reason = f"no header was found; start with a row such as {example}. The first row has {grid.headings}."
        grid.refuse(grid.header_number, None, reason)
    position = choose_position(candidates)
    taken = set(position.columns if position else ())
    meanings = choose_amounts(candidates, taken)
    for field in OPTIONAL_FIELDS:
        meanings |= _optional(candidates, field, taken)
    ids, firm_ids = _ids(candidates, taken)
    _settle_windows(candidates, meanings)
    candidates.refuse_faults()
    usable = {at: _in_its_unit(candidates, at, meaning) for at, meaning in sorted(meanings.items())}
    return Columns(position, usable, ids, firm_ids)


def _optional(candidates: Candidates, field: str, taken: set[int]) -> dict[int, Meaning]:
    found = candidates.named(field) or [
        (at, meaning) for at, meaning in candidates.found(field) if at not in taken and _holds(candidates, at, meaning)
    ]
    best = [pair for pair in found if pair[1].rank == found[0][1].rank]
    if len(best) > 1:
        candidates.ambiguous(field, [at for at, _ in best])
    return dict(best[:1])


def _holds(candidates: Candidates, at: int, meaning: Meaning) -> bool:
    """A guessed column must be readable throughout. One with a documented heading may be the `From` of a street."""
    classes = {name.casefold() for name in candidates.needs.classes}

    def is_readable(cell: Cell) -> bool:
        if meaning.field == "class":
            return cell_text(cell).casefold() in classes
        if meaning.field == "elevation":
            return is_numeric(cell)
        if meaning.field == "window":
            ends = window_ends(cell_text(cell))
            return ends is not None and all(is_time(end) for end in ends if end)
        return is_time(cell_text(cell)) or (is_numeric(cell) and bool(meaning.unit))

    if meaning.rank >= WHOLE:
        return candidates.share(at, is_readable) == 1
    if meaning.field == "window" and not candidates.is_plain:  # published opening hours differ from day to day
        return not candidates.share(at, _is_words_or_a_date)
    return meaning.field in ("zone", "class") or candidates.share(at, _is_words_or_a_date) < 1


def _is_words_or_a_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WORDS_OR_A_DATE.match(cell))


def _ids(candidates: Candidates, taken: set[int]) -> tuple[list[int], list[int]]:
    found = candidates.named("id") or [
        (at, meaning)
        for at, meaning in candidates.found("id", loosely=True)
        if at not in taken and (candidates.is_plain or candidates.share(at, read_pair) < 0.5)
    ]
    firm = [at for at, meaning in found if meaning.rank == found[0][1].rank <= _LAST_RANK_OF_AN_ID]
    firm = [at for at in firm if not candidates.grid.header[at].startswith(("_", "@"))] or firm  # a portal adds those
    if len(firm) > 1 and found[0][1].rank in (NAMED, 0):
        candidates.ambiguous("id", firm)
    return [*firm, *(at for at, _ in found if at not in firm)], firm


def _settle_windows(candidates: Candidates, meanings: dict[int, Meaning]) -> None:
    """The whole window or its ends, whichever was named or has the plainer heading."""
    whole = [at for at, meaning in meanings.items() if meaning.field == "window"]
    ends = [at for at, meaning in meanings.items() if meaning.field in ("earliest", "latest")]
    if whole and ends:
        ranks = [min(meanings[at].rank for at in columns) for columns in (whole, ends)]
        if ranks[0] == ranks[1]:
            reason = f"{candidates.headings(whole)} has the whole window, and {candidates.headings(ends)} an end of it"
            candidates.fault(reason, {"window": whole[0]})
        for at in whole if ranks[0] > ranks[1] else ends:
            del meanings[at]


def _in_its_unit(candidates: Candidates, at: int, meaning: Meaning) -> Meaning:
    units = [unit for unit in units_of(meaning.field) if unit not in OTHER_UNITS]
    if units and meaning.unit and meaning.unit not in units:
        reason = (
            f"the unit {meaning.unit!r} cannot be converted; use {units[0]}, or name the column under `columns` to "
            "take its numbers as they are"
        )
        candidates.grid.refuse(candidates.grid.header_number, at, reason)
    return meaning._replace(unit=None) if meaning.unit in CLOCK_UNITS else meaning
