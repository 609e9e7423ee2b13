"""A real API server accepts the manifests."""

import json
import secrets
import subprocess
from contextlib import ExitStack

import pytest

from tests import needs
from tests.cluster.debian import run
from tests.cluster.manifests import FILES, HEAD, WORKERS
from tests.command import background, wait_until
from tests.namespaces import network

pytestmark = pytest.mark.slow


@pytest.fixture
def kubectl(tmp_path):
    """For an API server and its etcd, which listen on the loopback of a namespace."""
    etcd, server, client = map(needs.program, ("etcd", "kube-apiserver", "kubectl"))
    token, key, certificates = secrets.token_hex(), tmp_path / "accounts.key", tmp_path / "certificates"
    (tmp_path / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    run(needs.program("openssl"), "genrsa", "-out", key, 2048)
    with network(1) as [host], ExitStack() as stack:
        stack.enter_context(background(*host.enter, etcd, "--data-dir", tmp_path / "etcd"))
        options = {
            "etcd-servers": "http://127.0.0.1:2379",
            "bind-address": "127.0.0.1",
            "advertise-address": host.address,
            "cert-dir": certificates,
            "token-auth-file": tmp_path / "tokens.csv",
            "service-account-issuer": "test",
            "service-account-key-file": key,
            "service-account-signing-key-file": key,
            "service-cluster-ip-range": "10.78.0.0/24",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        api = stack.enter_context(background(*host.enter, server, *flags))
        login = (f"--token={token}", f"--certificate-authority={certificates / 'apiserver.crt'}")
        command = (*host.enter, client, "--server=https://127.0.0.1:6443", *login)
        env = {"HOME": str(tmp_path)}  # and so none of the user's clusters

        def is_ready():
            return (
                subprocess.run([*command, "get", "namespace", "default"], capture_output=True, env=env).returncode == 0
            )

        api.wait_for(is_ready)
        yield lambda *arguments, status=0: run(*command, *arguments, status=status, env=env)


def test_an_api_server_accepts_the_manifests_and_deleting_the_job_keeps_the_store(kubectl, tmp_path):
    def apply(manifest, status=0):
        (tmp_path / "resource.json").write_text(json.dumps(manifest))
        return kubectl("apply", "--validate=strict", "-f", tmp_path / "resource.json", status=status)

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
