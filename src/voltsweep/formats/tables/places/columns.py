"""Choose the columns of a table of points, stations or tips, or say in one message what stands in the way.

A guess at which column has the kg of waste is never silent.
"""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import Cell, cell_text, on_one_line
from voltsweep.formats.tables.grids import Numbers
from voltsweep.formats.tables.places.candidates import NAMED, Candidates
from voltsweep.formats.tables.places.coordinates import read_pair
from voltsweep.formats.tables.places.header_row import is_data, plain_heading
from voltsweep.formats.tables.places.headings import (
    CHARGER_FIELDS,
    CLOCK_DIGITS,
    CLOCK_UNITS,
    KILOWATTS,
    OTHER_UNITS,
    WHOLE,
    Doubt,
    Meaning,
    units_of,
)
from voltsweep.formats.tables.places.positions import Position, choose_position
from voltsweep.formats.tables.places.vocabulary import MASS_UNITS, MATERIALS
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.quantities import is_always, is_number, is_time, window_ends, with_a_colon

OPTIONAL_FIELDS = ("zone", "class", "window", "earliest", "latest", "service", "elevation", *CHARGER_FIELDS)
_WINDOW_FIELDS = ("window", "earliest", "latest")
_LAST_RANK_OF_AN_ID = 1  # `id` and `bin id`. A number or a name may be the house's or the street's.
_WORDS_OR_A_DATE = re.compile(r"(?!to\b)[^\W\d]|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")
_LEAST_ODD_HOURS = 500  # no window is three weeks away; as a time of day this is 5:00
_MINUTES_OF_A_DAY = 1440

_Columns = list[tuple[int, Meaning]]
_COUNTS = ("quantity", "qty")
_WITH_UNIT = re.compile(r"(.{0,30}\d)\s?([^\W\d]+)")
_USUAL = 1  # the corner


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
    meanings = _choose_amounts(candidates, taken)
    for field in OPTIONAL_FIELDS:
        meanings |= _optional(candidates, field, taken)
    ids, firm_ids = _ids(candidates, taken)
    _settle_windows(candidates, meanings)
    as_clock = _clock_digits(candidates, meanings, position)
    candidates.refuse_faults()
    usable = {at: _in_its_unit(candidates, at, meaning) for at, meaning in sorted(meanings.items())}
    usable |= {at: usable[at]._replace(unit=CLOCK_DIGITS) for at in as_clock}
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
    if meaning.field in CHARGER_FIELDS:
        return _describes_a_charger(candidates, at, meaning)
    classes = {name.casefold() for name in candidates.needs.classes}

    def is_readable(cell: Cell) -> bool:
        if meaning.field == "class":
            return cell_text(cell).casefold() in classes
        if meaning.field == "elevation":
            return is_numeric(cell)
        if meaning.field == "window":
            ends = window_ends(cell_text(cell))
            return is_always(cell_text(cell)) or (ends is not None and all(is_time(end) for end in ends if end))
        return is_time(cell_text(cell)) or (is_numeric(cell) and bool(meaning.unit))

    cells = candidates.kept_cells(at)
    if meaning.rank >= WHOLE:
        odd = [cell for cell in cells if not is_readable(cell)]
    elif meaning.field == "window" and not candidates.is_plain:  # published opening hours differ from day to day
        odd = list(filter(_is_words_or_a_date, cells))
    else:
        return meaning.field in ("zone", "class") or not cells or not all(map(_is_words_or_a_date, cells))
    if odd and meaning.field in _WINDOW_FIELDS and (meaning.field == "window" or len(odd) < len(cells)):
        candidates.grid.warn(
            f"the hours under {candidates.headings([at])} are not used, since {cell_text(odd[0])[:60]!r} cannot be "
            f"read. Write them as in 7:30-13:00 or 24/7, or end this warning with `columns: {{{meaning.field}: null}}`."
        )
    return not odd and (bool(cells) or meaning.rank < WHOLE)


