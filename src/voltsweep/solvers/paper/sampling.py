"""`random`: arrays drawn uniformly, repaired as for `gwo` and `ts`. It is the floor that any search must beat."""

import numpy as np
from pydantic import Field

from voltsweep.model.fields import PositiveCount
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution
from voltsweep.solvers.kernel.jit import compiled
from voltsweep.solvers.kernel.rng import Stream, new_stream
from voltsweep.solvers.kernel.tables import Ints, Tables, fold
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.decoding import Decoder, array_length, decode, new_decoder, routes_of, true_cost
from voltsweep.solvers.paper.slices import longest_slice, warm_up_on_a_tiny_zone
from voltsweep.solvers.paper.tabu import shuffle_entries


class SamplingParameters(Parameters):
    iterations: PositiveCount = Field(5320, description="arrays drawn without a budget; as many as gwo prices")


def search(problem: Problem, parameters: SamplingParameters, seed: int, budget: Budget) -> Solution:
    meter = Meter(budget if budget.is_set else Budget(evaluations=parameters.iterations))
    tables, stream = fold(problem), new_stream(seed)
    decoder = new_decoder(problem, tables)
    arrays, fitness = np.zeros((2, array_length(tables, decoder.lineup.pieces)), np.int64), np.inf
    while not meter.spent:
        evaluations = meter.next_slice(longest_slice(tables))
        fitness = _sample(tables, decoder, arrays, fitness, stream, evaluations)
        meter.count(evaluations, true_cost(fitness))
    return Solution(routes_of(problem, tables, decoder, arrays[1]), meter.evaluations, meter.trace)


@compiled
def _sample(tables: Tables, decoder: Decoder, arrays: Ints, least: float, stream: Stream, evaluations: int) -> float:
    """Draws into the first of the two arrays. The second is the best so far, and its fitness is `least`."""
    drawn, best = arrays[0], arrays[1]
    for _ in range(evaluations):
        shuffle_entries(drawn, stream)
        fitness = decode(tables, decoder, drawn)
        if fitness < least:
            least = fitness
            for position in range(len(drawn)):
                best[position] = drawn[position]
    return least


ALGORITHM = Algorithm(SamplingParameters, search, version="1", warm_up=warm_up_on_a_tiny_zone(search))
