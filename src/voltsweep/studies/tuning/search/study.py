"""The search as an Optuna study.

It lives in memory. What the store gets is a copy that is replaced whole, so a kill can leave neither a torn line nor
a running trial.
"""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from voltsweep.engine.requests import plain
from voltsweep.studies.tuning.search.planner import Planner
from voltsweep.studies.tuning.search.rounds import Proposal
from voltsweep.studies.tuning.space.dimensions import Choice, Dimension


class ModelSampler(optuna.samplers.BaseSampler):
    """Gives each trial the setting that the planner has proposed for it."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return plain(self._planner.proposals[trial.number].params[param_name])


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


class Study:
    @_quietly()
    def __init__(self, name: str, planner: Planner) -> None:
        self._journal = _Journal()
        self._distributions = {key: _distribution(dimension) for key, dimension in planner.space.dimensions.items()}
        self._study = optuna.create_study(
            study_name=name, direction="minimize", storage=JournalStorage(self._journal), sampler=ModelSampler(planner)
        )

    @property
    def journal(self) -> str:
        """In the format of Optuna's `JournalFileBackend`."""
        return "".join(self._journal.lines)

    @_quietly()
    def tell_next(self, proposal: Proposal, mean: float) -> None:
        trial = self._study.ask({name: self._distributions[name] for name in proposal.params})
        if proposal.refusal:
            trial.set_user_attr("refused", proposal.refusal)
            self._study.tell(trial, state=TrialState.FAIL)
        else:
            self._study.tell(trial, mean)

    @_quietly()
    def note_choice(self, number: int) -> None:
        """Optuna's own best trial is the luckiest."""
        self._study.set_user_attr("chosen_trial", number)


def _distribution(dimension: Dimension) -> BaseDistribution:
    if isinstance(dimension, Choice):
        return CategoricalDistribution([plain(option) for option in dimension.options])
    if dimension.whole:
        return IntDistribution(int(dimension.low), dimension.top, dimension.log, int(dimension.step or 1))
    return FloatDistribution(
        dimension.low, dimension.top if dimension.step else dimension.high, dimension.log, dimension.step
    )
