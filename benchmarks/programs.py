"""What a job through a trivial program costs beyond the same job in Python.

    python benchmarks/programs.py

Both give the same fixed plan. The first table times single jobs as a worker runs them, each on another zone than the
last. The second times whole sweeps on one worker, Ray's start included.
"""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

import yaml

import voltsweep
from voltsweep.engine.jobs import SharedProblem, SolveJob
from voltsweep.model.problem import problems_of
from voltsweep.solvers.registry import make_solver

PLAIN = {"haul": None, "zones.*.fleet": {"large": None}, "vehicle_types.*.battery": None, "prices": {}}
ZONES = 10
STOPS = 5
IN_PYTHON = f"""\
from voltsweep import Route, Solution

def search(problem, parameters, seed, budget):
    ids = [point.id for point in problem.points]
    return Solution([Route("large", ids[at : at + {STOPS}]) for at in range(0, len(ids), {STOPS})])
"""
ANSWERS = {"file": (' > "$2"', ["{solution}"]), "printed": ("", [])}


def write_algorithms(folder: Path, points: int) -> dict[str, str]:
    """Their names, by their labels."""
    (folder / "trivial.py").write_text(IN_PYTHON)
    routes = [range(first, min(first + STOPS, points + 1)) for first in range(1, points + 1, STOPS)]
    plan = "".join(f"Route #{number}: {' '.join(map(str, stops))}\n" for number, stops in enumerate(routes, start=1))
    names = {"Python": f"{folder / 'trivial.py'}:search"}
    for answer, (redirection, arguments) in ANSWERS.items():
        (folder / answer).write_text(f"#!/bin/sh\necho '{plan}Cost 0'{redirection}\n")
        (folder / answer).chmod(0o755)
        for kind in ("json", "vrplib", "schneider"):
            path = folder / f"{kind}-{answer}.yaml"
            path.write_text(yaml.safe_dump({"command": [f"./{answer}", "{instance}", *arguments], "input": kind}))
            names[f"{kind}, {answer}"] = str(path)
    return names


def time_jobs(names: dict[str, str], points: int, jobs: int) -> dict[str, list[float]]:
    problems = problems_of(voltsweep.load(voltsweep.generate(ZONES, points), set=PLAIN))
    solvers = {label: make_solver(name) for label, name in names.items()}
    seconds: dict[str, list[float]] = {label: [] for label in names}
    for seed in range(jobs):
        shared, plans = SharedProblem.of(problems[seed % ZONES]), set()
        for label, solver in solvers.items():
            job = SolveJob.of(shared, solver, seed, voltsweep.Budget())
            job.prepare()
            started = time.perf_counter()
            result = job.run()
            seconds[label].append(time.perf_counter() - started)
            plans.add(json.loads(result.summary)["total"])
        assert len(plans) == 1, "the algorithms must give the same plan"
    return seconds


def time_sweep(name: str, points: int, jobs: int) -> float:
    cities = [{"generate": {"zones": ZONES, "points": points}, "set": PLAIN}]
    study = {"name": "cost", "instances": cities, "algorithms": {"it": {"algorithm": name}}, "seeds": jobs // ZONES}
    with tempfile.TemporaryDirectory() as store:
        started = time.perf_counter()
        runs = voltsweep.sweep(study, store=store, workers=1, mlflow=False)
        assert "failed" not in set(runs["status"])
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=500, help="in each sweep; a fifth as many are timed singly")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        names = write_algorithms(Path(folder), options.points)
        seconds = time_jobs(names, options.points, options.jobs // 5)
        print(f"{'a job, in ms':20}{'median':>8}{'mean':>8}{'more':>8}")
        for label, taken in seconds.items():
            figures = statistics.median(taken), statistics.mean(taken)
            more = figures[1] - statistics.mean(seconds["Python"])
            print(f"{label:20}{''.join(f'{1000 * figure:8.1f}' for figure in (*figures, more))}")
        time_sweep(names["Python"], options.points, ZONES)  # the first one pays for imports
        sweeps = {label: time_sweep(names[label], options.points, options.jobs) for label in list(names)[:2]}
        print(f"\n{f'{options.jobs} jobs':20}{'s':>8}{'ms more a job':>16}")
        for label, total in sweeps.items():
            print(f"{label:20}{total:8.1f}{1000 * (total - sweeps['Python']) / options.jobs:16.1f}")


if __name__ == "__main__":
    main()
