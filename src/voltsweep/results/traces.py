"""How a run's best cost fell over time, and what its jobs spent of their budgets."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord, Summary
from voltsweep.results.rpi import percent_above

Along = Literal["evaluations", "seconds"]
Steps = list[tuple[float, float]]  # what has been spent, and the best cost from then on
Trace = Sequence[Sequence[float]]  # of one job: evaluations, seconds and cost at each improvement

WORST_GAP = 10.0  # percent
_MOST_CURVE_POINTS = 100
_GRACE_SECONDS = 0.05  # to start and to stop


def is_timed(asked: Mapping[str, Any]) -> bool:
    return bool(asked.get("budget.seconds") or asked.get("budget.seconds_per_point"))


def gives_last_plan_only(summary: Summary, trace: Trace) -> bool:
    """Jobs of ledger format 1 have no mark. Theirs is a trace of one point, at the very end."""
    if "cpu_seconds" in summary:
        return bool(summary.get("last_plan_only"))
    return len(trace) == 1 and 0 < trace[0][1] == summary["seconds"]


def added_up(zones: Sequence[Steps]) -> Steps:
    """The total over zones, each of which spends its own budget. It begins when all have a feasible plan."""
    events = sorted((spent, -cost, zone) for zone, steps in enumerate(zones) for spent, cost in steps)
    costs: dict[int, float] = {}
    total = []
    for spent, improvements in groupby(events, itemgetter(0)):
        costs.update((zone, -negated) for _, negated, zone in improvements)
        if len(costs) == len(zones):
            total.append((spent, math.fsum(costs.values())))
    return total


def steps_of(record: RunRecord, traces: Mapping[str, Trace], along: Along) -> Steps:
    """The run's best total against what each zone has spent. It is empty unless the run is feasible."""
    if record.status != "ok" or not record.jobs:
        return []
    axis = ("evaluations", "seconds").index(along)
    return _ending_at(record, added_up([[(point[axis], point[2]) for point in traces[key]] for key in record.jobs]))


def curve_of(record: RunRecord, traces: Mapping[str, Trace], along: Along) -> Steps:
    """As `steps_of`, thinned out for a chart."""
    steps = steps_of(record, traces, along)
    return steps[: -1 : len(steps) // _MOST_CURVE_POINTS + 1] + steps[-1:]


def _ending_at(record: RunRecord, steps: Steps) -> Steps:
    """The run's total is summed in another order, and must not differ in its last digit."""
    return [*steps[:-1], (steps[-1][0], record.metrics["total_cost"])] if steps else []


def primal_integral(steps: Steps, base: float) -> float:
    """As in the DIMACS challenge: the mean gap to `base` over the budget, in percent. `steps` are in shares of it.

    The gap counts as 10 until there is a plan, and is never more. What is found after the budget does not count.
    """
    integral, since, gap = 0.0, 0.0, WORST_GAP
    for share, cost in steps:
        if share >= 1:
            break
        integral, since = integral + gap * (share - since), share
        above = percent_above(cost, base)
        gap = WORST_GAP if above is None else min(above, WORST_GAP)
    return integral + gap * (1 - since)


class Timing(NamedTuple):
    """Of a run with a budget of seconds. Shares are of that budget, in the job where they are largest."""

    steps: Steps | None  # in shares of each zone's budget; None if the solver gives only its last plan
    used: float  # on the budget's clock
    overrun: float  # the same, less a moment to start and to stop
    processor: float | None


def timings(ledger: Ledger, records: Iterable[RunRecord]) -> Iterator[tuple[RunRecord, Timing]]:
    """For those that have a budget of seconds, and are feasible or infeasible."""
    from voltsweep.results.columns import pages  # it brings pandas, which MLflow's writer does without

    for page in pages(run for run in records if is_timed(run.asked) and run.status in ("ok", "infeasible")):
        keys = {key for record in page for key in record.jobs}
        summaries, traces = ledger.summaries(keys), ledger.traces(keys)
        yield from ((record, _timing(record, summaries, traces)) for record in page)


def _timing(record: RunRecord, summaries: Mapping[str, Summary], traces: Mapping[str, Trace]) -> Timing:
    clock = "cpu_seconds" if record.asked.get("budget.clock") == "cpu" else "seconds"
    usual = record.asked.get("budget.seconds") or math.inf  # for a job of ledger format 1, or one with no search
    jobs = [(summaries[key], traces[key], summaries[key].get("budget_seconds", usual)) for key in record.jobs]
    steps = added_up([[(point[1] / budget, point[2]) for point in trace] for _, trace, budget in jobs])
    known = all("cpu_seconds" in job for job, _, _ in jobs)
    return Timing(
        None if any(gives_last_plan_only(job, trace) for job, trace, _ in jobs) else _ending_at(record, steps),
        max(job.get(clock, 0) / budget for job, _, budget in jobs),
        max((job.get(clock, 0) - _GRACE_SECONDS) / budget for job, _, budget in jobs),
        max(job["cpu_seconds"] / budget for job, _, budget in jobs) if known else None,
    )


def primal_integrals(ledger: Ledger, records: Iterable[RunRecord], best: Mapping[str, float]) -> dict[str, float]:
    """By run key, against the run's reference or else the `best` total of its city.

    A run has none if it failed, has no budget of seconds, or if its solver gives only its last plan.
    """
    found = ((run.key, integral_of(run, timing, best.get(run.city))) for run, timing in timings(ledger, records))
    return {key: integral for key, integral in found if integral is not None}


def integral_of(record: RunRecord, timing: Timing, best: float | None) -> float | None:
    if timing.steps is None:
        return None
    base = best if record.reference is None else record.reference
    return WORST_GAP if record.status != "ok" or base is None else primal_integral(timing.steps, base)
