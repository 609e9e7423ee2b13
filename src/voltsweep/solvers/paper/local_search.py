"""`local_search`: each iteration of a method ends in a descent, whose plan goes back into the method as an array."""

import math
from typing import Protocol

import numpy as np

from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Solution
from voltsweep.solvers.kernel.tables import Ints, Tables, named_routes
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.decoding import Decoder, decode, numbered_routes, true_cost
from voltsweep.solvers.paper.descent import Descent, Routes
from voltsweep.solvers.paper.slices import ArraySearch, longest_slice


class Method(ArraySearch, Protocol):
    """A search over the array, taken one iteration at a time."""

    iterations: int
    """How many it makes without a budget."""

    def begin_iteration(self) -> int:
        """Returns its number of evaluations."""

    def outcome(self) -> Ints:
        """The array that the iteration ended with."""

    def replace_outcome(self, array: Ints, fitness: float) -> None: ...


def search_with_descents(problem: Problem, method: Method, seed: int, meter: Meter) -> Solution:
    tables, decoder = method.tables, method.decoder
    descent = Descent(tables, seed + 1, meter)  # not the method's own stream
    fitness, made = math.inf, 0
    while not meter.spent and (meter.budget.is_set or made < method.iterations):
        left, made = method.begin_iteration(), made + 1
        while left and not meter.spent:
            evaluations = meter.next_slice(min(left, longest_slice(tables)))
            fitness, left = method.run(evaluations), left - evaluations
            meter.count(evaluations, true_cost(fitness))
        improved = None if meter.spent else descent.improve(numbered_routes(tables, decoder, method.outcome()))
        if improved and not meter.spent:
            array = encode(tables, decoder, improved, len(method.outcome()))
            method.replace_outcome(array, decode(tables, decoder, array))
            meter.count(1)
    by_descent = descent.best_cost < true_cost(fitness)
    routes = descent.best_routes if by_descent else numbered_routes(tables, decoder, method.best_array())
    return Solution(named_routes(problem, routes), meter.evaluations, meter.trace)


def encode(tables: Tables, decoder: Decoder, routes: Routes, length: int) -> Ints:
    """The array nearest to a plan. It may decode to another, as it has each station once and repair has its own say."""
    nodes, lineup = tables.points + tables.stations, decoder.lineup
    kinds = lineup.kinds[lineup.pieces - (length - nodes + 1) : lineup.pieces].tolist()
    pieces: list[list[int]] = [[] for _ in kinds]
    without_vehicle: list[int] = []
    for kind, stops in routes:
        free = (piece for piece, own in zip(pieces, kinds, strict=True) if own == kind and not piece)
        next(free, without_vehicle).extend(stops.tolist())
    entries = [entry for separator, piece in enumerate(pieces, start=nodes + 1) for entry in (*piece, separator)]
    unvisited_last = [*entries[:-1], *without_vehicle, *range(tables.points + 1, nodes + 1)]
    return np.array(list(dict.fromkeys(unvisited_last)), np.int64)
