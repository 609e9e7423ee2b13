"""The fleet answer: a row for each scenario."""

from collections.abc import Iterator
from functools import partial

from voltsweep.reports.document import Command, Item, Prose, Table
from voltsweep.results.ranking import Results
from voltsweep.results.scenarios import FLEET_DECIMALS, FLEET_EXPLAINED, fleet_answer, fleet_table, scenarios_table
from voltsweep.results.wording import decimal


def fleet(results: Results) -> Iterator[Item]:
    answer = fleet_answer(results.stored)
    if not (answered := [row for row in answer.scenarios.values() if row.answer]):
        return
    formats = {name: partial(decimal, places=places) for name, places in FLEET_DECIMALS.items()}
    yield Table("fleet", "The fleet for each scenario", FLEET_EXPLAINED, fleet_table(scenarios_table(answer)), formats)
    yield Prose(f"scenarios.csv has these rows, each with its key. For the drivers' sheets of “{answered[0].name}”:")
    words = ["voltsweep", "show", results.stored.name, answered[0].key[:12], "--out", "sheets.html"]
    yield Command(words, results.stored.ledger.store.root.resolve())
