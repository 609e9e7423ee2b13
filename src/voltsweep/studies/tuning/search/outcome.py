"""What a search has found so far, as `tuning.json` holds it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from voltsweep.studies.tuning.bench import Score
from voltsweep.studies.tuning.preparation import PreparedSearch
from voltsweep.studies.tuning.search.planner import Planner
from voltsweep.studies.tuning.space.declaration import as_written
from voltsweep.studies.tuning.space.settings import Params
from voltsweep.studies.tuning.surrogate.evidence import Run
from voltsweep.studies.tuning.surrogate.importance import importances

_FEWEST_TRIALS_FOR_IMPORTANCE = 10
_DIGITS = 6  # of what a model has worked out; later ones differ between processors


class Trial(NamedTuple):
    score: Score  # of its first runs
    refusal: str | None
    spent: int  # by the search, up to its end

    @property
    def state(self) -> str:
        return "refused" if self.refusal else "complete"


@dataclass
class Outcome:
    search: PreparedSearch
    cases: int  # the training instances times the file's seeds
    trials: list[Trial] = field(default_factory=list)
    repeats: dict[int, Score] = field(default_factory=dict)  # by trial: all its later runs
    ranking: list[int] = field(default_factory=list)
    spent: int = 0
    at_taguchi_spending: dict[str, Any] | None = None
    _raced: dict[int, Score] = field(default_factory=dict)  # by trial: its runs in heats and finals
    _estimates: dict[int, float] = field(default_factory=dict)
    _importances: dict[str, float] = field(default_factory=dict)

    def add_repeat(self, trial: int, score: Score, in_a_race: bool) -> None:
        self.spent += len(score.records)
        for found in (self.repeats, self._raced) if in_a_race else (self.repeats,):
            found[trial] = found[trial].joined(score) if trial in found else score

    @property
    def best(self) -> Params | None:
        return self.trials[self.ranking[0]].score.setting.params if self.ranking else None

    @property
    def scores(self) -> list[Score]:
        return [*(trial.score for trial in self.trials), *self.repeats.values()]

    def appraise(self, planner: Planner, rounds: Sequence[Sequence[Run]], taguchi_solves: int | None) -> None:
        runs = [run for found in rounds for run in found]
        with threadpool_limits(1):
            if model := planner.model(runs):
                estimates = model.estimates().round(_DIGITS)
                self._estimates = {int(number): float(estimates[number]) for number in model.tried}
                if len(model.tried) >= _FEWEST_TRIALS_FOR_IMPORTANCE:
                    self._importances = {name: round(share, _DIGITS) for name, share in importances(model).items()}
            affordable = {n for n, trial in enumerate(self.trials) if trial.spent <= (taguchi_solves or 0)}
            if early := planner.model([run for run in runs[: taguchi_solves or 0] if run.trial in affordable]):
                number = int(early.estimates().argmin())
                self.at_taguchi_spending = {
                    "solves": taguchi_solves,
                    "number": number,
                    "params": self.trials[number].score.setting.params,
                    "value": round(float(early.estimates()[number]), _DIGITS),
                }

    def to_dict(self) -> dict[str, Any]:
        file, schedule = self.search.file, self.search.schedule
        run = [trial for trial in self.trials if not trial.refusal]
        finalists = [self._raced.get(n) or self.repeats.get(n) or self.trials[n].score for n in self.ranking]
        reasons = Counter(trial.refusal for trial in self.trials if trial.refusal)
        in_full = self.cases * len(run)
        return {
            "space": as_written(file, self.search.space),
            "forbid": file.model_dump(exclude_none=True)["forbid"],
            "planned_trials": max(schedule.most_trials, len(self.trials)),
            "planned_solves": schedule.search + schedule.race,
            "best": self.best,
            "trials": [
                self._with_estimate(trial.score)
                | {"state": trial.state, "value": trial.score.mean, "spent": trial.spent, "reason": trial.refusal}
                for trial in self.trials
            ],
            "refused": [{"reason": reason, "trials": count} for reason, count in reasons.most_common()],
            "importances": self._importances,
            "race": list(map(self._with_estimate, finalists)),
            "solves_saved": max(0.0, 1 - sum(len(trial.score.records) for trial in run) / in_full) if run else 0.0,
        }

    def _with_estimate(self, score: Score) -> dict[str, Any]:
        return score.to_dict() | {"estimate": self._estimates.get(score.setting.number or 0)}
