"""`doctor`'s checks of Ray: what each node has, and whether a worker there solves a job."""

import json
import pickle
import resource
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from voltsweep.engine.cluster.actor import SolverActor, call_arguments
from voltsweep.engine.cluster.connection import connect, joined_a_cluster
from voltsweep.engine.cluster.nodes import build, open_files_needed, run_on
from voltsweep.engine.cluster.serialization import Serializer
from voltsweep.engine.diagnosis import LITTLE_ROOM_BYTES, Check, NodeReport, size_text
from voltsweep.engine.jobs import Failure, JobResult, SharedProblem, SolveJob
from voltsweep.engine.redaction import redact
from voltsweep.errors import VoltsweepError
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem, problems_of
from voltsweep.solvers.contract import Algorithm, Budget, Parameters, Solution
from voltsweep.solvers.registry import BUILT_IN, Solver, installed_names, make_solver
from voltsweep.solvers.run import must_compile

PATIENCE_SECONDS = 60.0  # for all nodes together: once for their answers, and once for their trial jobs
_LEAST_BYTES_PER_CORE = 400 * 10**6
_LIBRARIES = ("ray", "numpy", "numba", "highspy", "pyvrp")
_TRIAL_POINTS = [{"id": name, "x": x, "y": y, "waste": 1} for name, x, y in (("a", 3, 0), ("b", 3, 4))]
_TRIAL_ZONE = {"name": "trial", "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": 1}, "points": _TRIAL_POINTS}
_TRIAL_TOTAL = 3 + 4 + 5


@dataclass
class _Node:
    record: dict[str, Any]  # Ray's
    name: str
    facts: dict[str, Any] = field(default_factory=dict)
    trial: dict[str, Any] = field(default_factory=dict)
    faults: list[tuple[str, str]] = field(default_factory=list)  # each with its remedy

    @property
    def cores(self) -> int:
        return int(self.record["Resources"].get("CPU", 0))

    @property
    def memory(self) -> float:
        return float(sum(self.record["Resources"].get(name, 0) for name in ("memory", "object_store_memory")))

    @property
    def is_head(self) -> bool:
        return "node:__internal_head__" in self.record["Resources"]

    def report(self) -> NodeReport:
        versions = self.facts.get("versions", {})
        return NodeReport(self.name, self.is_head, self.cores, round(self.memory / 1e9, 1), versions, **self.trial)


def check_ray(address: str | None) -> tuple[list[NodeReport], list[Check]]:
    with ExitStack() as stack:
        try:
            stack.enter_context(connect(address, workers=None))
        except VoltsweepError as error:
            if address and error.__cause__:  # in Ray's own words
                remedy = "Start the head with cluster/head.sh, and run this on one of the cluster's machines."
                return [], [Check("ray", "failed", " ".join(str(error).split()), remedy)]
            return [], [Check.failure("ray", error)]
        records = ray.nodes()  # type: ignore[no-untyped-call]
        free_cores = int(ray.available_resources().get("CPU", 0))
        nodes = [_Node(record, _name(record)) for record in records if record["Alive"]]
        nodes.sort(key=lambda node: (not node.is_head, node.name))
        _gather_facts(nodes)
        _run_trials([node for node in nodes if node.cores and not node.faults])
        checks = [_check_cores(nodes, free_cores), *_check_departures(records), *_check_open_files(nodes)]
        ours = _facts()(_LIBRARIES)["versions"]
        return [node.report() for node in nodes], [
            *checks,
            *(check for node in nodes for check in _check_node(node, ours)),
        ]


def _name(record: dict[str, Any]) -> str:
    if not joined_a_cluster():
        return socket.gethostname()
    return f"{record['NodeManagerHostname']} ({record['NodeManagerAddress']})"


