"""Optuna's trials, batch by batch, and the race of the best few."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import RunRequest
from voltsweep.studies.tuning.bench import Bench, Score, Setting
from voltsweep.studies.tuning.sampler import Sampler
from voltsweep.studies.tuning.space import Interval, Params

_FIRST_LEG = 4  # with fewer runs, Wilcoxon's test cannot reach the pruner's threshold


@dataclass
class _Attempt:
    """A trial under way. It runs in legs, and may be pruned after each."""

    number: int
    setting: Setting
    requests: list[RunRequest]  # by case
    order: list[int]
    asked: int = 0
    records: dict[int, RunRecord] = field(default_factory=dict)

    def next_leg(self) -> list[int]:
        """Legs end after 4, 6, 8, 12, 18… runs: a trial that has lasted is seldom pruned, and each look is a wait."""
        start = self.asked
        self.asked = min(len(self.order), start + start // 4 * 2 if start else _FIRST_LEG)
        return self.order[start : self.asked]


@dataclass(frozen=True)
class Trial:
    score: Score
    state: Literal["complete", "pruned", "refused"]  # refused: the algorithm does not take these values together


class Optuna:
    def __init__(self, bench: Bench) -> None:
        tuning = bench.tuning
        assert tuning.file.optuna is not None
        self._bench, self._tuning, self._plan = bench, tuning, tuning.file.optuna
        self._cases = len(tuning.train) * len(tuning.seeds.train)
        self.sampler = Sampler(tuning.file.name, tuning.space, self._plan.seed, tuning.tunable.defaults)
        self.trials: list[Trial] = []
        self.finalists: list[Score] = []  # on fresh seeds, the winner first
        self._importances: dict[str, float] = {}

    def batches(self) -> Iterator[None]:
        """The defaults go alone, so that the first batch has a trial to lose against.

        Optuna hears of a batch only when all of it is done, and in order. So nothing depends on which run came in
        first, and a last batch that `trials` cuts short is the beginning of the full one.
        """
        while left := self._plan.trials - len(self.trials):
            size = min(left, self._plan.batch if self.trials else 1)
            attempts = [self._ask(len(self.trials) + offset) for offset in range(size)]
            self._run(attempts)
            self.trials += map(self._tell, attempts)
            yield

    def race(self, trials: list[Trial]) -> None:
        """The lowest of many trials is partly lucky, so the choice rests on seeds that no trial has met."""
        distinct: dict[str, Setting] = {}
        for score in _ranked(trials):
            distinct.setdefault(repr(score.setting.params), score.setting)
        entrants = [
            setting._replace(stage="race", label=f"race of {setting.label}")
            for setting in list(distinct.values())[: self._plan.race]
        ]
        scores = self._bench.measure("Racing the best trials", entrants, self._tuning.seeds.fresh)
        self.finalists = sorted(scores, key=lambda score: score.mean)
        self._importances = self.sampler.importances()

    @property
    def best(self) -> Params | None:
        return self.finalists[0].setting.params if self.finalists else None

    @property
    def scores(self) -> list[Score]:
        return [*(trial.score for trial in self.trials), *self.finalists]

    @property
    def spent(self) -> list[int]:
        """By trial: the solves up to its end."""
        return list(accumulate(len(trial.score.records) for trial in self.trials))

    def best_within(self, solves: int) -> Score | None:
        affordable = [trial for trial, spent in zip(self.trials, self.spent, strict=True) if spent <= solves]
        return next(iter(_ranked(affordable)), None)

    def to_dict(self) -> dict[str, Any]:
        unpruned = self._cases * sum(trial.state != "refused" for trial in self.trials)
        return {
            "space": {
                name: {"low": given.low, "high": given.high, "log": given.log} if isinstance(given, Interval) else given
                for name, given in self._tuning.space.items()
            },
            "planned_trials": self._plan.trials,
            "best": self.best,
            "trials": [
                {**trial.score.to_dict(), "state": trial.state, "value": trial.score.mean, "spent": spent}
                for trial, spent in zip(self.trials, self.spent, strict=True)
            ],
            "importances": self._importances,
            "race": [score.to_dict() for score in self.finalists],
            "solves_saved": 1 - self.spent[-1] / unpruned if unpruned else 0.0,
        }

    def _ask(self, number: int) -> _Attempt:
        tuning, setting = self._tuning, Setting("optuna", f"trial {number}", self.sampler.ask(), number)
        if not tuning.tunable.accepts(setting.params):
            return _Attempt(number, setting, [], [])
        requests = self._bench.requests(setting, tuning.train, tuning.seeds.train)
        return _Attempt(number, setting, requests, self._shuffled_cases(number))

    def _shuffled_cases(self, number: int) -> list[int]:
        """Each trial has an order of its own, in which every instance comes once before any comes twice."""
        chance = random.Random(f"{self._plan.seed} {number}")
        instances, seeds = len(self._tuning.train), len(self._tuning.seeds.train)
        seed_orders = [chance.sample(range(seeds), seeds) for _ in range(instances)]
        return [
            instance * seeds + seed_orders[instance][turn]
            for turn in range(seeds)
            for instance in chance.sample(range(instances), instances)
        ]

    def _run(self, attempts: list[_Attempt]) -> None:
        """Each trial goes on as soon as its own leg is in, which keeps the workers busy."""
        session = self._bench.session
        awaited: dict[str, tuple[_Attempt, int]] = {}

        def start_leg(attempt: _Attempt) -> None:
            leg = attempt.next_leg()
            awaited.update({attempt.requests[case].key: (attempt, case) for case in leg})
            session.submit([attempt.requests[case] for case in leg])

        for attempt in attempts:
            start_leg(attempt)
        while records := session.wait():
            for record in records:
                attempt, case = awaited.pop(record.key)
                attempt.records[case] = record
                if len(attempt.records) == attempt.asked and self._goes_on(attempt):
                    start_leg(attempt)

    def _goes_on(self, attempt: _Attempt) -> bool:
        done = attempt.order[: attempt.asked]
        self.sampler.report(attempt.number, {case: self._bench.response(attempt.records[case]) for case in done})
        return attempt.asked < self._cases and not self.sampler.is_losing(attempt.number)

    def _tell(self, attempt: _Attempt) -> Trial:
        score = self._bench.score(attempt.setting, [attempt.records[case] for case in sorted(attempt.records)])
        if attempt.asked == self._cases:
            trial = Trial(score, "complete")
            self.sampler.complete(attempt.number, score.mean)
        else:
            trial = Trial(score, "pruned" if attempt.asked else "refused")
            self.sampler.prune(attempt.number, score.mean, self._cases)
        self._bench.summarise(score, {"state": trial.state})
        return trial


def _ranked(trials: list[Trial]) -> list[Score]:
    return sorted((trial.score for trial in trials if trial.state == "complete"), key=lambda score: score.mean)
