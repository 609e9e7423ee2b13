"""From single runs to one figure for each trial, free of the luck of its instances and seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.studies.tuning.space.dimensions import Floats

PENALTY = 10.0
"""The response of a run that is infeasible or failed, and the most that any other can have."""

Indices = NDArray[np.intp]
_TINY = 1e-12
_KNEES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # in units of the responses' spread


class Run(NamedTuple):
    trial: int
    instance: int
    seed: int
    response: float | None  # None: infeasible or failed


class Warp(NamedTuple):
    """Leaves good responses alone, and shrinks bad ones, which are noisier and matter less."""

    start: float
    knee: float

    def __call__(self, responses: Floats) -> Floats:
        return np.minimum(responses, self.start) + self.knee * self.log_shrinkage(responses)

    def log_shrinkage(self, responses: Floats) -> Floats:
        return np.log1p(np.maximum(responses - self.start, 0) / self.knee)

    def inverse(self, warped: Floats) -> Floats:
        above = np.minimum(np.maximum(warped - self.start, 0) / self.knee, 30)
        return np.asarray(np.minimum(warped, self.start) + self.knee * np.expm1(above))


@dataclass(frozen=True)
class Evidence:
    """Its arrays are by trial."""

    feasible: Floats  # how many of its runs were
    troubled: Floats  # how many were not, on instances that some setting can solve
    means: Floats  # of its feasible runs, warped; NaN with none
    noise: float | None  # the variance of one warped run, where trials have several
    warp: Warp

    @classmethod
    def of(cls, runs: Sequence[Run], trials: int) -> "Evidence":
        """Needs a feasible run."""
        table = np.array([run for run in runs if run.response is not None], dtype=float)
        trial, instance = table[:, 0].astype(np.intp), table[:, 1].astype(np.intp)
        solvable = set(instance.tolist())
        troubled = [run.trial for run in runs if run.response is None and run.instance in solvable]
        cases = np.unique(table[:, 1:3], axis=0, return_inverse=True)[1].ravel()
        responses = np.exp(_without_luck(np.log(np.maximum(table[:, 3], 1e-6)), trial, [instance, cases]))
        warp, counts = _steadiest_warp(responses, trial), np.bincount(trial, minlength=trials).astype(float)
        means = np.bincount(trial, warp(responses), trials) / np.where(counts > 0, counts, np.nan)
        noise = _variance_within(warp(responses), trial)
        return cls(counts, np.bincount(troubled, minlength=trials).astype(float), means, noise, warp)


def _group_means(values: Floats, groups: Indices) -> Floats:
    return np.asarray((np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups])


def _variance_within(values: Floats, trial: Indices) -> float | None:
    freedom = len(values) - len(np.unique(trial))
    return float(np.square(values - _group_means(values, trial)).sum()) / freedom if freedom >= 3 else None


def _without_luck(values: Floats, trial: Indices, groupings: Sequence[Indices]) -> Floats:
    """Takes out what each instance, and each seed on it, adds to every setting, as far as that stands out of noise."""
    effects = [np.zeros_like(values) for _ in groupings]
    information = 1 - 1 / np.bincount(trial)[trial]  # a trial's only run says nothing about its instance
    for _ in range(8):
        for number, groups in enumerate(groupings):
            rest = values - sum(effects)
            if (noise := _variance_within(rest, trial)) is None:
                return values
            weights = np.maximum(np.bincount(groups, information), _TINY)
            found = np.bincount(groups, rest - _group_means(rest, trial) + information * effects[number]) / weights
            spread = max(float(weights @ found**2 - noise * (weights > _TINY).sum()) / weights.sum(), 0.0)
            effects[number] = (found * spread / (spread + noise / weights + _TINY))[groups]
            effects[number] -= effects[number].mean()
    return np.asarray(values - sum(effects))


def _steadiest_warp(responses: Floats, trial: Indices) -> Warp:
    """The one under which the noise within trials is most alike, by likelihood."""
    start, upper = np.quantile(responses, [0.1, 0.6])
    spread = max(float(upper - start), 1e-3 * float(np.ptp(responses)), _TINY)
    information = 1 - 1 / np.bincount(trial)[trial]

    def misfit(warp: Warp) -> float:
        noise = max(_variance_within(warp(responses), trial) or 1.0, (1e-3 * spread) ** 2)
        return float(information @ (np.log(noise) / 2 + warp.log_shrinkage(responses)))

    warps = [Warp(float(start), knee * spread) for knee in _KNEES]
    return min(warps, key=misfit) if _variance_within(responses, trial) else warps[len(warps) // 2]
