"""The Kubernetes resources in cluster/, one to a file."""

import yaml

from tests.cluster.machines import SCRIPTS

FILES = {name: SCRIPTS / f"kuberay-{name}.yaml" for name in ("store", "job", "browse")}
CLAIM, JOB, BROWSE = (yaml.safe_load(path.read_text()) for path in FILES.values())
CLUSTER = JOB["spec"]["rayClusterSpec"]
HEAD, [WORKERS] = CLUSTER["headGroupSpec"], CLUSTER["workerGroupSpecs"]
