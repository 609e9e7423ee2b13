"""What MLflow should hold for a run, under names that it accepts."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from voltsweep.engine.records import RunRecord, Standings, Summary
from voltsweep.hashing import digest

RUN_TAG = "voltsweep.run"
CURRENT_TAG = "voltsweep.current"
ROLE_TAG = "voltsweep.role"
REPORT_TAG = "voltsweep.report"
CURVE_METRIC = "convergence"
_REFUSED = re.compile(r"[^\w .-]")
_LONGEST_NAME, _LONGEST_VALUE = 200, 5000


class Entry(NamedTuple):
    """The part of a run that can change after it is written."""

    status: str
    metrics: dict[str, float]
    tags: dict[str, str]


def safe_name(name: str) -> str:
    safe = _REFUSED.sub("_", name)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{digest(name)[:4]}"  # two names must not become one


def entry_of(record: RunRecord, standings: Standings) -> Entry:
    metrics = {**record.metrics, **record.extra_metrics, **standings.relative_metrics(record)}
    if record.role == "solve" and record.status != "failed":
        metrics["feasible"] = record.status == "ok"
    tags = {
        **record.tags,
        "mlflow.runName": record.name,
        RUN_TAG: record.key,
        ROLE_TAG: record.role,
        CURRENT_TAG: str(record.current).lower(),
        "status": record.status,
        **({"setting": record.setting} if record.setting else {}),
        **({"reason": record.reason} if record.reason else {}),
    }
    return Entry(
        "FAILED" if record.status == "failed" else "FINISHED",
        {safe_name(name): float(value) for name, value in metrics.items() if math.isfinite(value)},
        _as_text(tags),
    )


def params_of(record: RunRecord) -> dict[str, str]:
    return _as_text({name: value for name, value in record.asked.items() if value is not None})


def zone_metrics(summaries: Sequence[Summary]) -> dict[str, float]:
    return {safe_name(f"cost_zone.{zone['name']}"): zone["total"] for zone in summaries if not zone["is_haul"]}


def version_tags(versions: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """A run's jobs may come from different days, so a library can have several."""
    names = {name for found in versions for name in found}
    return {
        f"version.{name}": ", ".join(sorted({found[name] for found in versions if name in found})) for name in names
    }


def _as_text(values: Mapping[str, Any]) -> dict[str, str]:
    return {safe_name(name): str(value)[:_LONGEST_VALUE] for name, value in values.items()}
