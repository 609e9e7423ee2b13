"""What a tuning keeps in the ledger beside its runs: what may not change under its name, and its search's rounds."""

import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.results.tuning import TuningFindings
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.search import FORBIDDEN, Allocation, Round, SearchSetup
from voltsweep.studies.tuning.tuning_file import OptunaSection

_IDENTITY, _PROPOSALS = "identity", "proposals"
_METHODS = ("taguchi", "optuna")  # either may be added later, or left out


class RoundEntry(NamedTuple):
    round: Round
    awaited: int = 0  # the rounds that the study had been told when it was asked for this one
    failures: str | None = None  # a key for the failed runs among those; None for a round that stands whatever they are


@dataclass
class Proposals:
    """A resumed search replays these."""

    budget: tuple[int | None, int | None, int]  # solves, trials, race
    entries: list[RoundEntry] = field(default_factory=list)
    earlier_rounds: int = 0  # those that were asked for under another budget
    ranking: list[int] | None = None  # the finalists, the choice first
    ranking_failures: str | None = None

    @classmethod
    def read(cls, ledger: Ledger, study: str, setup: SearchSetup) -> "Proposals":
        """Those that still stand under this budget."""
        stored = ledger.document(study, _PROPOSALS)
        found = TypeAdapter(cls).validate_python(stored) if stored else cls(_budget(setup))
        return found if found.budget == _budget(setup) else found._under(setup)

    def save(self, ledger: Ledger, study: str) -> None:
        ledger.save_documents(study, {_PROPOSALS: vars(self)})

    def cut(self, rounds: int) -> None:
        del self.entries[rounds:]
        self.earlier_rounds, self.ranking = min(self.earlier_rounds, rounds), None

    def _under(self, setup: SearchSetup) -> "Proposals":
        """Where `solves` is raised, all that has been paid for stands. Otherwise the trials that fit do."""
        entries, allocation = self.entries, setup.allocation
        spent = sum(entry.round.solves for entry in entries)
        if not allocation.solves or allocation.solves <= (self.budget[0] or spent - 1):
            while entries and entries[-1].round.kind == "final":
                entries = entries[:-1]
            entries = _within(entries, allocation)
        return Proposals(_budget(setup), entries, len(entries))


def _budget(setup: SearchSetup) -> tuple[int | None, int | None, int]:
    return setup.allocation.solves, setup.allocation.trials, setup.file.race


def _within(entries: Sequence[RoundEntry], allocation: Allocation) -> list[RoundEntry]:
    kept: list[RoundEntry] = []

    def fits(last: Round) -> bool:
        rounds = [*(entry.round for entry in kept), last]
        trials = sum(proposal.refusal != FORBIDDEN for found in rounds for proposal in found.proposals)
        has_solves = not allocation.solves or sum(found.solves for found in rounds) <= allocation.search
        return has_solves and trials <= (allocation.trials or trials)

    for entry in entries:
        found, first = entry.round, sum(len(earlier.round.proposals) for earlier in kept)
        while found.proposals and not fits(found):
            end = first + len(found.proposals) - 1
            found = Round(
                "search", found.proposals[:-1], [o for o in found.orders if o.stage == "optuna" and o.trial < end]
            )
        if found is not entry.round or not fits(found):
            return [*kept, entry._replace(round=found)] if found.proposals else kept
        kept.append(entry)
    return kept


def still_holds(findings: TuningFindings, tuning: Tuning, ledger: Ledger, records: Sequence[RunRecord]) -> bool:
    """Whether these are the finished findings of just what the file asks for. They then stay, whoever wrote them."""
    name, solves = ledger.stored_name(tuning.file.name), [record for record in records if record.role == "solve"]
    budget = (ledger.document(name, _PROPOSALS) or {}).get("budget")
    tested = {record.city for record in solves if record.tags["stage"] == "cross_check"}
    return (
        findings.finished
        and _has_same_code(tuning, ledger.document(name, _IDENTITY) or {})
        and any(record.tags["stage"] == "verdict" for record in records)
        and all(record.status != "pending" for record in solves)
        and (findings.runs is None or sum(findings.runs.values()) == len(solves))
        and [city.name for city in tuning.test] == findings.test
        and tested <= {city.key for city in tuning.test}
        and (bool(tuning.design), bool(tuning.search)) == (bool(findings.taguchi), bool(findings.optuna))
        and (not tuning.search or budget == list(_budget(tuning.search)))
        and tuning.file.ablation == bool(findings.ablation)
    )