def _describes_a_charger(candidates: Candidates, at: int, meaning: Meaning) -> bool:
    """A published list may have a tariff under `price`, or `AC` under `power`."""
    if meaning.field == "price":
        return not re.search(r"/|per|kwh", meaning.unit or "") and candidates.share(at, is_numeric) > 0.5
    in_kilowatts = meaning.unit is None or meaning.unit in KILOWATTS
    return in_kilowatts and candidates.share(at, lambda cell: is_numeric(without_power_unit(cell)[0])) > 0.5


def without_power_unit(cell: Cell) -> tuple[Cell, str | None]:
    """The number and the unit of a cell such as `150 kW`."""
    found = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1], found[2].lower()) if found and found[2].lower() in KILOWATTS else (cell, None)


def _is_words_or_a_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WORDS_OR_A_DATE.match(cell)) and not is_always(cell)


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


def _clock_digits(candidates: Candidates, meanings: dict[int, Meaning], position: Position | None) -> list[int]:
    """The columns whose 1630 is 16:30. A made-up plane may have windows of any size, so there only a unit says so."""
    hours = {at: meaning for at, meaning in meanings.items() if meaning.field in _WINDOW_FIELDS}
    stated = [at for at, meaning in hours.items() if meaning.unit in (CLOCK_DIGITS, "hmm")]
    if stated:  # a heading's `(hh:mm)` may also stand over plain hours
        texts = _numbers_in(candidates, stated, position)
        return stated if any(text.isdecimal() and len(text) > 2 for text in texts) else []
    bare = [at for at, meaning in hours.items() if meaning.unit in (None, *CLOCK_UNITS)]
    texts, time_s = _numbers_in(candidates, bare, position), candidates.needs.time_s
    largest = max(map(float, texts), default=0)
    if not (position and (position.in_degrees or candidates.table.crs)) or largest < _LEAST_ODD_HOURS:
        return []
    fit = all(with_a_colon(text) and (len(text) > 2 or not int(text)) for text in texts)
    no_minutes = fit and (largest > _MINUTES_OF_A_DAY or any(re.fullmatch(r"0\d{3}", text) for text in texts))

    def option(unit: str) -> str:
        named = {f"{hours[at].field} ({unit})": on_one_line(candidates.grid.header[at][:200]) for at in bare}
        return f"`columns: {yaml_line(named)}`"

    example = max(texts, key=len)[:20]
    if no_minutes and time_s in (None, 3600):
        candidates.grid.warn(
            f"{example} under {candidates.headings(bare)} is read as {with_a_colon(example)}. To end this warning, "
            f"say so with {option(CLOCK_DIGITS)}."
        )
        return bare
    if time_s == 3600 or (no_minutes and time_s == 60):
        candidates.grid.refuse(
            candidates.grid.header_number,
            None,
            f"{example} under {candidates.headings(bare)} would be read as {'hours' if time_s == 3600 else 'minutes'} "
            f"after midnight. If 1630 means 16:30, give the table {option(CLOCK_DIGITS)}. For minutes or hours after "
            "midnight, write (min) or (h) in place of (hhmm).",
        )
    return []


def _numbers_in(candidates: Candidates, columns: list[int], position: Position | None) -> list[str]:
    """Of a whole window, each end. Leading zeros stay, and `1630.0` or `1,630` become `1630`."""
    pair = position.columns if position and len(position.columns) == 2 else ()
    numbers = Numbers(candidates.grid, [*pair, *columns], pair if position and position.in_degrees else ())
    texts = []
    with warnings.catch_warnings(action="ignore"):  # reading the rows gives any warning or error
        for at in columns:
            for text in map(cell_text, candidates.kept_cells(at)):
                for end in filter(is_number, window_ends(text) or [text]):
                    with suppress(InputError):
                        texts.append(end if end.isdecimal() else cell_text(numbers.read(end, 0, at)))
    return texts


