"""Which sections a tuning's report has, and in what order."""

import json
from collections.abc import Iterator

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError
from voltsweep.formats.text.files import read_bytes
from voltsweep.reports.document import Finding, Item, Outline, Section
from voltsweep.reports.sections import last_change, provenance, troubles
from voltsweep.reports.tuning.cross_check import cross_check
from voltsweep.reports.tuning.overlay import overlay
from voltsweep.reports.tuning.scores import Document
from voltsweep.reports.tuning.taguchi import taguchi
from voltsweep.reports.tuning.trials import trials
from voltsweep.results.runs import finished_runs
from voltsweep.results.wording import count_of, listed

_USES = (("train", "training"), ("test", "test"))


def tuning_outline(stored: StoredStudy) -> Outline:
    document, finished = _document(stored), finished_runs(stored)
    facts = [count_of(len(finished), "solve"), last_change(stored)]
    sections = [Section("Verdict", _verdict(document))]
    if document:
        instances = [count_of(len(document[part]), f"{use} instance") for part, use in _USES]
        facts = [document["algorithm"], *instances, *facts]
        sections += [
            Section("The playoff" if document.get("playoff") else "The cross-check", cross_check(document)),
            Section("Taguchi's design", taguchi(document)),
            Section("Optuna's search", trials(document)),
            Section("The methods side by side", overlay(document)),
        ]
    sections += [
        Section("Infeasible and failed runs", troubles(finished, "Each counts against its setting, as a penalty.")),
        Section("To repeat this study", provenance(stored, "tune")),
    ]
    return Outline("tuning", facts, sections)


def _document(stored: StoredStudy) -> Document:
    """Empty until the first stage is done."""
    path = stored.folder / "tuning.json"
    try:
        return dict(json.loads(read_bytes(path))) if path.exists() else {}
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: it is damaged ({error}). Run the tuning again, which rewrites it.") from None


def _verdict(document: Document) -> Iterator[Item]:
    if document.get("finished"):
        yield from map(Finding, document["verdict"])
        return
    done = [f"Taguchi's {len(document['taguchi']['rows'])} rows"] if document.get("taguchi") else []
    if search := document.get("optuna"):
        done.append(f"{len(search['trials']):,} of Optuna's {count_of(search['planned_trials'], 'trial')}")
    so_far = f"Done so far: {listed(done)}." if done else "Neither method has a result yet."
    yield Finding(f"This tuning is not finished, and has no verdict yet. {so_far}")
