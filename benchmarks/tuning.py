"""The search beside irace, at equal solves.

    python benchmarks/tuning.py regret [--solves 300 1000 5000] [--seeds 8] [--only valley drop]
    python benchmarks/tuning.py solvers [--solves 400] [--seeds 8] [--only gwo ts lns]
    python benchmarks/tuning.py size

`regret` uses landscapes of known quality. `solvers` tunes over the spaces in tuning/, and judges the choices on unseen
zones. `size` times the models at 20,000 solves and 30 parameters. The search runs here without Ray, with the planner
and the responses that `tune` uses. Only `size` depends on the machine. irace is Debian's r-cran-irace.
"""

import argparse
import itertools
import json
import random
import resource
import statistics
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from landscapes import LANDSCAPES, observed, regret
from planted import city
from rivals import NoChoice, irace
from scipy import stats

from voltsweep.solvers.run import solve_instance
from voltsweep.studies.study_text import StudyText, read_study_text
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.surrogate.evidence import PENALTY, Run

HERE = Path(__file__).parent
CITIES, TEST_SEEDS = 12, 10
EVALUATIONS = {"gwo": 5000, "ts": 5000, "lns": 1000}


def prepared(document, folder=HERE):
    with warnings.catch_warnings(action="ignore"):
        return prepare(StudyText({"name": "benchmark", **document}, "", "the benchmark", folder))


def responses(tuning, cost):
    """From `cost(params, instance, seed)`, which is None for an infeasible run, to the same over the defaults' mean."""

    @cache
    def reference(instance):
        costs = [cost(tuning.tunable.defaults, instance, seed) for seed in tuning.seeds.train]
        return statistics.fmean([found for found in costs if found] or [1e9])

    def response(params, instance, seed):
        found = cost(params, instance, seed)
        return found and min(PENALTY, found / reference(instance))

    return response


def by_voltsweep(tuning, response):
    """The choice, and the seconds that each round took to plan."""
    planner, rounds, seconds = tuning.planner(), [], []
    while not planner.is_over:
        started = time.process_time()
        planner.add(planner.plan([run for runs in rounds[: planner.awaited] for run in runs]))
        seconds.append(time.process_time() - started)
        rounds.append(
            [
                Run(order.trial, *case, response(planner.proposals[order.trial].params, *case))
                for order in planner.rounds[-1].orders
                for case in order.cases
            ]
        )
    runs = [run for runs in rounds for run in runs]
    assert len(runs) <= tuning.search.schedule.solves
    return planner.proposals[planner.ranking(runs)[0]].params, seconds


def by_irace(space, tuning, response):
    file = tuning.search.file
    return irace(space, len(tuning.train), file.solves, file.seed, lambda *case: response(*case) or PENALTY)


def planted_tuning(space, solves, seed, folder, algorithm=f"{HERE / 'planted.py'}:search"):
    for number in range(CITIES):
        (folder / f"c{number:02}.json").write_text(json.dumps(city(number)))
    search = {"space": space, "solves": solves, "seed": seed}
    document = {"algorithm": algorithm, "train": ["c*.json"], "optuna": search, "budget": {"evaluations": 1}}
    return prepared(document | {"seeds": [1000 * seed + n for n in range(3)]}, folder)


def regrets(name, solves, seed):
    def cost(params, instance, run_seed):
        share = observed(name, params, instance, run_seed)
        return None if share is None else 1 + share

    space = LANDSCAPES[name].space
    with tempfile.TemporaryDirectory() as folder:
        tuning = planted_tuning(space, solves, seed, Path(folder))
    response = responses(tuning, cost)
    return regret(name, by_voltsweep(tuning, response)[0]), regret(name, by_irace(space, tuning, response))


def compare_regrets(names, solves, seeds, pool):
    print(f"Mean regret at {solves:,} solves, over {len(seeds)} seeds\n{'':10} voltsweep  irace  ratio")
    ratios = []
    for name in names:
        try:
            ours, theirs = np.mean(list(pool.map(partial(regrets, name, solves), seeds)), axis=0)
        except NoChoice:
            print(f"{name:10} irace gives no choice", flush=True)
            continue
        ratios.append(ours / theirs)
        print(f"{name:10} {ours:9.2f} {theirs:6.2f} {ratios[-1]:6.2f}", flush=True)
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}\n")


