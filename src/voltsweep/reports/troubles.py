"""The runs that found no feasible plan, or failed."""

from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from voltsweep.engine.records import RunRecord
from voltsweep.reports.document import Caution, Item, Table
from voltsweep.reports.wording import count_of, listed

_LONGEST_REASON = 300


def troubles(finished: Iterable[RunRecord], consequence: str) -> Iterator[Item]:
    """`consequence` says how the study's figures treat them."""
    runs, statuses, by_setting = Counter[str](), Counter[str](), Counter[str]()
    groups: Counter[tuple[str, str, str]] = Counter()
    examples: dict[tuple[str, str, str], tuple[str, str]] = {}
    for record in finished:
        runs[record.setting] += 1
        if record.status != "ok":
            group = (record.setting, record.asked["instance"], record.status)
            statuses[record.status] += 1
            by_setting[record.setting] += 1
            groups[group] += 1
            examples.setdefault(group, (record.key[:12], (record.reason or "")[:_LONGEST_REASON]))
    if not groups:
        return
    outcomes = {"infeasible": "found no feasible plan", "failed": "failed"}
    told = [f"{statuses[status]:,} {outcome}" for status, outcome in outcomes.items() if statuses[status]]
    worst = by_setting.most_common()
    where = listed([f"{setting}: {times:,} of {runs[setting]:,}" for setting, times in worst], most=3)
    yield Caution(f"Of {count_of(runs.total(), 'run')}, {listed(told)} ({where}). {consequence}")
    rows = [[*group, count, *examples[group]] for group, count in groups.items()]
    frame = pd.DataFrame(rows, columns=["setting", "instance", "status", "runs", "first run", "its reason"])
    caption = "The reason is the first rule that the plan breaks, or the error. results.csv has that of every run."
    yield Table("troubles", "Infeasible and failed runs", caption, frame)
