"""`ray up` from a laptop onto a head and three workers, each a Debian system with its own sshd and processes.

Their disks are in memory, and take about 7 GB.
"""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import yaml

from tests.cluster.debian import PYTHON, copy_project, run
from tests.command import background, wait_until
from tests.namespaces import isolated, network
from tests.workshop import Workshop

pytestmark = pytest.mark.slow

NAMES = ("laptop", "head", "worker1", "worker2", "worker3")
PREPARE = """
mount -t tmpfs tmpfs {disk}  # so that its many files vanish with the host
mkdir {disk}/changes {disk}/work {disk}/root
mount -t overlay overlay -o lowerdir={debian}/root,upperdir={disk}/changes,workdir={disk}/work {disk}/root
cd {disk}/root
mount -t proc proc proc
mount -t sysfs -o ro sysfs sys
mount -t tmpfs tmpfs dev/shm
mount -t devpts -o newinstance,gid=5,mode=620 devpts dev/pts
mount --bind -o ro {debian}/wheels wheels
mkdir -p common run/sshd
mount --bind {common} common
printf '127.0.0.1 localhost\\n127.0.1.1 {name}\\n' >etc/hosts  # as Debian's installer leaves it
echo TEST_NODE={name} >etc/environment
chroot . /usr/sbin/useradd --create-home --uid 1000 --shell /bin/bash ubuntu
"""
BARE = ("env", "--ignore-environment", "PATH=/usr/sbin:/usr/bin", "LANG=C.UTF-8")


class DebianHost:
    def __init__(self, host):
        self.host, self.address = host, host.address
        self.files = Path(f"/proc/{host.pid}/root")

    def as_root(self, script):
        return run(*self.host.enter, *BARE, "bash", "-ec", script)

    def command(self, script):
        user = ("setpriv", "--reuid=1000", "--regid=1000", "--clear-groups", "env", "HOME=/home/ubuntu", "USER=ubuntu")
        return (*self.host.enter, *BARE, *user, "bash", "-ec", f"cd; {script}")

    def runs_ray(self):
        for process in (self.files / "proc").glob("[0-9]*"):
            with suppress(OSError):
                if (process / "comm").read_text().startswith(("raylet", "gcs_server", "ray::")):
                    return True
        return False


@pytest.fixture
def hosts(debian, tmp_path):
    (common := tmp_path / "common").mkdir()
    common.chmod(0o777)
    with network(len(NAMES)) as bare_hosts, ExitStack() as stack:
        started = []
        for name, bare in zip(NAMES, bare_hosts, strict=True):
            (disk := tmp_path / name).mkdir()
            prepare = PREPARE.format(debian=debian, disk=disk, common=common, name=name)
            started.append(DebianHost(stack.enter_context(isolated(bare, name, prepare, disk / "root"))))
        laptop, *nodes = started
        run(*laptop.command("mkdir .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/voltsweep; cp .ssh/*.pub /common"))
        cores = sorted(os.sched_getaffinity(0))
        for number, node in enumerate(nodes):
            run(*node.command("mkdir .ssh; cp /common/voltsweep.pub .ssh/authorized_keys"))
            node.as_root(f"taskset --cpu-list {cores[number % len(cores)]} /usr/sbin/sshd")  # one actor on each
        yield started


def test_up_sweep_up_again_and_down(hosts, tmp_path):
    laptop, head, *workers = hosts
    project = copy_project(laptop.files / "home/ubuntu/project")
    laptop.as_root("chown -R ubuntu: /home/ubuntu/project")
    config = yaml.safe_load((project / "cluster/ray-launcher.yaml").read_text())
    config["provider"] |= {"head_ip": head.address, "worker_ips": [worker.address for worker in workers]}

    def in_project(script):
        return laptop.command(f"cd project; PATH=$PWD/.venv/bin:$PATH; {script}")

    def up(status=0, **changes):
        (project / "cluster/ray-launcher.yaml").write_text(yaml.safe_dump(config | changes))
        return run(*in_project("ray up --yes cluster/ray-launcher.yaml"), status=status)

    def sweep_on_every_node(name):
        """Each job is held until all four nodes have one. Returns the names that the nodes gave."""
        shop = Workshop(tmp_path / "common" / name, seeds=8, pause=0.5)
        shop.orders["folder"] = f"/common/{name}"
        shop.save()
        shop.hold_after(0)
        shop.folder.chmod(0o777)
        command = f"voltsweep sweep /common/{name}/sweep.yaml --store /common/{name}/runs --address auto"
        with background(*in_project(f"ray exec cluster/ray-launcher.yaml '{command}'")) as running:
            running.wait_for(lambda: len({start.node for start in shop.starts()}) == 4)
            shop.release()
            running.finish()
        shop.assert_undisturbed()
        return {start.node for start in shop.starts()}

    assert "so pip installs" not in run(*in_project("make wheel"))

    run(*laptop.command("cp .ssh/voltsweep .ssh/id_ed25519"))  # so that the laptop gets in without naming it
    assert "as auth.ssh_private_key" in up(status=1, auth={"ssh_user": "ubuntu"})

    hidden = {workers[0]: "/home/ubuntu/.ssh", workers[1]: f"/usr/lib/python{PYTHON}/ensurepip"}
    for worker, path in hidden.items():
        worker.as_root(f"mv {path} /hidden")
    output = up(status=1)
    assert f"Worker {workers[0].address}: the head cannot log in" in output
    assert f"Worker {workers[1].address}: /usr/bin/python3 cannot make a venv" in output
    assert f"Worker {workers[2].address}" not in output
    for worker, path in hidden.items():
        worker.as_root(f"mv /hidden {path}")

    workers[2].as_root("mount -t tmpfs tmpfs /wheels")
    output = up(status=1)
    assert "2 of 3 workers have joined" in output
    assert f"These workers did not start: {workers[2].address}." in output
    workers[2].as_root("umount /wheels")
    assert "3 of 3 workers have joined" in up()
    checked = run(*in_project("ray exec cluster/ray-launcher.yaml 'voltsweep doctor --address auto'"))
    assert "the cluster has 4 nodes and 4 cores" in checked
    assert all(f"{name} ({node.address})" in checked for name, node in zip(NAMES[1:], hosts[1:], strict=True))
    assert sweep_on_every_node("first") == set(NAMES[1:])

    with (project / "src/voltsweep/version.py").open("a") as source:
        source.write("\nimport os, socket\nos.environ['TEST_NODE'] = socket.gethostname() + '-edited'\n")
    run(*in_project("make wheel"))
    assert "3 of 3 workers have joined" in up()
    assert sweep_on_every_node("second") == {f"{name}-edited" for name in NAMES[1:]}
    run(*in_project("ray exec cluster/ray-launcher.yaml 'voltsweep tune voltsweep/tuning/quick.yaml --dry-run'"))
    run(*in_project("ray rsync-down cluster/ray-launcher.yaml /common/second/runs/ runs/; voltsweep show trial"))

    assert all(node.runs_ray() for node in (head, *workers))
    run(*in_project("ray down --yes cluster/ray-launcher.yaml"))
    assert not head.runs_ray()
    wait_until(lambda: not any(worker.runs_ray() for worker in workers), "the workers to end")
