import glob
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from tests import needs
from tests.cluster.machines import SCRIPTS, machines
from tests.command import voltsweep
from tests.ledgers import stored_study_of, tiny_sweep
from tests.mlflow.mirrors import awkward, copies, save
from tests.workshop import Workshop

pytestmark = pytest.mark.slow

READ_BACK = """
import json, mlflow
runs = mlflow.search_runs(experiment_names=["trial"], output_format="list")
plans = [mlflow.artifacts.load_dict(run.info.artifact_uri + "/plan.json") for run in runs]
print(json.dumps([[run.data.tags["voltsweep.run"], run.info.status, plan["total"]] for run, plan in zip(runs, plans)]))
"""
READ_TAGS = "import mlflow; print(*mlflow.get_experiment_by_name('study').tags)"


def test_a_server_on_postgresql_takes_runs_and_artifacts_from_another_machine(tmp_path):
    [*_, initdb] = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")) or [needs.program("initdb")]
    shop = Workshop(tmp_path, seeds=2)
    with machines(2) as cluster:
        data = cluster.home / "postgres"
        data.mkdir()
        shutil.chown(data, "postgres")
        cluster.home.chmod(0o755)
        (cluster.home / "password").write_text("database-secret")
        as_postgres = (needs.program("setpriv"), "--reuid=postgres", "--regid=postgres", "--clear-groups")
        setup = (initdb, data, "--no-sync", "--auth=scram-sha-256", f"--pwfile={cluster.home / 'password'}")
        cluster.start(1, *as_postgres, *setup, cwd=data).finish()
        database = cluster.start(
            1, *as_postgres, initdb.replace("initdb", "postgres"), "-D", data, "-k", data, cwd=data
        )
        database.wait_for("ready to accept connections")
        backend = {"MLFLOW_BACKEND_STORE_URI": "postgresql://postgres:database-secret@127.0.0.1/postgres"}
        address = cluster.hosts[1].address
        script = (SCRIPTS / "mlflow-server.sh", address, cluster.home / "artifacts")
        server = cluster.start(1, *script, env=backend | {"MLFLOW_WORKERS": "1"}, cwd=cluster.home)
        server.wait_for("Application startup complete")

        client = {"before": cluster.hosts[0].enter, "env": {"MLFLOW_TRACKING_URI": f"http://{address}:5000"}}
        shop.sweep("--no-mlflow", **client)
        voltsweep("sync", "trial", cwd=tmp_path, **client)
        shop.study["seeds"] = 4
        assert "warning" not in shop.sweep(**client)
        reader = [
            *client["before"],
            "env",
            f"MLFLOW_TRACKING_URI=http://{address}:5000",
            sys.executable,
            "-c",
            READ_BACK,
        ]
        mirrored = json.loads(
            subprocess.run(reader, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
        )
        with stored_study_of(tiny_sweep(), tmp_path / "awkward") as stored:
            save(stored, *awkward(stored.records[0]))
            save(stored, *(replace(run, setting=run.key * 9) for run in copies(stored.records[1], 40)))  # a long page
        voltsweep("sync", "study", "--store", tmp_path / "awkward", **client)
        reader[-1] = READ_TAGS
        tags = subprocess.run(reader, capture_output=True, text=True, check=True).stdout.split()
        assert {"mlflow.note.content", "mlflow.sharedViewState.voltsweep"} <= set(tags)
        assert "database-secret" not in server.output
    assert sorted(mirrored) == sorted(
        [row.run, "FINISHED", pytest.approx(row.total_cost)] for row in shop.results().itertuples()
    )
    assert not (shop.store / "mlflow.db").exists()
