"""A round: the settings that it proposes, and the runs that it asks for."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from voltsweep.studies.tuning.space.settings import Params

Case = tuple[int, int]  # a training instance's number, and a seed
Kind = Literal["search", "heat", "final"]


class Proposal(NamedTuple):
    params: Params
    refusal: str | None = None  # the algorithm's reason, if it does not take these values together


class Order(NamedTuple):
    trial: int
    stage: Literal["optuna", "race"]  # a trial's first runs, or later ones on fresh seeds
    cases: Sequence[Case]


class Round(NamedTuple):
    kind: Kind
    proposals: Sequence[Proposal]  # they become the next trials
    orders: Sequence[Order]

    @property
    def solves(self) -> int:
        return sum(len(order.cases) for order in self.orders)
