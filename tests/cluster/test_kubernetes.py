"""The image, the pods and the manifests, as far as they go without KubeRay's operator and a kubelet.

The tests do the operator's part themselves: they make each pod's command from the manifest, by the operator's rules.
"""

import json
import os
import re
import resource
import secrets
import shlex
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pytest

import voltsweep
from tests import needs
from tests.cluster.debian import copy_project, run
from tests.cluster.manifests import BROWSE, CLAIM, CLUSTER, FILES, HEAD, JOB, WORKERS
from tests.command import background, wait_until
from tests.namespaces import isolated, network

pytestmark = pytest.mark.slow

IMAGE = HEAD["template"]["spec"]["containers"][0]["image"]
CLIENT_SERVER_PORT = 10001

# buildah's own files, and its containers' shared memory, stay off this machine.
OWN_FOLDERS = "for folder in /run /var/lib /var/tmp /dev/shm; do mount -t tmpfs tmpfs $folder; done"


class Images:
    def __init__(self, folder):
        self.folder = folder
        storage = ("--root", folder / "images", "--runroot", "/run/buildah", "--storage-driver", "overlay")
        self.buildah = ("env", f"TMPDIR={folder}", needs.program("buildah"), *storage)

    def build(self, bare_host, debian):
        project = copy_project(self.folder / "project")
        with isolated(bare_host, "builder", OWN_FOLDERS) as host:
            buildah = (*host.enter, *self.buildah)
            run(*buildah, "from", "--name", "empty", "scratch")
            run(*buildah, "copy", "--quiet", "empty", debian / "root", "/")
            run(*buildah, "commit", "--quiet", "--rm", "empty", "debian-base")
            options = ("--isolation=chroot", "--pull-never", f"--volume={debian / 'wheels'}:/wheels:ro")
            dockerfile = ("--file", project / "cluster/Dockerfile", "--build-arg", "BASE=localhost/debian-base")
            return run(*buildah, "bud", *options, *dockerfile, "--tag", IMAGE, project)

    def volume(self, claim, group):
        """Empty and root's, as a new disk is, and then given to the pod's fsGroup as a kubelet does."""
        folder = self.folder / claim
        folder.mkdir(mode=0o755, exist_ok=True)
        if group is not None:
            os.chown(folder, 0, group)
            folder.chmod(0o2775)
        return folder

    @contextmanager
    def pod(self, bare_host, name, spec, command, env):
        """Its container runs until the block ends, and is then killed. `exec` is for more commands in it."""
        [container] = spec["containers"]
        group = spec.get("securityContext", {}).get("fsGroup")
        claims = {volume["name"]: volume["persistentVolumeClaim"]["claimName"] for volume in spec.get("volumes", [])}
        (hosts := self.folder / f"{name}.hosts").write_text(f"127.0.0.1 localhost\n{bare_host.address} {name}\n")
        options = ["--isolation=chroot", f"--hostname={name}"]
        for mount in container.get("volumeMounts", []):
            options.append(f"--volume={self.volume(claims[mount['name']], group)}:{mount['mountPath']}")
        variables = {variable["name"]: variable["value"] for variable in container.get("env", [])} | env
        options += [f"--env={variable}={value}" for variable, value in variables.items()]
        open_files = "--ulimit=nofile={1}:{1}".format(*resource.getrlimit(resource.RLIMIT_NOFILE))
        # buildah gives the container a copy of its host's /etc/hosts.
        with isolated(bare_host, name, f"{OWN_FOLDERS}; mount --bind {hosts} /etc/hosts") as host:
            run(*host.enter, *self.buildah, "from", "--pull-never", open_files, "--name", name, container["image"])
            in_container = (*host.enter, *self.buildah, "run", *options, name, "--")
            with background(*in_container, *command) as running:
                running.exec = in_container
                yield running


def ray_start(group, **parameters):
    """KubeRay's command for a pod of this group."""
    limits = group["template"]["spec"]["containers"][0]["resources"]["limits"]
    from_limits = {"num-cpus": limits["cpu"], "memory": int(limits["memory"].removesuffix("Gi")) * 2**30}
    always = {"block": "true", "dashboard-agent-listen-port": 52365, "metrics-export-port": 8080}
    chosen = from_limits | always | group["rayStartParams"] | parameters
    flags = [f"--{name}" if value == "true" else f"--{name}={value}" for name, value in chosen.items()]
    return ["bash", "-c", f"ulimit -n 65536; ray start {shlex.join(flags)}"]


