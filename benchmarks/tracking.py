"""How fast MLflow is filled from the ledger. Every run has five zones and the haul.

python -m benchmarks.tracking local              # the store's own MLflow, beside MLflow's client
python -m benchmarks.tracking size [RUNS ...]    # time and memory of `sync`, and of correcting every RPI
python -m benchmarks.tracking server [SRC]       # a server 50 ms away; SRC is the src folder of a version to compare
python -m benchmarks.tracking pictures STORE     # what the maps and timetables of the demo in STORE cost
"""

import itertools
import os
import resource
import sqlite3
import statistics
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks.processes import measure
from tests.ledgers import costing, stored_study_of
from tests.servers import free_port, mlflow_server, proxy
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.session import pages
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.hashing import digest
from voltsweep.mlflow.changes import Composer, Pictures
from voltsweep.mlflow.database import OFFLINE, connect, create_database, local_uri
from voltsweep.mlflow.experiments import Experiments
from voltsweep.mlflow.mirror import Mirror
from voltsweep.mlflow.run_index import RunIndex
from voltsweep.mlflow.tables import TableWriter

os.environ.update(OFFLINE)

SWEEP = {
    "name": "bench",
    "instances": [{"generate": {"zones": 5, "points": 15, "seed": list(range(1, 11))}}],
    "algorithms": ["gwo", "ts"],
    "budget": {"evaluations": 5000},
}


@contextmanager
def study_of(runs):
    """Twenty runs are really solved, and the others are those under more seeds."""
    with tempfile.TemporaryDirectory() as folder, stored_study_of(SWEEP, Path(folder, "runs")) as solved:
        ledger, models = solved.ledger, solved.records
        for numbers in pages(range(len(models), runs)):
            ledger.save("bench", [(number, _copy(models[number % len(models)], number)) for number in numbers], {})
        create_database(ledger.store)
        yield StoredStudy(ledger, "bench")


def _copy(record, seed):
    name = f"{record.name.rpartition(' ')[0]} {seed}"
    return replace(record, key=digest(seed), name=name, asked=record.asked | {"seed": seed}, finished_at=time.time())


def set_new_bests(stored):
    """On every city, so that every run's RPI moves."""
    first = [record for record, _ in zip(stored.stream(), range(20), strict=False)]
    better = [_copy(costing(record, record.metrics["total_cost"] / 2), -n - 1) for n, record in enumerate(first)]
    stored.ledger.save("bench", [(10**7 + number, record) for number, record in enumerate(better)], {})


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def through_tables(stored):
    """Seconds to fill MLflow, all reading of the ledger included, and then to correct every RPI."""
    index = RunIndex(stored)

    def catch_up():
        index.refresh()
        pictured = index.pictured()
        list(mirror.write(mirror.due(index.rows, pictured), pictured, stop=lambda: False))
        list(mirror.correct(mirror.outdated(), stop=lambda: False))
        with closing(connect(stored.ledger.store)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    with closing(TableWriter(stored.ledger.store)) as tables:
        mirror = Mirror(tables, Experiments(tables, stored, None).open(None).runs, index, alive=lambda: None)
        filling = timed(catch_up)
        set_new_bests(stored)
        return filling, timed(catch_up)


def through_client(stored, runs):
    """Seconds a run. The client only writes: what it is to write is made beforehand, and it need not wait for disks."""
    from sqlalchemy import Engine, event

    from voltsweep.mlflow.client import Client

    event.listen(Engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = NORMAL"))
    index = RunIndex(stored)
    index.refresh()
    composer = Composer(index)
    changes = [composer.change(record, None, False) for record in composer.load(list(index.rows)[:runs]).values()]
    with closing(Client(local_uri(stored.ledger.store))) as client:
        experiment = Experiments(client, stored, None).open(None).runs
        list(client.write(experiment, changes[:20]))
        return timed(lambda: list(client.write(experiment, changes[20:]))) / (runs - 20)


def local(runs=2000, rounds=3):
    shares = []
    for _ in range(int(rounds)):
        with study_of(int(runs)) as stored:
            filling, correcting = (seconds / int(runs) for seconds in through_tables(stored))
            with closing(sqlite3.connect(stored.ledger.store.mlflow_path)) as database:
                tables = ("runs", "tags", "params", "metrics", "latest_metrics", "inputs")
                rows = sum(database.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables)
        with study_of(170) as stored:
            client = through_client(stored, 170)
        shares.append(client / filling)
        print(
            f"{rows / int(runs):.0f} rows a run: {1000 * filling:.2f} ms against the client's {1000 * client:.1f}; "
            f"correcting its RPI {1000 * correcting:.2f} ms",
            flush=True,
        )
    print(f"the client takes {statistics.median(shares):.1f} times as long ({min(shares):.1f} to {max(shares):.1f})")


def size(*sizes):
    def sync():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        usage = measure("sync", "bench", "--store", store.root)
        processor = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
        return f"{usage.seconds:.0f} s, {1000 * processor / runs:.2f} ms of processor a run, {usage.all_mb:.0f} MB"

    for runs in map(int, sizes or (10_000, 100_000)):
        with study_of(runs) as stored:
            store = stored.ledger.store
            print(f"{runs:,} runs: {sync()}; mlflow.db {store.mlflow_path.stat().st_size / 1e6:,.0f} MB", flush=True)
            set_new_bests(stored)
            print(f"  after a new best on every city: {sync()}", flush=True)


def server(other=None):
    """The rate is taken at the proxy, from the first run that is made to the last that is ended."""
    versions = [("this version", {}, 600)]
    versions += [(other, {"PYTHONPATH": other}, 60)] if other else []
    for workers, (title, environment, runs) in itertools.product((1, 2), versions):
        moments, port = [], free_port()

        def note(path, _, pass_on, moments=moments):
            moments += [time.perf_counter()] * path.endswith("runs/create")
            answer = pass_on()
            moments += [time.perf_counter()] * path.endswith("runs/update")
            return answer

        with study_of(runs) as stored:
            root = stored.ledger.store.root
            with mlflow_server(root.parent / "server", port, workers), proxy(port, 0.05, note) as address:
                measure("sync", "bench", "--store", root, "--tracking-uri", address, env=environment, watch=False)
        rate = runs / (max(moments) - min(moments))
        print(f"{title}, {runs} runs, to a server of {workers} processes: {rate:.1f} a second", flush=True)


def pictures(store):
    with closing(Ledger(Store(Path(store)))) as ledger, tempfile.TemporaryDirectory() as folder:
        stored = StoredStudy(ledger, "demo")
        painter, records = Pictures(stored), sorted(stored.records, key=lambda record: record.finished_at)
        started = time.perf_counter()
        for record in records:
            for name, content in painter.of(record).items():
                Path(folder, record.key + name).write_bytes(content)
        print(f"the pictures of {len(records)} runs: {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    {"local": local, "size": size, "server": server, "pictures": pictures}[sys.argv[1]](*sys.argv[2:])
