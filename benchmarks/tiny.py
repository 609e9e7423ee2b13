"""Whether `exact`, and `lns` at one second, equal the optimum that enumeration finds.

    python -m benchmarks.tiny --cities 40 --jobs 2

The instances are the worked cases, and random cities that draw every rule. Every plan is priced again by `check`.
"""

import argparse
import json
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import pandas as pd

import voltsweep
from tests.cities import CASES, case, random_city
from tests.enumeration import optimum
from voltsweep.model.instance import Instance
from voltsweep.model.problem import problems_of

SIZES = ((2, 3), (3, 2), (4, 1), (4, 2), (5, 1), (6, 0))
"""Points and stations: as many as enumeration can take."""
SECONDS = {"exact": 60, "lns": 1}
EQUAL = 1e-5


class Trial(NamedTuple):
    group: str
    city: Instance
    known_optimum: float | None = None


def worked_cases() -> list[Trial]:
    expected = json.loads((CASES / "expected.json").read_text())
    return [
        Trial("worked cases", case(name.removesuffix(".optimal.json")), plan["total"])
        for name, plan in expected.items()
        if name.endswith(".optimal.json")
    ]


def random_cities(first: int, count: int) -> list[Trial]:
    return [
        Trial(f"{points} points, {stations} stations", random_city(len(SIZES) * number + size, points, stations))
        for size, (points, stations) in enumerate(SIZES)
        for number in range(first, first + count)
    ]


def measure(trial: Trial) -> dict[str, object]:
    best = trial.known_optimum
    if best is None:
        best = sum(plan.total if plan else math.inf for plan in map(optimum, problems_of(trial.city)))
    row = {"group": trial.group, "instances": 1, "infeasible": best == math.inf}
    for algorithm, seconds in SECONDS.items():
        plan = voltsweep.solve(trial.city, algorithm, seconds=seconds)
        checked = voltsweep.check(trial.city, plan)
        total = checked.total if checked.feasible else math.inf
        row[f"{algorithm} equal"] = equal = math.isclose(total, best, rel_tol=0, abs_tol=EQUAL)
        if algorithm == "exact":
            row["exact proved"] = bool(plan.optimal or plan.proved_infeasible)
        if not equal:
            print(f"{trial.group}, {trial.city.name}: {algorithm} has {total}, enumeration {best}", file=sys.stderr)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cities", type=int, default=40, metavar="N", help="random cities of each size")
    parser.add_argument("--first", type=int, default=0, metavar="N", help="the number of the first, for other cities")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at a time: at most one for each core")
    options = parser.parse_args()
    trials = worked_cases() + random_cities(options.first, options.cities)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(measure, trials)).groupby("group", sort=False).sum()
    table.loc["all"] = table.sum()
    print(table.to_string(index_names=False))


if __name__ == "__main__":
    main()
