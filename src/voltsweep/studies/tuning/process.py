"""A Gaussian process over settings.

Its kernel adds up a Matérn 5/2 with a length for each parameter, a curve for each parameter alone, and any sudden
drops. A smooth model would blur a drop, and keep away from the good settings just before it. scikit-learn's process
has no such terms, and its gradient takes memory and time for each pair *and* parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, optimize

from voltsweep.studies.tuning.space import Floats, Mask, Space

_WAVES = np.arange(2, 9)
_JITTER, _MOST_STEPS = 1e-6, 30
_MOST_DROPS, _DROP_VARIANCE, _FEWEST_BEYOND, _MOST_PARAMETERS = 2, 4.0, 4, 5
_TILTS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015)
_WORTH_TILTING, _PRICE_OF_A_PARAMETER, _WORTH_A_FIT, _WORTH_A_DROP = 3.0, 3.0, 5.0, 8.0  # in log likelihood


class Blocks(NamedTuple):
    values: Floats
    groups: NDArray[np.intp]  # by column; the columns of a group share one weight, which is fitted

    @classmethod
    def of(cls, blocks: list[Floats]) -> "Blocks":
        return cls(np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]))

    @property
    def group_count(self) -> int:
        return int(self.groups[-1]) + 1


class Features(NamedTuple):
    """Settings as numbers that a model can take."""

    coordinates: Blocks  # a group for each parameter: settings that lie close here behave alike
    shapes: Blocks  # what each parameter may do by itself
    positions: Floats  # of the parameters whose values have an order, about the middle of their ranges
    ordered: list[bool]  # by parameter

    @classmethod
    def of(cls, space: Space, rows: Floats) -> "Features":
        coordinates, shapes, positions = [], [], [np.zeros((len(rows), 0))]
        for (name, dimension), column in zip(space.dimensions.items(), space.positions(rows).T, strict=True):
            position = column[:, None]
            active = ~np.isnan(position)
            if not dimension.ordered:
                chosen = (np.floor(position * dimension.count) == np.arange(dimension.count)).astype(float)
                coordinates.append(0.5 * chosen)
                shapes.append(chosen)
                continue
            centred = np.where(active, position - 0.5, 0.0)
            positions.append(centred)
            coordinates.append(np.hstack([centred, 0.5 * active]) if name in space.when else centred)
            shapes.append(np.hstack([3 * centred, 6 * centred**2 - 0.5]) * active)
            shapes.append(np.cos(np.pi * _WAVES * (centred + 0.5)) * (2 / _WAVES) ** 1.5 * active)
        ordered = [dimension.ordered for dimension in space.dimensions.values()]
        return cls(Blocks.of(coordinates), Blocks.of(shapes), np.hstack(positions), ordered)


class Drop(NamedTuple):
    """A plane across the space. Its edge lies between the last setting before it and the first beyond."""

    gain: float  # in log likelihood
    direction: Floats
    before: float
    after: float

    def beyond(self, positions: Floats, caution: float) -> Mask:
        """With a caution of 1, all that lies past the last safe setting counts as beyond."""
        return positions @ self.direction > self.after - caution * (self.after - self.before) + 1e-9


class Observations(NamedTuple):
    features: Features
    means: Floats  # scaled to a variance of about 1
    runs: Floats  # behind each mean
    noise: float | None  # the variance of one run, where settings have several
    overlaps: Sequence[Floats] = ()  # by pair of settings: how far they ran on the same instances, or the same seeds


class Hyperparameters(NamedTuple):
    """They are fitted as one vector of logarithms."""

    smooth: Floats  # the variance of the Matérn term
    own: Floats  # of what belongs to one setting alone, and no neighbour shares
    noise: Floats
    luck: Floats  # by overlap: of what an instance or a seed adds to every setting
    closeness: Floats  # by parameter: its length to the power of -2
    shapes: Floats
    beyond: Floats  # by drop: of the Matérn term that holds only beyond it


class GaussianProcess:
    def __init__(self, data: Observations, drops: Sequence[Drop] = (), start: ArrayLike = ()) -> None:
        self.data, self.drops = data, drops
        self._sides = self._sides_of(data.features, 0.5)
        centres, widths = self._priors()
        self._splits = np.cumsum([len(part) for part in centres])[:-1]
        self._centre, self._width = np.concatenate(centres), np.concatenate(widths)
        first = np.concatenate([start, self._centre[np.size(start) :]])
        bounds = optimize.Bounds(self._centre - 4 * self._width, self._centre + 3 * self._width)
        options = {"maxfun": _MOST_STEPS, "ftol": 1e-4}
        fit = optimize.minimize(self.loss_at, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        self.logs: Floats = fit.x
        self.loss = self.loss_at(self.logs)[0]  # which also leaves the solution for these values in place

    def mean(self, features: Features, caution: float = 0.5) -> Floats:
        return self._kernel(features, self.data.features, caution) @ self.solution

    def deviation(self, features: Features) -> Floats:
        """The standard deviation of the truth about the mean."""
        fitted, sides = self.fitted, self._sides_of(features, 0.5)
        shapes = np.square(features.shapes.values) @ fitted.shapes[features.shapes.groups]
        prior = fitted.smooth + sides @ (fitted.beyond + _DROP_VARIANCE) + shapes + 1
        return np.asarray(np.sqrt(np.maximum(prior - np.square(self._explained(features)).sum(0), 0)))

    def covariance_root(self, features: Features) -> Floats:
        """Times a standard normal vector, it is a joint draw of how the truth may differ from the mean."""
        explained = self._explained(features)
        covariance = self._kernel(features, features, 0.5) - explained.T @ explained
        covariance[np.diag_indices_from(covariance)] += _JITTER
        return np.asarray(linalg.cholesky(covariance, lower=True, check_finite=False))

    def loss_at(self, logs: Floats) -> tuple[float, Floats]:
        """The negative log posterior of the hyperparameters, and its gradient."""
        self.fitted = fitted = Hyperparameters(*np.split(np.exp(logs), self._splits))
        features, means, runs, _, overlaps = self.data
        kernel, correlation, slope, variance = self._terms(features, features, self._sides, self._sides)
        for luck, overlap in zip(fitted.luck, overlaps, strict=True):
            kernel += luck * overlap
        kernel[np.diag_indices_from(kernel)] += fitted.own + fitted.noise / runs + _JITTER
        self._root = linalg.cholesky(kernel, lower=True, check_finite=False)
        lower = linalg.lapack.dpotri(self._root, lower=True)[0]
        self.inverse: Floats = lower + lower.T - np.diag(np.diag(lower))
        self.solution: Floats = self.inverse @ means
        by_entry = (self.inverse - np.outer(self.solution, self.solution)) / 2  # the gradient by the kernel's entries
        by_variance, by_distance = by_entry * correlation, by_entry * slope * variance
        places, shapes = features.coordinates.values, features.shapes.values
        by_coordinate = 2 * (by_distance.sum(1) @ np.square(places) - (places * (by_distance @ places)).sum(0))
        gradient: list[ArrayLike] = [
            [by_variance.sum(), np.trace(by_entry), np.diag(by_entry) @ (1 / runs)],
            [np.vdot(by_entry, overlap) for overlap in overlaps],
            -5 / 6 * np.bincount(features.coordinates.groups, by_coordinate),
            np.bincount(features.shapes.groups, (shapes * (by_entry @ shapes)).sum(0)),
            (self._sides * (by_variance @ self._sides)).sum(0),
        ]
        from_prior = (logs - self._centre) / self._width
        loss = means @ self.solution / 2 + np.log(np.diag(self._root)).sum() + from_prior @ from_prior / 2
        return float(loss), np.concatenate(gradient) * np.exp(logs) + from_prior / self._width

    def _priors(self) -> tuple[list[Floats], list[Floats]]:
        """Log-normal, in the order of `Hyperparameters`."""
        features, noise = self.data.features, self.data.noise
        parameters, known = features.coordinates.group_count, max(noise or 0.1, 1e-4)
        priors = [
            (1, 0.3, 2.0),
            (1, 0.02 * known, 1.5),
            (1, known, 2.0 if noise is None else 0.5),
            (len(self.data.overlaps), 0.1 * known, 1.5),
            (parameters, 2 / parameters, 2.0),
            (features.shapes.group_count, 0.03 / parameters, 2.5),
            (len(self.drops), 0.1, 2.0),
        ]
        return [np.full(size, np.log(usual)) for size, usual, _ in priors], [np.full(n, w) for n, _, w in priors]

    def _explained(self, features: Features) -> Floats:
        cross = self._kernel(features, self.data.features, 0.5)
        return np.asarray(linalg.solve_triangular(self._root, cross.T, lower=True, check_finite=False))

    def _sides_of(self, features: Features, caution: float) -> Floats:
        sides = [drop.beyond(features.positions, caution) for drop in self.drops]
        return np.array(sides, dtype=float).reshape(len(sides), len(features.positions)).T

    def _terms(self, first: Features, second: Features, sides: Floats, others: Floats) -> tuple[Floats, ...]:
        """The kernel, its Matérn correlation, that one's slope by squared distance, and its variance by pair."""
        fitted = self.fitted
        stretch = np.sqrt(5 * fitted.closeness[first.coordinates.groups])
        here, there = first.coordinates.values * stretch, second.coordinates.values * stretch
        squares = np.maximum(np.square(here).sum(1)[:, None] + np.square(there).sum(1) - 2 * here @ there.T, 0)
        distance = np.sqrt(squares)
        decay = np.exp(-distance)
        slope = (1 + distance) * decay
        correlation = slope + squares * decay / 3
        variance = fitted.smooth + (sides * fitted.beyond) @ others.T if self.drops else fitted.smooth
        left = np.hstack([first.shapes.values * fitted.shapes[first.shapes.groups], _DROP_VARIANCE * sides])
        kernel = variance * correlation + left @ np.hstack([second.shapes.values, others]).T + 1
        return kernel, correlation, slope, variance

    def _kernel(self, first: Features, second: Features, caution: float) -> Floats:
        return self._terms(first, second, self._sides_of(first, caution), self._sides_of(second, 0.5))[0]


