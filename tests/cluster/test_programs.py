"""A user's files reach nodes that cannot see them."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests import needs
from tests.cluster.machines import SCRIPTS, machines
from tests.command import VOLTSWEEP
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy

pytestmark = pytest.mark.slow
OWN = Path(__file__).parents[2] / "sweeps" / "own"
NOTEBOOK = """
import json, voltsweep, yaml
import nearest

def mine(problem, parameters, seed, budget):
    return nearest.search(problem, nearest.Nearest(tries=1), seed, budget)

study = yaml.safe_load(open("sweep.yaml")) | {"algorithms": [mine, "wrapper:search"], "seeds": 1}
print(json.dumps(voltsweep.sweep(study, mlflow=False)["status"].tolist()))
"""


def start_node(cluster, number, hidden, *command):
    """With a name of its own, and an empty folder in place of the user's."""
    disguise = f'hostname node{number} && mount -t tmpfs none "$0" && exec "$@"'
    node = cluster.start(number, needs.program("unshare"), "--mount", "--uts", "sh", "-c", disguise, hidden, *command)
    node.wait_for("Ray runtime started")


def hosts_of(store, name):
    with closing(Ledger(Store(store))) as ledger:
        keys = {key for record in StoredStudy(ledger, name).records for key in record.jobs}
        return {summary["host"] for summary in ledger.summaries(keys).values()}


def test_the_solver_in_c_and_python_in_two_files_run_on_two_hosts(tmp_path):
    home = shutil.copytree(OWN, tmp_path / "own")
    build = [needs.program("cc"), "-O2", "-Wall", "-Wextra", "-Werror", "-o", "savings", "savings.c", "-lm"]
    subprocess.run(build, cwd=home, check=True)
    (home / "wrapper.py").write_text("from nearest import search\n")
    study = yaml.safe_load((home / "savings-sweep.yaml").read_text())
    del study["algorithms"]["lns"]
    (home / "savings-sweep.yaml").write_text(yaml.safe_dump(study))
    with machines(2) as cluster:
        head = (SCRIPTS / "head.sh", cluster.hosts[0].address, "--num-cpus", 1, "--include-dashboard", "false")
        start_node(cluster, 0, home, *head)
        start_node(cluster, 1, home, SCRIPTS / "worker.sh", cluster.head_address, "--num-cpus", 1)
        place = {"cwd": home, "env": {"RAY_ADDRESS": cluster.head_address}}
        cluster.start(0, *VOLTSWEEP, "sweep", "savings-sweep.yaml", "--no-mlflow", **place).finish()
        printed = cluster.start(0, sys.executable, "-c", NOTEBOOK, **place).finish()
    runs = pd.read_csv(home / "runs" / "savings" / "results.csv")
    assert len(runs) == 24 and set(runs["status"]) == {"ok"} and (runs["evaluations"] >= 2).all()
    assert hosts_of(home / "runs", "savings") == {"node0", "node1"}
    assert json.loads(printed.splitlines()[-1]) == ["ok"] * 4