def require_unchanged(tuning: Tuning, ledger: Ledger) -> None:
    """Under one name, old and new trials would mix."""
    earlier, now = ledger.document(ledger.stored_name(tuning.file.name), _IDENTITY) or {}, _identity(tuning)
    changes = [change for key in now if key in earlier for change in _changes(key, earlier[key], now[key])]
    if changes:
        raise InputError(
            f"the tuning '{tuning.file.name}' in {ledger.store.root} was begun with other settings:\n"
            + "".join(f"  {change}\n" for change in changes)
            + "Change them back to go on with it, or give this tuning another `name`. "
            "Studies in one store share their finished jobs, so nothing is solved twice."
        )


def remember(tuning: Tuning, ledger: Ledger, study: str) -> None:
    """The algorithm's code may change, say to mend a failure: no run of the old code is then used."""
    earlier = ledger.document(study, _IDENTITY) or {}
    documents = {_IDENTITY: earlier | _identity(tuning) | {"version": tuning.tunable.default.algorithm.version}}
    if not _has_same_code(tuning, earlier):
        message = f"{tuning.file.algorithm} has changed since this tuning last ran, so the tuning starts over"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
        documents[_PROPOSALS] = None
    if documents[_IDENTITY] != earlier:
        ledger.save_documents(study, documents)


def _has_same_code(tuning: Tuning, identity: dict[str, Any]) -> bool:
    version = tuning.tunable.default.algorithm.version
    return bool(identity.get("version", version) == version)


def _identity(tuning: Tuning) -> dict[str, Any]:
    file = tuning.file
    identity = {
        "algorithm": file.algorithm,
        "fixed": file.fixed,
        "budget": file.budget.model_dump(exclude_none=True),
        "response": file.response,
        "seeds": tuning.seeds.train,
        "train": {city.name: [city.content_key, city.reference] for city in tuning.train},
        "taguchi": file.taguchi,
        "optuna": file.optuna and _search(file.optuna),
    }
    return dict(json.loads(json.dumps({key: part for key, part in identity.items() if part or key not in _METHODS})))


def _search(search: OptunaSection) -> dict[str, Any]:
    """Its budget, `batch` and `start` may change, since what has been proposed is recorded."""
    found = search.model_dump(include={"space", "forbid", "seed", "sampler"}, exclude_none=True)
    for name, given in found["space"].items():
        if isinstance(given, dict) and list(given) == ["choices"]:
            found["space"][name] = given["choices"]
    return {key: part for key, part in found.items() if part != []}


def _changes(place: str, earlier: Any, now: Any) -> Iterator[str]:
    if not isinstance(earlier, dict) or not isinstance(now, dict):
        if earlier != now:
            edited = place.startswith("train.")
            yield f"{place}: " + ("the instance or its reference differs" if edited else _from_to(earlier, now))
        return
    for key in earlier | now:
        if key in earlier and key in now:
            yield from _changes(f"{place}.{key}", earlier[key], now[key])
        else:
            yield f"{place}.{key}: it is {'new' if key in now else 'gone'}"
    if place in ("train", "taguchi", "optuna.space") and earlier.keys() == now.keys() and list(earlier) != list(now):
        yield f"{place}: the order {_from_to(list(earlier), list(now))}"


def _from_to(earlier: Any, now: Any) -> str:
    return f"was {json.dumps(earlier)}, and is now {json.dumps(now)}"
