"""A tuning that the first release finished. Its trials came from another sampler, so it is kept, not replayed."""

import json
from contextlib import closing
from typing import Any

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.studies.tuning.identity import has_same_code
from voltsweep.studies.tuning.preparation import Tuning

FINDINGS_FILE = "tuning.json"


def finished_by_first_release(tuning: Tuning, store: Store) -> dict[str, Any] | None:
    """Its findings, unless the file now asks for something else."""
    folder = store.folder(tuning.file.name)
    try:
        document = dict(json.loads((folder / FINDINGS_FILE).read_bytes()))
    except (FileNotFoundError, ValueError):
        return None
    if not document.get("finished") or "first_failure" in document or not has_same_code(tuning, folder):
        return None
    with closing(Ledger(store)) as ledger:
        if folder.name not in ledger.studies():
            return None
        records = StoredStudy(ledger, folder.name).records
    stages = {record.tags["stage"] for record in records}
    tested = {record.city for record in records if record.tags["stage"] == "cross_check"}
    same_test = [city.name for city in tuning.test] == document["test"] and tested <= {city.key for city in tuning.test}
    is_whole = "verdict" in stages and all(record.status != "pending" for record in records)
    same_methods = bool(tuning.design) == bool(document["taguchi"]) and _same_search(tuning, document["optuna"])
    return document if is_whole and same_test and same_methods else None


def _same_search(tuning: Tuning, stored: dict[str, Any] | None) -> bool:
    if not tuning.search or not stored:
        return not tuning.search and not stored
    schedule = tuning.search.schedule
    entrants = {repr(trial["params"]) for trial in stored["trials"] if trial["state"] == "complete"}
    same_race = len(stored["race"]) == min(schedule.finalists, len(entrants))
    return not schedule.solves and schedule.trials == stored["planned_trials"] and same_race
