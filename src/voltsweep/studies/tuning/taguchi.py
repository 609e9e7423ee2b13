"""Taguchi's method: run an orthogonal array, take each factor's best level, and confirm the prediction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from voltsweep.engine.requests import RunRequest
from voltsweep.studies.tuning.bench import Bench, Score, Setting
from voltsweep.studies.tuning.effects import Effects, Floats, in_blocks
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.space.settings import Params

_DECIMALS = 10  # levels that differ by less are equal, and the first of them is taken


@dataclass
class Taguchi:
    tuning: Tuning
    rows: list[Score]
    confirmation: Score | None = None

    @staticmethod
    def requests(bench: Bench) -> list[list[RunRequest]]:
        """By row."""
        return [bench.requests(row, bench.cases()) for row in _rows(bench.tuning)]

    @classmethod
    def of_rows(cls, bench: Bench) -> "Taguchi":
        rows = list(map(bench.score, _rows(bench.tuning), cls.requests(bench)))
        for row in rows:
            bench.summarise(row)
        return cls(bench.tuning, rows)

    def confirmation_requests(self, bench: Bench) -> list[RunRequest]:
        return bench.requests(self._confirmed, bench.cases(self.tuning.seeds.fresh))

    def confirm(self, bench: Bench) -> None:
        self.confirmation = bench.score(self._confirmed, self.confirmation_requests(bench))
        bench.summarise(self.confirmation)

    @property
    def scores(self) -> list[Score]:
        return [*self.rows, *([self.confirmation] if self.confirmation else [])]

    @property
    def best(self) -> Params:
        return self._params(self._choice)

    def to_dict(self) -> dict[str, Any]:
        assert self.tuning.design is not None
        effects, by_block = self._effects, in_blocks(self._responses)
        views = {"sn": self._sn, "means": by_block.mean(axis=1)}
        mean, margins = effects.predict(views["means"], self._choice), effects.confirmation_margins(self._responses)
        interval = margins and [mean - margins[0], mean + margins[1]]
        confirmation = None
        if self.confirmation:
            as_predicted = interval and interval[0] <= self.confirmation.mean <= interval[1]
            confirmation = {**self.confirmation.to_dict(), "as_predicted": as_predicted}
        return {
            "array": self.tuning.design.name,
            "levels": self.tuning.levels,
            "best": self.best,
            "rows": [{**row.to_dict(), "responses": row.responses} for row in self.rows],
            "response_tables": {view: effects.response_table(values) for view, values in views.items()},
            "interactions": [
                {"factors": list(pair), **{view: effects.cell_means(values, pair) for view, values in views.items()}}
                for pair in effects.interactions
            ],
            "anova": {"sn": effects.anova(self._sn[:, None]), "means": effects.anova(by_block)},
            "prediction": {
                "sn": effects.predict(self._sn, self._choice),
                "mean": mean,
                "interval": interval,
            },
            "confirmation": confirmation,
        }

    @cached_property
    def _effects(self) -> Effects:
        assert self.tuning.design is not None
        return Effects(self.tuning.levels, self.tuning.design.matrix)

    @cached_property
    def _sn(self) -> Floats:
        return np.array([row.sn for row in self.rows])

    @cached_property
    def _responses(self) -> Floats:
        """By row, instance and seed."""
        return np.array([row.responses for row in self.rows]).reshape(len(self.rows), len(self.tuning.train), -1)

    @property
    def _confirmed(self) -> Setting:
        return Setting("confirmation", "confirmation", self.best)

    @cached_property
    def _choice(self) -> dict[str, int]:
        """Each factor's level with the highest S/N; or the best row, if the algorithm refuses those together."""
        means = self._effects.level_means(self._sn)
        choice = {name: int(np.argmax(values.round(_DECIMALS))) for name, values in means.items()}
        if not self.tuning.tunable.refusal(self._params(choice)):
            return choice
        return dict(zip(means, self._effects.matrix[np.argmax(self._sn)].tolist(), strict=True))

    def _params(self, choice: dict[str, int]) -> Params:
        return {name: self.tuning.levels[name][level] for name, level in choice.items()}


def _rows(tuning: Tuning) -> list[Setting]:
    return [Setting("taguchi", f"row {number}", params, number) for number, params in enumerate(tuning.rows, start=1)]
