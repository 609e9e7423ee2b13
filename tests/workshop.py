"""A folder with a small city and a sweep of the unruly algorithm, and ways to see what came of it."""

import json
import math
import shutil
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml
from mlflow import MlflowClient

import voltsweep
from tests.command import VOLTSWEEP, background


class Start(NamedTuple):
    pid: int
    node: str
    zone: str
    threads: int


def zone(name, shift=0):
    points = [{"id": f"p{n}", "x": (7 * n + shift) % 11, "y": (5 * n * n) % 13, "waste": 10} for n in range(1, 9)]
    return {"name": name, "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": None}, "points": points}


class Workshop:
    command = "sweep"

    def __init__(self, folder, seeds=6, **orders):
        self.folder, self.store = Path(folder), Path(folder, "runs")
        self.folder.mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("unruly.py"), self.folder)
        self.city = {
            "name": "town",
            "vehicle_types": {"van": {"capacity": 50, "speed": 1}},
            "zones": [zone("north"), zone("south", 3)],
        }
        self.orders = {"algorithm": "unruly:search", "folder": str(self.folder), **orders}
        self.study = {"name": "trial", "instances": ["city.yaml"], "algorithms": {"mine": self.orders}, "seeds": seeds}
        self.save()

    def save(self):
        (self.folder / "city.yaml").write_text(yaml.safe_dump(self.city))
        (self.folder / "sweep.yaml").write_text(yaml.safe_dump(self.study))

    def start(self, *arguments, before=(), env=None, file="sweep.yaml"):
        return background(*before, *VOLTSWEEP, self.command, file, *arguments, cwd=self.folder, env=env)

    def sweep(self, *arguments, status=0, **keywords):
        self.save()
        with self.start(*arguments, **keywords) as running:
            return running.finish(status)

    def hold_after(self, jobs):
        """Jobs that start later than these wait until `release`."""
        (self.folder / "gate.new").write_text(str(jobs))
        (self.folder / "gate.new").replace(self.folder / "gate")

    def release(self):
        (self.folder / "gate").unlink()

    def starts(self):
        journal = self.folder / "journal"
        lines = map(str.split, journal.read_text().splitlines() if journal.exists() else [])
        return [Start(int(pid), node, name, int(threads)) for pid, node, name, threads in lines]

    def progress(self):
        return voltsweep.show("trial", store=self.store).progress

    def results(self):
        return pd.read_csv(self.store / "trial" / "results.csv", dtype={"run": str})

    def client(self, uri=None):
        return MlflowClient(uri or f"sqlite:///{self.store / 'mlflow.db'}")

    def mlflow_runs(self, uri=None):
        client = self.client(uri)
        return client.search_runs([client.get_experiment_by_name("trial").experiment_id])

    def assert_undisturbed(self):
        """Every run has the total that `solve` gives it."""
        results = self.results()
        assert len(results) >= self.study["seeds"]
        for row in results.to_dict("records"):
            params, algorithm = {"stops": row["param.stops"]}, f"{self.folder / 'unruly.py'}:search"
            assert math.isclose(
                row["total_cost"], voltsweep.solve(self.city, algorithm, params, seed=row["seed"]).total, rel_tol=1e-14
            )

    def assert_mirrored(self, uri=None):
        """Each row of results.csv is in MLflow exactly once, finished, with its figures and its plan."""
        results, client = self.results().set_index("run"), self.client(uri)
        runs = [run for run in self.mlflow_runs(uri) if run.data.tags.get("voltsweep.current") != "false"]
        assert len({run.data.tags["voltsweep.run"] for run in runs}) == len(runs)
        runs = [run for run in runs if run.data.tags["voltsweep.role"] == "solve"]
        assert sorted(run.data.tags["voltsweep.run"] for run in runs) == sorted(results.index)
        for run in runs:
            row = results.loc[run.data.tags["voltsweep.run"]]
            assert run.info.status == "FINISHED"
            assert math.isclose(run.data.metrics["total_cost"], row["total_cost"])
            assert math.isclose(run.data.metrics["rpi"], row["rpi"])
            if uri is None:
                assert "plan.json" in [artifact.path for artifact in client.list_artifacts(run.info.run_id)]


class TuningShop(Workshop):
    """The same, with a tuning of about 40 runs in place of the sweep."""

    command = "tune"

    def __init__(self, folder, seeds=3, **orders):
        super().__init__(folder, seeds, **orders)
        self.study = {
            "name": "trial",
            "algorithm": self.orders.pop("algorithm"),
            "fixed": self.orders,
            "train": ["city.yaml"],
            "taguchi": {"stops": [2, 4]},
            "optuna": {"solves": 24, "space": {"stops": {"low": 1, "high": 5}}},
            "seeds": seeds,
        }
        self.save()

    def assert_undisturbed(self):
        """And the findings are those of a tuning that nothing befalls."""
        super().assert_undisturbed()
        self.sweep("--store", "calm", "--no-mlflow", "--workers", 2)
        found, calm = (
            json.loads((self.folder / store / "trial" / "tuning.json").read_text(), object_hook=_without_seconds)
            for store in ("runs", "calm")
        )
        assert found["recommended"]
        assert found == calm


def _without_seconds(mapping):
    return {name: value for name, value in mapping.items() if name != "seconds"}
