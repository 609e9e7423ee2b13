"""The settings that a search tries first: those under `start`, and the defaults."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.studies.axes import same
from voltsweep.studies.parameter_file import read_parameter_file
from voltsweep.studies.tuning.space.settings import Params, Space
from voltsweep.studies.tuning.tunable import Tunable, describe
from voltsweep.studies.tuning.tuning_file import Search


def starting_settings(search: Search, space: Space, tunable: Tunable) -> list[Params]:
    starts = [_start(entry, space, tunable, f"optuna.start.{number}") for number, entry in enumerate(search.start)]
    defaults = _nearest(space, tunable.defaults)
    return starts if defaults is None else [*starts, defaults]


def _start(entry: str | Mapping[str, Any], space: Space, tunable: Tunable, place: str) -> Params:
    """A file may come from a tuning over another space, so what does not fit there is changed, with a warning."""
    is_file, constants = isinstance(entry, str), tunable.default.values
    given = _from_file(entry, tunable, place) if isinstance(entry, str) else entry
    for name in given.keys() - constants.keys():
        raise InputError(f"{place}: {tunable.file.algorithm} has no parameter '{name}'. {suggest(name, constants)}")
    start = _nearest(space, {**constants, **given})
    if start is None:
        raise InputError(f"{place}: {describe(given)} is forbidden by optuna.forbid")
    changed = {name: value for name, value in given.items() if not same(start.get(name, constants[name]), value)}
    if changed and not is_file:
        raise InputError(
            f"{place}: {describe(changed)} is not in the space: it is out of range, not tuned, or not active there"
        )
    if changed:
        used = describe({name: start.get(name, constants[name]) for name in changed})
        message = f"{place}: {entry} has {describe(changed)}, which is not in the space, so it is tried with {used}"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return start


def _from_file(entry: str, tunable: Tunable, place: str) -> Params:
    try:
        return read_parameter_file(tunable.folder / entry, tunable.file.algorithm).params
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _nearest(space: Space, params: Mapping[str, Any]) -> Params | None:
    """None if that is forbidden. A value that is like none on offer gives way to the first."""
    firsts = [dimension.codes_at(np.zeros(1))[0] for dimension in space.dimensions.values()]
    rows = space.deactivated(np.where(np.isnan(space.rows([params])), firsts, space.rows([params])))
    return space.params(rows[0]) if space.allows(rows)[0] else None
