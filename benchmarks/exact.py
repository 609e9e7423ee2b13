"""What `exact` proves, and how soon.

    python benchmarks/exact.py DATA [--seconds 60] [--model links] [--table schneider|paper]

DATA holds `schneider-small/`, with Schneider's 36 small files and their optima in `best.csv`. The zones of the paper's
model are generated. Every plan is priced again by `check`.
"""

import argparse
import statistics
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import voltsweep
from voltsweep.formats.tables.references import read_references
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan

PAPER_POINTS = (5, 10, 15, 18)
PAPER_SEEDS = range(1, 6)
PUBLISHED_ROUNDING = 1e-3

Case = tuple[Instance, float | None]


def schneider(data: Path) -> Iterator[Case]:
    folder = data / "schneider-small"
    for name, optimum in read_references(folder / "best.csv").items():
        yield voltsweep.load(folder / f"{name}.txt"), optimum


def paper(_: Path) -> Iterator[Case]:
    for points in PAPER_POINTS:
        for seed in PAPER_SEEDS:
            yield voltsweep.load(voltsweep.generate(1, points, seed=seed), set={"haul": None}), None


def solve(city: Instance, optimum: float | None, options: argparse.Namespace) -> Plan:
    plan = voltsweep.solve(city, "exact", {"model": options.model}, seconds=options.seconds)
    checked = voltsweep.check(city, plan)
    assert (checked.feasible, checked.total) == (plan.feasible, plan.total), city.name
    if optimum is not None:
        assert plan.bound is not None and plan.bound <= optimum + PUBLISHED_ROUNDING, (city.name, plan.bound)
        assert not plan.optimal or abs(plan.total - optimum) <= PUBLISHED_ROUNDING, (city.name, plan.total)
    return plan


def size(case: Case) -> int:
    return len(case[0].zones[0].points)


def main() -> None:
    tables = {"schneider": schneider, "paper": paper}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--model", choices=["auto", "links"], default="auto")
    parser.add_argument("--table", choices=tables)
    options = parser.parse_args()
    print("| instances | points | proved | median (s) | longest (s) | largest gap left |\n|---|--:|--:|--:|--:|--:|")
    for name in [options.table] if options.table else tables:
        for points, cases in groupby(sorted(tables[name](options.data), key=size), key=size):
            plans = [solve(city, optimum, options) for city, optimum in cases]
            proved = sum(bool(plan.optimal or plan.proved_infeasible) for plan in plans)
            seconds = [plan.seconds or 0.0 for plan in plans]
            gap = max(plan.mip_gap or 0.0 for plan in plans)
            figures = f"{statistics.median(seconds):.2f} | {max(seconds):.2f} | {gap:.1%}"
            print(f"| {name} | {points} | {proved} of {len(plans)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
