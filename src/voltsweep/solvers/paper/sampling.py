"""`random`: arrays drawn uniformly, repaired as for `gwo` and `ts`. It is the floor that any search must beat."""

import numpy as np
from pydantic import Field

from voltsweep.model.features import PAPER_MODEL, Support
from voltsweep.model.fields import PositiveCount
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution
from voltsweep.solvers.kernel.jit import compiled
from voltsweep.solvers.kernel.rng import Stream, new_stream
from voltsweep.solvers.kernel.tables import Ints, Tables, fold
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.array_search import search_in_slices, warm_up_on_a_tiny_zone
from voltsweep.solvers.paper.decoding import Decoder, array_length, copy_entries, decode, new_decoder
from voltsweep.solvers.paper.tabu import shuffle_entries


class SamplingParameters(Parameters):
    iterations: PositiveCount = Field(5320, description="arrays drawn without a budget; as many as gwo prices")


def search(problem: Problem, parameters: SamplingParameters, seed: int, budget: Budget) -> Solution:
    meter = Meter(budget)
    return search_in_slices(problem, _RandomSearch(problem, seed), meter, parameters.iterations)


class _RandomSearch:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.tables, self.stream = fold(problem), new_stream(seed)
        self.decoder = new_decoder(problem, self.tables)
        self.arrays = np.zeros((2, array_length(self.tables, self.decoder.lineup.pieces)), np.int64)
        self.fitness = np.inf

    def run(self, evaluations: int) -> float:
        self.fitness = _sample(self.tables, self.decoder, self.arrays, self.fitness, self.stream, evaluations)
        return self.fitness

    def best_array(self) -> Ints:
        return self.arrays[1, :]


@compiled
def _sample(tables: Tables, decoder: Decoder, arrays: Ints, least: float, stream: Stream, evaluations: int) -> float:
    """Draws into the first of the two arrays. The second is the best so far, and its fitness is `least`."""
    drawn, best = arrays[0], arrays[1]
    for _ in range(evaluations):
        shuffle_entries(drawn, stream)
        fitness = decode(tables, decoder, drawn)
        if fitness < least:
            least = fitness
            copy_entries(drawn, best)
    return least


ALGORITHM = Algorithm(
    SamplingParameters,
    search,
    version="1",
    warm_up=warm_up_on_a_tiny_zone(search),
    supports=Support(PAPER_MODEL, "random cannot model"),
)
