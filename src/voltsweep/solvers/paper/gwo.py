"""The grey wolf optimizer (Mirjalili, Mirjalili and Lewis, 2014) over the paper's array."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from voltsweep.model.features import PAPER_MODEL, Support
from voltsweep.model.fields import PositiveCount
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution
from voltsweep.solvers.kernel.jit import compiled, inlined, step
from voltsweep.solvers.kernel.rng import GOLDEN_STEP, Stream, new_stream, scramble, uniform
from voltsweep.solvers.kernel.tables import Floats, Ints, Records, Tables, fold
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.array_search import search_in_slices, warm_up_on_a_tiny_zone
from voltsweep.solvers.paper.decoding import Decoder, array_length, copy_entries, decode, new_decoder

LEADERS = 3
PROGRESS = np.dtype([("iteration", "i8"), ("wolf", "i8"), ("best_fitness", "f8")])


class GreyWolfParameters(Parameters):
    population: int = Field(70, ge=LEADERS, le=100_000, description="wolves in the pack")
    iterations: PositiveCount = Field(75, description="moves of the whole pack")
    local_search: bool = Field(False, description="whether each iteration ends in a descent by the moves of lns")


class Pack(NamedTuple):
    iterations: int
    wolves: Floats  # by wolf and entry: a key in [0, 1]
    fitness: Floats  # by wolf
    leaders: Floats  # the three best so far: alpha, beta and delta
    leader_fitness: Floats
    guides: Floats  # the leaders as they stood when the iteration began
    array: Ints
    buckets: Ints
    best_array: Ints  # over all fresh starts
    progress: Records


def search(problem: Problem, parameters: GreyWolfParameters, seed: int, budget: Budget) -> Solution:
    meter = Meter(budget)
    method = _GreyWolfSearch(problem, parameters, seed)
    if parameters.local_search:
        from voltsweep.solvers.paper.local_search import search_with_descents  # loads lns

        return search_with_descents(problem, method, seed, meter)
    return search_in_slices(problem, method, meter, parameters.population * method.iterations)


class _GreyWolfSearch:
    """The `Method` of local search. An iteration's outcome is its fittest wolf."""

    def __init__(self, problem: Problem, parameters: GreyWolfParameters, seed: int) -> None:
        self.tables, self.stream = fold(problem), new_stream(seed)
        self.decoder = new_decoder(problem, self.tables)
        self.pack = _new_pack(parameters, array_length(self.tables, self.decoder.lineup.pieces))
        self.iterations = parameters.iterations + 1

    def begin_iteration(self) -> int:
        return len(self.pack.wolves)

    def run(self, evaluations: int) -> float:
        return _move_wolves(self.tables, self.decoder, self.pack, self.stream, evaluations)

    def outcome(self) -> Ints:
        return 1 + np.argsort(self.pack.wolves[self.pack.fitness.argmin()], kind="stable")

    def replace_outcome(self, array: Ints, fitness: float) -> None:
        pack = self.pack
        if fitness < pack.fitness.min():
            wolf = pack.wolves[pack.fitness.argmin()]
            wolf[array - 1] = (np.arange(len(array)) + 0.5) / len(array)
            rivals = np.append(pack.leader_fitness, fitness)
            ranks = np.argsort(rivals, kind="stable")[:LEADERS]
            pack.leaders[:], pack.leader_fitness[:] = np.vstack([pack.leaders, wolf])[ranks], rivals[ranks]

    def best_array(self) -> Ints:
        return self.pack.best_array


def _new_pack(parameters: GreyWolfParameters, length: int) -> Pack:
    return Pack(
        iterations=parameters.iterations,
        wolves=np.zeros((parameters.population, length)),
        fitness=np.zeros(parameters.population),
        leaders=np.zeros((LEADERS, length)),
        leader_fitness=np.zeros(LEADERS),
        guides=np.zeros((LEADERS, length)),
        array=np.zeros(length, np.int64),
        buckets=np.zeros(4 * length + 2, np.int64),
        best_array=np.zeros(length, np.int64),
        progress=np.array([(0, 0, np.inf)], PROGRESS),
    )


