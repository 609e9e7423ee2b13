"""Every round as it was proposed. A model's arithmetic differs between processors, so a resumed search replays this."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.errors import InputError
from voltsweep.formats.text.files import replace_file
from voltsweep.studies.tuning.search.rounds import Order, Proposal, Round
from voltsweep.studies.tuning.search.schedule import Schedule

RECORD_FILE = "proposals.json"
_FORMAT = 1


class Entry(NamedTuple):
    round: Round
    awaited: int = 0  # the rounds that it was planned from
    failures: str | None = None  # a key for the failed runs among those; None for a round that stands whatever they are


@dataclass
class Record:
    version: str  # of the algorithm
    schedule: Schedule
    entries: list[Entry] = field(default_factory=list)
    earlier_rounds: int = 0  # those that were planned for another budget
    ranking: list[int] | None = None  # the finalists, the choice first
    ranking_failures: str | None = None

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        path = folder / RECORD_FILE
        try:
            stored = json.loads(path.read_bytes())
            if stored.pop("format") > _FORMAT:
                raise InputError(f"{path} was written by a newer voltsweep. Upgrade, or use another --store.")
            entries = [Entry(_round(*found), *rest) for found, *rest in stored["entries"]]
            return cls(**stored | {"schedule": Schedule(*stored["schedule"]), "entries": entries})
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is damaged. Delete it, and the tuning goes on from its stored runs.") from None

    def write(self, folder: Path) -> None:
        replace_file(folder / RECORD_FILE, json.dumps({"format": _FORMAT, **vars(self)}) + "\n")

    def cut(self, rounds: int) -> None:
        del self.entries[rounds:]
        self.earlier_rounds, self.ranking = min(self.earlier_rounds, rounds), None

    def under(self, schedule: Schedule) -> "Record":
        """What still stands with another budget. Where `solves` is raised, that is all that has been paid for."""
        if schedule == self.schedule:
            return self
        entries, spent = self.entries, sum(entry.round.solves for entry in self.entries)
        if not schedule.solves or schedule.solves <= (self.schedule.solves or spent - 1):
            while entries and entries[-1].round.kind != "search":
                entries = entries[:-1]
            if not schedule.solves and not self.schedule.solves and entries and entries[-1].failures is not None:
                entries = entries[:-1]  # `trials` may have cut it short; planned again, it begins the same way
            entries = _within(entries, schedule)
        return Record(self.version, schedule, entries, len(entries))


def _round(kind: Any, proposals: list[Any], orders: list[Any]) -> Round:
    found = [Order(trial, stage, list(map(tuple, cases))) for trial, stage, cases in orders]
    return Round(kind, [Proposal(*proposal) for proposal in proposals], found)


def _within(entries: Sequence[Entry], schedule: Schedule) -> list[Entry]:
    kept: list[Entry] = []
    trials = solves = 0

    def fit(more_trials: int, more_solves: int) -> bool:
        few_trials = not schedule.trials or trials + more_trials <= schedule.trials
        return few_trials and (not schedule.solves or solves + more_solves <= schedule.search)

    for entry in entries:
        found = entry.round
        if not fit(len(found.proposals), found.solves):
            while found.proposals and not fit(len(found.proposals), found.solves):
                last = trials + len(found.proposals) - 1
                orders = [order for order in found.orders if order.stage == "optuna" and order.trial < last]
                found = Round("search", found.proposals[:-1], orders)
            return [*kept, entry._replace(round=found)] if found.proposals else kept
        kept.append(entry)
        trials, solves = trials + len(found.proposals), solves + found.solves
    return kept
