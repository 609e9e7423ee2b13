"""How busy a sweep keeps a wide pool. Its jobs sleep, so two cores can hold 24 workers.

python -m benchmarks.wide [--runs 10000] [--workers 24] [--seconds 0.2]
"""

import argparse
import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import yaml

from benchmarks.processes import measure

HERE = Path(__file__).parent
CITIES, SETTINGS = 10, [0.1, 0.3, 0.5, 0.7, 0.9]


def write_cities(folder):
    sys.path.insert(0, str(HERE))
    from planted import city

    for number in range(1, CITIES + 1):
        Path(folder, f"city-{number}.json").write_text(json.dumps(city(number)))


def write_sweep(folder, runs):
    write_cities(folder)
    sweep = {
        "instances": ["city-*.json"],
        "algorithms": {"planted": {"algorithm": f"{HERE / 'planted.py'}:search", "a": SETTINGS}},
        "seeds": runs // (CITIES * len(SETTINGS)),
    }
    Path(folder, "wide.yaml").write_text(yaml.safe_dump(sweep))


def runs_in_mlflow(store):
    query = (
        "SELECT count(*) FROM runs JOIN latest_metrics USING (run_uuid) JOIN experiments USING (experiment_id) "
        "WHERE experiments.name = 'wide' AND status = 'FINISHED' AND key = 'rpi'"
    )
    with closing(sqlite3.connect(store / "mlflow.db")) as database:
        return database.execute(query).fetchone()[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=24)
    parser.add_argument("--seconds", type=float, default=0.2, help="of a job, on average")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_sweep(folder, asked.runs)
        naps = {"NAP": str(asked.seconds), "NAP_LOG": str(folder / "naps"), "PYTHONPATH": str(HERE)}
        began = time.time()
        usage = measure("sweep", "wide.yaml", "--workers", asked.workers, cwd=folder, env=naps, watch=False)
        ended = time.time()
        logged = [tuple(map(float, line.split())) for line in (folder / "naps").read_text().splitlines()]
        jobs = [(start, end) for _, start, end in logged]
        assert len(jobs) == runs_in_mlflow(folder / "runs") == asked.runs, usage.output
        reported = (folder / "runs" / "wide" / "report.html").stat().st_mtime
    first, last = min(start for start, _ in jobs), max(end for _, end in jobs)
    work = sum(end - start for start, end in jobs) / asked.workers
    all_up = max({worker: start for worker, start, _ in reversed(logged)}.values())
    later_work = sum(max(0, end - max(start, all_up)) for start, end in jobs) / asked.workers
    print(f"{len(jobs):,} runs on {asked.workers} workers: {work:.1f} s of work for each")
    print(f"  start-up {first - began:.1f} s, jobs {last - first:.1f} s, tables and report {reported - last:.1f} s, "
          f"the rest of MLflow {ended - reported:.1f} s")  # fmt: skip
    print(f"  busy while jobs last: {work / (last - first):.1%}")
    print(f"  once the last worker has started, {all_up - first:.1f} s later: {later_work / (last - all_up):.1%}")
    print(f"  from the first job until the command ends: {work / (ended - first):.1%}")
    print(f"  over the whole command: {work / (ended - began):.1%}")


if __name__ == "__main__":
    main()
