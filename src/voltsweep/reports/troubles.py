"""The runs that found no feasible plan, or failed."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from voltsweep.engine.records import RunRecord
from voltsweep.reports.document import Caution, Item, Table
from voltsweep.reports.wording import count_of, listed

_LONGEST_REASON = 300


def troubles(finished: Sequence[RunRecord], consequence: str) -> Iterator[Item]:
    """`consequence` says how the study's figures treat them."""
    troubled = [record for record in finished if record.status != "ok"]
    if not troubled:
        return
    statuses, runs = Counter(str(record.status) for record in troubled), Counter(record.setting for record in finished)
    outcomes = {"infeasible": "found no feasible plan", "failed": "failed"}
    told = [f"{statuses[status]:,} {outcome}" for status, outcome in outcomes.items() if statuses[status]]
    worst = Counter(record.setting for record in troubled).most_common()
    where = listed([f"{setting}: {times:,} of {runs[setting]:,}" for setting, times in worst], most=3)
    yield Caution(f"Of {count_of(len(finished), 'run')}, {listed(told)} ({where}). {consequence}")
    groups: dict[tuple[str, str, str], list[RunRecord]] = {}
    for record in troubled:
        groups.setdefault((record.setting, record.status, record.asked["instance"]), []).append(record)
    rows = [
        [setting, instance, status, len(group), group[0].key[:12], (group[0].reason or "")[:_LONGEST_REASON]]
        for (setting, status, instance), group in groups.items()
    ]
    frame = pd.DataFrame(rows, columns=["setting", "instance", "status", "runs", "first run", "its reason"])
    caption = "The reason is the first rule that the plan breaks, or the error. results.csv has that of every run."
    yield Table("troubles", "Infeasible and failed runs", caption, frame)
