"""Cost against effort, among settings that have all had the same instances, equally often."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from voltsweep.studies.tuning.bench import Score
from voltsweep.studies.tuning.surrogate.evidence import PENALTY


def pareto(scores: Mapping[str, Sequence[Score]], instances: int, seeds: int) -> list[dict[str, Any]]:
    """`scores` is by method. A setting is on the front if none has a lower mean for as few evaluations."""
    points: dict[tuple[str, int | None], dict[str, Any]] = {}
    for source, found in scores.items():
        for score in (_first_runs(score, seeds) for score in found):
            if len(score.records) == instances * seeds:
                points.setdefault((source, score.setting.number), {"source": source, "number": None, **score.to_dict()})
    lowest = PENALTY
    for point in sorted(points.values(), key=lambda point: (point["evaluations"], point["mean"])):
        point["on_front"], lowest = point["mean"] < lowest, min(lowest, point["mean"])
    return list(points.values())


def _first_runs(score: Score, seeds: int) -> Score:
    kept, counts = Score(score.setting), Counter[str]()
    for record, response in zip(score.records, score.responses, strict=True):
        counts[record.city] += 1
        if counts[record.city] <= seeds:
            kept.records.append(record)
            kept.responses.append(response)
    return kept
