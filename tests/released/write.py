"""Write a release's store for the tests. In a checkout of that release, under a plain user and host name:

LOGNAME=user PYTHONPATH=src:. unshare -ru sh -c 'hostname host; python tests/released/write.py COMMIT.tar.xz'
"""

import sys
import tarfile
import tempfile
from pathlib import Path

import yaml

from tests.command import VOLTSWEEP, background, voltsweep
from tests.studies.tuning.yard import TUNING, lay_out

SWEEP = {
    "name": "sweep",
    "instances": [{"generate": {"zones": 2, "points": 6, "seed": [1, 2]}}],
    "algorithms": {"ts": {"iterations": [5, 10]}, "random": {}},
    "seeds": 2,
    "budget": {"evaluations": 300},
}
FINISHED = {
    "name": "finished",
    "taguchi": {"size": [10, 30], "style": ["plain", "bold"]},
    "optuna": {"trials": 12, "space": TUNING["optuna"]["space"]},
}


def without_traces_of_the_machine(member):
    member.uname = member.gname = ""
    return None if Path(member.name).name in ("engine.log", ".holder", "gate", "__pycache__") else member


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    (folder / "sweep.yaml").write_text(yaml.safe_dump(SWEEP, sort_keys=False))
    lay_out(folder, **FINISHED).rename(folder / "finished.yaml")
    lay_out(folder, name="half", seeds=[11, 12], optuna=FINISHED["optuna"] | {"trials": 30}).rename(
        folder / "half.yaml"
    )
    voltsweep("sweep", "sweep.yaml", cwd=folder)
    voltsweep("tune", "finished.yaml", cwd=folder)
    gate = folder / "gate"
    with background(*VOLTSWEEP, "tune", "half.yaml", "--workers", 1, cwd=folder, env={"GATE": str(gate)}) as running:
        running.wait_for(gate.exists)
    with tarfile.open(sys.argv[1], "w:xz") as archive:
        archive.add(folder, ".", filter=without_traces_of_the_machine)