def listens(host, port):
    tables = (path.read_text() for path in Path(f"/proc/{host.pid}/net").glob("tcp*"))
    return any(re.search(rf":{port:04X} 0+:0000 0A ", table) for table in tables)


@contextmanager
def ray_job(images, hosts, attempt):
    """One attempt at the RayJob: a new cluster with a new token, and the pod that submits the entrypoint."""
    head_host, submitter_host, *worker_hosts = hosts
    address, dashboard = f"{head_host.address}:6379", f"http://{head_host.address}:8265"
    token = {
        "RAY_AUTH_MODE": CLUSTER["authOptions"]["mode"],
        "RAY_AUTH_TOKEN": secrets.token_hex(),
    }

    def node(host, name, group, ray_address, **parameters):
        env = token | {"RAY_ADDRESS": ray_address, "RAY_USAGE_STATS_KUBERAY_IN_USE": "1", "RAY_CLOUD_INSTANCE_ID": name}
        env["RAY_NODE_TYPE_NAME"] = group.get("groupName", "headgroup")
        return images.pod(host, name, group["template"]["spec"], ray_start(group, **parameters), env)

    @contextmanager
    def running_head():
        """Ray ends a head whose client server has waited 30 s for it, as on a busy machine. KubeRay would retry too."""
        flags = {"head": "true", "no-monitor": "true", "dashboard-host": "0.0.0.0"}
        for retry in range(JOB["spec"]["backoffLimit"] + 1):
            with node(head_host, f"head-{attempt}-{retry}", HEAD, "127.0.0.1:6379", **flags) as head:
                wait_until(lambda: head.process.poll() is not None or listens(head_host, CLIENT_SERVER_PORT))
                if head.process.poll() is None:
                    head.wait_for("Ray runtime started")
                    yield head
                    return
                output = head.output
                assert "Timed out waiting for node info" in output or "timed out during startup" in output, output
        pytest.fail(output)

    with ExitStack() as others, running_head() as head:  # so the head is killed first
        flags = {"address": address, "num-cpus": 1}  # fewer than the manifest asks for, to fit this machine
        pods = [
            others.enter_context(node(host, f"worker-{attempt}-{number}", WORKERS, address, **flags))
            for number, host in enumerate(worker_hosts)
        ]
        for worker in pods:
            worker.wait_for("Ray runtime started")
        for host in (head_host, *worker_hosts):  # the pods' probes
            probe = (*head.exec, "wget", "-q", "-O-", "--retry-on-http-error=503", "--retry-connrefused")
            run(*probe, f"http://{host.address}:52365/api/healthz")
        submit = ["bash", "-c", f"ray job submit --address {dashboard} -- {JOB['spec']['entrypoint']}"]
        spec = {"containers": [{"image": IMAGE, "env": [{"name": "PYTHONUNBUFFERED", "value": "1"}]}]}
        yield others.enter_context(images.pod(submitter_host, f"submitter-{attempt}", spec, submit, token))


def test_the_job_resumes_from_its_volume_when_the_head_is_killed(debian, scratch):
    images = Images(scratch)
    store = scratch / CLAIM["metadata"]["name"] / "runs"
    with network(4) as hosts:
        assert "so pip installs" not in images.build(hosts[0], debian)

        with ray_job(images, hosts, 1) as submitter:
            submitter.wait_for("Solving")
            submitter.wait_for(lambda: voltsweep.show("demo", store=store).progress["ok"] >= 5)
        done = voltsweep.show("demo", store=store).progress["ok"]
        assert done < 100

        with ray_job(images, hosts, 2) as submitter:
            output = submitter.finish()
        assert f"to do: {100 - done} runs" in output
        log = (store / "demo" / "engine.log").read_text()
        assert all(f"started on worker-2-{number}" in log for number in (0, 1))
        assert "started on head" not in log
        assert {path.stat().st_uid for path in store.rglob("*")} == {1000}

        [container] = BROWSE["spec"]["containers"]
        with images.pod(hosts[0], "browse", BROWSE["spec"], container["command"], {}) as browse:
            browse.wait_for("http://127.0.0.1:5000")
            runs_in_mlflow(browse)
            # What `kubectl cp` runs in the pod.
            copy = shlex.join(map(str, (*browse.exec, "tar", "cf", "-", "/store/runs")))
            run("bash", "-o", "pipefail", "-c", f"{copy} | tar xf - -C {scratch}")
    results = pd.read_csv(scratch / "store/runs/demo/results.csv")
    assert list(results["status"]) == ["ok"] * 100


