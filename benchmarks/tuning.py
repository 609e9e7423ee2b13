"""The search beside its rivals, at equal solves.

    python benchmarks/tuning.py recorded [--solves 300 1000] [--seeds 12] [--tuners voltsweep irace tpe smac]
    python benchmarks/tuning.py planted [--solves 1000] [--seeds 8] [--only valley drop]
    python benchmarks/tuning.py solvers [--solves 400] [--seeds 8] [--only ts lns pyvrp]
    python benchmarks/tuning.py paper [--seeds 10]
    python benchmarks/tuning.py functions [--seeds 8]
    python benchmarks/tuning.py size

`recorded` and `planted` use landscapes of known quality. `solvers` tunes real solvers, and `paper` the paper's own job;
both judge the choices on unseen zones. `functions` uses the sampler in a plain Optuna study. `size` times the models
at 20,000 solves and 30 parameters, and alone depends on the machine.

The search runs here without Ray, with the study and the responses that `tune` uses. The tuner `sampler=tpe` is that
search with another sampler, and `tpe` is Optuna by hand. `--cache FILE` keeps the rivals' choices for the next run.
"""

import argparse
import json
import math
import random
import resource
import statistics
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import landscapes
import numpy as np
import recorded
import rivals
import wide_spaces
from planted import city
from scipy import stats
from wide_spaces import INSTANCES, prepared

PENALTY, TEST_SEEDS = 10.0, 3


def responses(cost, defaults, seeds):
    """From `cost(params, instance, seed)`, which is None for an infeasible run, to the same over the defaults' mean."""

    @cache
    def reference(instance):
        costs = [cost(defaults, instance, seed) for seed in seeds]
        return statistics.fmean([found for found in costs if found] or [1e9])

    def response(params, instance, seed):
        found = cost(params, instance, seed)
        return found and min(PENALTY, found / reference(instance))

    return response


def by_voltsweep(tuning, response):
    """The choice, and the seconds that each round took to propose."""
    search, seconds = tuning.new_search(), []

    def take_in(rounds):
        for found in search.rounds[search.told : rounds]:
            settings = [search.proposals[order.trial].params for order in found.orders]
            pairs = zip(settings, found.orders, strict=True)
            search.tell([[response(params, *case) for case in order.cases] for params, order in pairs])

    while not search.is_over:
        take_in(search.awaited)
        started = time.process_time()
        search.ask()
        seconds.append(time.process_time() - started)
    take_in(len(search.rounds))
    assert sum(found.solves for found in search.rounds) <= (tuning.file.optuna.solves or math.inf)
    return search.proposals[search.ranking(search.model())[0]].params, seconds


def with_search(document, seed, tuner, **budget):
    sampler = {"sampler": tuner.removeprefix("sampler=")} if tuner.startswith("sampler=") else {}
    search = document["optuna"] | budget | {"seed": seed} | sampler
    return document | {"optuna": search, "seeds": seeds_of(seed)}


def seeds_of(seed):
    return [1000 * seed + number for number in range(3)]


def tuning_of_a_landscape(space, defaults, solves, seed, tuner="voltsweep"):
    """Its algorithm only declares the parameters."""
    declared = "".join(f"    {name}: {type(defaults[name]).__name__} = {defaults[name]!r}\n" for name in space)
    module = f"from voltsweep import Parameters\nclass Knobs(Parameters):\n{declared}"
    document = {"algorithm": "knobs:search", "train": ["c*.json"], "optuna": {"space": space}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "knobs.py").write_text(module + "def search(problem, parameters: Knobs, seed, budget): ...\n")
        for number in range(INSTANCES):
            Path(folder, f"c{number:02}.json").write_text(json.dumps(city(number)))
        document = with_search(document | {"budget": {"evaluations": 1}}, seed, tuner, solves=solves)
        return prepared(document, Path(folder))


class Tuners:
    def __init__(self, names, file):
        self.names, self._file = names, file
        lines = file.read_text().splitlines() if file and file.exists() else []
        self._choices = dict(map(json.loads, lines))

    def choice(self, tuner, task, space, solves, seed, response, make_tuning):
        """None if it gives none."""
        if tuner == "voltsweep" or tuner.startswith("sampler="):
            return by_voltsweep(make_tuning(tuner), response)[0]
        if (key := f"{tuner} {task} {solves} {seed}") not in self._choices:
            rival = getattr(rivals, tuner)
            self._choices[key] = rival(space, INSTANCES, solves, seed, lambda *run: response(*run) or PENALTY)
            if self._file:
                with self._file.open("a") as file:
                    print(json.dumps([key, self._choices[key]]), file=file)
        return self._choices[key]


