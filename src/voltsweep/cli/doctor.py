"""The command `doctor`."""

from typing import TYPE_CHECKING, Annotated

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import DEFAULT_STORE, AsJson, StoreFolder, TrackingUri
from voltsweep.cli.progress import ProgressPrinter
from voltsweep.cli.studies import Address
from voltsweep.cli.terminal import FAILED, counted, say, say_json, say_table

if TYPE_CHECKING:
    from voltsweep.engine.diagnosis import Diagnosis, NodeReport


def doctor(
    address: Address = None,
    store: StoreFolder = DEFAULT_STORE,
    tracking_uri: TrackingUri = None,
    mlflow: Annotated[bool, typer.Option("--mlflow/--no-mlflow", help="Whether to check MLflow.")] = True,
    as_json: AsJson = False,
) -> None:
    """Check whether a study would run: Ray and each of its nodes, the store, and MLflow."""
    with ProgressPrinter() as printer, listening(printer):
        found = voltsweep.doctor(address=address, store=store, tracking_uri=tracking_uri, mlflow=mlflow)
    say_json(found.to_dict()) if as_json else _say_diagnosis(found)
    if not found.ok:
        raise typer.Exit(FAILED)


def _say_diagnosis(found: "Diagnosis") -> None:
    if found.nodes:
        _say_nodes(found.nodes)
    for check in found.checks:
        say(f"{'FAILED' if check.status == 'failed' else check.status:8} {check.subject}: {check.finding}")
        if check.remedy:
            say(f"{'':8} {check.remedy}")
    statuses = [check.status for check in found.checks]
    say()
    if not found.ok:
        say(f"{counted(statuses.count('failed'), 'check')} failed.")
        return
    warnings = f", with {counted(statuses.count('warning'), 'warning')}" if "warning" in statuses else ""
    say(f"A study would run{warnings}.")
    if any(node.cores and not node.compiled for node in found.nodes):
        say("A node first compiles the solvers that a study uses. That happens once, and can take a minute.")


def _say_nodes(nodes: list["NodeReport"]) -> None:
    """Most nodes have the same versions, so each set of them is spelled out once, under a number."""
    sets = list(dict.fromkeys(_versions(node) for node in nodes if node.versions))

    def row(node: "NodeReport") -> list[str]:
        name = f"{node.name}, head" if node.is_head and len(nodes) > 1 else node.name
        trial = "not tried" if not node.cores else "FAILED" if node.trial_seconds is None else f"{node.trial_seconds} s"
        versions = f"[{sets.index(_versions(node)) + 1}]" if node.versions else "-"
        return [name, str(node.cores), f"{node.memory_gb:,.1f} GB", trial, versions, ", ".join(node.compiled) or "-"]

    say_table(["node", "cores", "memory", "trial job", "versions", "compiled"], map(row, nodes), left=(0, 4, 5))
    say()
    for number, versions in enumerate(sets, start=1):
        say(f"[{number}] {versions}")
    say()


def _versions(node: "NodeReport") -> str:
    return ", ".join(f"{name} {version}" if version else f"no {name}" for name, version in node.versions.items())
