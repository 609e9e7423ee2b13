"""Large sweeps, of five zones and the haul in each run, with MLflow and the report.

python -m benchmarks.scale [RUNS ...]
"""

import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.processes import measure


def write_sweep(folder, runs):
    sweep = {
        "instances": [{"generate": {"zones": 5, "points": 5, "seed": list(range(1, 11))}}],
        "algorithms": ["gwo", "ts"],
        "seeds": runs // 20,
        "budget": {"evaluations": 100},  # so that the engine is measured, not the solvers
    }
    Path(folder, "scale.yaml").write_text(yaml.safe_dump(sweep))


def main():
    for runs in map(int, sys.argv[1:] or (20, 20, 1000, 10_000)):  # the first compiles; the second is the start-up
        with tempfile.TemporaryDirectory() as folder:
            write_sweep(folder, runs)
            first, again = (measure("sweep", "scale.yaml", cwd=folder) for _ in range(2))
            assert "Ray" not in again.output
        print(
            f"{runs:,} runs: {first.seconds:.1f} s, {1000 * first.seconds / runs:.1f} ms per run; "
            f"driver {first.driver_mb:.0f} MB, all processes {first.all_mb:.0f} MB; again: {again.seconds:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