def regret_of(tuners, tuner, name, solves, seed):
    if name in recorded.NAMES:
        found = recorded.recording(name)
        space, defaults, observed, regret = found.space, found.defaults, found.observed, found.regret
    else:
        space, defaults = landscapes.LANDSCAPES[name].space, landscapes.DEFAULTS
        observed, regret = partial(landscapes.observed, name), partial(landscapes.regret, name)

    def cost(params, instance, run_seed):
        share = observed(params, instance, run_seed)
        return None if share is None else 1 + share

    response = responses(cost, {}, seeds_of(seed))
    make_tuning = partial(tuning_of_a_landscape, space, defaults, solves, seed)
    choice = tuners.choice(tuner, name, space, solves, seed, response, make_tuning)
    return math.nan if choice is None else regret(choice)


def compare_regrets(tuners, names, solves, seeds):
    print(f"Mean regret at {solves:,} solves, over {len(seeds)} seeds, with its standard error")
    print(f"{'':10}" + "".join(f"{tuner:>16}" for tuner in tuners.names))
    means = []
    for name in names:
        regrets = [[regret_of(tuners, tuner, name, solves, seed) for seed in seeds] for tuner in tuners.names]
        means.append(np.mean(regrets, axis=1))
        print(f"{name:10}" + "".join(f"{np.mean(row):9.3f} ±{stats.sem(row):.3f}" for row in regrets), flush=True)
    for column, tuner in enumerate(tuners.names[1:], start=1):
        ratios = [row[0] / row[column] for row in means if not math.isnan(row[column])]
        print(f"Over {tuner}'s: geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


def costs_on_unseen_zones(tuning, params, seeds):
    return [[wide_spaces.cost(tuning, params, zone, seed) for seed in seeds] for zone in tuning.test]


def real_responses(tuning, seeds):
    def cost(params, instance, seed):
        return wide_spaces.cost(tuning, params, tuning.train[instance], seed)

    return responses(cost, {}, seeds)


def compare_on_solver(tuners, algorithm, solves, seeds):
    """The unit of the interval is a whole tuning, so it covers the luck of the tuners too."""
    tuning, space, table = wide_spaces.tuning_of(algorithm), wide_spaces.SPACES[algorithm], []

    def make_tuning(seed, tuner):
        return prepared(with_search(wide_spaces.document_of(algorithm), seed, tuner, solves=solves))

    for seed in seeds:
        task = (f"real-{algorithm}", space, solves, seed, real_responses(tuning, seeds_of(seed)))
        choices = [tuners.choice(tuner, *task, partial(make_tuning, seed)) for tuner in tuners.names]
        fresh = range(1000 * seed + 900, 1000 * seed + 900 + TEST_SEEDS)
        table.append([costs_on_unseen_zones(tuning, params, fresh) for params in [*choices, {}]])
    costs = np.array(table, dtype=float)  # by tuning, tuner, zone and seed
    rpi = 100 * (costs / np.nanmin(costs, axis=(0, 1, 3), keepdims=True) - 1)
    rpi = np.where(np.isnan(rpi), np.nanmax(rpi, axis=(0, 1, 3), keepdims=True) + 100, rpi).mean(axis=(2, 3))
    for column, name in enumerate([*tuners.names, "defaults"]):
        line = f"{algorithm:6} {name:10} mean RPI {rpi[:, column].mean():6.2f}"
        line += f", infeasible {np.isnan(costs[:, column]).mean():.1%}"
        if column:
            low, high = stats.ttest_rel(rpi[:, 0], rpi[:, column]).confidence_interval()
            line += f"; {tuners.names[0]} less this: {(low + high) / 2:+.2f} ({low:+.2f} to {high:+.2f})"
        print(line, flush=True)


def compare_with_taguchi(seeds):
    """The job of tuning/gwo.yaml at 20,000 evaluations. Only the sampler's seed differs, so Taguchi runs once."""
    from voltsweep.studies.study_text import read_study_text

    document = read_study_text(Path(__file__).parents[1] / "tuning" / "gwo.yaml").document
    document |= {"budget": {"evaluations": 20_000}}
    tuning, fresh = prepared(document), range(900, 905)
    response, cases = real_responses(tuning, tuning.seeds.train), range(len(tuning.train))

    def signal_to_noise(row):
        runs = [response(row, instance, seed) or PENALTY for instance in cases for seed in tuning.seeds.train]
        return -10 * math.log10(np.mean(np.square(runs)))

    ratios = [(row, signal_to_noise(row)) for row in tuning.rows]
    taguchi = {
        name: max(levels, key=lambda level: sum(ratio for row, ratio in ratios if row[name] == level))
        for name, levels in tuning.levels.items()
    }
    reference, found = np.array(costs_on_unseen_zones(tuning, taguchi, fresh), dtype=float).mean(axis=1), []
    print(f"Taguchi chooses {taguchi}")
    for seed in seeds:
        search = {"space": document["optuna"]["space"], "trials": 30, "seed": seed}
        choice = by_voltsweep(prepared(document | {"optuna": search}), response)[0]
        costs = np.array(costs_on_unseen_zones(tuning, choice, fresh), dtype=float).mean(axis=1)
        found.append((costs / reference).mean())
        print(f"Seed {seed}: {choice}, at {found[-1]:.3f} of Taguchi's cost on unseen zones", flush=True)
    print(f"Mean {np.mean(found):.3f}, worst {max(found):.3f}")


def compare_in_plain_studies(seeds, trials=100):
    """Each study is scored by the true regret of its best trial. An infeasible run is a failed trial."""
    import optuna

    import voltsweep

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = {"voltsweep": voltsweep.Sampler, "tpe": optuna.samplers.TPESampler}

    def regrets(name, sampler, seed):
        def objective(trial):
            params = rivals.suggested(trial, landscapes.LANDSCAPES[name].space)
            cost = landscapes.observed(name, params, 0, 1000 * seed + trial.number)
            return math.nan if cost is None else cost

        study = optuna.create_study(sampler=samplers[sampler](seed=seed))
        study.optimize(objective, n_trials=trials)
        recommended = study.sampler.recommend(study) if sampler == "voltsweep" else study.best_params
        return [landscapes.regret(name, params) for params in (study.best_params, recommended)]

    print(f"Mean regret after {trials} trials, over {len(seeds)} seeds\n{'':10} best trial  recommend()  TPE's best")
    table = []
    for name in landscapes.LANDSCAPES:
        ours, theirs = (np.mean([regrets(name, sampler, seed) for seed in seeds], axis=0) for sampler in samplers)
        table.append(ours / theirs)
        print(f"{name:10} {ours[0]:10.2f} {ours[1]:12.2f} {theirs[0]:11.2f}", flush=True)
    print("Geometric means over TPE's:", np.exp(np.log(table).mean(axis=0)).round(2))


def time_a_large_search():
    defaults, rng = {f"p{number}": 0.5 for number in range(30)}, random.Random(1)

    def loss(params):
        return sum(0.4 * 0.85**n * (params[name] - (0.15 + 0.37 * n) % 1) ** 2 for n, name in enumerate(defaults))

    tuning = tuning_of_a_landscape(dict.fromkeys(defaults, landscapes.UNIT), defaults, 20_000, 1)
    choice, seconds = by_voltsweep(tuning, lambda params, *_: 1 + loss(params) + rng.gauss(0, 0.04))
    print(f"{len(seconds)} rounds took {sum(seconds):.1f} s to propose, and the longest {max(seconds):.1f} s")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    print(f"Regret {100 * loss(choice):.2f}; the defaults have {100 * loss(defaults):.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["recorded", "planted", "solvers", "paper", "functions", "size"])
    parser.add_argument("--solves", type=int, nargs="+")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--tuners", nargs="+")
    parser.add_argument("--cache", type=Path)
    given = parser.parse_args()
    count = given.seeds or {"recorded": 12, "paper": 10}.get(given.what, 8)
    seeds = range(given.first_seed, given.first_seed + count)
    tuners = Tuners(given.tuners or ["voltsweep", "irace", *["tpe"] * (given.what == "recorded")], given.cache)
    match given.what:
        case "recorded":
            for solves in given.solves or [300, 1000]:
                compare_regrets(tuners, given.only or recorded.NAMES, solves, seeds)
        case "planted":
            for solves in given.solves or [1000]:
                compare_regrets(tuners, given.only or landscapes.LANDSCAPES, solves, seeds)
        case "solvers":
            for algorithm in given.only or ["ts", "lns", "pyvrp"]:
                for solves in given.solves or [400]:
                    compare_on_solver(tuners, algorithm, solves, seeds)
        case "paper":
            compare_with_taguchi(seeds)
        case "functions":
            compare_in_plain_studies(seeds)
        case "size":
            time_a_large_search()


if __name__ == "__main__":
    main()