def unseen_costs(algorithm, solves, seed):
    """By tuner, test instance and seed. NaN is an infeasible run."""
    study = read_study_text(HERE.parent / "tuning" / f"{algorithm}.yaml")
    space = study.document["optuna"]["space"]
    changes = {"optuna": {"space": space, "solves": solves, "seed": seed}, "taguchi": None}
    changes |= {"budget": {"evaluations": EVALUATIONS[algorithm]}, "seeds": [1000 * seed + n for n in range(3)]}
    tuning = prepared(study.document | changes)

    def cost(params, instance, run_seed, cities=tuning.train):
        plan = solve_instance(cities[instance].instance, tuning.tunable.solver(params), run_seed, tuning.file.budget)
        return plan.total if plan.feasible else None

    response = responses(tuning, cost)
    choices = [by_voltsweep(tuning, response)[0], by_irace(as_irace_reads(space, tuning), tuning, response), {}]
    tests, fresh = range(len(tuning.test)), range(1000 * seed + 900, 1000 * seed + 900 + TEST_SEEDS)
    return [[[cost(p, n, run_seed, tuning.test) for run_seed in fresh] for n in tests] for p in choices]


def as_irace_reads(space, tuning):
    """It takes a range with whole ends for one of whole numbers."""
    kinds = {name: int if found.whole else float for name, found in tuning.search.space.dimensions.items()}
    return {name: given | {end: kinds[name](given[end]) for end in ("low", "high")} for name, given in space.items()}


def compare_on_solver(algorithm, solves, seeds, pool):
    """The unit of the interval is a whole tuning, so it covers the luck of the tuners too."""
    costs = np.array(list(pool.map(partial(unseen_costs, algorithm, solves), seeds)), dtype=float)
    rpi = 100 * (costs / np.nanmin(costs, axis=(0, 1, 3), keepdims=True) - 1)
    rpi = np.where(np.isnan(rpi), np.nanmax(rpi, axis=(0, 1, 3), keepdims=True) + 100, rpi).mean(axis=(2, 3))
    low, high = stats.ttest_rel(rpi[:, 0], rpi[:, 1]).confidence_interval()
    shares = 100 * np.isnan(costs).mean(axis=(0, 2, 3))
    for name, mean, share in zip(("voltsweep", "irace", "defaults"), rpi.mean(axis=0), shares, strict=True):
        print(f"{algorithm:4} {name:10} mean RPI {mean:6.2f}, infeasible {share:.1f}%")
    print(f"{algorithm:4} voltsweep - irace: {(low + high) / 2:+.2f} ({low:+.2f} to {high:+.2f})", flush=True)


def time_a_large_search():
    names = [f"p{number}" for number in range(30)]
    declared = "".join(f"    {name}: float = 0.5\n" for name in names)
    module = f"from voltsweep import Parameters\nclass Knobs(Parameters):\n{declared}"
    chance = random.Random(1)

    def loss(params):
        return sum(0.4 * 0.85**n * (params[name] - (0.15 + 0.37 * n) % 1) ** 2 for n, name in enumerate(names))

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "wide.py").write_text(module + "def search(problem, parameters: Knobs, seed, budget): ...\n")
        space = {name: {"low": 0, "high": 1} for name in names}
        tuning = planted_tuning(space, 20_000, 1, Path(folder), "wide:search")
        choice, seconds = by_voltsweep(tuning, lambda params, *_: 1 + loss(params) + chance.gauss(0, 0.04))
    print(f"{len(seconds)} rounds took {sum(seconds):.1f} s to plan, and the longest {max(seconds):.1f} s")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    print(f"Regret {100 * loss(choice):.2f}; the defaults have {100 * loss(tuning.tunable.defaults):.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["regret", "solvers", "size"])
    parser.add_argument("--solves", type=int, nargs="+")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.what == "size":
        return time_a_large_search()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with ProcessPoolExecutor(arguments.processes) as pool:
        if arguments.what == "regret":
            for solves in arguments.solves or [300, 1000, 5000]:
                compare_regrets(arguments.only or LANDSCAPES, solves, seeds, pool)
        else:
            for algorithm, solves in itertools.product(arguments.only or EVALUATIONS, arguments.solves or [400]):
                compare_on_solver(algorithm, solves, seeds, pool)
    return None


if __name__ == "__main__":
    main()