@compiled
def _move_wolves(tables: Tables, decoder: Decoder, pack: Pack, stream: Stream, evaluations: int) -> float:
    """Move and price one wolf per evaluation. Iteration 0 scatters the pack, and follows the last one again."""
    progress = pack.progress[0]
    for _ in range(evaluations):
        if progress.wolf == 0:
            _begin_iteration(pack, progress.iteration)
        wolf = pack.wolves[progress.wolf]
        if progress.iteration == 0:
            for entry in range(len(wolf)):
                wolf[entry] = uniform(stream)
        else:
            _follow_leaders(wolf, pack.guides, 2 - 2 * (progress.iteration - 1) / pack.iterations, stream)
        _sort_keys(wolf, pack.array, pack.buckets)
        fitness = pack.fitness[progress.wolf] = decode(tables, decoder, pack.array)
        _rank(pack, wolf, fitness)
        if fitness < progress.best_fitness:
            progress.best_fitness = fitness
            copy_entries(pack.array, pack.best_array)
        progress.wolf = (progress.wolf + 1) % len(pack.wolves)
        if progress.wolf == 0:
            progress.iteration = (progress.iteration + 1) % (pack.iterations + 1)
    return float(progress.best_fitness)


@inlined
def _begin_iteration(pack: Pack, iteration: int) -> None:
    for rank in range(LEADERS):
        copy_entries(pack.leaders[rank], pack.guides[rank])
        if iteration == 0:
            pack.leader_fitness[rank] = np.inf


@step
def _follow_leaders(wolf: Floats, guides: Floats, a: float, stream: Stream) -> None:
    """Each key goes to the mean of X_L - A·|C·X_L - X| over the leaders, with A = 2a·r1 - a and C = 2·r2."""
    counter = stream[0]
    stream[0] += GOLDEN_STEP * np.uint64(2 * len(wolf))
    for entry in range(len(wolf)):
        # Two words give all six draws, 21 bits each. With no state carried along, the loop is vectorised.
        first = scramble(counter + GOLDEN_STEP * np.uint64(2 * entry + 1))
        second = scramble(counter + GOLDEN_STEP * np.uint64(2 * entry + 2))
        total = 0.0
        for rank in range(LEADERS):
            r1, r2, leader = _draw(first, rank), _draw(second, rank), guides[rank, entry]
            total += leader - (2 * a * r1 - a) * abs(2 * r2 * leader - wolf[entry])
        wolf[entry] = min(1.0, max(0.0, total / LEADERS))


@inlined
def _draw(word: np.uint64, part: int) -> float:
    return float(np.int32((word >> np.uint64(21 * part)) & np.uint64(2**21 - 1))) * 2.0**-21


@step
def _sort_keys(keys: Floats, array: Ints, buckets: Ints) -> None:
    """A stable argsort, counted from 1. Keys lie in [0, 1], so a bucket pass leaves insertion almost nothing to do."""
    scale = len(buckets) - 2
    for bucket in range(len(buckets)):
        buckets[bucket] = 0
    for key in keys:
        buckets[int(key * scale) + 1] += 1
    filled = 0
    for bucket in range(len(buckets)):
        filled += buckets[bucket]
        buckets[bucket] = filled
    for entry in range(len(keys)):
        bucket = int(keys[entry] * scale)
        array[buckets[bucket]] = entry + 1
        buckets[bucket] += 1
    for position in range(1, len(keys)):
        entry, slot = array[position], position
        while slot > 0 and keys[array[slot - 1] - 1] > keys[entry - 1]:
            array[slot] = array[slot - 1]
            slot -= 1
        array[slot] = entry


@inlined
def _rank(pack: Pack, wolf: Floats, fitness: float) -> None:
    rank = LEADERS
    while rank > 0 and fitness < pack.leader_fitness[rank - 1]:
        rank -= 1
        if rank + 1 < LEADERS:
            pack.leader_fitness[rank + 1] = pack.leader_fitness[rank]
            copy_entries(pack.leaders[rank], pack.leaders[rank + 1])
    if rank < LEADERS:
        pack.leader_fitness[rank] = fitness
        copy_entries(wolf, pack.leaders[rank])


ALGORITHM = Algorithm(
    GreyWolfParameters,
    search,
    version="2",
    warm_up=warm_up_on_a_tiny_zone(search),
    supports=Support(PAPER_MODEL, "gwo cannot model"),
)
