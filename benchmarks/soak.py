"""Kill the driver, the MLflow writer and actors at seeded random moments, and compare what is left with a calm run.

python -m benchmarks.soak [--kills 100] [--seed 1] [--only sweep|tune]

Half of the kills go to a sweep and half to a tuning. A study that ends is checked, and begun again in a new store,
so that the kills fall on every stage: starting, solving, the report and the last writes to MLflow.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import yaml

from benchmarks.wide import HERE, write_cities
from voltsweep.mlflow.database import OFFLINE

ALGORITHM = f"{HERE / 'planted.py'}:search"
UNIT = {"low": 0, "high": 1}
STUDIES = {
    "sweep": {
        "instances": ["city-*.json"],
        "algorithms": {"planted": {"algorithm": ALGORITHM, "a": [0.1, 0.4, 0.7]}},
        "seeds": 8,
    },
    "tune": {
        "algorithm": ALGORITHM,
        "train": ["city-[1-3].json"],
        "test": ["city-[4-9].json", "city-10.json"],
        "taguchi": {"a": [0.2, 0.8], "b": [0.2, 0.8]},
        "optuna": {"solves": 120, "space": {"a": UNIT, "b": UNIT, "c": UNIT}},
        "seeds": 2,
        "budget": {"evaluations": 1},
    },
}
VICTIMS = {"driver": 2, "writer": 3, "actor": 4}  # their odds
TITLES = {"writer": "voltsweep.mlflow.writer", "actor": "ray::SolverActor"}
WORKERS, JOB_SECONDS, LONGEST_PAUSE, PATIENCE = 3, 0.12, 3.0, 240


class Study:
    """One store, and the command that is started on it again and again."""

    def __init__(self, command, folder, store, nap):
        self.store, self.log, self.seen = folder / store, folder / f"{store}.log", set()
        arguments = (command, "soak.yaml", "--store", store, "--workers", str(WORKERS))
        settings = {"NAP": str(nap), "NAP_LOG": os.devnull, "PYTHONPATH": str(HERE)}
        self._launch = {"args": [sys.executable, "-m", "voltsweep", *arguments], "cwd": folder}
        self._launch["env"] = os.environ | settings
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self.driver = psutil.Popen(**self._launch, stdout=log, stderr=subprocess.STDOUT)

    def kill(self, victim, chance):
        """Returns whether there was one to kill. A killed driver is started again at once."""
        family = []
        with suppress(psutil.Error):
            family = self.driver.children(recursive=True)
        self.seen.update(family)
        targets = [self.driver] if victim == "driver" else [one for one in family if TITLES[victim] in _title(one)]
        if not targets or self.driver.poll() is not None:
            return False
        try:
            chance.choice(targets).kill()
        except psutil.NoSuchProcess:
            return False
        if victim == "driver":
            self.driver.wait()
            self.start()
        return True

    def finish(self):
        status, output = self.driver.wait(PATIENCE), self.log.read_text()
        assert status == 0 and "Traceback" not in output and "warning" not in output, output
        deadline = time.monotonic() + PATIENCE
        while orphans := list(filter(None, map(_title, self.seen))):
            assert time.monotonic() < deadline, f"these outlived their driver: {orphans}"
            time.sleep(0.2)
        return {**_files(self.store / "soak"), **_mlflow_runs(self.store)}


def _title(process):
    with suppress(psutil.Error):
        return " ".join(process.cmdline()) if process.is_running() else ""
    return ""


def _timeless(mapping):
    return {name: value for name, value in mapping.items() if "seconds" not in name}


def _files(folder):
    assert (folder / "report.html").stat().st_size
    times = ["seconds", "cpu_seconds"]
    found = {name: pd.read_csv(folder / name).drop(columns=times).to_csv() for name in ("results.csv", "zones.csv")}
    if (folder / "tuning.json").exists():
        found["tuning.json"] = json.loads((folder / "tuning.json").read_text(), object_hook=_timeless)
        found["best.yaml"] = yaml.safe_load((folder / "best.yaml").read_text())
    return found


def _mlflow_runs(store):
    """All that MLflow's client reads back, apart from times and the store's own place."""
    from mlflow import MlflowClient
    from mlflow.entities import ViewType

    client, found = MlflowClient(f"sqlite:///{store / 'mlflow.db'}"), {}
    [experiment] = [one for one in client.search_experiments(ViewType.ALL) if one.name != "Default"]
    for run in client.search_runs([experiment.experiment_id], run_view_type=ViewType.ALL, max_results=10_000):
        name, files = f"run {run.data.tags['voltsweep.run']}", Path(run.info.artifact_uri.removeprefix("file://"))
        assert name not in found, f"MLflow has {name} twice"
        assert run.info.status == "FINISHED", f"{name} is {run.info.status}"
        curve = [(point.step, point.value) for point in client.get_metric_history(run.info.run_id, "convergence")]
        found[name] = {
            "name": (run.info.run_name, run.info.lifecycle_stage),
            "params": run.data.params,
            "metrics": _timeless(run.data.metrics),
            "tags": sorted(run.data.tags),
            "curve": sorted(curve),
            "datasets": [given.dataset.digest for given in run.inputs.dataset_inputs],
            "files": sorted(str(path.relative_to(files)) for path in files.rglob("*") if path.stat().st_size),
        }
        if "plan.json" in found[name]["files"]:
            found[name]["plan"] = json.loads((files / "plan.json").read_text(), object_hook=_timeless)
    return found


def soak(command, folder, kills, chance):
    write_cities(folder)
    (folder / "soak.yaml").write_text(yaml.safe_dump(STUDIES[command]))
    calm, left, stores = Study(command, folder, "calm", nap=0).finish(), kills, 0
    while left:
        stores += 1
        study, killed = Study(command, folder, f"store-{stores}", JOB_SECONDS), Counter()
        while left and study.driver.poll() is None:
            [victim] = chance.choices(list(VICTIMS), list(VICTIMS.values()))
            time.sleep(chance.uniform(0, LONGEST_PAUSE))
            while not (done := study.kill(victim, chance)) and study.driver.poll() is None:
                time.sleep(0.1)
            killed[victim] += done
            left -= done
        found = study.finish()
        different = [name for name in sorted({*calm, *found}) if calm.get(name) != found.get(name)]
        assert not different, "\n".join(f"{name}:\n{calm.get(name)}\n{found.get(name)}" for name in different[:2])
        runs = sum(name.startswith("run ") for name in found)
        print(f"{command}, killed {dict(+killed)}: the same results, and {runs} whole runs in MLflow", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=list(STUDIES))
    asked = parser.parse_args()
    os.environ.update(OFFLINE)
    shares = {asked.only: asked.kills} if asked.only else {"sweep": asked.kills // 2, "tune": (asked.kills + 1) // 2}
    with tempfile.TemporaryDirectory(prefix="soak") as top:
        for command, kills in shares.items():
            Path(top, command).mkdir()
            try:
                soak(command, Path(top, command), kills, random.Random(f"{asked.seed} {command}"))
            except AssertionError:
                print(f"The stores and logs are kept in {Path(top, command).rename(f'{top}-failed')}")
                raise
    print(f"{asked.kills} kills changed nothing.")


if __name__ == "__main__":
    main()