def fitted_process(data: Observations) -> GaussianProcess:
    """With as many drops as the data bear out."""
    process = GaussianProcess(data)
    while len(process.drops) < _MOST_DROPS:
        relevance = process.fitted.closeness[data.features.ordered]
        drop = _likeliest_drop(data.features.positions, process.inverse, process.solution, relevance)
        if drop is None or drop.gain < _WORTH_A_FIT:
            break
        stepped = GaussianProcess(data, [*process.drops, drop], process.logs)
        if stepped.loss > process.loss - _WORTH_A_DROP:
            break
        process = stepped
    return process


def _likeliest_drop(positions: Floats, inverse: Floats, solution: Floats, relevance: Floats) -> Drop | None:
    """The step that best explains what a process, given by its inverse kernel and solution, leaves unexplained."""
    if not positions.shape[1] or len(positions) < 4 * _FEWEST_BEYOND:
        return None
    axes = np.eye(positions.shape[1])
    along_axes = [_best_along(axis, positions, inverse, solution) for axis in axes]
    drop = max(along_axes, key=lambda found: found.gain)
    if drop.gain < _WORTH_TILTING:
        return None
    for tilt in _TILTS:
        for column in np.argsort(-relevance)[:_MOST_PARAMETERS]:
            price = 0.0 if drop.direction[column] else _PRICE_OF_A_PARAMETER
            for direction in (drop.direction + tilt * axes[column], drop.direction - tilt * axes[column]):
                found = _best_along(direction, positions, inverse, solution)
                if found.gain > drop.gain + price:
                    drop = found
    return drop


def _best_along(direction: Floats, positions: Floats, inverse: Floats, solution: Floats) -> Drop:
    """Tries every edge at once: a step's height and its certainty are running sums over the sorted settings."""
    order = np.argsort(-(positions @ direction), kind="stable")
    depths, ranks = (positions @ direction)[order], np.argsort(order)
    precision = np.cumsum((2 * np.einsum("ij,ij->i", inverse, ranks[:, None] >= ranks) - np.diag(inverse))[order])
    heights = np.cumsum(solution[order])
    gains = (heights**2 / np.maximum(precision, 1e-12) / 2)[:-1] * (depths[:-1] > depths[1:] + 1e-8)
    gains[: _FEWEST_BEYOND - 1] = gains[1 - _FEWEST_BEYOND :] = 0
    edge = int(np.argmax(gains))
    if heights[edge] > 0:
        return Drop(float(gains[edge]), direction, float(depths[edge + 1]), float(depths[edge]))
    return Drop(float(gains[edge]), -direction, -float(depths[edge]), -float(depths[edge + 1]))
