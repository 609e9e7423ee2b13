"""Machines in namespaces, which run the scripts of cluster/ as a user would."""

import os
import shutil
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.command import background
from tests.namespaces import network

SCRIPTS = Path(__file__).parents[2] / "cluster"


class Machines:
    def __init__(self, hosts, home, stack):
        self.hosts, self.home, self._stack = hosts, home, stack
        self.head_address = f"{hosts[0].address}:6379"
        self.env = {
            "HOME": str(home),
            "RAY_TMPDIR": str(home),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        }

    def start(self, number, *command, env=None, cwd=None):
        settings = self.env | {"TEST_NODE": f"node{number}"} | (env or {})
        return self._stack.enter_context(background(*self.hosts[number].enter, *command, env=settings, cwd=cwd))

    def head(self, *options, before=(), env=None):
        node = self.start(0, *before, SCRIPTS / "head.sh", self.hosts[0].address, *options, env=env)
        node.wait_for("Ray runtime started")
        return node

    def worker(self, number, env=None):
        node = self.start(number, SCRIPTS / "worker.sh", self.head_address, "--num-cpus", 1, env=env)
        node.wait_for("Ray runtime started")
        return node

    def sweep(self, shop, *arguments, env=None, before=()):
        shop.save()
        place = {"before": (*self.hosts[0].enter, *before), "env": self.env | (env or {})}
        return shop.start("--address", self.head_address, *arguments, **place)


@contextmanager
def machines(count):
    home = Path(tempfile.mkdtemp(prefix="vs"))  # pytest's folders are too long for Ray's sockets
    try:
        with network(count) as hosts, ExitStack() as stack:
            yield Machines(hosts, home, stack)
    finally:
        shutil.rmtree(home, ignore_errors=True)
