"""Which nodes the cluster has, and which of them may be used."""

import resource
import socket
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from voltsweep.engine.cluster.connection import answers, joined_a_cluster, lost_head_message
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.hashing import digest_sources
from voltsweep.version import __version__

_FIRST_CHECK_SECONDS = 120
_REFRESH_SECONDS = 2.0
_LOCAL_REFRESH_SECONDS = 10.0  # no node can join, so it only notices that Ray has died
_FILES_PER_CORE, _OTHER_FILES = 2, 100  # the head and the driver keep connections to every worker


@cache
def build() -> str:
    """The version, and a key of the code: two checkouts can differ under one version number."""
    package = Path(__file__).parents[2]
    folders = (package / name for name in ("model", "solvers", "engine", "studies"))
    return f"{__version__} (build {digest_sources(*folders)[:8]})"


def open_files_needed(cores: int) -> int:
    return _FILES_PER_CORE * cores + _OTHER_FILES


def _probe() -> Callable[[], tuple[str, int]]:
    # A nested function travels by value, so it also runs where voltsweep is not installed.
    def build_and_open_files() -> tuple[str, int]:
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        try:
            import voltsweep.version
        except ImportError:
            return "no voltsweep", files
        try:
            from voltsweep.engine.cluster.nodes import build
        except ImportError as error:
            return f"voltsweep {voltsweep.version.__version__}, which cannot be imported ({error})", files
        return f"voltsweep {build()}", files

    return build_and_open_files


def run_on(node_id: str, function: Callable[..., Any], *arguments: object) -> Any:
    """A reference that gives the function's result, or raises once Ray finds that the node is gone."""
    there = NodeAffinitySchedulingStrategy(node_id, soft=False)
    return ray.remote(function).options(num_cpus=0, max_retries=0, scheduling_strategy=there).remote(*arguments)


class Nodes:
    def __init__(self) -> None:
        self.is_cluster = joined_a_cluster()  # or else a local Ray, which runs this very installation
        self.usable: frozenset[str] = frozenset()
        self.cpus = 0  # on the usable nodes
        self.refused: set[str] = set()
        self._cpus: dict[str, int] = {}  # by living node
        self._names: dict[str, str] = {}
        self._probed: set[str] = set()
        self._probes: dict[str, Any] = {}
        self._head, self._head_id, self._head_is_lost = ray.get_runtime_context().gcs_address, "", False
        self._open_files = {"this command": resource.getrlimit(resource.RLIMIT_NOFILE)[0]}
        self._look()
        deadline = time.monotonic() + _FIRST_CHECK_SECONDS
        while self._probes and time.monotonic() < deadline:
            ray.wait(list(self._probes.values()), num_returns=len(self._probes), timeout=1)
            if len(self._answered()) == len(self._probes):
                break
        if mismatches := self._mismatches():
            raise InputError(f"{'; '.join(mismatches)}. {_remedy()}")
        self._check_open_files()

    def name(self, node_id: str) -> str:
        if node_id not in self._names:  # it has joined since the last refresh
            self._look()
        return self._names.get(node_id, f"node {node_id[:8]}")

    def refresh(self) -> None:
        """Take up new nodes. One with another voltsweep that joins mid-study is left out, and the study goes on."""
        for mismatch in self._mismatches():
            _warn(f"{mismatch}, so it is not used. {_remedy()}")
        if time.monotonic() - self._looked_at > (_REFRESH_SECONDS if self.is_cluster else _LOCAL_REFRESH_SECONDS):
            self._look()
            self._check_open_files()

    def set_aside(self, node_id: str, reason: str) -> None:
        if node_id in self.usable and len(self.usable) > 1:
            self._refuse(node_id)
            _warn(f"the node {self.name(node_id)} fails jobs that others solve, so it is set aside. There: {reason}")

    def head_answers(self) -> bool:
        self._head_is_lost = self._head_is_lost or not answers(self._head)
        return not self._head_is_lost

    def _look(self) -> None:
        if not self.head_answers():
            raise VoltsweepError(lost_head_message(self._head))
        self._looked_at, self._cpus = time.monotonic(), {}
        for node in ray.nodes():  # type: ignore[no-untyped-call]
            node_id, address = node["NodeID"], node["NodeManagerAddress"]
            name = f"{node['NodeManagerHostname']} ({address})" if self.is_cluster else socket.gethostname()
            self._names[node_id] = name
            if not node["Alive"]:
                continue
            self._cpus[node_id] = int(node["Resources"].get("CPU", 0))
            if "node:__internal_head__" in node["Resources"]:
                self._head_id = node_id
            if self.is_cluster and node_id not in self._probed and (self._cpus[node_id] or node_id == self._head_id):
                self._probed.add(node_id)
                self._probes[node_id] = run_on(node_id, _probe())
        self._count()

    def _refuse(self, node_id: str) -> None:
        self.refused.add(node_id)
        self._count()

    def _count(self) -> None:
        self.usable = frozenset(node_id for node_id, cpus in self._cpus.items() if cpus) - self.refused
        self.cpus = sum(self._cpus[node_id] for node_id in self.usable)

    def _answered(self) -> list[str]:
        references = list(self._probes.values())
        ready = set(ray.wait(references, num_returns=len(references), timeout=0)[0]) if references else set()
        return [node_id for node_id, reference in self._probes.items() if reference in ready]

    def _mismatches(self) -> list[str]:
        mismatches = []
        for node_id in self._answered():
            try:
                found, files = ray.get(self._probes.pop(node_id))
            except RayError:
                self._probed.remove(node_id)  # asked again if it is still there
                continue
            if node_id == self._head_id:
                self._open_files[f"the Ray head on {self._names[node_id]}"] = files
            if found != f"voltsweep {build()}" and self._cpus.get(node_id):
                self._refuse(node_id)
                mismatches.append(f"the node {self._names[node_id]} has {found}")
        return mismatches

    def _check_open_files(self) -> None:
        cores = sum(self._cpus.values())
        needed = open_files_needed(cores)
        for who in [who for who, limit in self._open_files.items() if 0 <= limit < needed]:  # -1 is no limit
            _warn(
                f"{who} may have only {self._open_files.pop(who):,} open files, and {cores:,} cores need about "
                f"{needed:,}. Run `ulimit -n 65536` before starting it; the hard limit may need an administrator."
            )


def _warn(message: str) -> None:
    warnings.warn(message, VoltsweepWarning, stacklevel=2)


def _remedy() -> str:
    return f"This machine has voltsweep {build()}: install the same on every node."
