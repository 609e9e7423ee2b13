"""The engine beside one worker, a bare `multiprocessing` pool, and Ray Tune with its MLflow callback.

python -m benchmarks.throughput      (after `make peers`)
"""

import multiprocessing
import os
import statistics
import tempfile
import time
from pathlib import Path

from voltsweep.engine.cluster.environment import keep_ray_private
from voltsweep.engine.options import Options
from voltsweep.engine.session import open_session
from voltsweep.mlflow.database import OFFLINE
from voltsweep.mlflow.publisher import Publisher
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

ROUNDS = 5


def requests(runs, evaluations, zones=5):
    instances = [{"generate": {"zones": zones, "points": 25}, "set": {"haul": None}}]
    sweep = {"name": "bench", "instances": instances, "algorithms": ["gwo"], "seeds": runs}
    return expand(read_study_text(sweep | {"budget": {"evaluations": evaluations}})).requests


def jobs_of(runs):
    return [job for run in runs for job in run.jobs]


def run_job(job):
    return job.run()


def evaluations_for(seconds):
    def job_seconds(evaluations):
        jobs, started = jobs_of(requests(6, evaluations)), time.perf_counter()
        for job in jobs:
            job.run()
        return (time.perf_counter() - started) / len(jobs)

    evaluations = 2000
    for _ in range(5):
        evaluations = round(evaluations * seconds / job_seconds(evaluations))
    return evaluations


def engine_rate(runs, workers, mlflow=False):
    """Jobs per second and the driver's CPU seconds per job, once the workers have started."""
    with tempfile.TemporaryDirectory() as store:
        with open_session("bench", "sweep", "", Options(Path(store), workers, mlflow=mlflow), Publisher) as session:
            session.run(requests(8 if mlflow else 40, 30_000 if mlflow else 10_000))
            if mlflow:
                time.sleep(8)  # for its database to be made
            started, cpu = time.perf_counter(), time.process_time()
            session.run(runs)
            solved, cpu = time.perf_counter(), time.process_time() - cpu
        jobs = len(jobs_of(runs))
        return jobs / ((time.perf_counter() if mlflow else solved) - started), cpu / jobs


def pool_rate(runs):
    jobs = jobs_of(runs)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(run_job, jobs[:400], chunksize=10)
        started = time.perf_counter()
        pool.map(run_job, jobs)
        return len(jobs) / (time.perf_counter() - started)


def tune_rate(trials):
    """Each trial is a list of jobs. Actors are reused, which is Tune's setting for short trials."""
    with keep_ray_private(local=True), tempfile.TemporaryDirectory() as folder:
        from mlflow import MlflowClient
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback

        from voltsweep.engine.cluster.connection import connect

        class Stopwatch(tune.Callback):
            ends: list[float] = []  # noqa: RUF012

            def on_trial_complete(self, **_):
                self.ends.append(time.perf_counter())

        def trial(config, all_jobs):
            return {"bytes": sum(len(job.run().plan) for job in all_jobs[config["trial"]])}

        uri = f"sqlite:///{folder}/mlflow.db"
        MlflowClient(uri).create_experiment("bench", f"{folder}/artifacts")
        callbacks = [MLflowLoggerCallback(uri, experiment_name="bench"), Stopwatch()]
        with connect(None, 2):
            results = tune.Tuner(
                tune.with_parameters(trial, all_jobs=trials),
                param_space={"trial": tune.grid_search(list(range(len(trials))))},
                tune_config=tune.TuneConfig(reuse_actors=True),
                run_config=tune.RunConfig(storage_path=folder, callbacks=callbacks, verbose=0),
            ).fit()
        assert not results.errors, results.errors
    warm = Stopwatch.ends[10:]
    return (len(warm) - 1) * len(trials[0]) / (warm[-1] - warm[0])


def main():
    os.environ.update(OFFLINE)
    short = evaluations_for(0.010)
    long_runs = requests(6, 25 * short, zones=4)
    speedups = [engine_rate(long_runs, 2)[0] / engine_rate(long_runs, 1)[0] for _ in range(ROUNDS)]
    print(f"two workers against one, on 24 jobs of {25 * short:,} evaluations: {_spread(speedups)}", flush=True)

    runs = requests(200, short)
    rounds = [(*engine_rate(runs, 2), pool_rate(runs)) for _ in range(ROUNDS)]
    own, cpu, bare = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"jobs of 10 ms ({short:,} evaluations) per second: voltsweep {own:.0f}, multiprocessing {bare:.0f}")
    print(f"  ratio {_spread([ours / theirs for ours, _, theirs in rounds])}; driver CPU {1000 * cpu:.2f} ms per job")

    recorded = engine_rate(runs, 2, mlflow=True)[0]
    print(f"with MLflow: voltsweep {recorded:.0f}, so {1000 * len(runs[0].jobs) / recorded:.0f} ms per run")
    for unit, trials in (("job", [[job] for job in jobs_of(runs)[:70]]), ("run", [run.jobs for run in runs[:70]])):
        tuned = tune_rate(trials)
        print(f"  Ray Tune with a trial for each {unit}: {tuned:.1f}; ratio {recorded / tuned:.1f}", flush=True)


def _spread(ratios):
    return f"{statistics.median(ratios):.2f} (from {min(ratios):.2f} to {max(ratios):.2f})"


if __name__ == "__main__":
    main()
