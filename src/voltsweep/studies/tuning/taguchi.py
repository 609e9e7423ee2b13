"""Taguchi's method: run an orthogonal array, take each factor's best level, and confirm the prediction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltsweep.engine.requests import RunRequest
from voltsweep.results.tuning import Confirmation, DesignRow, Interaction, Prediction, TaguchiFindings
from voltsweep.studies.tuning.effects import Effects, Floats, in_blocks, signal_to_noise
from voltsweep.studies.tuning.evaluator import Candidate, Evaluator, Score
from voltsweep.studies.tuning.preparation import Tuning
from voltsweep.studies.tuning.space import Params

_DECIMALS = 10  # levels that differ by less are equal, and the first of them is taken


@dataclass
class Taguchi:
    tuning: Tuning
    rows: list[Score]
    confirmation: Score | None = None

    @staticmethod
    def requests(evaluator: Evaluator) -> list[list[RunRequest]]:
        """By row."""
        return [evaluator.requests(row, evaluator.cases()) for row in _rows(evaluator.tuning)]

    @classmethod
    def of_rows(cls, evaluator: Evaluator) -> "Taguchi":
        rows = list(map(evaluator.score, _rows(evaluator.tuning), cls.requests(evaluator)))
        for row in rows:
            evaluator.summarise(row)
        return cls(evaluator.tuning, rows)

    def confirmation_requests(self, evaluator: Evaluator) -> list[RunRequest]:
        return evaluator.requests(self._confirmed, evaluator.cases(self.tuning.seeds.fresh))

    def confirm(self, evaluator: Evaluator) -> None:
        self.confirmation = evaluator.score(self._confirmed, self.confirmation_requests(evaluator))
        evaluator.summarise(self.confirmation)

    @property
    def scores(self) -> list[Score]:
        return [*self.rows, *([self.confirmation] if self.confirmation else [])]

    @property
    def best(self) -> Params:
        return self._params(self._choice)

    def findings(self) -> TaguchiFindings:
        assert self.tuning.design is not None
        effects, by_block = self._effects, in_blocks(self._responses)
        views = {"sn": self._sn, "means": by_block.mean(axis=1)}
        mean, margins = effects.predict(views["means"], self._choice), effects.confirmation_margins(self._responses)
        interval = [mean - margins[0], mean + margins[1]] if margins else None
        confirmation = None
        if self.confirmation:
            as_predicted = interval[0] <= self.confirmation.mean <= interval[1] if interval else None
            confirmation = Confirmation(**self.confirmation.figures, as_predicted=as_predicted)
        return TaguchiFindings(
            array=self.tuning.design.name,
            levels=self.tuning.levels,
            best=self.best,
            rows=[DesignRow(**row.figures, number=n, responses=row.responses) for n, row in enumerate(self.rows, 1)],
            response_tables={view: effects.response_table(values) for view, values in views.items()},
            interactions=[
                Interaction(list(pair), *(effects.cell_means(values, pair) for values in views.values()))
                for pair in effects.interactions
            ],
            anova={"sn": effects.anova(self._sn[:, None]), "means": effects.anova(by_block)},
            prediction=Prediction(effects.predict(self._sn, self._choice), mean, interval),
            confirmation=confirmation,
        )

    @cached_property
    def _effects(self) -> Effects:
        assert self.tuning.design is not None
        return Effects(self.tuning.levels, self.tuning.design.matrix)

    @cached_property
    def _sn(self) -> Floats:
        return np.array([signal_to_noise(row.responses) for row in self.rows])

    @cached_property
    def _responses(self) -> Floats:
        """By row, instance and seed."""
        return np.array([row.responses for row in self.rows]).reshape(len(self.rows), len(self.tuning.train), -1)

    @property
    def _confirmed(self) -> Candidate:
        return Candidate("confirmation", "confirmation", self.best)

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


def _rows(tuning: Tuning) -> list[Candidate]:
    return [Candidate("taguchi", f"row {number}", params, number) for number, params in enumerate(tuning.rows, start=1)]