def _facts() -> Callable[[tuple[str, ...]], dict[str, Any]]:
    # A nested function travels by value, so it also runs where voltsweep is not installed.
    def facts(libraries: tuple[str, ...]) -> dict[str, Any]:
        import platform
        import shutil
        from importlib.metadata import distributions

        versions: dict[str, str | None] = {"voltsweep": None, "python": platform.python_version()}
        versions |= {name: next((found.version for found in distributions(name=name)), None) for name in libraries}
        folder = ray.get_runtime_context().get_temp_dir()
        found = {"versions": versions, "open_files": resource.getrlimit(resource.RLIMIT_NOFILE)[0], "folder": folder}
        try:
            from voltsweep.engine.cluster.nodes import build
            from voltsweep.engine.cores import usable_cores

            versions["voltsweep"] = build()
            return found | {"usable_cores": usable_cores(), "free_bytes": shutil.disk_usage(folder).free}
        except Exception as error:
            return found | {"error": f"{type(error).__name__}: {error}"}

    return facts


def _answers(asked: dict[Any, _Node], what: str) -> Iterator[tuple[_Node, Any]]:
    """As they come. A node that gives none gets a fault."""
    waiting, deadline = list(asked), time.monotonic() + PATIENCE_SECONDS
    while waiting and time.monotonic() < deadline:
        ready, waiting = ray.wait(waiting, timeout=0.25)
        for reference in ready:
            try:
                yield asked[reference], ray.get(reference)
            except RayError as error:
                reason = redact(str(error).strip().rpartition("\n")[2])[:300]
                remedy = "Check that it is up and has memory left. Ray's logs there may say more."
                asked[reference].faults.append((f"{what} was lost there: {reason}", remedy))
    for reference in waiting:
        remedy = "Check that it is up and not overloaded, and that no firewall blocks Ray's ports, 10002 to 19999 too."
        asked[reference].faults.append((f"{what} got no answer in {PATIENCE_SECONDS:g} s", remedy))


def _gather_facts(nodes: list[_Node]) -> None:
    asked = {run_on(node.record["NodeID"], _facts(), _LIBRARIES): node for node in nodes}
    for node, facts in _answers(asked, "a question about its versions"):
        node.facts, found = facts, facts["versions"]["voltsweep"]
        if node.cores and found != build():
            finding = f"it has voltsweep {found}" if found else f"it cannot import voltsweep ({facts['error']})"
            remedy = f"Install voltsweep {build()} there, as on this machine, and start its Ray from that environment."
            node.faults.append((finding, remedy))


@dataclass(frozen=True)
class _TrialPlugin:
    """An algorithm in plain Python, so that the trial job waits for no compiler."""

    def load(self) -> Algorithm:
        return Algorithm(Parameters, _visit_in_order, version="1")


def _visit_in_order(problem: Problem, parameters: Parameters, seed: int, budget: Budget) -> Solution:
    return Solution([Route("van", [point.id for point in problem.points])], evaluations=1)


class _TrialJob(SolveJob):
    def run(self) -> JobResult:
        """It also loads each built-in algorithm, and with them their libraries."""
        solvers = [make_solver(name) for name in installed_names() if name in BUILT_IN]
        compiled = [solver.name for solver in solvers if solver.algorithm.warm_up and not must_compile(solver)]
        total = json.loads(super().run().summary)["total"]
        return JobResult(json.dumps({"total": total, "compiled": compiled}))


def _run_trials(nodes: list[_Node]) -> None:
    """On the actor of a study. It asks for no CPU, so that a cluster that is at work can be checked too."""
    city = Instance.model_validate({"vehicle_types": {"van": {"capacity": 2, "speed": 1}}, "zones": [_TRIAL_ZONE]})
    job = _TrialJob.of(SharedProblem.of(problems_of(city)[0]), Solver("trial", {}, _TrialPlugin()), 1, Budget())
    arguments, actor_class = call_arguments(1, Serializer().serialize([job], set())), ray.remote(SolverActor)
    began, actors, asked = time.monotonic(), [], {}
    try:
        for node in nodes:
            there = NodeAffinitySchedulingStrategy(node.record["NodeID"], soft=False)
            actor: Any = actor_class.options(num_cpus=0, max_restarts=0, scheduling_strategy=there).remote(None)
            actors.append(actor)
            asked[actor.solve.remote(*arguments)] = node
        for node, answer in _answers(asked, "the trial job"):
            outcome, remedy = pickle.loads(answer)[0].outcome, "Install voltsweep there again, in a new environment."
            if isinstance(outcome, Failure):
                node.faults.append((f"the trial job failed: {redact(outcome.reason)}", remedy))
            elif (result := json.loads(outcome.summary))["total"] != _TRIAL_TOTAL:
                node.faults.append((f"the trial job gave a cost of {result['total']}, not {_TRIAL_TOTAL}", remedy))
            else:
                node.trial = {"trial_seconds": round(time.monotonic() - began, 1), "compiled": result["compiled"]}
    finally:
        for actor in actors:
            ray.kill(actor)


