"""What the releases kept in a tuning's folder, and the ledger keeps now. The folder is left as it is.

The second release recorded its search's rounds in proposals.json. The first recorded none, so they are made up from
its runs. Its trials came from TPE, and a search that goes on learns from them as from its own.
"""

import json
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.text.documents import parse_document

_FILES = ("tuning.json", "best.yaml", "optuna.log")
_USUAL_TRIALS, _USUAL_RACE = 40, 3


def documents_of(folder: Path, definition: str, runs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """`definition` is the text of the tuning's file."""
    identity, recorded = (json.loads(_text(folder / name) or "{}") for name in (".identity.json", "proposals.json"))
    documents = {"identity": identity and identity | {"response": "cost"}}
    if search := identity.get("optuna"):
        search.pop("batch", None)  # the first release held to it
        search["sampler"] = "voltsweep"
    try:
        is_current = recorded and recorded["version"] == identity.get("version", recorded["version"])
        documents["proposals"] = _from_record(recorded, _budget(definition)[2]) if is_current else {}
    except (LookupError, TypeError, ValueError):
        _warn_of_damage(folder / "proposals.json")
        recorded = {}
    if not recorded:
        documents["proposals"] = _from_runs(runs, _budget(definition))
    return {name: document for name, document in documents.items() if document}


def _budget(definition: str) -> list[Any]:
    """Solves, trials and race."""
    try:
        given = parse_document(definition, Path("tuning.yaml"))["optuna"]
        solves, trials, race = (given.get(key) and int(float(given[key])) for key in ("solves", "trials", "race"))
    except (LookupError, TypeError, ValueError, AttributeError):
        solves = trials = race = None
    return [solves, trials or (None if solves else _USUAL_TRIALS), race or _USUAL_RACE]


def _from_record(recorded: dict[str, Any], race: int) -> dict[str, Any]:
    """A heat before the final becomes a round of the search."""
    entries = [
        [["final" if kind == "final" else "search", [[*proposal, True] for proposal in proposals], orders], *rest]
        for (kind, proposals, orders), *rest in recorded["entries"]
    ]
    kept = {key: recorded[key] for key in ("earlier_rounds", "ranking", "ranking_failures")}
    return {"budget": [*recorded["schedule"][:2], race], "entries": entries, **kept}


def _from_runs(runs: Iterable[dict[str, Any]], budget: list[Any]) -> dict[str, Any]:
    """All trials as one round, and their race as another."""
    instances = dict[str, int]()
    settings: dict[int, dict[str, Any]] = {}
    cases: defaultdict[tuple[int, str], list[list[int]]] = defaultdict(list)
    for run in runs:
        asked, stage = run["asked"], run["tags"].get("stage")
        if run["current"] and stage == "reference" and run["role"] == "solve":  # they come first, in the file's order
            instances.setdefault(run["city"], len(instances))
        if run["current"] and stage in ("optuna", "race"):
            number = int(asked["label"].rpartition(" ")[2])
            params = {key.removeprefix("param."): value for key, value in asked.items() if key.startswith("param.")}
            settings.setdefault(number, params)
            if run["city"] in instances:
                cases[number, stage].append([instances[run["city"]], asked["seed"]])
    # A refused trial has no runs, and may have left no trace. Its number stays taken, since labels are part of keys.
    proposals = [
        [settings.get(number, {}), None if (number, "optuna") in cases else "the algorithm refused it", True]
        for number in range(max(settings, default=-1) + 1)
    ]
    own, race = ([[*key, cases[key]] for key in sorted(cases) if key[1] == stage] for stage in ("optuna", "race"))
    is_final = race and len(proposals) == budget[1] and len(race) <= budget[2]
    rounds = [["search", proposals, own], ["final", [], race]] if is_final else [["search", proposals, own + race]]
    return {"budget": budget, "entries": [[found, 0, None] for found in rounds]} if own else {}


def files_of(folder: Path) -> dict[str, str]:
    return {name: text for name in _FILES if (text := _text(folder / name)) is not None}


def _text(path: Path) -> str | None:
    try:
        text = path.read_bytes().decode()
        if path.suffix == ".json" and not isinstance(json.loads(text), dict):
            raise ValueError
    except FileNotFoundError:
        return None
    except ValueError:
        _warn_of_damage(path)
        return None
    return text


def _warn_of_damage(path: Path) -> None:
    message = f"{path} is damaged, so the tuning goes on from its runs in the ledger and may recommend otherwise"
    warnings.warn(message, VoltsweepWarning, stacklevel=1)
