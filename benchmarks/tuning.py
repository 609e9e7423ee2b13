"""Optuna against Taguchi and random search at equal solves, and how busy a tuning keeps two workers.

    python benchmarks/tuning.py methods [--algorithms gwo ts] [--repeats 5] [--store DIR] [--workers N]
    python benchmarks/tuning.py workers

`methods` takes tuning/gwo.yaml and tuning/ts.yaml with a smaller budget. Its figures do not depend on the machine,
and with `--store` it resumes. `workers` times tuning/quick.yaml, and needs two idle cores.
"""

import argparse
import json
import math
import random
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options, Progress
from voltsweep.engine.session import Session, open_session
from voltsweep.engine.store import Store
from voltsweep.reports.writing import write_report_or_warn
from voltsweep.studies.analysis.statistics import compare_all
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.cross_check import cross_check
from voltsweep.studies.tuning.preparation import Tuning, prepare
from voltsweep.studies.tuning.run import KIND, run_tuning
from voltsweep.studies.tuning.search import Optuna
from voltsweep.studies.tuning.space import Interval, Params, describe
from voltsweep.studies.tuning.taguchi import Taguchi

FILES = Path(__file__).parents[1] / "tuning"
EVALUATIONS = 5000  # about what GWO makes with the paper's setting
RACE = 3


def tuning_of(algorithm: str, repeat: int) -> Tuning:
    """Each repeat has its own sampler seed, and its own seeds for every solve."""
    study = read_study_text(FILES / f"{algorithm}.yaml")
    changes = {
        "budget": {"evaluations": EVALUATIONS},
        "seeds": [10 * repeat + offset for offset in (1, 2, 3)],
        "optuna": study.document["optuna"] | {"seed": repeat, "trials": 200, "race": RACE},
    }
    return prepare(study._replace(document=study.document | changes))


def by_optuna(bench: Bench, solves: int) -> tuple[Params, int, float]:
    """Its choice from the trials that leave room for the race, their number, and the share that pruning saved."""
    cases, search = len(bench.default.records), Optuna(bench)
    allowed = solves - RACE * cases
    for _ in search.batches():
        if search.spent[-1] >= allowed:
            break
    count = sum(spent <= allowed for spent in search.spent)
    search.race(search.trials[:count])
    return search.best, count, 1 - search.spent[count - 1] / (count * cases)


def by_chance(bench: Bench, solves: int, repeat: int) -> Params:
    """Random search over the same ranges, with the same race."""
    chance, seeds = random.Random(repeat), bench.tuning.seeds

    def draw(interval: Interval) -> float:
        ends = (interval.low, interval.high)
        value = math.exp(chance.uniform(*map(math.log, ends))) if interval.log else chance.uniform(*ends)
        return round(value) if interval.whole else value

    settings = [
        Setting("random", f"draw {number}", {name: draw(interval) for name, interval in bench.tuning.space.items()})
        for number in range(solves // len(bench.default.records) - RACE)
    ]
    ranked = sorted(bench.measure("Random search", settings, seeds.train), key=lambda score: score.mean)
    finalists = bench.measure("Its race", [score.setting for score in ranked[:RACE]], seeds.fresh)
    return min(finalists, key=lambda score: score.mean).setting.params


def compare_methods(algorithm: str, repeats: int, session: Session) -> None:
    rpi, savings = [], []
    for repeat in range(1, repeats + 1):
        bench = Bench(tuning_of(algorithm, repeat), session)
        taguchi = Taguchi.run(bench)
        taguchi.confirm(bench)
        solves = sum(len(score.records) for score in taguchi.scores)
        best, trials, saved = by_optuna(bench, solves)
        choices = {"optuna": best, "taguchi": taguchi.best, "random": by_chance(bench, solves, repeat)}
        choices["default"] = bench.tuning.tunable.defaults
        rpi.append(cross_check(bench, choices)["rpi"])
        savings.append(saved)
        print(f"{algorithm}, seed {repeat}: {solves} solves each; {trials} trials, pruning saved {saved:.0%}")
        for method, params in choices.items():
            print(f"  {method:8} mean RPI {statistics.fmean(rpi[-1][method]):6.2f}  {describe(params)}", flush=True)
    by_instance = {method: np.mean([found[method] for found in rpi], axis=0) for method in rpi[0]}
    means = ", ".join(f"{method} {values.mean():.2f}" for method, values in by_instance.items())
    print(f"{algorithm}, over {repeats} seeds: mean RPI {means}; pruning saved {statistics.fmean(savings):.0%}")
    for pair in compare_all(by_instance):
        low, high = pair.interval
        print(
            f"  {pair.first} - {pair.second}: {pair.effect:+.2f} ({low:+.2f} to {high:+.2f}), "
            f"{pair.wins} wins, {pair.losses} losses, adjusted p = {pair.p_adjusted:.3f}"
        )


def time_workers(store: Path) -> None:
    """Busy is the time inside the searches alone. The span runs from the first job sent to the last one back."""
    moments = []

    def note(progress: Progress) -> None:
        if progress.total and progress.unit in ("jobs", "trials"):
            moments.append(time.monotonic())

    started = time.monotonic()
    tuning = prepare(read_study_text(FILES / "quick.yaml"))
    outcome = run_tuning(tuning, Options(store, workers=2, on_progress=note), write_report_or_warn)
    ended, span = time.monotonic(), moments[-1] - moments[0]
    with closing(Ledger(Store(store))) as ledger:
        jobs = ledger.summaries({key for record in outcome.records for key in record.jobs})
    seconds = [job["seconds"] for job in jobs.values()]
    figures = {
        "jobs": len(seconds),
        "median_job_seconds": statistics.median(seconds),
        "seconds_starting": moments[0] - started,
        "seconds_solving": span,
        "seconds_writing": ended - moments[-1],
        "busy_while_solving": sum(seconds) / (2 * span),
        "busy_after_start": sum(seconds) / (2 * (ended - moments[0])),
    }
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=1))
    print(*outcome.findings["verdict"], sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["methods", "workers"])
    parser.add_argument("--algorithms", nargs="+", default=["gwo", "ts"])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--store", type=Path)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "workers":
            time_workers(Path(scratch))
            return
        options = Options(arguments.store or Path(scratch), arguments.workers, mlflow=False)
        with open_session("methods", KIND, "", options) as session:
            for algorithm in arguments.algorithms:
                compare_methods(algorithm, arguments.repeats, session)


if __name__ == "__main__":
    main()
