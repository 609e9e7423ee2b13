"""Read a study back from the ledger, whether it is finished, running or cut short."""

import json
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord
from voltsweep.engine.store import set_aside
from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.text.files import replace_file
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, ZonePlan, join_plans

SHORTEST_KEY_PREFIX = 4


class StoredStudy:
    def __init__(self, ledger: Ledger, name: str) -> None:
        studies, name = ledger.studies(), ledger.stored_name(name)
        if name not in studies:
            raise InputError(f"the store {ledger.store.root} has no study '{name}'. {suggest(name, studies)}")
        self.ledger, self.name, self.entry = ledger, name, studies[name]
        self.folder = ledger.store.folder(name)

    @cached_property
    def records(self) -> list[RunRecord]:
        """The runs that the study asks for, in its order. Those not yet done are `pending`."""
        return list(self.stream())

    def stream(self) -> Iterator[RunRecord]:
        """The same as `records`, read a page at a time and not kept."""
        return (record for record in self.ledger.stream(self.name) if record.current)

    def records_of(self, keys: Sequence[str]) -> list[RunRecord]:
        return list(map(self.ledger.runs_by_key(self.name, keys).__getitem__, keys))

    def find(self, run: str) -> RunRecord:
        """By its name, its key, or the beginning of its key."""
        by_prefix = len(run) >= SHORTEST_KEY_PREFIX
        found = [
            record
            for record in self.ledger.stream(self.name)
            if (record.current and record.name == run) or (by_prefix and record.key.startswith(run))
        ]
        if len(found) != 1:
            raise InputError(
                f"'{run}' names {len(found) or 'none'} of the runs of '{self.name}'. "
                "Give a key from the run column of its results.csv."
            )
        return found[0]

    def restore_files(self) -> None:
        """Put back those of the ledger's files that the folder lacks, or has cut short. An edited one stays."""
        for name, text in self.ledger.files(self.name).items():
            path, content = self.folder / name, text.encode()
            if is_damaged(path, content):
                set_aside_and_warn(path)
            if not path.exists():
                replace_file(path, content)

    def instance(self, record: RunRecord) -> Instance:
        return Instance.model_validate(self.ledger.city(record.city))

    def plan(self, record: RunRecord) -> Plan:
        if not record.jobs or record.status not in ("ok", "infeasible"):
            why = f"it is {record.status}" if record.jobs else "it sums up other runs"
            raise InputError(f"the run '{record.name}' has no plan: {why}. {record.reason or ''}".strip())
        parts = self.priced_parts(record.jobs)
        haul = parts.pop() if self.ledger.summaries(record.jobs[-1:])[record.jobs[-1]]["is_haul"] else None
        return join_plans(record.asked["instance"], parts, haul)

    def priced_parts(self, jobs: Sequence[str]) -> list[ZonePlan]:
        plans = self.ledger.plans(jobs)
        return [ZonePlan.model_validate_json(plans[key]) for key in jobs]

    def output(self, record: RunRecord) -> str:
        """What the run's jobs printed, failed ones too. Where it has several, each is under a heading."""
        printed = self.ledger.outputs(record.jobs)
        if len(record.jobs) == 1 or not printed:
            return "".join(printed.values())
        titles = [*(f"zone '{zone['name']}'" for zone in self.ledger.city(record.city)["zones"]), "the haul"]
        jobs = zip(titles, record.jobs, strict=False)
        return "".join(f"--- {title} ---\n{printed[key].rstrip()}\n" for title, key in jobs if key in printed)


def set_aside_and_warn(path: Path) -> None:
    message = f"{path} is not as it was written, so it is made again from the ledger. The old one is now "
    warnings.warn(message + set_aside(path).name, VoltsweepWarning, stacklevel=1)


def is_damaged(path: Path, written: bytes = b"") -> bool:
    """Whether it is a mere beginning of what was written, or cannot be read as what it is."""
    found = path.read_bytes() if path.is_file() else written
    if found == written:
        return False
    try:
        json.loads(found) if path.suffix == ".json" else found.decode()
    except ValueError:
        return True
    return written.startswith(found) or b"\0" in found
