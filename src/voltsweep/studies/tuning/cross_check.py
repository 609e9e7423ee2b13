"""Judge the defaults and each method's choice on instances and seeds that none of them has met."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from voltsweep.engine.records import RunRecord, Standings
from voltsweep.studies.analysis.statistics import compare_all
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.space import Params

METHODS = ("default", "taguchi", "optuna")
_RPI_PENALTY = 100.0


def cross_check(bench: Bench, choices: Mapping[str, Params]) -> dict[str, Any]:
    test, seeds = bench.tuning.test, bench.tuning.seeds.test
    settings = [Setting("cross_check", method, params) for method, params in choices.items()]
    runs = dict(zip(choices, bench.run("Cross-checking on the test instances", settings, test, seeds), strict=True))
    rpi = rpi_by_instance(runs)
    counts = {
        status: {method: sum(record.status == status for record in records) for method, records in runs.items()}
        for status in ("infeasible", "failed")
    }
    return {**judge(rpi), "params": dict(choices), "instances": [city.name for city in test], "rpi": rpi, **counts}


def rpi_by_instance(runs: Mapping[str, Sequence[RunRecord]]) -> dict[str, list[float]]:
    """Seeds are averaged. A run without a feasible plan stands 100 points behind its instance's worst that has one."""
    everything = [record for records in runs.values() for record in records]
    standings = Standings(everything)
    rpi = {record.key: standings.relative_metrics(record).get("rpi") for record in everything}
    worst: dict[str, float] = {}
    for record in everything:
        worst[record.city] = max(worst.get(record.city, 0.0), rpi[record.key] or 0.0)

    def mean(records: Sequence[RunRecord], city: str) -> float:
        found = [rpi[record.key] for record in records if record.city == city]
        return statistics.fmean(worst[city] + _RPI_PENALTY if value is None else value for value in found)

    return {method: [mean(records, city) for city in worst] for method, records in runs.items()}


def judge(rpi: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """A winner is significantly better than each of the others. `p_value` is of the leader's closest contest."""
    comparisons = compare_all(rpi)
    means = {method: statistics.fmean(values) for method, values in rpi.items()}
    beaten = {pair.first if pair.better == pair.second else pair.second for pair in comparisons if pair.better}
    leader = min([method for method in rpi if method not in beaten] or rpi, key=means.__getitem__)
    contests = [pair for pair in comparisons if leader in (pair.first, pair.second)]
    return {
        "winner": leader if all(pair.better == leader for pair in contests) else "tie",
        "p_value": max(pair.p_adjusted for pair in contests),
        "too_few": any(pair.too_few for pair in comparisons),
        "recommended": leader,
        "mean_rpi": {method: means.get(method) for method in METHODS},
        "comparisons": [asdict(pair) for pair in comparisons],
    }
