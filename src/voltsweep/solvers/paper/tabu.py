"""Tabu search (Glover, 1989) over the paper's array, once for each number of routes."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from voltsweep.model.features import PAPER_MODEL, Support
from voltsweep.model.fields import PositiveCount, Share
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution
from voltsweep.solvers.kernel.jit import compiled, inlined, step
from voltsweep.solvers.kernel.rng import Stream, below, new_stream
from voltsweep.solvers.kernel.tables import Ints, Records, Tables, fold
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.array_search import search_in_slices, warm_up_on_a_tiny_zone
from voltsweep.solvers.paper.decoding import Decoder, array_length, copy_entries, decode, new_decoder

SWAP, REVERSAL, INSERTION = 0, 1, 2
PROGRESS = np.dtype(
    [
        ("routes", "i8"),
        ("iteration", "i8"),  # 0 before the first array of a walk is drawn
        ("sampled", "i8"),
        ("fitness", "f8"),  # of the current array
        ("walk_best", "f8"),
        ("chosen_fitness", "f8"),  # of the best neighbour allowed in this iteration
        ("chosen_entry", "i8"),
        ("best_fitness", "f8"),
        ("best_length", "i8"),
    ]
)


class TabuParameters(Parameters):
    iterations: PositiveCount = Field(10, description="moves for each number of routes")
    tabu_length: Share = Field(0.75, description="how long a moved entry stays tabu, as a share of the array's length")
    neighbours: PositiveCount = Field(500, description="moves sampled in an iteration")
    local_search: bool = Field(False, description="whether each iteration ends in a descent by the moves of lns")


class TabuWalk(NamedTuple):
    iterations: int
    tabu_length: float
    neighbours: int
    current: Ints
    neighbour: Ints
    chosen: Ints
    best_array: Ints  # over all walks
    tabu_until: Ints  # by entry
    progress: Records


def search(problem: Problem, parameters: TabuParameters, seed: int, budget: Budget) -> Solution:
    meter = Meter(budget)
    walks = _TabuSearch(problem, parameters, seed)
    if parameters.local_search:
        from voltsweep.solvers.paper.local_search import search_with_descents  # loads lns

        return search_with_descents(problem, walks, seed, meter)
    return search_in_slices(problem, walks, meter, walks.count * (1 + parameters.iterations * parameters.neighbours))


class _TabuSearch:
    """The `Method` of local search. An iteration's outcome is the current array; drawing the first one is one too."""

    def __init__(self, problem: Problem, parameters: TabuParameters, seed: int) -> None:
        self.tables, self.stream = fold(problem), new_stream(seed)
        self.decoder = new_decoder(problem, self.tables)
        self.walk = _new_walk(parameters, self.tables, self.decoder.lineup.pieces)
        self.progress = self.walk.progress[0]
        self.count = self.decoder.lineup.pieces - self.decoder.lineup.fewest + 1
        self.iterations = self.count * (1 + parameters.iterations)
        self._length = 0

    def begin_iteration(self) -> int:
        self._length = array_length(self.tables, self.progress["routes"])
        return self.walk.neighbours if self.progress["iteration"] else 1

    def run(self, evaluations: int) -> float:
        return _sample_moves(self.tables, self.decoder, self.walk, self.stream, evaluations)

    def outcome(self) -> Ints:
        return self.walk.current[: self._length]

    def replace_outcome(self, array: Ints, fitness: float) -> None:
        if fitness < self.progress["fitness"]:
            self.outcome()[:], self.progress["fitness"] = array, fitness
            self.progress["walk_best"] = min(self.progress["walk_best"], fitness)

    def best_array(self) -> Ints:
        return self.walk.best_array[: self.progress["best_length"]]


def _new_walk(parameters: TabuParameters, tables: Tables, routes: int) -> TabuWalk:
    current, neighbour, chosen, best_array, tabu_until = np.zeros((5, array_length(tables, routes) + 1), np.int64)
    progress = np.zeros(1, PROGRESS)
    progress["routes"], progress["best_fitness"] = routes, np.inf
    return TabuWalk(
        iterations=parameters.iterations,
        tabu_length=parameters.tabu_length,
        neighbours=parameters.neighbours,
        current=current,
        neighbour=neighbour,
        chosen=chosen,
        best_array=best_array,
        tabu_until=tabu_until,
        progress=progress,
    )