def runs_in_mlflow(browse):
    query = {"experiment_ids": ["1"], "filter": "tags.voltsweep.role = 'solve'", "max_results": 1000}
    post = ("wget", "-q", "-O-", "--header=Content-Type: application/json", f"--post-data={json.dumps(query)}")
    runs = json.loads(run(*browse.exec, *post, "http://127.0.0.1:5000/api/2.0/mlflow/runs/search"))["runs"]
    assert [found["info"]["status"] for found in runs] == ["FINISHED"] * 100


@pytest.fixture
def kubectl(scratch):
    """For an API server and its etcd, which listen on the loopback of a namespace."""
    etcd, server, client = map(needs.program, ("etcd", "kube-apiserver", "kubectl"))
    token, key, certificates = secrets.token_hex(), scratch / "accounts.key", scratch / "certificates"
    (scratch / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    run(needs.program("openssl"), "genrsa", "-out", key, 2048)
    with network(1) as [host], ExitStack() as stack:
        stack.enter_context(background(*host.enter, etcd, "--data-dir", scratch / "etcd"))
        options = {
            "etcd-servers": "http://127.0.0.1:2379",
            "bind-address": "127.0.0.1",
            "advertise-address": host.address,
            "cert-dir": certificates,
            "token-auth-file": scratch / "tokens.csv",
            "service-account-issuer": "test",
            "service-account-key-file": key,
            "service-account-signing-key-file": key,
            "service-cluster-ip-range": "10.78.0.0/24",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        api = stack.enter_context(background(*host.enter, server, *flags))
        login = (f"--token={token}", f"--certificate-authority={certificates / 'apiserver.crt'}")
        command = (*host.enter, client, "--server=https://127.0.0.1:6443", *login)
        env = {"HOME": str(scratch)}  # and so none of the user's clusters

        def is_ready():
            return (
                subprocess.run([*command, "get", "namespace", "default"], capture_output=True, env=env).returncode == 0
            )

        api.wait_for(is_ready)
        yield lambda *arguments, status=0: run(*command, *arguments, status=status, env=env)


def test_an_api_server_accepts_the_manifests_and_deleting_the_job_keeps_the_store(kubectl, scratch):
    def apply(manifest, status=0):
        (scratch / "resource.json").write_text(json.dumps(manifest))
        return kubectl("apply", "--validate=strict", "-f", scratch / "resource.json", status=status)

    # KubeRay's own definition of a RayJob is in no package. This one takes any fields, so the pods go in separately.
    anything = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    definition = {"group": "ray.io", "scope": "Namespaced", "names": {"kind": "RayJob", "plural": "rayjobs"}}
    definition["versions"] = [{"name": "v1", "served": True, "storage": True, "schema": anything}]
    kind = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition"}
    apply(kind | {"metadata": {"name": "rayjobs.ray.io"}, "spec": definition})
    wait_until(lambda: "rayjobs" in kubectl("api-resources", "--output=name"))
    kubectl("create", "serviceaccount", "default")

    for path in FILES.values():
        assert kubectl("apply", "--validate=strict", "-f", path).strip().endswith("created")
    for name, group in (("head", HEAD), ("worker", WORKERS)):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, **group["template"]}
        assert "restartPolicy" in apply(pod | {"spec": pod["spec"] | {"restartPolicy": "never"}}, status=1)
        assert apply(pod).strip() == f"pod/{name} created"

    kubectl("delete", "--wait=false", "-f", FILES["job"], "-f", FILES["browse"])
    assert not json.loads(kubectl("get", "rayjobs", "--output=json"))["items"]
    assert "deletionTimestamp" not in json.loads(kubectl("get", "-f", FILES["store"], "--output=json"))["metadata"]
