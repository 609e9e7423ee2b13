"""lns on working days: beside PyVRP, how soon it finds the least fleet, and against published totals.

python -m benchmarks.working_day reloading [--seconds 30] [--jobs 2]
python -m benchmarks.working_day fleet [--jobs 2]
python -m benchmarks.working_day published FILE [--seconds 2]   # JSON lines, each with an `instance` and a `total`
"""

import argparse
import json
import math
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean

import voltsweep

SIZES = (100, 200, 500, 1000)
LONG_RUN, SHORT_RUN, SEEDS = 200_000, 10_000, 10


def city(points, seed, **truck):
    """Bins of 300 kg on average, in districts of a square of 20 km. Three in ten have a window of two to four hours."""
    rng = random.Random(f"{points} {seed}")
    districts = [(rng.uniform(2, 18), rng.uniform(2, 18)) for _ in range(3 + points // 100)]

    def point(number):
        (x, y), opens = rng.choice(districts), rng.uniform(6.5, 12)
        window = [opens, opens + rng.uniform(2, 4)] if rng.random() < 0.3 else None
        where = {"x": rng.gauss(x, 2), "y": rng.gauss(y, 2)}
        return {"id": f"p{number}", **where, "waste": rng.randint(100, 500), "service": 0.06, "window": window}

    depot = {"id": "yard", "x": rng.uniform(5, 15), "y": rng.uniform(5, 15), "window": [6, 17]}
    zone = {"name": "city", "depot": depot, "fleet": {"truck": None}, "points": list(map(point, range(points)))}
    truck = {"speed": 25, "fixed_cost": 150, "distance_cost": 1.2} | truck
    return {"rules": {"windows": "hard"}, "vehicle_types": {"truck": truck}, "zones": [zone]}


def with_reloading(points, seed):
    """With an even seed, time has a price too."""
    made = city(points, seed, capacity=7000, trips=None, shift=8, time_cost=0 if seed % 2 else 40)
    made["zones"][0]["depot"]["service"] = 0.25
    return made


FLEET_CITIES = {
    "one load": city(300, 1, capacity=21_000),
    "one load, and time binds": city(300, 11, capacity=30_000, fixed_cost=80),
    "several loads": with_reloading(300, 1),
    "several loads, and a price on time": with_reloading(300, 12),
}


def solve(instance, algorithm, seed, budget):
    plan = voltsweep.solve(instance, algorithm, seed=seed, **budget)
    return plan.total if plan.feasible else math.inf, len(plan.zones[0].routes)


def reloading(pool, seconds, seeds):
    zones = {(size, seed): with_reloading(size, seed) for size in SIZES for seed in range(1, seeds + 1)}
    runs = {
        key: [pool.submit(solve, zone, name, 1, {"seconds": seconds}) for name in ("lns", "pyvrp")]
        for key, zone in zones.items()
    }
    gaps = []
    for (size, seed), pair in runs.items():
        (ours, our_fleet), (theirs, their_fleet) = (run.result() for run in pair)
        gaps.append(100 * (ours / theirs - 1))
        print(f"{size} points, seed {seed}: lns {ours:.1f} with {our_fleet}, PyVRP {theirs:.1f} with {their_fleet}")
    print(f"lns costs {mean(gaps):+.2f}% on average, and is cheaper on {sum(gap < 0 for gap in gaps)} of {len(gaps)}")


def fleet(pool):
    for name, instance in FLEET_CITIES.items():
        budgets = [LONG_RUN] + [SHORT_RUN] * SEEDS
        runs = [pool.submit(solve, instance, "lns", seed, {"evaluations": n}) for seed, n in enumerate(budgets)]
        (cost, least), *short = (run.result() for run in runs)
        print(f"{name}: {least} trucks and {cost:.1f} after {LONG_RUN:,} evaluations")
        print(f"  after {SHORT_RUN:,}: {[trucks for _, trucks in short]}, and {mean(cost for cost, _ in short):.1f}")


def published(pool, file, seconds):
    cases = [json.loads(line) for line in file.read_text().splitlines()]
    runs = [pool.submit(solve, case["instance"], "lns", 1, {"seconds": seconds}) for case in cases]
    for case in cases:
        case["total"] = math.inf if case["total"] is None else case["total"]  # it has no feasible plan
    totals = [(run.result()[0], case["total"]) for run, case in zip(runs, cases, strict=True)]
    above = [0 if ours == theirs else ours - theirs for ours, theirs in totals]
    for case, by in zip(cases, above, strict=True):
        if abs(by) > 1e-6:
            print(f"{case['instance']['name']}: {by:+g} against {case['total']:g}{', proved' * case.get('proved', 0)}")
    print(f"of {len(cases)}, {sum(by > 1e-6 for by in above)} are above and {sum(by < -1e-6 for by in above)} below")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["reloading", "fleet", "published"])
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--zones", type=int, default=2, help="of each size")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time: at most one for each core")
    asked = parser.parse_args()
    voltsweep.solve(with_reloading(5, 1), evaluations=1)  # compiles
    with ProcessPoolExecutor(asked.jobs, multiprocessing.get_context("spawn")) as pool:
        if asked.table == "published":
            published(pool, asked.file, asked.seconds)
        else:
            reloading(pool, asked.seconds, asked.zones) if asked.table == "reloading" else fleet(pool)


if __name__ == "__main__":
    main()
