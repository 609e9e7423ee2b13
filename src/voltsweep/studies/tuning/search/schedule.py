"""How a search spends its budget. All of it follows from the file, and none from the workers."""

import math
from typing import NamedTuple

from voltsweep.studies.tuning.tuning_file import Search

_USUAL_TRIALS, _USUAL_BATCH = 40, 4
_MOST_TRIALS = 400
_RACE_SHARE = 0.15
_FEWEST_ROUNDS, _MOST_ROUNDS, _SOLVES_FOR_A_ROUND = 8, 14, 300
_FEWEST_RUNS_BY_TRIALS = 4


class Schedule(NamedTuple):
    solves: int | None  # in all; None where the budget is in trials
    trials: int | None  # None where it is in solves alone
    runs: int  # of each trial
    batch: int  # trials in a round
    search: int  # solves before the race
    race: int  # solves in the race
    finalists: int
    grows: bool = False  # whether later rounds are larger, which bounds the number of models

    @classmethod
    def of(cls, file: Search, cases: int, in_full: bool = False) -> "Schedule":
        """`cases` is the training instances times the seeds. `in_full` runs each of `trials` on all."""
        if file.solves is None:
            trials, finalists = file.trials or _USUAL_TRIALS, min(file.race, file.trials or _USUAL_TRIALS)
            runs = cases if in_full else min(cases, max(_FEWEST_RUNS_BY_TRIALS, cases // 2))
            batch = file.batch or _USUAL_BATCH
            return cls(None, trials, runs, batch, trials * runs, finalists * cases, finalists, not file.batch)
        race = max(1, round(_RACE_SHARE * file.solves))
        search = file.solves - race
        # A model learns more from many settings with few runs each, but its time grows with the settings.
        runs = max(min(2, search), round(search / min(_MOST_TRIALS, 9 * math.sqrt(search))))
        runs = max(1, search // file.trials) if file.trials else runs
        rounds = min(_MOST_ROUNDS, max(_FEWEST_ROUNDS, search // _SOLVES_FOR_A_ROUND))
        batch = file.batch or math.ceil(search // runs / rounds)
        return cls(file.solves, file.trials, runs, batch, search, race, min(file.race, race))

    @property
    def most_trials(self) -> int:
        return min(self.trials or self.search, self.search // self.runs)

    def batch_after(self, trials: int) -> int:
        return max(self.batch, trials // _FEWEST_ROUNDS) if self.grows else self.batch

    @property
    def in_flight(self) -> int:
        """Runs. A round is proposed while the one before it is still out."""
        return min(2 * self.batch_after(self.most_trials // 2), self.most_trials) * self.runs
