"""An Optuna sampler for noisy objectives: Thompson sampling from a Gaussian process of the study's trials."""

import math
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from voltsweep.engine.requests import plain
from voltsweep.errors import InputError
from voltsweep.studies.axes import Span
from voltsweep.studies.tuning.model import Model, Response
from voltsweep.studies.tuning.process import Features
from voltsweep.studies.tuning.space import (
    Choice,
    Conditions,
    Dimension,
    Filter,
    Floats,
    Interval,
    Params,
    Space,
    descended,
    different,
    drawn,
    near,
    unique,
)

Distributions = dict[str, BaseDistribution]

RUNS = "runs"
"""The user attribute in which a tuning's trial lists its runs, each as [instance, seed, response or None]."""

PENALTY = 10.0
"""In a tuning: the response of a run that is infeasible or failed, and the most that any other can have."""

_THREAD_POOLS = ThreadpoolController()
_FEWEST_FOR_A_MODEL = 4  # trials
_OPENING, _ANYWHERE, _NEARBY, _POOL = 256, 1000, 1000, 600  # candidates
_EXPLORATION = 1.5  # widens the draws: settings a little off the best say most about where the best lies
_BEST_GUESS_EVERY = 8  # trials
_REFUSALS_BEFORE_SCREENING = 10
_RECENT = 20  # trials, whose ranges count where a parameter's range changes


@contextmanager
def one_thread() -> Iterator[None]:
    """On small matrices more threads only wait for each other, and the other cores are solving."""
    with _THREAD_POOLS.limit(limits=1):
        yield


