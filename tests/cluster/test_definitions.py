"""The files of cluster/ fit their schemas, their linters and one another."""

import json
import subprocess
from importlib.metadata import version
from importlib.resources import files

import jsonschema
import kubernetes_validate
import pytest
import yaml

import voltsweep
from tests import needs
from tests.cluster.machines import SCRIPTS
from tests.cluster.manifests import BROWSE, CLAIM, CLUSTER, HEAD, JOB, WORKERS

POD_SPECS = [HEAD["template"]["spec"], WORKERS["template"]["spec"], BROWSE["spec"]]


@pytest.mark.parametrize(
    "resource", [CLAIM, *({"apiVersion": "v1", "kind": "Pod", "spec": spec} for spec in POD_SPECS)]
)
def test_the_volume_and_the_pods_fit_the_kubernetes_schema(resource):
    assert kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)


def test_the_job_keeps_its_store_on_the_volume_and_names_these_versions():
    head = HEAD["template"]["spec"]
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
    assert f"--store {head['containers'][0]['volumeMounts'][0]['mountPath']}/" in JOB["spec"]["entrypoint"]
    assert CLUSTER["rayVersion"] == version("ray")
    assert {spec["containers"][0]["image"] for spec in POD_SPECS} == {f"voltsweep:{voltsweep.__version__}"}


def test_the_autoscaler_gets_pods_that_do_not_restart():
    assert CLUSTER["autoscalerOptions"]["version"] == "v2"
    assert {group["template"]["spec"]["restartPolicy"] for group in (HEAD, WORKERS)} == {"Never"}


def test_the_launcher_file_fits_the_schema_that_ray_ships():
    schema = json.loads((files("ray") / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((SCRIPTS / "ray-launcher.yaml").read_text()), schema)


@pytest.mark.parametrize(("linter", "patterns"), [("hadolint", ["Dockerfile"]), ("shellcheck", ["*.sh", "*.sbatch"])])
def test_the_linter_finds_nothing(linter, patterns):
    paths = [path for pattern in patterns for path in SCRIPTS.glob(pattern)]
    found = subprocess.run([needs.program(linter), *paths], cwd=SCRIPTS.parent, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout + found.stderr
