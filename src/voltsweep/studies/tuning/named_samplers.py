"""From `optuna.sampler` to a function that makes one. What a sampler cannot take is refused here, before any run."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import Any

from optuna.samplers import BaseSampler, CmaEsSampler, QMCSampler, RandomSampler, TPESampler

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.solvers.names import module_files
from voltsweep.studies.tuning.sampler import TuningSampler
from voltsweep.studies.tuning.search import Allocation, OptunaSearch, SearchSetup, SeedSets, quietly
from voltsweep.studies.tuning.space import Interval, Space
from voltsweep.studies.tuning.tunable import Tunable
from voltsweep.studies.tuning.tuning_file import OWN_SAMPLER, OptunaSection

_NAMES = (OWN_SAMPLER, "tpe", "cmaes", "qmc", "random")
_REHEARSAL = Allocation(solves=None, trials=12, runs=1, batch=1, search=12, race=0, finalists=1)


def sampler_maker(file: OptunaSection, space: Space, allocation: Allocation, tunable: Tunable) -> Callable[[], Any]:
    seed = file.seed % 2**32
    tpe = partial(TPESampler, seed=seed, multivariate=True, group=True, constant_liar=True)
    match file.sampler:
        case "voltsweep":
            return partial(TuningSampler, file.seed, space, tunable.refusal, repeats=not allocation.trials)
        case "tpe":
            return tpe
        case "cmaes":
            _check_for_cmaes(space)
            # A generation learns only from its own trials, so it has a whole round of them.
            return lambda: CmaEsSampler(seed=seed, popsize=max(4, allocation.batch), independent_sampler=tpe())
        case "qmc":
            return partial(QMCSampler, seed=seed, scramble=True)
        case "random":
            return partial(RandomSampler, seed=seed)
    if ":" not in file.sampler:
        raise InputError(
            f"optuna.sampler: '{file.sampler}' is none of {', '.join(_NAMES)}, nor module:function. "
            + suggest(file.sampler, _NAMES)
        )
    try:
        maker = partial(_function(file.sampler, tunable.folder), seed)
        _rehearse(SearchSetup(file, space, [], _REHEARSAL, lambda params: None, maker))
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"optuna.sampler: {file.sampler} cannot be used: {reason}") from error
    return maker


def _check_for_cmaes(space: Space) -> None:
    others = [name for name, found in space.dimensions.items() if not isinstance(found, Interval) or name in space.when]
    if len(others) == len(space):
        raise InputError(
            "optuna.sampler: cmaes moves only ranges that are always active, and this space has none. "
            f"Use {OWN_SAMPLER} or tpe."
        )
    if others:
        message = f"cmaes moves only ranges that are always active, so TPE samples {', '.join(others)}."
        warnings.warn(message, VoltsweepWarning, stacklevel=1)


def _function(reference: str, folder: Path) -> Callable[[int], Any]:
    """Its module lies beside the tuning's file, in the current folder, or among the installed packages."""
    module, _, name = reference.rpartition(":")
    files = (place / file for file in module_files(module) for place in (folder, Path()))
    if path := next(filter(Path.is_file, files), None):
        sys.path.insert(0, home := str(path.resolve().parent))  # for what it imports from beside it
        try:
            names = run_path(str(path))
        finally:
            sys.path.remove(home)
    else:
        names = vars(import_module(module))
    if not callable(function := names.get(name)):
        raise InputError(f"{module} has no function '{name}'. {suggest(name, names)}")
    return function  # type: ignore[no-any-return]


@quietly()
def _rehearse(setup: SearchSetup) -> None:
    """A few trials with made-up responses, past the ten that most samplers draw at random."""
    if not isinstance(sampler := setup.new_sampler(), BaseSampler):
        raise InputError(f"it must return an Optuna sampler, and returned {sampler!r}")
    search = OptunaSearch("rehearsal", setup, 1, SeedSets.after([1]))
    while search.awaited < len(search.rounds) or not search.rounds:
        while search.told < len(search.rounds):
            search.tell([[1 + order.trial % 3 / 10] for order in search.rounds[search.told].orders])
        search.ask()
