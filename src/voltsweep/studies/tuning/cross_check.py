"""Judge the defaults and each method's choice on seeds, and on any test instances, that none of them has met.

Ablation then shows, on the same instances and seeds, which of the recommended changes give the gain.
"""

import statistics
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import RunRequest
from voltsweep.results.rpi import Standings
from voltsweep.results.statistics import Comparison, compare_all
from voltsweep.results.traces import WORST_GAP
from voltsweep.results.tuning import AblationFindings, AblationStep, ContestFindings
from voltsweep.studies.axes import same
from voltsweep.studies.tuning.evaluator import Candidate, Evaluator, in_turns
from voltsweep.studies.tuning.space import Params

METHODS = ("default", "taguchi", "optuna")
_RPI_PENALTY, _DECIMALS = 100.0, 9
_RunsByMethod = Mapping[str, Sequence[RunRecord]]


class Contest:
    """With no test instances it is a playoff on the training ones, which gives advice but no verdict."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._tuning = evaluator, evaluator.tuning
        self._cities = self._tuning.test or self._tuning.train
        self._params: dict[str, Params] = {}
        self._requests: dict[str, list[RunRequest]] = {}

    def enter(self, method: str, params: Params) -> None:
        """Its runs go out now to keep the workers busy. Against the clock they wait, to take turns with the others'."""
        self._params[method] = params
        self._requests[method] = self._runs_of("cross_check" if self._tuning.test else "playoff", method, params)
        if not self._tuning.file.budget.is_timed:
            self._evaluator.send(self._requests[method])

    def send(self) -> None:
        """Once all have entered."""
        self._evaluator.send(in_turns(self._requests.values()))

    @cached_property
    def runs(self) -> dict[str, list[RunRecord]]:
        return {method: self._evaluator.records(self._requests[method]) for method in METHODS if method in self._params}

    def judged(self) -> ContestFindings | None:
        """None if the defaults are alone."""
        if len(runs := self.runs) < 2:
            return None
        rpi = {method: self._by_instance(records) for method, records in runs.items()}
        infeasible, failed = (
            {method: sum(record.status == status for record in records) for method, records in runs.items()}
            for status in ("infeasible", "failed")
        )
        return ContestFindings(
            **judge(rpi, {method: infeasible[method] + failed[method] for method in runs}),
            params={method: self._params[method] for method in runs},
            instances=[city.name for city in self._cities],
            rpi=rpi,
            runs=len(runs["default"]),
            infeasible=infeasible,
            failed=failed,
        )

    def ablation(self, method: str) -> AblationFindings:
        """From the defaults to a method's choice, by the best single change at each step (Fawcett and Hoos, 2016)."""
        tuning, target = self._tuning, self._params[method]
        left = {name: value for name, value in target.items() if not same(value, tuning.tunable.defaults[name])}
        start, end = (self._mean_rpi(self.runs[name]) for name in ("default", method))
        made, steps = Params(), []
        while left:
            # A parameter waits until it is active, and until the algorithm takes it.
            names = [name for name in left if tuning.takes(made | {name: left[name]}, name)]
            changes, rpi = dict(left), end
            if names and len(left) > 1:
                tried = {name: self._ablation_runs(made | {name: left[name]}) for name in names}
                self._evaluator.send(in_turns(tried.values()))
                means = {name: self._mean_rpi(self._evaluator.records(runs)) for name, runs in tried.items()}
                best = min(means, key=means.__getitem__)
                changes, rpi = {best: left[best]}, means[best]
            steps.append(AblationStep(changes, rpi, (start - rpi) / (start - end) if end < start else None))
            made, left = made | changes, {name: value for name, value in left.items() if name not in changes}
        return AblationFindings(start, steps)

    def _ablation_runs(self, changes: Params) -> list[RunRequest]:
        return self._runs_of("ablation", f"ablation of {', '.join(changes)}", changes)

    def _runs_of(self, stage: str, label: str, params: Params) -> list[RunRequest]:
        cases = self._evaluator.cases(self._tuning.seeds.test, self._cities)
        return self._evaluator.requests(Candidate(stage, label, params), cases, self._cities)

    def _mean_rpi(self, records: Sequence[RunRecord]) -> float:
        return round(statistics.fmean(self._by_instance(records)), _DECIMALS)

    def _by_instance(self, records: Sequence[RunRecord]) -> list[float]:
        """RPI, or the primal integral. Both are against the contest's runs, so ablation leaves the verdict alone."""
        if self._tuning.file.response == "cost":
            return rpi_by_instance({"": records}, self.runs)[""]
        best = Standings(record for found in self.runs.values() for record in found).best
        integrals = self._evaluator.integrals(records, {city: costs[0] for city, costs in best.items()})
        return [
            statistics.fmean(integrals.get(record.key, WORST_GAP) for record in records if record.city == city.key)
            for city in self._cities
        ]


def rpi_by_instance(runs: _RunsByMethod, among: _RunsByMethod | None = None) -> dict[str, list[float]]:
    """Seeds are averaged. A run without a feasible plan stands 100 points behind its instance's worst that has one."""
    rivals = [record for records in (among or runs).values() for record in records]
    standings, worst = Standings(rivals), dict[str, float]()

    def rpi(record: RunRecord) -> float | None:
        return standings.relative_metrics(record).get("rpi") if record.city in standings.best else None

    for record in rivals:
        worst[record.city] = max(worst.get(record.city, 0.0), rpi(record) or 0.0)

    def mean(records: Sequence[RunRecord], city: str) -> float:
        found = [rpi(record) for record in records if record.city == city]
        return statistics.fmean(worst[city] + _RPI_PENALTY if value is None else value for value in found)

    return {method: [mean(records, city) for city in worst] for method, records in runs.items()}


def judge(rpi: Mapping[str, Sequence[float]], troubles: Mapping[str, int] = {}) -> dict[str, Any]:
    """A winner is significantly better than each of the others. `p_value` is of the leader's closest contest.

    A test of ranks hardly feels a few infeasible runs, so a win that rests on more of them must hold in the mean too.
    """
    comparisons = compare_all(rpi)
    means = {method: round(statistics.fmean(values), _DECIMALS) for method, values in rpi.items()}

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
        "comparisons": comparisons,
    }
