"""PyVRP's main parameters, under its own names and with its own defaults."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltsweep.model.fields import Count, NonNegative, Number, PositiveCount, Share
from voltsweep.solvers.contract import Parameters

_Many = Annotated[PositiveCount, Field(le=1_000_000)]


class PyvrpParameters(Parameters):
    iterations: PositiveCount = Field(default=5_000, description="Local searches, where there is no budget.")
    num_neighbours: _Many = Field(default=50, description="The near points with which a point's moves are tried.")
    weight_wait_time: NonNegative = Field(default=0.2, description="How much waiting counts against being near.")
    min_perturbations: Count = Field(default=1, description="The fewest changes before each local search.")
    max_perturbations: _Many = Field(default=25, description="The most changes before each local search.")
    history_length: _Many = Field(default=300, description="A plan is accepted if it beats that of so many steps ago.")
    num_iters_no_improvement: PositiveCount = Field(
        default=150_000, description="The steps without a gain after which it returns to the best plan."
    )
    exhaustive_on_best: bool = Field(default=True, description="Whether each new best plan gets a fuller search.")
    solutions_between_updates: PositiveCount = Field(
        default=500, description="The steps between changes of the penalties on excess load and lateness."
    )
    penalty_increase: Annotated[Number, Field(ge=1)] = Field(
        default=1.5, description="The factor on a penalty when too few plans are feasible."
    )
    penalty_decrease: Share = Field(default=0.9, description="The factor on a penalty when too many are.")
    target_feasible: Share = Field(default=0.65, description="The share of feasible plans that penalties aim at.")
    max_penalty: Annotated[Number, Field(ge=0.1, le=1e6)] = Field(
        default=100_000.0, description="The highest penalty. Penalties start at half of it."
    )

    @model_validator(mode="after")
    def _fewest_before_most(self) -> Self:
        if self.min_perturbations > self.max_perturbations:
            raise ValueError("min_perturbations cannot exceed max_perturbations")
        return self
