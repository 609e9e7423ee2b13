"""What cannot be run without Kubernetes, Docker or SSH is checked against its schema."""

import json
import os
import subprocess
import time
from importlib.metadata import version
from importlib.resources import files
from zipfile import ZipFile

import jsonschema
import kubernetes_validate
import pytest
import yaml

import voltsweep
from tests import needs
from tests.cluster.machines import SCRIPTS

CLAIM, JOB = yaml.safe_load_all((SCRIPTS / "kuberay-job.yaml").read_text())
CLUSTER = JOB["spec"]["rayClusterSpec"]
GROUPS = [CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"]]


@pytest.mark.parametrize(
    "resource", [CLAIM, *({"apiVersion": "v1", "kind": "Pod", **group["template"]} for group in GROUPS)]
)
def test_the_volume_and_the_pods_fit_the_kubernetes_schema(resource):
    assert kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)


def test_the_job_keeps_its_store_on_the_volume_and_names_these_versions():
    head = CLUSTER["headGroupSpec"]["template"]["spec"]
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
    assert f"--store {head['containers'][0]['volumeMounts'][0]['mountPath']}/" in JOB["spec"]["entrypoint"]
    assert CLUSTER["rayVersion"] == version("ray")
    images = {group["template"]["spec"]["containers"][0]["image"] for group in GROUPS}
    assert images == {f"voltsweep:{voltsweep.__version__}"}


def test_the_launcher_file_fits_the_schema_that_ray_ships():
    schema = json.loads((files("ray") / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((SCRIPTS / "ray-launcher.yaml").read_text()), schema)


@pytest.mark.slow
def test_the_launchers_setup_replaces_a_wheel_of_the_same_version(tmp_path):
    commands = yaml.safe_load((SCRIPTS / "ray-launcher.yaml").read_text())["setup_commands"]
    (dist := tmp_path / "voltsweep" / "dist").mkdir(parents=True)
    (dist.parent / "constraints.txt").touch()
    place = {"env": os.environ | {"HOME": str(tmp_path), "PIP_NO_INDEX": "1", "PYTHONPATH": ""}, "cwd": dist}
    for age, number, code in ((30, "0.9", "old"), (20, "1.0", "first"), (10, "1.0", "edited")):
        with ZipFile(path := dist / f"voltsweep-{number}-py3-none-any.whl", "w") as wheel:
            about = f"voltsweep-{number}.dist-info"
            wheel.writestr("voltsweep.py", f"print('{code}')")
            wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: voltsweep\nVersion: {number}\n")
            wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
            wheel.writestr(f"{about}/RECORD", "voltsweep.py,,\n")
        os.utime(path, (time.time() - age,) * 2)
        if code != "old":
            script = "\n".join([*commands, "~/voltsweep/venv/bin/python -m voltsweep"])
            assert subprocess.check_output(["bash", "-ec", script], text=True, **place).split()[-1] == code


@pytest.mark.parametrize(("linter", "patterns"), [("hadolint", ["Dockerfile"]), ("shellcheck", ["*.sh", "*.sbatch"])])
def test_the_linter_finds_nothing(linter, patterns):
    paths = [path for pattern in patterns for path in SCRIPTS.glob(pattern)]
    found = subprocess.run([needs.program(linter), *paths], cwd=SCRIPTS.parent, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout + found.stderr
