"""Judge the defaults and each method's choice on seeds, and on any test instances, that none of them has met."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import RunRequest
from voltsweep.results.rpi import Standings
from voltsweep.results.statistics import Comparison, compare_all
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.space.settings import Params

METHODS = ("default", "taguchi", "optuna")
_RPI_PENALTY = 100.0


class Contest:
    """With no test instances it is a playoff on the training ones, which gives advice but no verdict."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._cities = bench, bench.tuning.test or bench.tuning.train
        self._params: dict[str, Params] = {}
        self._requests: dict[str, list[RunRequest]] = {}

    def enter(self, method: str, params: Params) -> None:
        bench = self._bench
        setting = Setting("cross_check" if bench.tuning.test else "playoff", method, params)
        self._params[method] = params
        self._requests[method] = bench.requests(
            setting, bench.cases(bench.tuning.seeds.test, self._cities), self._cities
        )
        bench.send(self._requests[method])

    def judged(self) -> dict[str, Any] | None:
        """None if the defaults are alone."""
        runs = {method: self._bench.records(self._requests[method]) for method in METHODS if method in self._requests}
        if len(runs) < 2:
            return None
        rpi = rpi_by_instance(runs)
        counts = {
            status: {method: sum(record.status == status for record in records) for method, records in runs.items()}
            for status in ("infeasible", "failed")
        }
        troubles = {method: counts["infeasible"][method] + counts["failed"][method] for method in runs}
        return {
            **judge(rpi, troubles),
            "params": {method: self._params[method] for method in runs},
            "instances": [city.name for city in self._cities],
            "rpi": rpi,
            "runs": len(runs["default"]),
            **counts,
        }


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


def judge(rpi: Mapping[str, Sequence[float]], troubles: Mapping[str, int] = {}) -> dict[str, Any]:
    """A winner is significantly better than each of the others. `p_value` is of the leader's closest contest.

    A test of ranks hardly feels a few infeasible runs, so a win that rests on more of them must hold in the mean too.
    """
    comparisons = compare_all(rpi)
    means = {method: round(statistics.fmean(values), 9) for method, values in rpi.items()}

    def loser(pair: Comparison) -> str | None:
        other = pair.first if pair.better == pair.second else pair.second
        if not pair.better or (
            troubles.get(pair.better, 0) > troubles.get(other, 0) and means[pair.better] > means[other]
        ):
            return None
        return other

    beaten = set(map(loser, comparisons))
    leader = min([method for method in rpi if method not in beaten] or rpi, key=means.__getitem__)
    contests = [pair for pair in comparisons if leader in (pair.first, pair.second)]
    telling = [pair for pair in comparisons if pair.ties < pair.instances] or comparisons
    return {
        "winner": leader if all(pair.better == leader and loser(pair) for pair in contests) else "tie",
        "p_value": max(pair.p_adjusted for pair in contests),
        "too_few": all(pair.too_few for pair in telling),
        "recommended": leader,
        "mean_rpi": {method: means.get(method) for method in METHODS},
        "comparisons": [asdict(pair) for pair in comparisons],
    }
