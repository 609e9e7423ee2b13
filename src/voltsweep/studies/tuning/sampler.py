"""Optuna: TPE proposes settings, and a Wilcoxon test against the best trial so far stops the clear losers.

The study lives in memory. The ledger holds every run, so a resumed tuning builds the same study again, and
what the store gets is a copy that is replaced whole: a kill can leave neither a torn line nor a running trial.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import TrialState

from voltsweep.engine.requests import plain
from voltsweep.hashing import digest
from voltsweep.studies.tuning.space import Interval, Params, Space

_PRUNING_P = 0.1
_FEWEST_TRIALS_FOR_IMPORTANCE = 10


class _Journal(BaseJournalBackend):
    def __init__(self) -> None:
        self.lines: list[str] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.lines[log_number_from:]]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += [json.dumps(log) + "\n" for log in logs]


@contextmanager
def _quietly() -> Iterator[None]:
    """Optuna's log lines would break the progress bar. A caller's own studies keep theirs."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Sampler:
    @_quietly()
    def __init__(self, name: str, space: Space, seed: int, start: Params) -> None:
        self._space, self._seed, self._journal = space, seed, _Journal()
        self._distributions = {parameter: _distribution(dimension) for parameter, dimension in space.items()}
        self._study = optuna.create_study(
            study_name=name,
            direction="minimize",
            storage=JournalStorage(self._journal),
            pruner=optuna.pruners.WilcoxonPruner(p_threshold=_PRUNING_P),
        )
        self._study.enqueue_trial(_nearest_in(space, start))
        self._trials: list[optuna.Trial] = []
        self._values: dict[int, float] = {}

    @property
    def journal(self) -> str:
        """In the format of Optuna's `JournalFileBackend`."""
        return "".join(self._journal.lines)

    @_quietly()
    def ask(self) -> Params:
        """The next trial's setting, which depends only on the seed and on the trials before it."""
        self._study.sampler = optuna.samplers.TPESampler(seed=int(digest([self._seed, len(self._trials)]), 16) % 2**32)
        self._trials.append(self._study.ask(self._distributions))
        drawn = self._trials[-1].params
        return {
            name: drawn[name] if isinstance(given, Interval) else given[list(map(plain, given)).index(drawn[name])]
            for name, given in self._space.items()
        }

    @_quietly()
    def report(self, number: int, responses: Mapping[int, float]) -> None:
        """By case: a number must stand for the same instance and seed in every trial. Repeats are ignored."""
        for case, response in responses.items():
            self._trials[number].report(response, case)

    @_quietly()
    def is_losing(self, number: int) -> bool:
        return self._trials[number].should_prune()

    @_quietly()
    def complete(self, number: int, value: float) -> None:
        self._values[number] = value
        self._study.tell(self._trials[number], value)

    @_quietly()
    def prune(self, number: int, value: float, cases: int) -> None:
        """TPE ranks pruned trials by their last step, so each gets the same one, with its mean so far."""
        self._values[number] = value
        self._trials[number].report(value, cases)
        self._study.tell(self._trials[number], state=TrialState.PRUNED)

    @_quietly()
    def importances(self) -> dict[str, float]:
        """Pruned trials count with their means: Optuna would leave them out, and they are what shows the bad region."""
        if len(self._values) < _FEWEST_TRIALS_FOR_IMPORTANCE or len(set(self._values.values())) == 1:
            return {}
        study = optuna.create_study(direction="minimize")
        study.add_trials(
            optuna.trial.create_trial(params=self._trials[n].params, distributions=self._distributions, value=value)
            for n, value in self._values.items()
        )
        found = optuna.importance.get_param_importances(study, params=list(self._space))
        return {name: float(share) for name, share in found.items()}


def _distribution(dimension: Interval | list[Any]) -> BaseDistribution:
    if not isinstance(dimension, Interval):
        return CategoricalDistribution([plain(choice) for choice in dimension])
    if dimension.whole:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)


def _nearest_in(space: Space, params: Params) -> Params:
    """A number outside its range moves to the nearer end. Any other value that is not on offer is left to chance."""
    nearest = {}
    for name, dimension in space.items():
        value = params[name]
        if isinstance(dimension, Interval) and isinstance(value, int | float):
            nearest[name] = min(max(value, dimension.low), dimension.high)
        elif not isinstance(dimension, Interval) and value in dimension:
            nearest[name] = plain(value)
    return nearest
