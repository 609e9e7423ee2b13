"""Run the MLflow writer in this process, and read back all that it wrote."""

import io
import random
import threading
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlparse

from mlflow import MlflowClient
from mlflow.entities import ViewType

from tests.ledgers import costing, instance_number, tiny_sweep
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.hashing import digest
from voltsweep.mlflow.database import local_uri
from voltsweep.mlflow.summary import summary_of
from voltsweep.mlflow.writer import Writer, WriterTask

HOSTILE = "<b onclick=x>&amp; [a](http://b) *c* `d` | ![e](f) _g_ www.h.example :smile:"


def catch_up(stored, uri=None, summary=summary_of, **order):
    """Whether MLflow has all of the study afterwards."""
    finishing, stored = threading.Event(), StoredStudy(stored.ledger, stored.name)
    finishing.set()
    summed_up = summary(stored, is_final=True)
    return Writer(stored, WriterTask(uri, **order), io.StringIO()).run(finishing, lambda: summed_up)


def save(stored, *records):
    """Changed runs keep their places, and new ones go last."""
    placed = stored.ledger.placed_runs(stored.name, [record.key for record in records])
    last = len(stored.ledger.run_keys(stored.name))
    rows = [(placed[run.key][0] if run.key in placed else last + n, run) for n, run in enumerate(records)]
    stored.ledger.save(stored.name, rows, {})


def copies(record, count):
    """The same run under more seeds."""
    return [replace(record, key=digest([record.key, n]), asked=record.asked | {"seed": n}) for n in range(count)]


MIXED = tiny_sweep(
    3,
    {"gwo": {}, "ts": {}, "twin": {"algorithm": "ts"}, "cheat": {"algorithm": "gwo"}},
    vary={"rules.beta": [0.5, 0.9]},
    exclude=[{"label": "gwo", "instance": "gen-1x4-s3", "vary.rules.beta": 0.9}],
)


def mixed(record):
    """For `MIXED`. `ts` has the luckiest runs and `gwo` the best mean. `cheat` is cheap but infeasible."""
    number, seed = instance_number(record), record.asked["seed"]
    luck = random.Random(f"{record.city} {seed}").random()
    if record.setting == "cheat":
        return costing(costing(record, 1.0), None)
    if (record.setting, number, seed % 7) == ("gwo", 1, 2):
        return replace(record, metrics={}).failed("it broke")
    if (record.setting, number, seed % 7) == ("gwo", 2, 2):
        return costing(costing(record, 2.0), None)
    return costing(record, 100 * number * (1.1 + luck / 20 if record.setting == "gwo" else 1 + luck))


def with_seeds(stored, seeds, change=mixed):
    """Adds its runs of seed 1 again under these seeds, without solving them."""
    models = [record for record in stored.stream() if record.asked["seed"] == 1]
    reseeded = (
        replace(run, key=digest([run.key, seed]), name=f"{run.name[:-1]}{seed}", asked=run.asked | {"seed": seed})
        for seed in seeds
        for run in models
    )
    save(stored, *map(change, reseeded))


def awkward(record):
    """Runs that pass every limit of MLflow, in pairs that differ only far inside a long text."""
    runs = []
    for letter in "ab":
        long = "é" * 9000 + letter + "x" * 9000
        names = [long, "a*b", "a#b", "../up", "..", ".", "a//b", "nul\0", "half\ud800", "", " "]
        many = {f"param.p{n}": "界" * 6000 for n in range(120)}  # more params, and more bytes, than a request takes
        runs.append(
            replace(
                record,
                key=digest(letter),
                name=long,
                setting=long,
                case=long,
                reason=long,
                asked=record.asked | many | {name: name for name in names} | {"instance": long, "param.long": long},
                extra_metrics=dict.fromkeys([*names, *(f"m{n}" for n in range(1100))], 1.0) | {"inf": float("inf")},
            )
        )
    return runs


def client_of(stored, uri=None):
    return MlflowClient(uri or local_uri(stored.ledger.store))


def runs_of(stored, uri=None, name=None, kind=ViewType.ACTIVE_ONLY):
    """By key. No key may be there twice."""
    client = client_of(stored, uri)
    runs = client.search_runs([client.get_experiment_by_name(name or stored.name).experiment_id], "", kind)
    by_key = {run.data.tags["voltsweep.run"]: run for run in runs}
    assert len(by_key) == len(runs)
    return by_key


def summaries_of(stored, uri=None):
    """By name, in the order of the first view."""
    runs = runs_of(stored, uri, f"{stored.name} (summary)").values()
    return {run.info.run_name: run for run in sorted(runs, key=lambda run: run.data.tags["voltsweep.position"])}


def files_of(run):
    """Of a run in a database."""
    return {path.name: path.read_bytes() for path in Path(unquote(urlparse(run.info.artifact_uri).path)).glob("*")}


def everything(stored, uri=None):
    """All that MLflow's client reads back from a database, with keys in the place of its ids."""
    client, runs = client_of(stored, uri), runs_of(stored, uri, kind=ViewType.ALL)
    experiment = client.get_experiment_by_name(stored.name)
    tags = experiment.tags
    found = {"experiment": [experiment.artifact_location, experiment.lifecycle_stage, experiment.workspace, tags]}
    for key, run in runs.items():
        assert client.get_run(run.info.run_id).data.to_dictionary() == run.data.to_dictionary()
        history = {name: client.get_metric_history(run.info.run_id, name) for name in run.data.metrics}
        found[key] = {
            **run.to_dictionary(),
            "latest": sorted((m.key, m.step, m.timestamp) for m in run.data.to_proto().metrics),
            "history": {name: sorted((m.step, m.timestamp, m.value) for m in history[name]) for name in history},
            "files": files_of(run),
        }
    for key, run in summaries_of(stored, uri).items():
        history = [point for name in run.data.metrics for point in client.get_metric_history(run.info.run_id, name)]
        found[f"summary {key}"] = [run.data.to_dictionary(), sorted((m.key, m.step, m.value) for m in history)]
    return _renamed(found, {run.info.run_id: key for key, run in runs.items()})


def _renamed(value, names):
    if isinstance(value, dict):
        return {key: _renamed(inner, names) for key, inner in value.items()}
    if isinstance(value, list):
        return [_renamed(inner, names) for inner in value]
    for old, new in names.items() if isinstance(value, str) else ():
        value = value.replace(old, new)
    return value