@compiled
def _sample_moves(tables: Tables, decoder: Decoder, walk: TabuWalk, stream: Stream, evaluations: int) -> float:
    """Price one array per evaluation. Walks go from the whole fleet down, so a short budget has room to be feasible."""
    progress = walk.progress[0]
    for _ in range(evaluations):
        length = tables.points + tables.stations + progress.routes - 1
        neighbour = walk.neighbour[:length]
        if progress.iteration == 0:
            shuffle_entries(neighbour, stream)
            fitness = decode(tables, decoder, neighbour)
            _begin_walk(walk, neighbour, fitness)
        else:
            entry, tabu = _sample_move(walk, neighbour, stream)
            fitness = decode(tables, decoder, neighbour)
            _consider(walk, neighbour, fitness, entry, tabu)
        if fitness < progress.best_fitness:
            progress.best_fitness, progress.best_length = fitness, length
            copy_entries(neighbour, walk.best_array)
        if progress.sampled == walk.neighbours:
            _take_chosen_move(walk, length)
        if progress.iteration > walk.iterations:
            progress.iteration = 0
            progress.routes = progress.routes - 1 if progress.routes > decoder.lineup.fewest else decoder.lineup.pieces
    return float(progress.best_fitness)


@step
def shuffle_entries(array: Ints, stream: Stream) -> None:
    """Fill the array with 1 … its length, in a uniformly random order."""
    for position in range(len(array)):
        other = below(stream, position + 1)
        array[position] = array[other]
        array[other] = position + 1


@inlined
def _begin_walk(walk: TabuWalk, array: Ints, fitness: float) -> None:
    progress = walk.progress[0]
    progress.iteration, progress.sampled = 1, 0
    progress.fitness, progress.walk_best, progress.chosen_fitness = fitness, fitness, np.inf
    copy_entries(array, walk.current)
    for entry in range(len(walk.tabu_until)):
        walk.tabu_until[entry] = 0


@inlined
def _sample_move(walk: TabuWalk, neighbour: Ints, stream: Stream) -> tuple[int, bool]:
    """Make `neighbour` a random neighbour of the current array. Returns the entry moved, and whether that is tabu."""
    length, current = len(neighbour), walk.current
    copy_entries(current[:length], neighbour)
    origin = below(stream, length)
    target = (origin + 1 + below(stream, length - 1)) % length
    direction = 1 if target > origin else -1
    move = below(stream, 3)
    if move == SWAP:
        neighbour[origin] = current[target]
    else:
        for position in range(origin, target, direction):
            neighbour[position] = current[origin + target - position if move == REVERSAL else position + direction]
    neighbour[target] = current[origin]
    until = walk.tabu_until[current[origin]]
    if move != INSERTION:
        until = max(until, walk.tabu_until[current[target]])
    return current[origin], until >= walk.progress[0].iteration


@inlined
def _consider(walk: TabuWalk, neighbour: Ints, fitness: float, entry: int, tabu: bool) -> None:
    progress = walk.progress[0]
    progress.sampled += 1
    # Many moves decode to the same plan. Taking those would let the walk rest for ever at a local optimum.
    same_plan = abs(fitness - progress.fitness) <= 1e-13 * fitness
    if fitness < progress.chosen_fitness and not same_plan and (not tabu or fitness < progress.walk_best):
        progress.chosen_fitness, progress.chosen_entry = fitness, entry
        copy_entries(neighbour, walk.chosen)


@inlined
def _take_chosen_move(walk: TabuWalk, length: int) -> None:
    progress = walk.progress[0]
    if progress.chosen_fitness < np.inf:
        copy_entries(walk.chosen[:length], walk.current)
        progress.fitness = progress.chosen_fitness
        progress.walk_best = min(progress.walk_best, progress.fitness)
        walk.tabu_until[progress.chosen_entry] = progress.iteration + max(1, round(walk.tabu_length * length))
    progress.iteration += 1
    progress.sampled, progress.chosen_fitness = 0, np.inf


ALGORITHM = Algorithm(
    TabuParameters,
    search,
    version="2",
    warm_up=warm_up_on_a_tiny_zone(search),
    supports=Support(PAPER_MODEL, "ts cannot model"),
)
