"""Network namespaces with no route out. Each lasts as long as the process that holds it."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from tests import needs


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
            host = Host(bare.pid, bare.enter, f"10.77.0.{number}")
            switch.ip("link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", host.pid)
            switch.ip("link", "set", f"port{number}", "master", "bridge0", "up")
            host.ip("address", "add", f"{host.address}/24", "dev", "eth0")
            host.ip("link", "set", "eth0", "up")
            hosts.append(host)
        yield hosts
