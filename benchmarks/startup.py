"""How long a user waits: for `--help`, for a small `solve`, and for the demo with nothing compiled.

python -m benchmarks.startup
"""

import statistics
import tempfile
from pathlib import Path

from benchmarks.processes import measure

PROJECT = Path(__file__).parents[1]


def median_seconds(*arguments):
    measure(*arguments, watch=False)
    return statistics.median(measure(*arguments, watch=False).seconds for _ in range(5))


def main():
    print(f"--help: {median_seconds('--help'):.2f} s")
    for algorithm in ("gwo", "lns"):
        seconds = median_seconds("solve", PROJECT / "tests" / "cases" / "three-zones-and-haul.yaml", "-a", algorithm)
        print(f"solve -a {algorithm}, three zones of five points and the haul: {seconds:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        demo = measure("sweep", PROJECT / "sweeps" / "demo.yaml", cwd=folder, env={"VOLTSWEEP_CACHE": folder})
    print(f"the demo, compiling included: {demo.seconds:.0f} s and {demo.all_mb:,.0f} MB")


if __name__ == "__main__":
    main()
