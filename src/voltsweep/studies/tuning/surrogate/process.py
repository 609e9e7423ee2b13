"""A Gaussian process over settings.

Its kernel adds up a Matérn 5/2 with a length for each parameter, a curve for each parameter alone, and any cliffs.
scikit-learn's process has no such terms, and its gradient takes memory and time for each pair *and* parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.surrogate.cliffs import Cliff
from voltsweep.studies.tuning.surrogate.features import Features

_JITTER = 1e-6
_MOST_STEPS = 30
_CLIFF_VARIANCE = 4.0


class Sample(NamedTuple):
    features: Features
    means: Floats  # scaled to a variance of about 1
    runs: Floats  # behind each mean
    noise: float | None  # the variance of one run


class Weights(NamedTuple):
    """The hyperparameters, which are fitted as one vector of logarithms."""

    smooth: Floats  # the variance of the Matérn term
    own: Floats  # of what belongs to one setting alone, and no neighbour shares
    noise: Floats
    closeness: Floats  # by parameter: its length to the power of -2
    shapes: Floats
    beyond: Floats  # by cliff: the variance of the Matérn term that holds only beyond it


class Process:
    def __init__(self, sample: Sample, cliffs: Sequence[Cliff] = (), earlier: "Process | None" = None) -> None:
        self.sample, self.cliffs = sample, cliffs
        self._sides = self._sides_of(sample.features, 0.5)
        centres, widths = self._priors()
        self._splits = np.cumsum([len(part) for part in centres])[:-1]
        self._centre, self._width = np.concatenate(centres), np.concatenate(widths)
        start = self._centre.copy()
        if earlier:
            start[: len(earlier.logs)] = earlier.logs
        bounds = optimize.Bounds(self._centre - 4 * self._width, self._centre + 3 * self._width)
        options = {"maxfun": _MOST_STEPS, "ftol": 1e-4}
        fit = optimize.minimize(self._misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        self.logs: Floats = fit.x
        self.misfit = self._misfit(self.logs)[0]  # which also leaves the solution for these weights in place

    def mean(self, features: Features, caution: float) -> Floats:
        return self._kernel(features, self.sample.features, caution) @ self.solution

    @property
    def sample_means(self) -> Floats:
        """At the sample's own settings, with what is theirs alone."""
        return np.asarray(self.sample.means - self.weights.noise / self.sample.runs * self.solution)

    def doubt(self, features: Features) -> Floats:
        """The standard deviation of the truth about the mean."""
        weights, sides = self.weights, self._sides_of(features, 0.5)
        shapes = np.square(features.shapes.values) @ weights.shapes[features.shapes.groups]
        prior = weights.smooth + sides @ (weights.beyond + _CLIFF_VARIANCE) + shapes + 1
        return np.asarray(np.sqrt(np.maximum(prior - np.square(self._explained(features)).sum(0), 0)))

    def deviations(self, features: Features, count: int, chance: np.random.Generator) -> Floats:
        """By draw and setting: how the truth may differ from the mean, jointly."""
        explained = self._explained(features)
        covariance = self._kernel(features, features, 0.5) - explained.T @ explained
        covariance[np.diag_indices_from(covariance)] += _JITTER
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        return np.asarray(chance.standard_normal((count, len(root))) @ root.T)

    def _explained(self, features: Features) -> Floats:
        cross = self._kernel(features, self.sample.features, 0.5)
        return np.asarray(linalg.solve_triangular(self._root, cross.T, lower=True, check_finite=False))

    def _priors(self) -> tuple[list[Floats], list[Floats]]:
        """Log-normal, in the order of `Weights`."""
        features, noise = self.sample.features, self.sample.noise
        parameters, known = features.coordinates.group_count, max(noise or 0.1, 1e-4)
        priors = [
            (1, 0.3, 2.0),
            (1, 0.02 * known, 1.5),
            (1, known, 2.0 if noise is None else 0.3),
            (parameters, 2 / parameters, 2.0),
            (features.shapes.group_count, 0.03 / parameters, 2.5),
            (len(self.cliffs), 0.1, 2.0),
        ]
        return [np.full(size, np.log(usual)) for size, usual, _ in priors], [np.full(n, w) for n, _, w in priors]

    def _sides_of(self, features: Features, caution: float) -> Floats:
        sides = [cliff.beyond(features.positions, caution) for cliff in self.cliffs]
        return np.array(sides, dtype=float).reshape(len(sides), len(features.positions)).T

    def _terms(self, first: Features, second: Features, sides: Floats, others: Floats) -> tuple[Floats, ...]:
        """The kernel, its Matérn correlation, that one's slope by squared distance, and its variance by pair."""
        weights = self.weights
        stretch = np.sqrt(5 * weights.closeness[first.coordinates.groups])
        here, there = first.coordinates.values * stretch, second.coordinates.values * stretch
        squares = np.maximum(np.square(here).sum(1)[:, None] + np.square(there).sum(1) - 2 * here @ there.T, 0)
        distance = np.sqrt(squares)
        decay = np.exp(-distance)
        slope = (1 + distance) * decay
        correlation = slope + squares * decay / 3
        variance = weights.smooth + (sides * weights.beyond) @ others.T if self.cliffs else weights.smooth
        left = np.hstack([first.shapes.values * weights.shapes[first.shapes.groups], _CLIFF_VARIANCE * sides])
        kernel = variance * correlation + left @ np.hstack([second.shapes.values, others]).T + 1
        return kernel, correlation, slope, variance

    def _kernel(self, first: Features, second: Features, caution: float) -> Floats:
        return self._terms(first, second, self._sides_of(first, caution), self._sides_of(second, 0.5))[0]

    def _misfit(self, logs: Floats) -> tuple[float, Floats]:
        """The negative log posterior of the weights, and its gradient."""
        self.weights = weights = Weights(*np.split(np.exp(logs), self._splits))
        features, means, runs, _ = self.sample
        kernel, correlation, slope, variance = self._terms(features, features, self._sides, self._sides)
        kernel[np.diag_indices_from(kernel)] += weights.own + weights.noise / runs + _JITTER
        self._root = linalg.cholesky(kernel, lower=True, check_finite=False)
        lower = linalg.lapack.dpotri(self._root, lower=True)[0]
        self.inverse: Floats = lower + lower.T - np.diag(np.diag(lower))
        self.solution: Floats = self.inverse @ means
        pull = (self.inverse - np.outer(self.solution, self.solution)) / 2  # the gradient by each entry of the kernel
        by_variance, by_distance = pull * correlation, pull * slope * variance
        places, shapes = features.coordinates.values, features.shapes.values
        by_coordinate = 2 * (by_distance.sum(1) @ np.square(places) - (places * (by_distance @ places)).sum(0))
        gradient: list[ArrayLike] = [
            [by_variance.sum(), np.trace(pull), np.diag(pull) @ (1 / runs)],
            -5 / 6 * np.bincount(features.coordinates.groups, by_coordinate),
            np.bincount(features.shapes.groups, (shapes * (pull @ shapes)).sum(0)),
            (self._sides * (by_variance @ self._sides)).sum(0),
        ]
        surprise = (logs - self._centre) / self._width
        misfit = means @ self.solution / 2 + np.log(np.diag(self._root)).sum() + surprise @ surprise / 2
        return float(misfit), np.concatenate(gradient) * np.exp(logs) + surprise / self._width
