"""Which nodes the cluster has, and whether they run this very voltsweep."""

import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from voltsweep.engine.cluster.connection import answers
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.hashing import digest_sources
from voltsweep.version import __version__

_FIRST_CHECK_SECONDS = 120


@cache
def build() -> str:
    """The version, and a key of the code: two checkouts can differ under one version number."""
    package = Path(__file__).parents[2]
    folders = (package / name for name in ("model", "solvers", "engine", "studies"))
    return f"{__version__} (build {digest_sources(*folders)[:8]})"


def _build_probe() -> Callable[[], str]:
    # A nested function travels by value, so it also runs where voltsweep is not installed.
    def installed_build() -> str:
        try:
            import voltsweep.version
        except ImportError:
            return "no voltsweep"
        try:
            from voltsweep.engine.cluster.nodes import build
        except ImportError as error:
            return f"voltsweep {voltsweep.version.__version__}, which cannot be imported ({error})"
        return f"voltsweep {build()}"

    return installed_build


def probe(node_id: str) -> Any:
    """A reference that gives the node's build, or raises once Ray finds that the node is gone."""
    there = NodeAffinitySchedulingStrategy(node_id, soft=False)
    return ray.remote(_build_probe()).options(num_cpus=0, max_retries=0, scheduling_strategy=there).remote()


class Nodes:
    def __init__(self, trusted: bool) -> None:
        """A local Ray is `trusted`: it runs this installation."""
        self.cpus = 0  # on the nodes that may be used
        self.refused: set[str] = set()
        self._trusted = trusted
        self._names: dict[str, str] = {}
        self._probes: dict[str, Any] = {}
        self._head = ray.get_runtime_context().gcs_address
        self._look()
        deadline = time.monotonic() + _FIRST_CHECK_SECONDS
        while self._probes and time.monotonic() < deadline:
            ray.wait(list(self._probes.values()), num_returns=len(self._probes), timeout=1)
            if len(self._answered()) == len(self._probes):
                break
        if mismatches := self._mismatches():
            raise InputError(f"{'; '.join(mismatches)}. {_remedy()}")

    def survey(self) -> None:
        """Take up new nodes. One with another voltsweep that joins mid-study is left out, and the study goes on."""
        for mismatch in self._mismatches():
            warnings.warn(f"{mismatch}, so it is not used. {_remedy()}", VoltsweepWarning, stacklevel=1)
        self._look()

    def head_answers(self) -> bool:
        return answers(self._head)

    def _look(self) -> None:
        if not self.head_answers():
            raise VoltsweepError(
                f"the Ray head at {self._head} has stopped answering. Finished work is kept: "
                "once a cluster is up, run the same command again."
            )
        nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) >= 1]  # type: ignore[no-untyped-call]
        for node in nodes:
            if node["NodeID"] not in self._names and not self._trusted:
                self._names[node["NodeID"]] = f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']})"
                self._probes[node["NodeID"]] = probe(node["NodeID"])
        self.cpus = sum(int(node["Resources"]["CPU"]) for node in nodes if node["NodeID"] not in self.refused)

    def _answered(self) -> list[str]:
        references = list(self._probes.values())
        ready = set(ray.wait(references, num_returns=len(references), timeout=0)[0]) if references else set()
        return [node_id for node_id, reference in self._probes.items() if reference in ready]

    def _mismatches(self) -> list[str]:
        mismatches = []
        for node_id in self._answered():
            try:
                found = ray.get(self._probes.pop(node_id))
            except RayError:
                del self._names[node_id]  # asked again if it is still there
                continue
            if found != f"voltsweep {build()}":
                self.refused.add(node_id)
                mismatches.append(f"the node {self._names[node_id]} has {found}")
        return mismatches


def _remedy() -> str:
    return f"This machine has voltsweep {build()}: install the same on every node."
