"""When an algorithm has changed under a study, keep the study as it stands under another name.

The new runs would take the place of the old ones, and the old code may be gone for good.
"""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import RunRequest
from voltsweep.engine.store import LONGEST_NAME, Store
from voltsweep.errors import VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.results.wording import count_of, listed
from voltsweep.solvers.registry import Solver
from voltsweep.solvers.snapshots import snapshot
from voltsweep.studies.lifecycle import rename_study
from voltsweep.studies.outputs import Reporter


class Rebuild(NamedTuple):
    study: str
    changes: dict[str, str]  # by algorithm: what differs, where that is known
    runs: int  # the finished runs that it replaces
    kept_as: str


def sweep_rebuild(name: str, requests: Sequence[RunRequest], store: Store) -> Rebuild | None:
    with closing(Ledger(store)) as ledger:
        if not (name := _stored_as(ledger, name, "sweep")):
            return None
        solvers = {request.solver.name: request.solver for request in requests}
        changes = _changes(ledger, name, solvers.values())
        unnoted = solvers.keys() - {algorithm for algorithm, *_ in ledger.algorithms(name)}
        suspects = [
            (record.key, algorithm, _identity(record))
            for record in (_finished(ledger, name) if changes or unnoted else ())
            if (algorithm := record.asked["algorithm"]) in changes or algorithm in unnoted
        ]
        # Where the ledger has no note of the code, a change shows as another key for a run that is asked as before.
        asked = {request.key: _identity(request.record()) for request in (requests if suspects else ())}
        identities = set(asked.values())
        replaced = [
            algorithm
            for key, algorithm, identity in suspects
            if key not in asked and (algorithm in changes or identity in identities)
        ]
        return _rebuild(ledger, name, dict.fromkeys(replaced, "") | changes, len(replaced))


def tuning_rebuild(name: str, solver: Solver, store: Store) -> Rebuild | None:
    with closing(Ledger(store)) as ledger:
        if not (name := _stored_as(ledger, name, "tuning")):
            return None
        changes, version = _changes(ledger, name, [solver]), solver.algorithm.version
        if not ledger.algorithms(name) and (ledger.document(name, "identity") or {}).get("version", version) != version:
            changes = {run.asked["algorithm"]: "" for run in _finished(ledger, name)}
            changes = changes if solver.name in changes else {}  # another algorithm is another tuning, and is refused
        return _rebuild(ledger, name, changes, sum(1 for _ in _finished(ledger, name)) if changes else 0)


def keep_earlier_study(rebuild: Rebuild | None, options: Options, write_report: Reporter, dry_run: bool) -> None:
    """And say so. Afterwards the name is free for the study with the new code."""
    if rebuild is None:
        return
    store = Store(options.store)
    if not rebuild.runs:
        if not dry_run:
            _forget_the_code(rebuild, store)
        return
    if not dry_run:
        store.require_writable()
        with store.claim(rebuild.study):  # say nothing if it is running, and cannot be renamed
            pass
    changed = [f"{name} ({what})" if what else name for name, what in rebuild.changes.items()]
    replaces, is_kept = ("would replace", "would be kept") if dry_run else ("replaces", "is kept")
    warnings.warn(
        f"{listed(changed)} {'has' if len(changed) == 1 else 'have'} changed since '{rebuild.study}' last ran. "
        f"That {replaces} {count_of(rebuild.runs, 'finished run')}, so the earlier study {is_kept} whole as "
        f"'{rebuild.kept_as}'. `voltsweep compare` sets the two side by side.",
        VoltsweepWarning,
        stacklevel=1,
    )
    if not dry_run:
        rename_study(rebuild.study, rebuild.kept_as, options, write_report)


def _forget_the_code(rebuild: Rebuild, store: Store) -> None:
    """It gave no result, as when every run failed. A tuning's proposals and findings rest on that, and go too."""
    with closing(Ledger(store, create=True)) as ledger, store.claim(rebuild.study):
        ledger.forget_algorithms(rebuild.study, rebuild.changes)
        if ledger.studies()[rebuild.study].kind == "tuning":
            ledger.save_documents(rebuild.study, dict.fromkeys(ledger.documents(rebuild.study)))
            for name in ledger.files(rebuild.study):
                ledger.save_file(rebuild.study, name, None)
                (store.folder(rebuild.study) / name).unlink(missing_ok=True)


def _stored_as(ledger: Ledger, name: str, kind: str) -> str:
    entry = ledger.studies().get(ledger.stored_name(name))
    return entry.name if entry and entry.kind == kind else ""


def _finished(ledger: Ledger, study: str) -> Iterator[RunRecord]:
    solves = (record for record in ledger.stream(study) if record.current and record.role == "solve")
    return (record for record in solves if record.status in ("ok", "infeasible"))


def _identity(record: RunRecord) -> str:
    return digest([record.city, record.asked])


def _changes(ledger: Ledger, study: str, solvers: Iterable[Solver]) -> dict[str, str]:
    now, changes = {solver.name: solver for solver in solvers}, {}
    for name, version, earlier in ledger.algorithms(study):
        if name in now and version != now[name].algorithm.version:
            versions = f"version {version} to {now[name].algorithm.version}"
            changes[name] = listed(_differences(earlier, snapshot(now[name]).description) or [versions])
    return changes


def _differences(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    if now["kind"] == "function":
        return ["its code"]
    files, options = (
        [name for name in before | after if before.get(name) != after.get(name)]
        for before, after in ((earlier.get(part, {}), now.get(part, {})) for part in ("files", "options"))
    )
    command = ["its command"] if earlier.get("command") != now.get("command") else []
    return [*dict.fromkeys(PurePosixPath(name).name for name in files), *command, *(f"its {key}" for key in options)]


def _rebuild(ledger: Ledger, study: str, changes: dict[str, str], runs: int) -> Rebuild | None:
    return Rebuild(study, changes, runs, _free_name(ledger, study)) if changes else None


def _free_name(ledger: Ledger, study: str) -> str:
    store, taken = ledger.store, ledger.studies()
    for number in itertools.count(1):
        stem, ending = study, f".earlier-{number}"
        while len(stem + ending) > LONGEST_NAME or not store.fits(stem + ending):
            stem = stem[:-1]
        if ledger.stored_name(stem + ending) not in taken and not store.folder(stem + ending).exists():
            break
    return stem + ending
