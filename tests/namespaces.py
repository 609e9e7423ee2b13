"""Hosts in namespaces, with no route out. Each lasts as long as the process that holds it."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil

from tests import needs

# `ray start` looks through all the machine's processes for a head at its address, so parallel tests need their own.
SUBNET = os.getpid() % 256


@dataclass(frozen=True)
class Host:
    pid: int
    enter: tuple  # put this before a command to run it there
    address: str = "127.0.0.1"

    def ip(self, *arguments):
        subprocess.run([*self.enter, needs.program("ip"), *map(str, arguments)], check=True)


@contextmanager
def loopback_only():
    as_root = os.geteuid() == 0
    unshare = [needs.program("unshare"), "--net", *([] if as_root else ["--map-root-user"])]
    script = f"{needs.program('ip')} link set lo up && echo up && read ignored"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*unshare, "sh", "-c", script], text=True, **pipes) as holder:
        if (answer := holder.stdout.readline().strip()) != "up":
            needs.lacks(f"a network namespace cannot be made here: {answer}")
        user = [] if as_root else ["--user", "--preserve-credentials"]
        yield Host(holder.pid, (needs.program("nsenter"), f"--target={holder.pid}", "--net", *user))


@contextmanager
def network(size):
    """Hosts on one bridge, which is in a namespace of its own too. Each has one link, called eth0."""
    needs.root("joining namespaces")
    with ExitStack() as stack:
        switch = stack.enter_context(loopback_only())
        switch.ip("link", "add", "bridge0", "up", "type", "bridge")
        hosts = []
        for number in range(1, size + 1):
            bare = stack.enter_context(loopback_only())
            host = Host(bare.pid, bare.enter, f"10.77.{SUBNET}.{number}")
            switch.ip("link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", host.pid)
            switch.ip("link", "set", f"port{number}", "master", "bridge0", "up")
            host.ip("address", "add", f"{host.address}/24", "dev", "eth0")
            host.ip("link", "set", "eth0", "up")
            hosts.append(host)
        yield hosts


@contextmanager
def isolated(host, name, prepare="", root="/"):
    """The host with processes, mounts and a name of its own. All that runs on it ends with it.

    `prepare` is a shell script that runs there first, and `root` the folder that then becomes its root.
    """
    unshare = [needs.program("unshare"), "--pid", "--fork", "--kill-child", "--mount-proc", "--uts", "--ipc"]
    # As the first process, bash also collects the daemons that end.
    script = f"hostname {name}\n{prepare}\nexec {needs.program('chroot')} {root} bash -c 'echo up; read; exit'"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*host.enter, *unshare, "bash", "-ec", script], text=True, **pipes) as holder:
        if (answer := holder.stdout.readline().strip()) != "up":
            needs.lacks(f"a host with its own processes and mounts cannot be made here: {answer}")
        [first] = psutil.Process(holder.pid).children()
        spaces = ("--net", "--pid", "--mount", "--uts", "--ipc", "--root", "--wd")
        inner = Host(first.pid, (needs.program("nsenter"), f"--target={first.pid}", *spaces), host.address)
        _assert_isolated(inner)
        yield inner


def _assert_isolated(inner):
    """`ray stop` ends processes by their names, so it must see none of this machine's."""
    seen = subprocess.check_output([*inner.enter, "sh", "-c", "readlink /proc/[0-9]*/ns/pid"], text=True).split()
    assert len(seen) == 2, seen  # the first process, and this shell
    assert os.readlink("/proc/self/ns/pid") not in seen
    routes = subprocess.check_output([*inner.enter, "cat", "/proc/net/route"], text=True).splitlines()[1:]
    assert all(route.split()[1:3] == [f"00{SUBNET:02X}4D0A", "00000000"] for route in routes), routes  # no gateway
