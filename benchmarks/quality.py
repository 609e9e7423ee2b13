"""How close the solvers come to published plans, and to PyVRP where that is installed.

    python benchmarks/quality.py solomon --data FOLDER --jobs 2

FOLDER holds a folder for each public table, named after it, with the instance files and a `best.csv` (columns
`instance` and `total`). The tables `paper` and `algorithms` need no data. Every run has one core, and every plan
is priced again by `check`, PyVRP's too.
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import voltsweep
from voltsweep.formats.tables.references import read_references
from voltsweep.solvers.registry import installed_names, make_solver
from voltsweep.solvers.run import warm_up

PAPER_CASES = Path(__file__).parents[1] / "tests" / "cases" / "large"
PEER = "pyvrp"
DIMACS = {"rules.rounding": "dimacs"}
WITH_LOCAL_SEARCH = "+local_search"


class Table(NamedTuple):
    seconds: float
    solvers: tuple[str, ...] = ("lns",)
    changes: dict[str, str] | None = None
    folder: str | None = None  # by default the table's name
    references: str = "best.csv"
    vehicles_first: bool = False  # compare distances, and only where the numbers of vehicles are equal
    public: bool = True
    memory: bool = False  # start a process for each run, and report its peak
    equal: float = 0.006  # most published totals have two decimals


TABLES = {
    "solomon": Table(5, ("lns", PEER), DIMACS),
    "homberger": Table(60, ("lns", PEER), DIMACS, memory=True),
    "hfvrp": Table(30, ("lns", PEER), equal=0.6),
    "schneider-small": Table(5, vehicles_first=True),
    "schneider-large": Table(30, vehicles_first=True),
    "schneider-partial": Table(
        30, ("lns",), {"rules.charging": "partial"}, "schneider-large", "best-partial.csv", vehicles_first=True
    ),
    "kim": Table(60, equal=0.05),
    "wcci": Table(30),
    "paper": Table(5, public=False),
    "algorithms": Table(
        5, ("random", "gwo", "ts", f"gwo{WITH_LOCAL_SEARCH}", f"ts{WITH_LOCAL_SEARCH}", "lns"), public=False
    ),
}


class Run(NamedTuple):
    table: Table
    file: Path
    reference: float
    solver: str
    seed: int
    plans: Path | None


def algorithm_named(label: str) -> tuple[str, dict[str, bool]]:
    name = label.removesuffix(WITH_LOCAL_SEARCH)
    return name, {} if name == label else {"local_search": True}


def measure(run: Run) -> dict[str, object]:
    table = run.table
    city = voltsweep.load(run.file, set=table.changes)
    found = voltsweep.solve(city, *algorithm_named(run.solver), seed=run.seed, seconds=table.seconds)
    kept_at = run.plans and run.plans / f"{run.file.stem}-{run.solver}-{run.seed}.json"
    (plan,) = voltsweep.check(city, found.to_dict(), out=kept_at).parts
    total, reference = plan.total, run.reference
    row = {"instance": run.file.stem, "solver": run.solver, "seed": run.seed, "reference": reference, "total": total}
    row |= {"feasible": plan.feasible, "reached": plan.feasible and total <= reference + table.equal}
    row["seconds"] = found.seconds
    comparable = plan.feasible
    if table.vehicles_first:
        (vehicle,) = city.vehicle_types.values()
        vehicles, reference = divmod(reference, vehicle.fixed_cost)
        total, row["extra_vehicles"] = plan.distance, len(plan.routes) - int(vehicles)
        comparable = plan.feasible and row["extra_vehicles"] == 0
    if table.memory:
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        row["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
    return row | {"gap": 100 * (total / reference - 1) if comparable else float("nan")}


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "runs": ("seed", "size"),
        "feasible": ("feasible", "sum"),
        "reached": ("reached", "sum"),
        "mean_gap": ("gap", "mean"),
        "worst_gap": ("gap", "max"),
        "longest_seconds": ("seconds", "max"),
    }
    if "extra_vehicles" in results:
        columns["more_vehicles"] = ("extra_vehicles", lambda extra: (extra > 0).sum())
        columns["fewer_vehicles"] = ("extra_vehicles", lambda extra: (extra < 0).sum())
    if "peak_mb" in results:
        columns["peak_mb"] = ("peak_mb", "max")
    return results.groupby("solver", sort=False).agg(**columns)


def parse_runs() -> tuple[list[Run], argparse.Namespace]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="the instances to run, such as 'R1*'")
    parser.add_argument("--seconds", type=float, help="for each run, instead of the table's own")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="run the seeds 1 to N")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at a time: at most one for each core")
    parser.add_argument("--out", type=Path, metavar="CSV", help="write a row for each run")
    parser.add_argument("--plans", type=Path, metavar="FOLDER", help="write the plan of each run")
    options = parser.parse_args()
    table = TABLES[options.table]
    table = table._replace(seconds=options.seconds or table.seconds)
    if min(table.seconds, options.seeds, options.jobs) <= 0:
        parser.error("--seconds, --seeds and --jobs must be greater than 0")
    folder = (options.data or Path()) / (table.folder or options.table) if table.public else PAPER_CASES
    if not (folder / table.references).is_file():
        parser.error(f"there is no {folder / table.references}; name the folder of the public files with --data")
    if PEER in table.solvers and PEER not in installed_names():
        print("PyVRP is left out; install it with: pip install 'voltsweep[pyvrp]'", file=sys.stderr)
        table = table._replace(solvers=tuple(solver for solver in table.solvers if solver != PEER))
    references = read_references(folder / table.references)
    runs = [
        Run(table, file, references[file.stem], solver, seed, options.plans)
        for file in sorted(folder.iterdir())
        if file.stem in references and file.suffix != ".sol" and fnmatch(file.stem, options.only)
        for seed in range(1, options.seeds + 1)
        for solver in table.solvers
    ]
    if not runs:
        parser.error(f"no file in {folder} has a row in {table.references} and matches '{options.only}'")
    return runs, options


def main() -> None:
    runs, options = parse_runs()
    table = runs[0].table
    if options.plans:
        options.plans.mkdir(parents=True, exist_ok=True)
    for solver in table.solvers:
        warm_up(make_solver(*algorithm_named(solver)))
    context, rows = multiprocessing.get_context("spawn"), []
    with ProcessPoolExecutor(options.jobs, context, max_tasks_per_child=1 if table.memory else None) as pool:
        for row in pool.map(measure, runs):
            rows.append(row)
            print(f"{len(rows)}/{len(runs)} {row['instance']} {row['solver']} {row['total']:.2f}", file=sys.stderr)
    results = pd.DataFrame(rows)
    if options.out:
        results.to_csv(options.out, index=False)
    gaps = results.groupby(["instance", "solver"], sort=False)["gap"].mean().unstack(sort=False)
    print(f"Gap in percent, at {table.seconds:g} s a run\n")
    for frame in (gaps, summarise(results)):
        print(frame.to_string(float_format="{:z.2f}".format, na_rep="-"), end="\n\n")


if __name__ == "__main__":
    main()
