"""A tuning as its file describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from voltsweep.model.fields import Count, Number, PositiveCount, Section, Text
from voltsweep.solvers.contract import Budget
from voltsweep.studies.axes import Seeds, as_list, distinct
from voltsweep.studies.sources import Source


class Range(Section):
    """Of whole numbers, if the algorithm declares the parameter so."""

    low: Number
    high: Number
    log: bool = False

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high; a single value belongs under `fixed`")
        if self.log and self.low <= 0:
            raise ValueError("with log, low must be greater than 0")
        return self


def _several(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) < 2:
        raise ValueError("give a list of two or more values; a single value belongs under `fixed`")
    return values


Choices = Annotated[list[Any], BeforeValidator(_several), AfterValidator(distinct)]
Dimension = Annotated[
    Annotated[Range, Tag("Range")] | Annotated[Choices, Tag("list")],
    Discriminator(lambda value: "Range" if isinstance(value, dict | Range) else "list"),
]
Sources = Annotated[list[Source], BeforeValidator(as_list)]


class Search(Section):
    space: dict[str, Dimension] = Field(min_length=1, description="By parameter: a range, or a list of choices.")
    trials: PositiveCount = Field(40, description="Settings to try, the defaults included. Raise it to go on.")
    batch: PositiveCount = Field(4, description="Trials that run side by side.")
    race: PositiveCount = Field(3, description="How many of the best trials run again on fresh seeds.")
    seed: Count = Field(1, description="Of the sampler.")


class TuningFile(Section):
    format: Literal[1] = 1
    name: Text
    algorithm: Text
    train: Sources = Field(min_length=1, description="The instances that both methods tune on.")
    test: Sources = Field(default_factory=list, description="Other instances, on which their choices are judged.")
    fixed: dict[str, Any] = Field(default_factory=dict, description="Parameters that every run gets.")
    taguchi: Annotated[dict[str, Choices], Field(min_length=1)] | None = Field(None, description="Levels by parameter.")
    optuna: Search | None = None
    seeds: Seeds = 3
    budget: Budget = Budget()

    @model_validator(mode="after")
    def _something_to_tune(self) -> Self:
        if not self.tuned:
            raise ValueError("there is nothing to tune; give `taguchi`, `optuna` or both")
        if both := [name for name in self.tuned if name in self.fixed]:
            raise ValueError(f"{both[0]} is both fixed and tuned; keep it in one place")
        return self

    @property
    def tuned(self) -> list[str]:
        return list(dict.fromkeys([*(self.taguchi or ()), *(self.optuna.space if self.optuna else ())]))
