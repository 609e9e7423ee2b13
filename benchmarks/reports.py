"""How long a large sweep takes to expand, and its tables and report to write; and `simulate` on 500 points.

    python benchmarks/reports.py [--runs 10000 100000] [--shape seeds settings variants] [--stores DIR]

The ledger is filled directly, which is not timed: each zone is really solved a few times, and those results are dealt
out to its jobs. With --stores the ledgers are kept for the next time. Each measurement has a process of its own.
"""

import argparse
import random
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import voltsweep
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.reports.writing import warm_up, write_report
from voltsweep.results.columns import pages
from voltsweep.results.csv_files import write_tables
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

NAME = "large"
SOLVES_PER_ZONE = 12
SHAPES = ("seeds", "settings", "variants")


def sweep_of(runs: int, shape: str) -> dict:
    """25 cities of two zones and a haul. `shape` is the axis that grows; `runs` is a multiple of 1,000."""
    sizes, betas = [5, 10, 20, 40], {"low": 0, "high": 1, "count": 5}
    growing = {
        "seeds": {"seeds": runs // 1000, "vary": {"rules.beta": betas}},
        "settings": {"algorithms": {"gwo": {"population": {"low": 5, "high": 4 + runs // 25}}}},
        "variants": {"vary": {"rules.beta": betas | {"count": runs // 200}}},
    }
    return {
        "name": NAME,
        "instances": [{"generate": {"zones": 2, "points": 6, "seed": {"low": 1, "high": 25}}}],
        "algorithms": {"gwo": {"population": sizes}, "ts": {"neighbours": sizes}},
        "budget": {"evaluations": 80},
        **growing[shape],
    }


def fill(store: Path, document: dict) -> None:
    sweep, draw, solved = expand(read_study_text(document)), random.Random(0), {}

    def result_of(job):
        results = solved.setdefault(job.shared.key, [])
        if len(results) < SOLVES_PER_ZONE:
            results.append(job.run())
            return results[-1]
        return draw.choice(results)

    with closing(Ledger(Store(store), create=True)) as ledger:
        ledger.open_study(NAME, "sweep", sweep.text)
        ledger.save_cities({city.key: city.instance.to_dict() for city in sweep.cities})
        for page in pages(enumerate(sweep.requests)):
            jobs = {job.key: job for _, request in page for job in request.jobs}
            ledger.save(NAME, [], {key: result_of(job) for key, job in jobs.items()})
            summaries = ledger.summaries(jobs)
            runs = [(place, run.record().solved([summaries[job.key] for job in run.jobs])) for place, run in page]
            ledger.save(NAME, runs, {})


def measure(store: Path, document: dict) -> str:
    """The expanded sweep is held to the end, as the driver holds it."""
    with closing(Ledger(Store(store))) as ledger:
        stored, held, times = StoredStudy(ledger, NAME), [], {}
        steps = {
            "expansion": lambda: expand(read_study_text(document)),
            "imports for drawing": warm_up,
            "tables": lambda: write_tables(stored),
            "report": lambda: write_report(stored),
        }
        for name, step in steps.items():
            started = time.perf_counter()
            held.append(step())
            times[name] = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    page = (stored.folder / "report.html").stat().st_size / 1e6
    laps = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in times.items())
    return f"{laps}; peak {peak:.0f} MB; page {page:.1f} MB"


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def time_simulate(folder: Path) -> None:
    city, plan, times = folder / "city.json", folder / "plan.json", []
    voltsweep.solve(voltsweep.generate(5, 100, out=city), "gwo", out=plan)
    for _ in range(3):
        started = time.perf_counter()
        command = [sys.executable, "-m", "voltsweep", "simulate", city, plan, "--samples", "10000", "--json"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - started)
    print(f"simulate, 500 points, 10,000 samples: {sorted(times)[1]:.2f} s (the whole command, median of 3)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--shape", choices=SHAPES, nargs="+", default=SHAPES[:1])
    parser.add_argument("--stores", type=Path)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for shape in asked.shape:
            for runs in asked.runs:
                store, document = (asked.stores or Path(temporary)) / f"{shape}-{runs}", sweep_of(runs, shape)
                if not store.exists():
                    apart(fill, store, document)
                print(f"{runs:,} runs, by {shape}: {apart(measure, store, document)}", flush=True)
        time_simulate(Path(temporary))
