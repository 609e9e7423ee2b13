"""The driver's processor time for a job that is sent alone, beside an earlier revision's in the same run.

python -m benchmarks.driver [--against REVISION] [--rounds 3]
"""

import argparse
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import yaml

from benchmarks.processes import launch

PROJECT = Path(__file__).parents[1]
JOB_SECONDS, ZONES, RUNS = 0.25, 4, 30  # too long for a batch
SWEEP = {
    "instances": [{"generate": {"zones": ZONES, "points": 25}, "set": {"haul": None}}],
    "algorithms": {"gwo": {"iterations": 10**6}},
    "seeds": RUNS,
    "budget": {"seconds": JOB_SECONDS},
}


def jobs_done(ledger):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{ledger}?mode=ro", uri=True)) as database:
        return database.execute("SELECT count(*) FROM jobs").fetchone()[0]
    return 0


def seconds_per_job(source):
    """The slope of the real command's processor time, all threads and idle waiting included, over its jobs."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "alone.yaml").write_text(yaml.safe_dump(SWEEP))
        arguments = ("sweep", "alone.yaml", "--workers", 2, "--no-mlflow")
        process, jobs, seconds = launch(*arguments, cwd=folder, env={"PYTHONPATH": str(source)}), [], []
        while process.poll() is None:
            if 0.15 < (done := jobs_done(Path(folder, "runs", "ledger.db"))) / (ZONES * RUNS) < 0.9:
                jobs.append(done)
                seconds.append(sum(process.cpu_times()[:2]))
            time.sleep(0.13)
        assert process.returncode == 0, process.stdout.read()
    return statistics.linear_regression(jobs, seconds).slope


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="ee62ddf", help="by default, the first release")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", asked.against, "src"], cwd=PROJECT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        rounds = []
        for _ in range(asked.rounds):
            rounds.append([1000 * seconds_per_job(Path(top, "src")) for top in (PROJECT, earlier)])
            print("{:.2f} ms against {:.2f} ms".format(*rounds[-1]), flush=True)
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    low, middle, high = (pick([now / then for now, then in rounds]) for pick in (min, statistics.median, max))
    print(f"medians: {ours:.2f} ms against {theirs:.2f} ms; ratio {middle:.2f} (from {low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
