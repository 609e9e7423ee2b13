"""Evaluations per second of `gwo`, beside mealpy's GWO driving the same decoding in plain Python.

python -m benchmarks.gwo_speed      (after `make peers`)
"""

import math
import statistics
import time

import numpy as np
from mealpy import GWO, FloatVar

import voltsweep
from benchmarks.plain_decoding import PlainDecoder
from voltsweep.model.problem import problems_of
from voltsweep.solvers.kernel.tables import fold
from voltsweep.solvers.paper.decoding import array_length, decode, new_decoder
from voltsweep.solvers.registry import make_solver
from voltsweep.solvers.run import solve_problem

SEEDS = range(1, 6)


def peer_rate(problem, seed):
    tables = fold(problem)
    decoder = new_decoder(problem, tables)
    plain, length = PlainDecoder(tables, decoder.lineup), array_length(tables, decoder.lineup.pieces)
    for array in np.random.default_rng(seed).random((200, length)).argsort() + 1:
        assert math.isclose(plain.fitness(array.tolist()), decode(tables, decoder, array)), "the decodings differ"
    evaluations = 0

    def fitness(keys):
        nonlocal evaluations
        evaluations += 1
        return plain.fitness((keys.argsort(kind="stable") + 1).tolist())

    task = {"obj_func": fitness, "bounds": FloatVar([0] * length, [1] * length), "minmax": "min", "log_to": None}
    started = time.perf_counter()
    GWO.OriginalGWO(epoch=75, pop_size=70).solve(task, seed=seed)
    return evaluations / (time.perf_counter() - started)


def own_rate(problem, seed):
    plan = solve_problem(problem, make_solver("gwo"), seed, voltsweep.Budget()).plan
    return plan.evaluations / plan.seconds


def main():
    zones = {seed: problems_of(voltsweep.generate(1, 100, seed=seed))[0] for seed in SEEDS}
    rates = [(own_rate(zone, seed), peer_rate(zone, seed)) for seed, zone in zones.items()]
    own, peer = (statistics.median(column) for column in zip(*rates, strict=True))
    ratios = [ours / theirs for ours, theirs in rates]
    print(f"evaluations per second on 100 points: voltsweep {own:,.0f}, mealpy {peer:,.0f}")
    print(f"ratio: median {statistics.median(ratios):.1f}, from {min(ratios):.1f} to {max(ratios):.1f}")


if __name__ == "__main__":
    main()