class Sampler(optuna.samplers.BaseSampler):
    """The sampler of `voltsweep tune`, for any Optuna study with one objective.

    It suits objectives that are noisy and take a second or more. It takes conditional parameters, failed trials and
    parallel asks, and learns from the study's trials alone.

    Args:
        seed: The same seed and the same trials give the same next trial, in a resumed study too. By default it is
            drawn at random.
    """

    def __init__(self, *, seed: int | None = None) -> None:
        if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
            raise InputError(f"seed must be a whole number of 0 or more, not {seed!r}")
        self._seed = secrets.randbits(32) if seed is None else int(seed)
        self._repeats = True  # whether the best settings of a small finite space may come again
        self._latest: tuple[object, _Acquisition] | None = None

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        """Every parameter that a trial has had. Optuna calls this."""
        return _seen_distributions(study.get_trials(deepcopy=False))

    @one_thread()
    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions) -> Params:
        """The next setting. Optuna calls this."""
        self._raise_error_if_multi_objective(study)
        if not search_space:
            return {}
        trials = study.get_trials(deepcopy=False)
        acquisition = self._acquisition(study, self._learnt_from(trials), search_space)
        taken, last = [other.params for other in trials], {}
        may_repeat = acquisition.model is not None and self._repeats and acquisition.space.listed is not None
        for row in acquisition.candidates(trial.number):
            last = _as_optuna_holds(acquisition.space, row)
            if may_repeat or last not in taken:
                break
        return last

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """A random value for a parameter that is new to the study. Optuna calls this."""
        self._raise_error_if_multi_objective(study)
        rng = np.random.default_rng([self._seed, 2, trial.number, *param_name.encode()])
        dimension = _dimension(param_distribution)
        return dimension.value(dimension.codes_at(rng.random(1))[0])

    @one_thread()
    def recommend(self, study: optuna.Study) -> Params:
        """The setting that the model expects to be best. With noise, the study's own best trial is the luckiest.

        Args:
            study: A study with at least one complete trial. Any sampler may have made it.

        Returns:
            The parameters, by name. No trial need have had them.
        """
        self._raise_error_if_multi_objective(study)
        trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
        distributions = self.infer_relative_search_space(study, trials[-1]) if trials else {}
        acquisition = self._acquisition(study, trials, distributions) if distributions else None
        if acquisition is None or acquisition.model is None:
            return dict(study.best_params)
        return _as_optuna_holds(acquisition.space, acquisition.optimum())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def _learnt_from(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """A long study gets a new model each time that it has grown by 2%."""
        finished = [trial for trial in trials if trial.state.is_finished()]
        return finished[: len(finished) - len(finished) % (1 + len(finished) // 100 * 2)]

    def _acquisition(self, study: optuna.Study, trials: list[FrozenTrial], given: Distributions) -> "_Acquisition":
        key, latest = (study.study_name, given, trials), self._latest
        if latest is None or latest[0] != key:
            self._latest = latest = key, self._new_acquisition(study, trials, given)
        return latest[1]

    def _new_acquisition(self, study: optuna.Study, trials: list[FrozenTrial], given: Distributions) -> "_Acquisition":
        trials = [trial for trial in trials if all(_lies_in(trial, name, given[name]) for name in given)]
        sign = 1 if study.direction == optuna.study.StudyDirection.MINIMIZE else -1
        responses, space = _values_of(trials, sign), _inferred_space(given, trials)
        values = [response.value for response in responses if response.value is not None] or [0]
        penalty = 2 * max(values) - min(values) + 1e-9
        return _Acquisition(space, trials, responses, penalty, self._seed, lambda rows: rows)


class TuningSampler(Sampler):
    """In a tuning the space is declared, and each trial lists its runs, so the model can tell instances apart."""

    def __init__(self, seed: int, space: Space, refusal: Callable[[Params], str | None], repeats: bool) -> None:
        super().__init__(seed=seed)
        self._space, self._refusal, self._repeats = space, refusal, repeats
        self._distributions = {name: distribution(dimension) for name, dimension in space.dimensions.items()}

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        return self._distributions

    def _learnt_from(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """A refused trial ends at once, and is worth a new model only when screening starts."""
        refused = [trial for trial in trials if trial.state == TrialState.FAIL][:_REFUSALS_BEFORE_SCREENING]
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        return complete + refused * (len(refused) == _REFUSALS_BEFORE_SCREENING)

    def _new_acquisition(self, study: optuna.Study, trials: list[FrozenTrial], given: Distributions) -> "_Acquisition":
        is_screening = sum(trial.state == TrialState.FAIL for trial in trials) >= _REFUSALS_BEFORE_SCREENING

        def usable(rows: Floats) -> Floats:
            if not is_screening:
                return rows
            return np.compress([self._refusal(self._space.params(row)) is None for row in rows], rows, axis=0)

        runs = [Response(n, *run) for n, trial in enumerate(trials) for run in trial.user_attrs.get(RUNS, ())]
        return _Acquisition(self._space, trials, runs, PENALTY, self._seed, usable)


class _Acquisition:
    """What to try next, given some finished trials. All trials that are asked for meanwhile share it."""

    def __init__(
        self,
        space: Space,
        trials: Sequence[FrozenTrial],
        responses: Sequence[Response],
        penalty: float,
        seed: int,
        usable: Filter,
    ) -> None:
        self.space, self._seed, self._usable, self._stream = space, seed, usable, [seed, 0, len(trials)]
        knows_enough = len({response.trial for response in responses}) >= _FEWEST_FOR_A_MODEL
        self.model = None
        if knows_enough and any(response.value is not None for response in responses):
            self.model = Model(space, space.rows([trial.params for trial in trials]), responses, penalty)

    def candidates(self, number: int) -> Iterator[Floats]:
        """For the trial of this number, the most wanted first."""
        rng = np.random.default_rng([self._seed, 1, number])
        if self.model is None:
            yield from chain(self._opening[number:], self._opening[:number])
        else:
            pool, means, root = self._pool
            spread = _EXPLORATION * bool(number % _BEST_GUESS_EVERY)
            yield from pool[np.argsort(means + spread * root @ rng.standard_normal(len(pool)), kind="stable")]
        yield from self._usable(drawn(self.space, _ANYWHERE, rng))

    def optimum(self) -> Floats:
        assert self.model is not None
        model, rng = self.model, np.random.default_rng(self._stream)
        known = model.rows[model.tried]
        ends = known[different(self.space, known, model.cautious(known), 3)]
        for _ in range(2):
            ends = descended(self.space, ends, model.cautious, self._usable, rng)
        return np.asarray(ends[np.argmin(model.cautious(ends))])

    @cached_property
    def _opening(self) -> Floats:
        return self._usable(unique(self.space.at(qmc.Sobol(len(self.space), rng=self._seed).random(_OPENING))))

    @cached_property
    def _pool(self) -> tuple[Floats, Floats, Floats]:
        """Settings that may be the best, their means, and the root of their covariance."""
        assert self.model is not None
        model, space, usable, rng = self.model, self.space, self._usable, np.random.default_rng(self._stream)
        known, anywhere = model.rows[model.tried], usable(drawn(space, _ANYWHERE, rng))
        starts = np.vstack([known, anywhere])
        optima = descended(space, starts[different(space, starts, model.mean(starts), 3)], model.mean, usable, rng)
        centres = np.vstack([optima, optima[:1], known[np.argsort(model.mean(known))[:8]]])
        strides = np.exp(rng.uniform(np.log(0.03), np.log(0.35), (_NEARBY, 1)))
        pool = unique(np.vstack([optima, usable(near(space, centres, _NEARBY, strides, rng)), anywhere]))
        means = model.mean(pool)
        bounds = means - 3 * _EXPLORATION * model.process.deviation(Features.of(space, pool))
        hopeful, lowest = (np.argsort(values, kind="stable") for values in (bounds, means))
        kept = np.union1d(hopeful[: 2 * _POOL // 3], lowest[: _POOL // 3])
        # Where runs go wrong the cost stays unknown for ever, which is no reason to go there.
        root = model.feasibility(pool[kept])[:, None] * model.process.covariance_root(Features.of(space, pool[kept]))
        return pool[kept], means[kept], root


def distribution(dimension: Dimension) -> BaseDistribution:
    if isinstance(dimension, Choice):
        return CategoricalDistribution([plain(option) for option in dimension.options])
    if dimension.whole:
        return IntDistribution(int(dimension.low), dimension.top, dimension.log, int(dimension.step or 1))
    high = dimension.top if dimension.step else dimension.high
    return FloatDistribution(dimension.low, high, dimension.log, dimension.step)


def _dimension(given: BaseDistribution) -> Dimension:
    if isinstance(given, CategoricalDistribution):
        return Choice(given.choices)
    assert isinstance(given, IntDistribution | FloatDistribution)
    if given.single():
        return Choice([given.low])
    return Interval(given.low, given.high, given.log, isinstance(given, IntDistribution), given.step)


def _as_optuna_holds(space: Space, row: Floats) -> Params:
    return {name: plain(value) for name, value in space.params(row).items()}


def _seen_distributions(trials: Sequence[FrozenTrial]) -> Distributions:
    """Where a range changes from trial to trial, the widest of the recent ones."""
    seen: dict[str, list[Any]] = {}
    for trial in trials:
        for name, given in list(trial.distributions.items()):
            seen.setdefault(name, []).append(given)
    found: Distributions = {}
    for name in sorted(seen):
        found[name] = last = seen[name][-1]
        if not isinstance(last, CategoricalDistribution) and last.step == (1 if type(last.low) is int else None):
            recent = [given for given in seen[name][-_RECENT:] if type(given) is type(last) and given.log == last.log]
            found[name] = type(last)(min(given.low for given in recent), max(given.high for given in recent), last.log)
    return found


def _lies_in(trial: FrozenTrial, name: str, given: BaseDistribution) -> bool:
    if name not in trial.params or not isinstance(given, IntDistribution | FloatDistribution):
        return True
    return bool(given.low <= trial.params[name] <= given.high)


def _values_of(trials: Sequence[FrozenTrial], sign: int) -> list[Response]:
    """A pruned trial counts as a poor one. One that failed, is infinitely bad or breaks a constraint has no value."""
    values = [
        sign * trial.value if trial.state == TrialState.COMPLETE and trial.value is not None else math.inf
        for trial in trials
    ]
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        return []
    lowest, poor = min(finite), float(np.quantile(finite, 0.75))

    def counted(trial: FrozenTrial, value: float) -> float | None:
        if trial.state == TrialState.PRUNED:
            return poor
        return (
            None
            if value == math.inf or any(excess > 0 for excess in trial.constraints.values())
            else max(value, lowest)
        )

    return [Response(n, 0, n, counted(*pair)) for n, pair in enumerate(zip(trials, values, strict=True))]


def _inferred_space(given: Distributions, trials: Sequence[FrozenTrial]) -> Space:
    dimensions = {name: _dimension(found) for name, found in given.items()}
    settings = [trial.params for trial in trials if trial.state == TrialState.COMPLETE]
    return Space(dimensions, {name: when for name in given if (when := _condition(name, dimensions, settings))})


def _condition(name: str, dimensions: Mapping[str, Dimension], settings: Sequence[Params]) -> Conditions:
    """On the parameter whose values tell the trials that have this one from those that lack it. Choices come first."""
    having, lacking = [p for p in settings if name in p], [p for p in settings if name not in p]
    for parent, dimension in sorted(dimensions.items(), key=lambda item: isinstance(item[1], Interval)):
        off = [params[parent] for params in lacking if parent in params]
        if not having or not off or not all(parent in params for params in having):
            continue
        on = [params[parent] for params in having]
        if isinstance(dimension, Choice):
            if not any(value in off for value in on):
                return {parent: [option for option in dimension.options if option not in off]}
        elif min(on) > max(off):
            return {parent: Span(low=(min(on) + max(off)) / 2)}
        elif max(on) < min(off):
            return {parent: Span(high=(max(on) + min(off)) / 2)}
    return {}
