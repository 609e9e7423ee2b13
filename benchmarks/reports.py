"""How long `simulate` takes on a city of 500 points, and `report` on a sweep of 10,000 runs.

    python benchmarks/reports.py [--store DIR]

Each time is that of the whole command, with starting Python. The sweep is solved first, which takes some minutes and
is not timed; with --store it is kept for the next time.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import voltsweep

SWEEP = {
    "name": "ten-thousand",
    "instances": [{"generate": {"zones": 2, "points": 6, "seed": list(range(1, 26))}}],
    "algorithms": {"gwo": {"population": [5, 10, 20, 40]}, "ts": {"neighbours": [5, 10, 20, 40]}},
    "vary": {"rules.beta": [0, 0.25, 0.5, 0.75, 1]},
    "seeds": 10,
    "budget": {"evaluations": 80},
    "simulate": {"samples": 50},
}


def seconds_of(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "voltsweep", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def time_simulate(folder: Path) -> None:
    city, plan = folder / "city.json", folder / "plan.json"
    voltsweep.solve(voltsweep.generate(5, 100, out=city), "gwo", out=plan)
    times = sorted(seconds_of("simulate", city, plan, "--samples", 10_000, "--json") for _ in range(3))
    print(f"simulate, 500 points, 10,000 samples: {times[1]:.2f} s (median of 3)")


def time_report(folder: Path, store: Path) -> None:
    file = folder / "sweep.json"
    file.write_text(json.dumps(SWEEP))
    sweep = ("sweep", file, "--store", store, "--no-mlflow")
    seconds_of(*sweep)
    print(f"the finished sweep again: {seconds_of(*sweep):.1f} s")
    seconds = seconds_of("report", SWEEP["name"], "--store", store)
    megabytes = (store / str(SWEEP["name"]) / "report.html").stat().st_size / 1e6
    print(f"report of 10,000 runs, with results.csv and zones.csv: {seconds:.1f} s, {megabytes:.2f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--store", type=Path)
    kept = parser.parse_args().store
    with tempfile.TemporaryDirectory() as temporary:
        time_simulate(Path(temporary))
        time_report(Path(temporary), kept or Path(temporary, "runs"))
