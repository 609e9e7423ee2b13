"""Sudden drops in quality. A smooth model would blur one, and keep away from the good settings just before it."""

from typing import NamedTuple

import numpy as np

from voltsweep.studies.tuning.space.dimensions import Floats, Mask

_FEWEST_BEYOND = 4
_MOST_PARAMETERS = 5
_TILTS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015)
_WORTH_TILTING, _PRICE_OF_A_PARAMETER = 3.0, 3.0  # in log likelihood


class Cliff(NamedTuple):
    """A plane across the space. Its edge lies between the last setting before it and the first beyond."""

    gain: float  # in log likelihood
    direction: Floats
    before: float
    after: float

    def beyond(self, positions: Floats, caution: float) -> Mask:
        """With a caution of 1, all that lies past the last safe setting counts as beyond."""
        return positions @ self.direction > self.after - caution * (self.after - self.before) + 1e-9


def likeliest_cliff(positions: Floats, inverse: Floats, solution: Floats, relevance: Floats) -> Cliff | None:
    """The step that best explains what a process, given by its inverse kernel and solution, leaves unexplained."""
    if not positions.shape[1] or len(positions) < 4 * _FEWEST_BEYOND:
        return None
    axes = np.eye(positions.shape[1])
    along_axes = [_best_along(axis, positions, inverse, solution) for axis in axes]
    cliff = max(along_axes, key=lambda found: found.gain)
    if cliff.gain < _WORTH_TILTING:
        return None
    for tilt in _TILTS:
        for column in np.argsort(-relevance)[:_MOST_PARAMETERS]:
            price = 0.0 if cliff.direction[column] else _PRICE_OF_A_PARAMETER
            for direction in (cliff.direction + tilt * axes[column], cliff.direction - tilt * axes[column]):
                found = _best_along(direction, positions, inverse, solution)
                if found.gain > cliff.gain + price:
                    cliff = found
    return cliff


def _best_along(direction: Floats, positions: Floats, inverse: Floats, solution: Floats) -> Cliff:
    """Tries every edge at once: a step's height and its certainty are running sums over the sorted settings."""
    order = np.argsort(-(positions @ direction), kind="stable")
    depths = (positions @ direction)[order]
    precision = np.cumsum(2 * np.tril(inverse[order][:, order]).sum(axis=1) - np.diag(inverse)[order])
    heights = np.cumsum(solution[order])
    gains = (heights**2 / np.maximum(precision, 1e-12) / 2)[:-1] * (depths[:-1] > depths[1:] + 1e-8)
    gains[: _FEWEST_BEYOND - 1] = gains[1 - _FEWEST_BEYOND :] = 0
    edge = int(np.argmax(gains))
    if heights[edge] > 0:
        return Cliff(float(gains[edge]), direction, float(depths[edge + 1]), float(depths[edge]))
    return Cliff(float(gains[edge]), -direction, -float(depths[edge]), -float(depths[edge + 1]))