def _in_its_unit(candidates: Candidates, at: int, meaning: Meaning) -> Meaning:
    units = [unit for unit in units_of(meaning.field) if unit not in OTHER_UNITS]
    if units and meaning.unit and meaning.unit not in units:
        reason = (
            f"the unit {meaning.unit!r} cannot be converted; use {units[0]}, or name the column under `columns` to "
            "take its numbers as they are"
        )
        candidates.grid.refuse(candidates.grid.header_number, at, reason)
    return meaning._replace(unit=None) if meaning.unit in CLOCK_UNITS else meaning


def is_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or is_number(cell)


def without_mass_unit(cell: Cell) -> tuple[Cell, str | None]:
    """The number and the unit of a cell such as `120 kg`."""
    found = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1], MASS_UNITS[found[2].lower()]) if found and found[2].lower() in MASS_UNITS else (cell, None)


def _is_amount(cell: Cell) -> bool:
    return is_numeric(without_mass_unit(cell)[0])


def _choose_amounts(candidates: Candidates, taken: set[int]) -> dict[int, Meaning]:
    if not candidates.needs.amounts:
        return {}
    named = [_in_a_usable_unit(candidates, *pair) for pair in candidates.named("waste")]
    found = [pair for pair in amount_candidates(candidates) if pair[0] not in taken]
    usual = [pair for pair in named if pair[1].corner == _USUAL] or _usual_amounts(candidates, found, taken)
    classes = {meaning.waste_class for _, meaning in usual}
    chosen = dict(usual) | dict(named)
    filled = {(meaning.waste_class, meaning.corner) for meaning in chosen.values()}
    rank = max((meaning.rank for _, meaning in usual), default=0)
    for at, meaning in found:
        is_end = meaning.corner != _USUAL and (meaning.waste_class, meaning.corner) not in filled
        fits = meaning.rank <= rank or (not candidates.is_plain and not meaning.doubt)
        is_another_class = meaning.waste_class not in (None, *classes) and None not in classes
        if is_end and fits and (meaning.waste_class in classes or (usual and candidates.is_plain)):
            chosen[at] = meaning
        elif not is_end and is_another_class and (not meaning.doubt or (candidates.is_plain and classes)):
            chosen[at] = meaning
            _warn_of_a_guess(candidates, [at], [], meaning.doubt)
    _require_one_each(candidates, chosen)
    return chosen


def amount_candidates(candidates: Candidates) -> _Columns:
    """`Waste stream` is no class of waste, if it holds words."""

    def holds_amounts(at: int, meaning: Meaning) -> bool:
        if meaning.rank >= WHOLE:
            return candidates.share(at, _is_amount) > 0.5
        certain = meaning.rank == 0 and meaning.waste_class is None and meaning.corner == _USUAL and candidates.is_plain
        return certain or not candidates.sample(at) or candidates.share(at, _is_amount) > 0

    found = candidates.found("waste")
    if not any(meaning.corner == _USUAL and not meaning.doubt and holds_amounts(at, meaning) for at, meaning in found):
        found = candidates.found("waste", loosely=True)
    found = [pair for pair in found if holds_amounts(*pair)]
    classes = {meaning.waste_class for _, meaning in (*found, *candidates.named("waste")) if not meaning.doubt}
    if len(classes - {None}) == 1:
        return [(at, _doubting_its_class(candidates, meaning)) for at, meaning in found]
    return found


def _doubting_its_class(candidates: Candidates, meaning: Meaning) -> Meaning:
    """With no other class beside it, `Waste route` is likelier a route's number than the kg of a class `route`."""
    name = meaning.waste_class
    if not name or meaning.unit or name.isdecimal() or name in candidates.needs.classes or name in MATERIALS:
        return meaning
    return meaning._replace(doubt=Doubt.MAYBE_A_COUNT)


def _in_a_usable_unit(candidates: Candidates, at: int, meaning: Meaning) -> tuple[int, Meaning]:
    if meaning.unit not in OTHER_UNITS:
        return at, meaning
    candidates.grid.warn(f"{candidates.headings([at])} is not in kg, so give each `capacity` in its unit too")
    return at, meaning._replace(unit=None)


