"""Settings worth a look: drawn at random, or near the best that a model knows."""

from collections.abc import Callable

import numpy as np

from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.space.settings import Space, identities

Judge = Callable[[Floats], Floats]  # by setting; lower is better
_MOST_DRAWS = 50_000
_STRIDES = (0.25, 0.12, 0.06, 0.03, 0.015, 0.007)
_STEPS_PER_STRIDE = 40
_APART = 0.2  # in position, of at least one parameter


def distinct(rows: Floats) -> Floats:
    return rows[sorted({identity: number for number, identity in reversed([*enumerate(identities(rows))])}.values())]


def drawn(space: Space, count: int, chance: np.random.Generator) -> Floats:
    """Spread evenly over each parameter, as a Latin hypercube. Fewer only where the space has few to give."""
    rows, size = np.zeros((0, len(space))), count
    while len(rows) < count and size <= max(count, _MOST_DRAWS) and (space.listed is None or size == count):
        strata = chance.permuted(np.tile(np.arange(size), (len(space), 1)), axis=1).T
        rows = distinct(np.vstack([rows, space.at((strata + chance.random(strata.shape)) / size)]))
        size *= 4
    if len(rows) < count and space.listed is not None:
        rows = distinct(np.vstack([rows, chance.permutation(space.listed)]))
    return rows[:count]


def near(space: Space, centres: Floats, count: int, strides: Floats | float, chance: np.random.Generator) -> Floats:
    """Each moves a few of a centre's parameters, and a parameter that becomes active gets any value."""
    positions = space.positions(centres)[chance.integers(len(centres), size=count)]
    shares = np.maximum(chance.random((count, 1)), 1.5 / len(space))
    moves = strides * chance.standard_normal(positions.shape) * (chance.random(positions.shape) < shares)
    unordered = np.array([not dimension.ordered for dimension in space.dimensions.values()])
    coarse = np.array([dimension.count < 8 for dimension in space.dimensions.values()])
    redrawn = np.isnan(positions) | (unordered | coarse) & (chance.random(positions.shape) < 0.5 / len(space) ** 0.5)
    return space.at(np.where(redrawn, chance.random(positions.shape), positions + moves * ~unordered))


def different(space: Space, rows: Floats, values: Floats, count: int, apart: float = _APART) -> list[int]:
    """The numbers of the lowest rows, leaving out any that is much like a lower one."""
    positions = np.nan_to_num(space.positions(rows), nan=-1.0)
    reach = np.array([apart if dimension.ordered else 1e-9 for dimension in space.dimensions.values()])
    left, picked = np.argsort(values, kind="stable"), list[int]()
    while len(left) and len(picked) < count:
        picked.append(int(left[0]))
        left = left[(np.abs(positions[left] - positions[left[0]]) >= reach).any(axis=1)]
    return picked


def descended(space: Space, starts: Floats, judge: Judge, usable: Judge, chance: np.random.Generator) -> Floats:
    """A local search from each start, in ever shorter strides."""
    ends = []
    for start in starts:
        best = start[None]
        for stride in np.repeat(_STRIDES, 1 + len(space) // 10):
            steps = np.vstack([best, usable(near(space, best, _STEPS_PER_STRIDE * 2, stride, chance))])
            best = steps[[np.argmin(judge(steps))]]
        ends.append(best)
    return distinct(np.vstack(ends))
