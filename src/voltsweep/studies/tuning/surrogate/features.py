"""Settings as numbers that a model can take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.space.settings import Space

_WAVES = np.arange(2, 9)


class Columns(NamedTuple):
    values: Floats
    groups: NDArray[np.intp]  # by column; the columns of a group share one weight, which is fitted

    @classmethod
    def of(cls, blocks: list[Floats]) -> "Columns":
        return cls(np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]))

    @property
    def group_count(self) -> int:
        return int(self.groups[-1]) + 1


class Features(NamedTuple):
    coordinates: Columns  # a group for each parameter: settings that lie close here behave alike
    shapes: Columns  # what each parameter may do by itself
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
        return cls(Columns.of(coordinates), Columns.of(shapes), np.hstack(positions), ordered)
