"""What a user or a tuner may set."""

from typing import Annotated

from pydantic import Field

from voltsweep.model.fields import Number, PositiveCount
from voltsweep.solvers.contract import Parameters


class LnsParameters(Parameters):
    iterations: PositiveCount | None = Field(
        default=None,
        description="Ruin-and-recreate steps in one search. By default the budget, or a number to suit the size.",
    )
    removed: Annotated[Number, Field(ge=1, le=100)] = Field(
        default=10.0, description="The mean number of points that a step takes out."
    )
    string_length: Annotated[Number, Field(ge=1, le=100)] = Field(
        default=10.0, description="The most stops that a step takes out of one route."
    )
    blink: Annotated[Number, Field(ge=0, le=0.5)] = Field(
        default=0.01, description="The chance that an insertion overlooks a place."
    )
    start_temperature: Annotated[Number, Field(gt=0, le=100)] = Field(
        default=2.0, description="The mean worsening that is accepted at first, in running costs per point."
    )
    end_temperature: Annotated[Number, Field(gt=0, le=100)] = Field(
        default=0.04, description="The same at the end of a round of annealing."
    )
    fleet_share: Annotated[Number, Field(ge=0, le=0.9)] = Field(
        default=0.35, description="The most of the search that goes into saving vehicles, where they are dear."
    )
    set_partitioning: bool = Field(default=True, description="Whether HiGHS recombines the routes of good plans.")
