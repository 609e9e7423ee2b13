"""What MLflow should hold for a run: its metrics, params and tags, its dataset and its description."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from voltsweep.engine.ledger import Origin
from voltsweep.engine.records import RunRecord, Summary
from voltsweep.hashing import digest
from voltsweep.mlflow import limits, markdown
from voltsweep.mlflow.destination import (
    CURRENT_TAG,
    NAME_TAG,
    NOTE_TAG,
    ROLE_TAG,
    RUN_TAG,
    SETTING_TAG,
    USER_TAG,
    Dataset,
)
from voltsweep.model.plan import COST_PARTS
from voltsweep.version import __version__

LAYOUT = 3
"""Grows when runs get new parts, which makes `sync` add them to the runs that MLflow already has."""
CURVE_METRIC = "convergence"
LEFT = "[left the study] "
_MOST_HOSTS, _LONGEST_REASON = 5, 600


def fingerprint(record: RunRecord, place: str) -> str:
    """Covers all that can change under one key, apart from RPI. Its description names the study's `place`."""
    outcome = [record.status, record.metrics, record.extra_metrics, record.reason, record.reference]
    return digest([LAYOUT, place, record.name, record.setting, record.current, record.tags, *outcome])[:12]


def final_status(status: str) -> str:
    return "FAILED" if status == "failed" else "FINISHED"


def end_time(record: RunRecord) -> int:
    """From the ledger, so that MLflow takes a repeated write for the same one."""
    return round(1000 * (record.finished_at or 0))


def start_time(record: RunRecord) -> int:
    return end_time(record) - round(1000 * record.metrics.get("seconds", 0))


def metrics_of(record: RunRecord, relative: Mapping[str, float], summaries: Sequence[Summary]) -> dict[str, float]:
    metrics = {**record.metrics, **record.extra_metrics, **relative}
    if record.role == "solve" and record.status != "failed":
        metrics["feasible"] = record.status == "ok"
    metrics |= {f"cost_zone.{zone['name']}": zone["total"] for zone in summaries if not zone["is_haul"]}
    return limits.with_safe_names({name: float(value) for name, value in metrics.items() if math.isfinite(value)})


def params_of(record: RunRecord) -> dict[str, str]:
    """The setting is a param as well as a tag, because charts can plot only params."""
    asked = {**record.asked, "setting": record.setting or None}
    return limits.as_text({name: value for name, value in asked.items() if value is not None}, limits.LONGEST_PARAM)


def tags_of(record: RunRecord) -> dict[str, str]:
    tags = {
        **{name: value for name, value in record.tags.items() if name != NOTE_TAG},
        NAME_TAG: limits.shortened(LEFT * (not record.current) + record.name, limits.LONGEST_RUN_NAME),
        RUN_TAG: record.key,
        ROLE_TAG: record.role,
        CURRENT_TAG: str(record.current).lower(),
        "status": record.status,
        **({SETTING_TAG: record.setting} if record.setting else {}),
        **({"reason": record.reason} if record.reason else {}),
    }
    return limits.as_text(tags, limits.LONGEST_TAG)


def origin_tags(origin: Origin, study: str) -> dict[str, str]:
    tags = {
        USER_TAG: limits.shortened(origin.user or "unknown", limits.LONGEST_USER),
        "mlflow.source.type": "LOCAL",
        "mlflow.source.name": origin.source or study,
        **({"mlflow.source.git.commit": origin.commit} if origin.commit else {}),
    }
    return limits.as_text(tags, limits.LONGEST_TAG)


def version_tags(versions: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """A run's jobs may come from different days, so a library can have several."""
    found: dict[str, set[str]] = {}
    for libraries in versions:
        for name, number in libraries.items():
            found.setdefault(name, set()).add(number)
    return {f"version.{name}": ", ".join(sorted(numbers)) for name, numbers in found.items()}


def version_tags_of(summaries: Sequence[Summary]) -> dict[str, str]:
    return version_tags([_engine_versions(), *(job["versions"] for job in summaries or [_NO_JOB])])


def dataset_of(record: RunRecord) -> Dataset | None:
    """The digest is the city's key, which covers all of the instance and sets its variants apart."""
    return _dataset(str(record.asked["instance"]), record.case, record.city) if record.city else None


def description_of(record: RunRecord, summaries: Sequence[Summary], study: str, store: Path) -> str:
    if record.role == "summary":
        figures = ", ".join(f"{name} {value:.6g}" for name, value in record.metrics.items())
        paragraphs = record.tags.get(NOTE_TAG, f"{record.name}\n\n{figures}").split("\n\n")
        return limits.shortened("\n\n".join(map(markdown.text, paragraphs)), limits.LONGEST_TAG)
    reason = markdown.text(limits.shortened(record.reason or "", _LONGEST_REASON))
    command = show_command(record, study, store)
    if record.status == "failed":
        paragraphs = [f"Failed: {reason}", "What its solver printed:", command]
    else:  # the UI folds away all but the first few lines
        flaw = f"Infeasible: {reason.rstrip('.')}. " if record.status == "infeasible" else ""
        paragraphs = [f"{flaw}{_costs(record.metrics)}. {_hosts(summaries)} Its plan (--out FILE saves it):", command]
    return limits.shortened("\n\n".join(paragraphs), limits.LONGEST_TAG)


def show_command(record: RunRecord, study: str, store: Path) -> str:
    return markdown.code(shlex.join(["voltsweep", "show", study, record.key, "--store", str(store)]))


def _costs(metrics: Mapping[str, float]) -> str:
    parts = " + ".join(f"{part} {cost:,.2f}" for part in COST_PARTS if (cost := metrics.get(f"cost_{part}")))
    return f"Total cost {metrics['total_cost']:,.2f}" + (f" = {parts}" if parts else "")


def _hosts(summaries: Sequence[Summary]) -> str:
    hosts = sorted({summary["host"] for summary in summaries if summary.get("host")})
    if not hosts:
        return "Its host was not recorded."
    others = f" and {len(hosts) - _MOST_HOSTS} more" if len(hosts) > _MOST_HOSTS else ""
    return f"Solved on {', '.join(map(markdown.name, hosts[:_MOST_HOSTS]))}{others}."


@lru_cache(maxsize=1024)
def _dataset(instance: str, case: str, city: str) -> Dataset:
    name, variant = (limits.shortened(words, limits.LONGEST_DATASET_NAME) for words in (instance, case))
    return Dataset(name, city, "code", json.dumps({"tags": {"instance": name, "variant": variant}}))


_NO_JOB: Summary = {"versions": {"voltsweep": __version__}}


@cache
def _engine_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ray", "mlflow")}
