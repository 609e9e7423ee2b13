"""What makes a tuning the one that it is. Under one name that may not change, or old and new trials would mix."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.files import replace_file
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.tuning_file import Search

_FILE = ".identity.json"
_METHODS = ("taguchi", "optuna")  # either may be added later, or left out


def require_unchanged(tuning: Tuning, folder: Path) -> None:
    earlier, now = _stored(folder), _identity(tuning)
    changes = [change for key in now if key in earlier for change in _changes(key, earlier[key], now[key])]
    if changes:
        raise InputError(
            f"the tuning '{tuning.file.name}' in {folder.parent} was begun with other settings:\n"
            + "".join(f"  {change}\n" for change in changes)
            + "Change them back to go on with it, or give this tuning another `name`. "
            "Studies in one store share their finished jobs, so nothing is solved twice."
        )


def remember(tuning: Tuning, folder: Path) -> None:
    """The algorithm's code may change, say to mend a failure: no run of the old code is then used."""
    earlier, version = _stored(folder), tuning.tunable.default.algorithm.version
    if not has_same_code(tuning, folder):
        message = f"{tuning.file.algorithm} has changed since this tuning last ran, so the tuning starts over"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
    if (now := earlier | _identity(tuning) | {"version": version}) != earlier:
        replace_file(folder / _FILE, json.dumps(now, indent=1))


def has_same_code(tuning: Tuning, folder: Path) -> bool:
    version = tuning.tunable.default.algorithm.version
    return bool(_stored(folder).get("version", version) == version)


def _stored(folder: Path) -> dict[str, Any]:
    try:
        stored = dict(json.loads((folder / _FILE).read_bytes()))
    except (FileNotFoundError, ValueError):  # a resumed tuning is rebuilt from its runs, so it can do without
        return {}
    stored.get("optuna", {}).pop("batch", None)  # the first release held to it
    return stored


def _identity(tuning: Tuning) -> dict[str, Any]:
    file = tuning.file
    identity = {
        "algorithm": file.algorithm,
        "fixed": file.fixed,
        "budget": file.budget.model_dump(exclude_none=True),
        "seeds": tuning.seeds.train,
        "train": {city.name: [city.content_key, city.reference] for city in tuning.train},
        "taguchi": file.taguchi,
        "optuna": file.optuna and _search(file.optuna),
    }
    return dict(json.loads(json.dumps({key: part for key, part in identity.items() if part or key not in _METHODS})))


def _search(search: Search) -> dict[str, Any]:
    """Its budget, `batch` and `start` may change, since what has been proposed is recorded."""
    found = search.model_dump(include={"space", "forbid", "seed"}, exclude_none=True)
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
