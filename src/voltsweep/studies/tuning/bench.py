"""Run settings on the training instances, and put their costs on one scale."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City, RunRequest, plain
from voltsweep.engine.session import Session
from voltsweep.hashing import digest
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.studies.tuning.effects import signal_to_noise
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.space import Params, describe

PENALTY = 10.0
"""The response of a run that is infeasible or failed, and the most that any other can have."""


class Setting(NamedTuple):
    stage: str
    label: str
    params: Params
    number: int | None = None  # of a row or a trial


@dataclass(frozen=True)
class Score:
    setting: Setting
    records: list[RunRecord] = field(default_factory=list)
    responses: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return statistics.fmean(self.responses or [PENALTY])

    @property
    def sn(self) -> float:
        return signal_to_noise(self.responses or [PENALTY])

    @property
    def figures(self) -> dict[str, float]:
        counted = [record.metrics["evaluations"] for record in self.records if "evaluations" in record.metrics]
        return {
            "mean": self.mean,
            "sn": self.sn,
            "solves": len(self.records),
            "evaluations": statistics.fmean(counted or [0]),
            **{status: sum(record.status == status for record in self.records) for status in ("infeasible", "failed")},
        }

    def to_dict(self) -> dict[str, Any]:
        numbered = {} if self.setting.number is None else {"number": self.setting.number}
        return {**numbered, "params": self.setting.params, **self.figures}


def spending(scores: Iterable[Score]) -> dict[str, float]:
    """What the runs took when they were solved, even if the store had them already."""
    records = [record for score in scores for record in score.records]
    totals = {name: sum(record.metrics.get(name, 0) for record in records) for name in ("evaluations", "seconds")}
    return {"solves": len(records), **totals}


class Bench:
    """Making one runs the defaults, which fixes each instance's reference."""

    def __init__(self, tuning: Tuning, session: Session) -> None:
        self.tuning, self.session = tuning, session
        defaults = Setting("reference", "reference", tuning.tunable.defaults)
        [records] = self.run("Running the defaults", [defaults], tuning.train, tuning.seeds.train)
        self.references = {city.key: _reference(city, records) for city in tuning.train}
        self.default = self.score(defaults, records)
        self.summarise(self.default)

    def requests(self, setting: Setting, cities: Sequence[City], seeds: Sequence[int]) -> list[RunRequest]:
        """By instance, then by seed."""
        solver, budget = self.tuning.tunable.solver(setting.params), self.tuning.file.budget
        return [
            RunRequest(city, solver, seed, budget, setting.label, tags={"stage": setting.stage})
            for city in cities
            for seed in seeds
        ]

    def run(
        self, title: str, settings: Sequence[Setting], cities: Sequence[City], seeds: Sequence[int]
    ) -> list[list[RunRecord]]:
        """By setting. They take turns, so that under a budget of seconds a machine's slow spell hits all alike."""
        self.session.dispatcher.begin_stage(title)
        turns = zip(*(self.requests(setting, cities, seeds) for setting in settings), strict=True)
        records = self.session.run([request for turn in turns for request in turn])
        return [records[start :: len(settings)] for start in range(len(settings))]

    def measure(self, title: str, settings: Sequence[Setting], seeds: Sequence[int]) -> list[Score]:
        scores = list(map(self.score, settings, self.run(title, settings, self.tuning.train, seeds)))
        for score in scores:
            self.summarise(score)
        return scores

    def score(self, setting: Setting, records: list[RunRecord]) -> Score:
        return Score(setting, records, [self.response(record) for record in records])

    def response(self, record: RunRecord) -> float:
        if record.status != "ok":
            return PENALTY
        return min(PENALTY, record.metrics["total_cost"] / self.references[record.city])

    def summarise(self, score: Score, tags: Mapping[str, str] = {}) -> None:
        figures = score.figures
        self.record(score.setting, {"mean_response": figures.pop("mean"), **figures}, tags)

    def record(self, setting: Setting, metrics: Mapping[str, float], tags: Mapping[str, str]) -> None:
        values = self.tuning.tunable.defaults | setting.params
        params = {"algorithm": self.tuning.file.algorithm, "label": setting.label}
        params |= {f"param.{name}": plain(value) for name, value in values.items()}
        key, name = digest(["summary", self.tuning.file.name, params]), f"{setting.label}: {describe(setting.params)}"
        self.session.summarise(key, name, params, metrics, {"stage": setting.stage, **tags})


def _reference(city: City, defaults: Sequence[RunRecord]) -> float:
    """The file's, else the defaults' mean cost, else the cost of a trip of its own for every point."""
    costs = [record.metrics["total_cost"] for record in defaults if record.city == city.key and record.status == "ok"]
    return city.reference or statistics.fmean(costs or [0]) or _cost_of_single_trips(city) or 1.0


def _cost_of_single_trips(city: City) -> float:
    return sum(
        price(problem, [Route(next(iter(problem.fleet)), [point.id]) for point in problem.points]).total
        for problem in city.problems
        if problem.fleet
    )
