"""Settle a table's amounts and times, where its headings leave them open."""

from contextlib import suppress
from statistics import median

from voltsweep.errors import InputError
from voltsweep.formats.tables.cells import on_one_line
from voltsweep.formats.tables.places.amount_columns import amount_candidates, is_numeric
from voltsweep.formats.tables.places.candidates import NAMED, has_no_value
from voltsweep.formats.tables.places.coordinates import rough_coordinate
from voltsweep.formats.tables.places.headings import Meaning
from voltsweep.formats.tables.places.table import PlaceTable
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.starter.reading import USUAL_KG, Reading

_MOST_HOURS = {"service": 1, "earliest": 48, "latest": 48}
_ENDS = {"earliest", "latest"}


def settle_amounts(reading: Reading) -> None:
    """What may be a count or litres is offered, and not taken."""
    table = reading.table()
    taken = {at: meaning for at, meaning in table.columns.meanings.items() if meaning.field == "waste"}
    others = [at for at, _ in amount_candidates(table.candidates) if at not in taken and table.candidates.sample(at)]
    for at, meaning in taken.items():
        if meaning.rank != NAMED:
            reading.name(_key_of(meaning), at)
    if any(meaning.doubt for meaning in taken.values()):
        rather = f", rather than {table.candidates.headings(others)}" if others else ""
        reading.guess("amounts", f"{table.candidates.headings(list(taken))} is taken for the kg of waste{rather}")
    if not taken:
        reading.leave_out("waste")
    if reading.given.defaults.waste is not None:
        return
    if taken:
        _fill_gaps(reading, table, list(taken))
        return
    reading.guess("amounts", f"{USUAL_KG} kg at each point, since no column plainly has the kg")
    if others:
        line = yaml_line({"waste": on_one_line(reading.grid.header[others[0]])})
        reading.guess("amounts", f"{table.candidates.headings(others)} may be a count or litres (if kg: {line})")


def _fill_gaps(reading: Reading, table: PlaceTable, columns: list[int]) -> None:
    gaps = sum(all(map(has_no_value, cells)) for cells in zip(*map(reading.grid.column, columns), strict=True))
    if not gaps:
        del reading.defaults["waste"]
        return
    amounts = []
    for number, cells in reading.grid.rows:
        for corners in table.reader.amounts.values():
            with suppress(InputError):
                amounts.append(table.reader.kg(number, cells, corners[1]))
    reading.defaults["waste"] = usual = float(f"{median([kg for kg in amounts if kg] or [USUAL_KG]):.3g}")
    reading.guess("amounts", f"a usual {usual:g} kg where the table has none, in {gaps:,} of its rows")


def settle_optional_columns(reading: Reading) -> None:
    """The city counts in hours, but a bare 5 under `service` is hardly five of those."""
    table = reading.table()
    found = {
        at: meaning
        for at, meaning in table.columns.meanings.items()
        if meaning.field not in ("waste", "zone") and meaning.rank != NAMED
    }
    bare = {at: meaning.field for at, meaning in found.items() if meaning.field in _MOST_HOURS and not meaning.unit}
    too_long = {field for at, field in bare.items() if _largest(table, at) > _MOST_HOURS[field]}
    in_minutes = [at for at, field in bare.items() if field in too_long or (field in _ENDS and too_long & _ENDS)]
    for at, meaning in found.items():
        reading.name(_key_of(meaning._replace(unit="min") if at in in_minutes else meaning), at)
    if in_minutes:
        reading.guess("times", f"the numbers under {table.candidates.headings(in_minutes)} are minutes")


def _largest(table: PlaceTable, at: int) -> float:
    return max((rough_coordinate(cell) or 0 for cell in table.candidates.sample(at) if is_numeric(cell)), default=0)


def _key_of(meaning: Meaning) -> str:
    """As `columns` spells it."""
    words = (meaning.field, meaning.waste_class, ("low", None, "high")[meaning.corner])
    return " ".join(filter(None, words)) + (f" ({meaning.unit})" if meaning.unit not in (None, "kg") else "")
