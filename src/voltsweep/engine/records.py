"""A run as the ledger keeps it, and the figures that are worked out from its jobs and its rivals."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from voltsweep.model.plan import COST_PARTS, Effort, join_efforts

BASE_VARIANT = "base"
CORE_SHARE = "core_share"  # a metric only of a run with a budget of seconds that got well under a core
Status = Literal["pending", "ok", "infeasible", "failed"]
Summary = Mapping[str, Any]  # of one job: see `jobs._summary`


@dataclass(frozen=True)
class RunRecord:
    """Stored as JSON by field name: a new field needs a default, and none may be renamed."""

    key: str
    name: str
    asked: dict[str, Any]
    role: Literal["solve", "summary"] = "solve"  # a summary, such as a tuning trial, has no jobs of its own
    setting: str = ""
    case: str = ""
    city: str = ""
    jobs: list[str] = field(default_factory=list)  # the zones in order, then the haul
    reference: float | None = None
    published: dict[str, float | str] = field(default_factory=dict)  # what else the file of references has
    tags: dict[str, str] = field(default_factory=dict)
    current: bool = True  # false once the study no longer asks for it
    status: Status = "pending"
    metrics: dict[str, float] = field(default_factory=dict)
    extra_metrics: dict[str, float] = field(default_factory=dict)  # added after solving, such as simulated risks
    reason: str | None = None  # why it failed, or the first rule that it breaks
    finished_at: float | None = None

    def solved(self, summaries: Sequence[Summary]) -> "RunRecord":
        feasible = all(summary["feasible"] for summary in summaries)
        return replace(
            self,
            status="ok" if feasible else "infeasible",
            metrics=measure(summaries),
            reason=next((summary["violation"] for summary in summaries if summary["violation"]), None),
            finished_at=time.time(),
        )

    def failed(self, reason: str) -> "RunRecord":
        return replace(self, status="failed", reason=reason, finished_at=time.time())

    def resumed(self, earlier: "RunRecord | None") -> "RunRecord":
        """With the stored outcome, if there is one. A run that had failed is pending again."""
        if earlier is None or earlier.status not in ("ok", "infeasible"):
            return self
        outcome = ("status", "metrics", "extra_metrics", "reason", "finished_at")
        return replace(self, **{name: getattr(earlier, name) for name in outcome})


def completed(metrics: Mapping[str, float]) -> Mapping[str, float]:
    """With what a run of an earlier release did not store, and is known all the same."""
    if "vehicles_used" not in metrics or "trips" in metrics:
        return metrics
    return {"cost_time": 0.0, "trips": metrics["vehicles_used"], **metrics}


def measure(summaries: Sequence[Summary]) -> dict[str, float]:
    """The metrics of a run, or of a single zone. Vehicles, trips and duration are the first echelon's."""
    zones = [summary for summary in summaries if not summary["is_haul"]]
    hauls = [summary for summary in summaries if summary["is_haul"]]
    # A job of an earlier release has no cost of time, one trip for each vehicle, and no duration.
    costs = {f"cost_{part}": math.fsum(summary["costs"].get(part, 0.0) for summary in summaries) for part in COST_PARTS}
    total = math.fsum(costs.values())
    by_type: dict[str, float] = {}
    for zone in zones:
        for name, used in zone["vehicles_used"].items():
            by_type[f"vehicles_used.{name}"] = by_type.get(f"vehicles_used.{name}", 0) + used
    durations = [zone["duration"] for zone in zones if "duration" in zone]
    efforts = [Effort.model_validate(summary) for summary in summaries]
    effort = join_efforts(efforts, total, all(summary["feasible"] for summary in summaries))
    shares = [summary["core_share"] for summary in summaries if "core_share" in summary]
    budgets = [summary["budget_seconds"] for summary in summaries if "budget_seconds" in summary]
    has_budgets = budgets and "cpu_seconds" in effort  # jobs that are older than the one figure lack the other too
    return {
        "total_cost": total,
        **costs,
        "cost_first_echelon": math.fsum(zone["total"] for zone in zones),
        "cost_haul": math.fsum(haul["total"] for haul in hauls),
        "distance": math.fsum(summary["distance"] for summary in summaries),
        "energy_kwh": math.fsum(summary["energy_kwh"] for summary in summaries),
        "stations_built": sum(summary["stations_built"] for summary in summaries),
        "vehicles_used": sum(by_type.values()),
        **by_type,
        "trips": sum(zone.get("trips", sum(zone["vehicles_used"].values())) for zone in zones),
        **({"duration": math.fsum(durations)} if len(durations) == len(zones) else {}),
        "trucks_used": sum(sum(haul["vehicles_used"].values()) for haul in hauls),
        **{name: value + 0 for name, value in effort.items() if value is not None},  # + 0 makes a flag a number
        **({"budget_seconds": math.fsum(budgets)} if has_budgets else {}),
        **({"last_plan_only": 1} if any("last_plan_only" in summary for summary in summaries) else {}),
        **({"other_cost_stated": 1} if any("cost_warning" in summary for summary in summaries) else {}),
        **({CORE_SHARE: min(shares)} if shares else {}),
    }