def _check_cores(nodes: list[_Node], free: int) -> Check:
    cores, working = sum(node.cores for node in nodes), sum(bool(node.cores) for node in nodes)
    if not joined_a_cluster():
        return Check("ray", "ok", f"it starts on this machine, with {_counted(cores, 'core')}")
    size = f"the cluster has {_counted(len(nodes), 'node')}"
    if not cores:
        remedy = "Join workers with cluster/worker.sh. A study would wait until one joins, or an autoscaler adds one."
        return Check("ray", "failed", f"{size}, and none offers a core", remedy)
    size += f" and {_counted(cores, 'core')}" + (f", on {working} of them" if working < len(nodes) else "")
    if not free:
        return Check("ray", "warning", f"{size}; all are taken", "A study would wait for them. See `ray status`.")
    return Check("ray", "ok", f"{size}; {'all' if free == cores else free} free")


def _check_departures(records: list[dict[str, Any]]) -> Iterator[Check]:
    living = {_name(record) for record in records if record["Alive"]}
    gone = {_name(record): record.get("DeathReasonMessage") for record in records if _name(record) not in living}
    for name, reason in sorted(gone.items()):
        finding = f"it has left the cluster: {reason}" if reason else "it has left the cluster"
        yield Check(f"node {name}", "warning", finding, "If it is still wanted, start its worker again.")


def _check_open_files(nodes: list[_Node]) -> Iterator[Check]:
    needed = open_files_needed(sum(node.cores for node in nodes))
    limits = {"this command": resource.getrlimit(resource.RLIMIT_NOFILE)[0]}
    if nodes[0].is_head and nodes[0].facts:
        limits["the head"] = nodes[0].facts["open_files"]
    for who, limit in limits.items():
        if 0 <= limit < needed:  # -1 is no limit
            finding = f"{who} may have only {limit:,} open files, and the cluster's cores need about {needed:,}"
            remedy = "Run `ulimit -n 65536` before starting it; the hard limit may need an administrator."
            yield Check("ray", "warning", finding, remedy)


def _check_node(node: _Node, ours: dict[str, str | None]) -> Iterator[Check]:
    subject, facts = f"node {node.name}", node.facts
    yield from (Check(subject, "failed", *fault) for fault in node.faults)
    if not node.trial:
        return
    others = {name: facts["versions"][name] for name in _LIBRARIES if ours[name] not in (None, facts["versions"][name])}
    if others:
        has = ", ".join(f"{name} {version}" if version else f"no {name}" for name, version in others.items())
        wanted = " ".join(f"{name}=={ours[name]}" for name in others)
        finding = f"it has {has}, unlike this machine, so a job could fail or give another result there"
        yield Check(subject, "warning", finding, f"There, run: pip install {wanted}")
    if node.cores > facts["usable_cores"]:
        finding = f"it offers {node.cores} cores and may use {facts['usable_cores']}, so a search by seconds does less"
        yield Check(subject, "warning", finding, f"Start its Ray with --num-cpus {facts['usable_cores']}.")
    if node.memory < _LEAST_BYTES_PER_CORE * node.cores:
        finding = f"it has {size_text(node.memory)} of memory for {_counted(node.cores, 'worker')}"
        remedy = f"Allow {size_text(_LEAST_BYTES_PER_CORE)} for each: use fewer --workers, or offer fewer --num-cpus."
        yield Check(subject, "warning", finding, remedy)
    if facts["free_bytes"] < LITTLE_ROOM_BYTES:
        finding = f"Ray's folder there, {facts['folder']}, has only {size_text(facts['free_bytes'])} free"
        yield Check(subject, "warning", finding, "Make room, or set RAY_TMPDIR to a short path on a larger disk.")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
