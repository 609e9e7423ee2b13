"""Send settings' runs, take them in, and put their costs on one scale."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import City, RunRequest, plain
from voltsweep.engine.session import Session
from voltsweep.errors import InputError
from voltsweep.hashing import digest
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.results.traces import WORST_GAP, primal_integrals
from voltsweep.results.tuning import Scored, Spending
from voltsweep.studies.tuning.effects import signal_to_noise
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.sampler import PENALTY
from voltsweep.studies.tuning.search import Case
from voltsweep.studies.tuning.space import Params
from voltsweep.studies.tuning.tunable import describe

Result = TypeVar("Result")
_POLL_SECONDS = 0.01


class Candidate(NamedTuple):
    """A setting, with its place in the tuning."""

    stage: str
    label: str
    params: Params
    number: int | None = None  # of a row or a trial

    @classmethod
    def of_trial(cls, number: int, stage: str, params: Params) -> "Candidate":
        return cls(stage, f"race of trial {number}" if stage == "race" else f"trial {number}", params, number)


@dataclass(frozen=True)
class Score:
    setting: Candidate
    records: list[RunRecord] = field(default_factory=list)
    responses: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return statistics.fmean(self.responses or [PENALTY])

    @property
    def figures(self) -> dict[str, Any]:
        """The fields of `Scored`."""
        counted = [record.metrics["evaluations"] for record in self.records if "evaluations" in record.metrics]
        return {
            "params": self.setting.params,
            "mean": self.mean,
            "sn": signal_to_noise(self.responses or [PENALTY]),
            "solves": len(self.records),
            "evaluations": statistics.fmean(counted or [0]),
            **{status: sum(record.status == status for record in self.records) for status in ("infeasible", "failed")},
        }

    @property
    def feasible_responses(self) -> list[float | None]:
        return [value if run.status == "ok" else None for run, value in zip(self.records, self.responses, strict=True)]

    def joined(self, other: "Score") -> "Score":
        return Score(self.setting, self.records + other.records, self.responses + other.responses)


def spending(scores: Iterable[Score]) -> Spending:
    """What the runs took when they were solved, even if the store had them already."""
    records = [record for score in scores for record in score.records]
    totals = {name: sum(record.metrics.get(name, 0) for record in records) for name in ("evaluations", "seconds")}
    return Spending(len(records), **totals)


class Evaluator:
    """Sending never waits. Whoever needs a run's outcome waits for that run, while all others go on."""

    def __init__(self, tuning: Tuning, session: Session) -> None:
        self.tuning, self.session = tuning, session
        self.finished: dict[str, RunRecord] = {}
        self._sent: dict[str, None] = {}
        self._defaults = Candidate("reference", "reference", tuning.tunable.defaults)
        self.reference_runs = self.requests(self._defaults, self.cases())

    def cases(self, seeds: Sequence[int] = (), cities: Sequence[City] = ()) -> list[Case]:
        """By instance, then by seed. Both are the training's unless given."""
        instances = range(len(cities or self.tuning.train))
        return [(instance, seed) for instance in instances for seed in seeds or self.tuning.seeds.train]

    def requests(self, setting: Candidate, cases: Sequence[Case], cities: Sequence[City] = ()) -> list[RunRequest]:
        solver, budget, tags = (
            self.tuning.tunable.solver(self.tuning.with_nulls(setting.params)),
            self.tuning.file.budget,
            {"stage": setting.stage},
        )
        cities = cities or self.tuning.train
        return [
            RunRequest(cities[instance], solver, seed, budget, setting.label, tags=tags) for instance, seed in cases
        ]

    def send(self, requests: Iterable[RunRequest]) -> None:
        new = [request for request in requests if request.key not in self._sent]
        self._sent |= dict.fromkeys(request.key for request in new)
        if new:
            self.session.submit(new)

    def records(self, requests: Sequence[RunRequest]) -> list[RunRecord]:
        self.send(requests)
        for request in requests:
            while request.key not in self.finished:
                self._keep(self.session.wait())
        return [self.finished[request.key] for request in requests]

    @property
    def sent_records(self) -> list[RunRecord]:
        """Those that are in, in the order in which they were sent."""
        return [self.finished[key] for key in self._sent if key in self.finished]

    def all_fail(self, requests: Sequence[RunRequest]) -> bool:
        """It waits only until one does not."""
        self.send(requests)
        while all(record.status == "failed" for record in self.finished.values()):
            if all(request.key in self.finished for request in requests):
                return True
            self._keep(self.session.wait())
        return False

    def meanwhile(self, work: Callable[[], Result]) -> Result:
        """Do this in a thread, and keep the workers fed."""
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(work)
            while not wait([future], _POLL_SECONDS).done:
                self._keep(self.session.poll())
            return future.result()

    @cached_property
    def references(self) -> dict[str, float]:
        records = self.records(self.reference_runs)
        if self.tuning.file.response == "cost":
            return {city.key: _reference(city, records, statistics.fmean) for city in self.tuning.train}
        references = {city.key: _reference(city, records, min) for city in self.tuning.train}
        if (feasible := [run for run in records if run.status == "ok"]) and not self.integrals(feasible, references):
            raise InputError(
                f"response: {self.tuning.file.algorithm} gives only its last plan, so it has no primal integral. "
                "Have it report each better plan as it finds it, or tune for `cost`."
            )
        return references

    def integrals(self, records: Sequence[RunRecord], best: Mapping[str, float]) -> dict[str, float]:
        self.session.flush()
        return primal_integrals(self.session.ledger, records, best)

    @cached_property
    def default(self) -> Score:
        return self.score(self._defaults, self.reference_runs)

    def score(self, setting: Candidate, requests: Sequence[RunRequest]) -> Score:
        records = self.records(requests)
        if self.tuning.file.response == "cost":
            ratios = [run.metrics.get("total_cost", 0) / self.references[run.city] for run in records]
        else:
            integrals = self.integrals(records, self.references)
            ratios = [1 + integrals.get(run.key, WORST_GAP) / 100 for run in records]
        pairs = zip(records, ratios, strict=True)
        return Score(setting, records, [min(PENALTY, ratio) if run.status == "ok" else PENALTY for run, ratio in pairs])

    def summarise(self, score: Score, tags: Mapping[str, str] = {}, more: Mapping[str, float] = {}) -> None:
        self.record(score.setting, {**summary_metrics(Scored(**score.figures)), **more}, tags)

    def record(self, setting: Candidate, metrics: Mapping[str, float], tags: Mapping[str, str]) -> None:
        is_complete = setting.stage in ("choice", "verdict")
        values = setting.params if is_complete else self.tuning.completed(setting.params, setting.stage)
        params = {"algorithm": self.tuning.file.algorithm, "label": setting.label}
        params |= {f"param.{name}": plain(value) for name, value in values.items()}
        name = ": ".join(filter(None, [setting.label, describe(setting.params)]))
        key = digest(["summary", self.session.name, params])
        self.session.summarise(key, name, params, metrics, {"stage": setting.stage, **tags})

    def _keep(self, records: Iterable[RunRecord]) -> None:
        self.finished.update((record.key, record) for record in records)


def summary_metrics(scored: Scored) -> dict[str, float]:
    names = ("sn", "solves", "evaluations", "infeasible", "failed")
    return {"mean_response": scored.mean, **{name: getattr(scored, name) for name in names}}


def in_turns(requests: Iterable[Sequence[RunRequest]]) -> list[RunRequest]:
    """Settings take turns, so that under a budget of seconds a machine's slow spell hits all alike."""
    numbered = [(turn, request) for found in requests for turn, request in enumerate(found)]
    return [request for _, request in sorted(numbered, key=lambda pair: pair[0])]


def _reference(city: City, defaults: Sequence[RunRecord], typical: Callable[[list[float]], float]) -> float:
    """The file's, else the defaults' typical cost, else the cost of a trip of its own for every point."""
    costs = [record.metrics["total_cost"] for record in defaults if record.city == city.key and record.status == "ok"]
    return city.reference or typical(costs or [0]) or _cost_of_single_trips(city) or 1.0


def _cost_of_single_trips(city: City) -> float:
    return sum(
        price(problem, [Route(next(iter(problem.fleet)), [point.id]) for point in problem.points]).total
        for problem in city.problems
        if problem.fleet
    )
