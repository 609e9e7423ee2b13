import json
import shutil
from pathlib import Path

import pytest

import voltsweep
from tests import command
from tests.cluster.machines import machines
from tests.namespaces import SUBNET

pytestmark = pytest.mark.slow


def altered(folder, file, line):
    """The environment of a node whose voltsweep has one more line."""
    copy = shutil.copytree(Path(voltsweep.__file__).parent, folder / "voltsweep")
    (copy / file).write_text((copy / file).read_text() + line)
    return {"PYTHONPATH": str(folder)}


def test_on_one_machine_all_is_checked_and_nothing_is_compiled_or_left(tmp_path):
    (work := tmp_path / "work").mkdir()
    found = json.loads(command.voltsweep("doctor", "--json", cwd=work, env={"VOLTSWEEP_CACHE": str(tmp_path)}).stdout)
    [node] = found["nodes"]
    assert found["ok"] and node["trial_seconds"] and node["compiled"] == []
    assert node["versions"]["voltsweep"].startswith(voltsweep.__version__)
    passed = [check["subject"] for check in found["checks"] if check["status"] == "ok"]
    assert passed == ["ray", "store", "locks", "mlflow", "artifacts"]
    assert list(work.iterdir()) == list(tmp_path.rglob("*.nbc")) == []


def test_each_node_of_a_cluster_is_named_with_its_fault(tmp_path):
    (broken := tmp_path / "broken").mkdir()
    (broken / "highspy.py").write_text("raise ImportError('libhighs.so is missing')")
    with machines(4) as cluster:

        def doctor(status):
            arguments = ("doctor", "--address", cluster.head_address, "--no-mlflow")
            place = {"cwd": tmp_path, "before": cluster.hosts[0].enter, "env": cluster.env}
            return command.voltsweep(*arguments, status=status, **place).stdout

        assert "no Ray head answers there\n         Check the host and the port" in doctor(1)
        cluster.head("--num-cpus", 0, "--include-dashboard", "false")
        assert "the cluster has 1 node, and none offers a core" in doctor(1)
        cluster.worker(1)
        assert "the cluster has 2 nodes and 1 core, on 1 of them; all free" in doctor(0)
        cluster.worker(2, env=altered(tmp_path / "other", "model/limits.py", "CHANGED = 1\n"))
        cluster.worker(3, env={"PYTHONPATH": str(broken)})
        said = doctor(1)
    failures = [line for line in said.splitlines() if line.startswith("FAILED")]
    assert len(failures) == 2 and "2 checks failed." in said
    assert f"(10.77.{SUBNET}.3): it has voltsweep {voltsweep.__version__} (build" in failures[0]
    assert f"(10.77.{SUBNET}.4): the trial job failed: ImportError: libhighs.so is missing" in failures[1]
