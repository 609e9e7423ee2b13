"""How busy a whole tuning keeps a wide cluster, and how much of its time goes to the models.

    python benchmarks/tuning_width.py [--workers 24] [--nap 2] [--solves 1000]

Taguchi's L9 and the search tune an algorithm that sleeps, on 12 training and 12 test cities, with MLflow and the
report. Two idle cores can hold the workers.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from landscapes import LANDSCAPES
from planted import city

import voltsweep
from voltsweep.studies.tuning.evaluator import Evaluator

HERE = Path(__file__).resolve().parent


def tuning_in(folder, solves):
    for number in range(24):
        (folder / f"{'train' if number < 12 else 'test'}-{number:02}.json").write_text(json.dumps(city(number)))
    return {
        "name": "width",
        "algorithm": f"{HERE / 'planted.py'}:search",
        "train": [str(folder / "train-*.json")],
        "test": [str(folder / "test-*.json")],
        "taguchi": {name: [0.2, 0.5, 0.8] for name in "abcd"},
        "optuna": {"solves": solves, "space": LANDSCAPES["valley"].space},
        "budget": {"evaluations": 1},
    }


def time_the_models():
    """Every model is fitted inside `Evaluator.meanwhile`. The answer fills with the seconds of each."""
    seconds, meanwhile = [], Evaluator.meanwhile

    def timed(evaluator, work):
        started = time.monotonic()
        result = meanwhile(evaluator, work)
        seconds.append(time.monotonic() - started)
        return result

    Evaluator.meanwhile = timed
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--workers", type=int, default=24)
    parser.add_argument("--nap", type=float, default=2)
    parser.add_argument("--solves", type=int, default=1000)
    arguments, modelling = parser.parse_args(), time_the_models()
    with tempfile.TemporaryDirectory() as scratch:
        folder, started = Path(scratch), time.time()
        os.environ.update(NAP=str(arguments.nap), NAP_LOG=str(folder / "naps"))
        voltsweep.tune(tuning_in(folder, arguments.solves), store=folder / "runs", workers=arguments.workers)
        ended, (_, starts, ends) = time.time(), np.loadtxt(folder / "naps").T
    span = ends.max() - starts.min()
    print(f"{len(starts):,} jobs in {span:.1f} s, and {ended - started:.1f} s for the whole command")
    print(f"Busy from the first job to the last: {(ends - starts).sum() / (arguments.workers * span):.1%}")
    print(f"The models took {sum(modelling):.1f} s, which is {sum(modelling) / span:.1%} of that time")
    moments = np.linspace(starts.min(), ends.max(), 41)[1:-1]
    print("Jobs running, at even intervals:", *(((starts <= at) & (at < ends)).sum() for at in moments))


if __name__ == "__main__":
    main()
