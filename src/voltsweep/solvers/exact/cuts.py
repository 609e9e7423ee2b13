"""Inequalities that every plan meets and a relaxation may not: enough vehicles must enter each set of points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.exact.link_model import LinkModel
from voltsweep.solvers.exact.links import Mask
from voltsweep.solvers.exact.program import NONE
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints

WORTH_ADDING = 0.02


class Cut(NamedTuple):
    """At least `vehicles` enter the set. With a `kind`: one of that type does, if that type serves `point`."""

    points: tuple[int, ...]
    vehicles: int = 0
    kind: int = NONE
    point: int = NONE

    def row(self, model: LinkModel) -> tuple[Ints, Floats, float]:
        """Columns, factors and lower limit."""
        enters = np.isin(model.target, self.points) & ~np.isin(model.origin, self.points)
        if self.kind == NONE:
            columns, factors = model.paired.columns, 1.0 * enters
        else:
            columns, factors = (
                model.used.columns,
                (1.0 * enters - (model.target == self.point)) * (model.kind == self.kind),
            )
        present = (columns != NONE) & (factors != 0)
        return columns[present], factors[present], self.vehicles


def violated_cuts(model: LinkModel, values: Floats) -> list[Cut]:
    tables, stops = model.tables, model.tables.points + 1
    used = values[model.used.columns]
    # A point that can only be served alone is in no cut.
    shared = np.union1d(
        *(end[(model.origin != DEPOT) & (model.target != DEPOT)] for end in (model.origin, model.target))
    )
    position = np.zeros(stops, int)
    position[shared] = np.arange(1, len(shared) + 1)
    flows = np.zeros((len(tables.vehicles), len(shared) + 1, len(shared) + 1))
    np.add.at(flows, (model.kind, position[model.origin], position[model.target]), used)
    loads, capacity = tables.nodes["load"][shared], tables.vehicles["capacity"].max() + 2 * TOLERANCE
    found: dict[Cut, float] = {}
    for sets, entering in _growing_sets(flows.sum(axis=0)):
        needed = np.maximum(1, np.ceil((sets * loads).sum(axis=1) / capacity))
        for row in np.flatnonzero(needed - entering > WORTH_ADDING):
            found[Cut(tuple(shared[sets[row]].tolist()), int(needed[row]))] = needed[row] - entering[row]
    for kind, flow in enumerate(flows if len(flows) > 1 else ()):
        served = flow.sum(axis=0)[1:]
        for sets, entering in _growing_sets(flow):
            busiest = (sets * served).argmax(axis=1)
            for row in np.flatnonzero(served[busiest] - entering > WORTH_ADDING):
                if sets[row, busiest[row]]:
                    cut = Cut(tuple(shared[sets[row]].tolist()), 0, kind, int(shared[busiest[row]]))
                    found[cut] = served[busiest[row]] - entering[row]
    return sorted(found, key=lambda cut: (-round(found[cut], 6), len(cut.points)))[: 2 * len(shared)]


def _growing_sets(flow: Floats) -> Iterator[tuple[Mask, Floats]]:
    """From each point, a set that takes in the point most tied to it, again and again; and what enters each set."""
    between, served = (flow + flow.T)[1:, 1:], flow.sum(axis=0)[1:]
    seeds = np.arange(len(served))
    sets, ties, entering = np.eye(len(served), dtype=bool), between.copy(), served.copy()
    for _ in seeds[1:]:
        newcomer = np.where(sets, -math.inf, ties).argmax(axis=1)
        entering = entering + served[newcomer] - ties[seeds, newcomer]
        sets[seeds, newcomer] = True
        ties += between[newcomer]
        yield sets, entering