def _usual_amounts(candidates: Candidates, found: _Columns, taken: set[int]) -> _Columns:
    has_default = candidates.table.defaults.waste is not None
    usual = [pair for pair in found if pair[1].corner == _USUAL]
    most_doubt = Doubt.WEIGHT_OF_WHAT if has_default else Doubt.MAYBE_A_COUNT
    usable = [
        (at, meaning)
        for at, meaning in usual
        if meaning.doubt <= most_doubt and (candidates.is_plain or meaning.unit not in OTHER_UNITS)
    ]
    if candidates.is_plain:  # a documented heading goes before a guessed one, unless it rather names a count
        documented = [pair for pair in usable if pair[1].rank < WHOLE]
        usable = [
            pair for pair in documented if plain_heading(candidates.grid.header[pair[0]]) not in _COUNTS
        ] or usable
    if not usable:
        if not has_default:
            _report_lack(candidates, [at for at, _ in usual or found], taken)
        return []
    best = min((meaning.doubt, meaning.rank) for _, meaning in usable)
    chosen = [pair for pair in usable if (pair[1].doubt, pair[1].rank) == best]
    doubt, columns = best[0], [at for at, _ in chosen]
    if doubt and len(chosen) > 1 and has_default:
        candidates.grid.warn(f"{candidates.headings(columns)} could each be the waste, so `defaults` is used for all")
        return []
    if len({meaning.waste_class for _, meaning in chosen}) == len(chosen):
        _warn_of_a_guess(candidates, columns, [at for at, _ in usual if at not in columns], doubt)
    return chosen


def _warn_of_a_guess(candidates: Candidates, columns: list[int], others: list[int], doubt: Doubt) -> None:
    if doubt:
        candidates.grid.warn(
            f"{candidates.headings(columns)} is taken for the kg of waste"
            + (f", rather than {candidates.headings(others)}" if others else "")
            + (", though it may be a count or litres" if doubt == Doubt.MAYBE_A_COUNT else "")
            + f". If that is right, say `columns: {yaml_line({'waste': candidates.grid.header[columns[0]][:200]})}`; "
            "if not, `columns: {waste: null}, defaults: {waste: KG}`."
        )


def _report_lack(candidates: Candidates, doubtful: list[int], taken: set[int]) -> None:
    ids = {at for at, _ in candidates.found("id", loosely=True)}
    numeric = [at for at in candidates.free if at not in taken | ids and candidates.share(at, is_numeric) > 0.5]
    doubt = f"{candidates.headings(doubtful)} may be a count, litres or a limit; " if doubtful else ""
    likeliest = doubtful or [at for at in numeric if candidates.decimals(at) < 3]
    candidates.fault(
        f"there is no column 'waste' with the kg ({doubt}to give every row the same, add `defaults: {{waste: KG}}`)",
        {"waste": likeliest[0] if doubtful or len(likeliest) == 1 else None},
    )


def _require_one_each(candidates: Candidates, chosen: dict[int, Meaning]) -> None:
    grid = candidates.grid
    by_role: dict[tuple[str | None, int], list[int]] = {}
    for at, meaning in sorted(chosen.items()):
        by_role.setdefault((meaning.waste_class, meaning.corner), []).append(at)
    for (waste_class, corner), columns in by_role.items():
        if len(columns) > 1:
            candidates.ambiguous(" ".join(filter(None, ("waste", waste_class, ("low", "", "high")[corner]))), columns)
        elif (waste_class, _USUAL) not in by_role:
            grid.refuse(grid.header_number, columns[0], "a low or high amount needs a column with the usual amount too")
        elif waste_class is not None and (None, _USUAL) in by_role:
            total = by_role[None, _USUAL][0]
            reason = f"{candidates.headings(columns)} is one class of waste, and {grid.header[total]!r} has no class"
            candidates.fault(reason, {"waste": total})
