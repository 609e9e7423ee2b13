"""Taguchi's method: run an orthogonal array, take each factor's best level, and confirm the prediction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from voltsweep.studies.tuning.bench import Bench, Score, Setting
from voltsweep.studies.tuning.effects import Effects, Floats
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.space import Params

_DECIMALS = 10  # levels that differ by less are equal, and the first of them is taken


@dataclass
class Taguchi:
    tuning: Tuning
    rows: list[Score]
    confirmation: Score | None = None

    @classmethod
    def run(cls, bench: Bench) -> "Taguchi":
        rows = [Setting("taguchi", f"row {n}", params, n) for n, params in enumerate(bench.tuning.rows, start=1)]
        return cls(bench.tuning, bench.measure(f"Taguchi's {len(rows)} rows", rows, bench.tuning.seeds.train))

    def confirm(self, bench: Bench) -> None:
        setting = Setting("confirmation", "confirmation", self.best)
        [self.confirmation] = bench.measure("Confirming Taguchi's choice", [setting], self.tuning.seeds.fresh)

    @property
    def scores(self) -> list[Score]:
        return [*self.rows, *([self.confirmation] if self.confirmation else [])]

    @property
    def best(self) -> Params:
        return self._params(self._choice)

    def to_dict(self) -> dict[str, Any]:
        assert self.tuning.design is not None
        effects, views = self._effects, {"sn": self._sn, "means": self._by_block.mean(axis=1)}
        mean, margin = effects.predict(views["means"], self._choice), effects.confirmation_margin(self._by_block)
        confirmation = None
        if self.confirmation:
            as_predicted = None if margin is None else abs(self.confirmation.mean - mean) <= margin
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
            "anova": {"sn": effects.anova(self._sn[:, None]), "means": effects.anova(self._by_block)},
            "prediction": {
                "sn": effects.predict(self._sn, self._choice),
                "mean": mean,
                "interval": None if margin is None else [mean - margin, mean + margin],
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
    def _by_block(self) -> Floats:
        """By row and instance, with the seeds averaged. With a single instance, by row and seed."""
        responses, instances = np.array([row.responses for row in self.rows]), len(self.tuning.train)
        return responses if instances == 1 else responses.reshape(len(self.rows), instances, -1).mean(axis=2)

    @cached_property
    def _choice(self) -> dict[str, int]:
        """Each factor's level with the highest S/N; or the best row, if the algorithm refuses those together."""
        means = self._effects.level_means(self._sn)
        choice = {name: int(np.argmax(values.round(_DECIMALS))) for name, values in means.items()}
        if self.tuning.tunable.accepts(self._params(choice)):
            return choice
        return dict(zip(means, self._effects.matrix[np.argmax(self._sn)].tolist(), strict=True))

    def _params(self, choice: dict[str, int]) -> Params:
        return {name: self.tuning.levels[name][level] for name, level in choice.items()}
