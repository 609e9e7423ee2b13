"""A tuning as its file describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from voltsweep.model.fields import Count, FormatVersion, Number, Positive, PositiveCount, Section, Text
from voltsweep.solvers.contract import Budget
from voltsweep.studies.axes import Pattern, Seeds, as_list, distinct
from voltsweep.studies.sources import Source

OWN_SAMPLER = "voltsweep"
_WHEN = "It is tuned only where all of this holds, and otherwise keeps its default."


class RangeSection(Section):
    """Of whole numbers, if the algorithm declares the parameter so."""

    low: Number
    high: Number
    log: bool = False
    step: Positive | None = None
    when: Pattern | None = Field(None, description=_WHEN)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high; a single value belongs under `fixed`")
        if self.log and self.low <= 0:
            raise ValueError("with log, low must be greater than 0")
        if self.log and self.step:
            raise ValueError("give log or step, not both")
        if self.step and self.step > (self.high - self.low) * (1 + 1e-9):
            raise ValueError("step is longer than the range; a single value belongs under `fixed`")
        return self


def _several(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) < 2:
        raise ValueError("give a list of two or more values; a single value belongs under `fixed`")
    return values


Choices = Annotated[list[Any], BeforeValidator(_several), AfterValidator(distinct)]


class ChoicesSection(Section):
    choices: Choices
    when: Pattern | None = Field(None, description=_WHEN)


def _form(value: Any) -> str:
    if isinstance(value, ChoicesSection) or (isinstance(value, dict) and "low" not in value and "high" not in value):
        return "Options"
    return "Range" if isinstance(value, dict | RangeSection) else "list"


Declaration = Annotated[
    Annotated[RangeSection, Tag("Range")] | Annotated[ChoicesSection, Tag("Options")] | Annotated[Choices, Tag("list")],
    Discriminator(_form),
]
Sources = Annotated[list[Source], BeforeValidator(as_list)]


class OptunaSection(Section):
    space: dict[str, Declaration] = Field(min_length=1, description="By parameter: a range, or a list of choices.")
    forbid: Annotated[list[Pattern], BeforeValidator(as_list)] = Field(
        default_factory=list, description="Settings that match all of an entry are never tried."
    )
    start: Annotated[list[str | dict[str, Any]], BeforeValidator(as_list)] = Field(
        default_factory=list, description="Settings to try first: files such as best.yaml, or parameters."
    )
    solves: Annotated[PositiveCount, Field(ge=2)] | None = Field(
        None, description="All that the method may spend, its race included. Raise it to go on."
    )
    trials: PositiveCount | None = Field(None, description="Settings to try. Without `solves`, the default is 40.")
    batch: PositiveCount | None = Field(None, description="Trials in a round. Two rounds run side by side.")
    race: PositiveCount = Field(3, description="How many settings reach the final of the race.")
    seed: Count = Field(1, description="Of the sampler.")
    sampler: Text = Field(
        OWN_SAMPLER,
        description="voltsweep, tpe, cmaes, qmc, random, or module:function for a function from a seed to a sampler.",
    )


class TuningFile(Section):
    format: FormatVersion = 1
    name: Text
    algorithm: Text
    train: Sources = Field(min_length=1, description="The instances that both methods tune on.")
    test: Sources = Field(default_factory=list, description="Other instances, on which their choices are judged.")
    fixed: dict[str, Any] = Field(default_factory=dict, description="Parameters that every run gets.")
    taguchi: Annotated[dict[str, Choices], Field(min_length=1)] | None = Field(None, description="Levels by parameter.")
    optuna: OptunaSection | None = None
    seeds: Seeds = 3
    budget: Budget = Budget()
    response: Literal["cost", "primal_integral"] = Field(
        "cost", description="What is tuned for: the final cost, or the mean gap over a budget of seconds."
    )
    ablation: bool = Field(False, description="Whether to measure, on the test instances, what each change gives.")

    @model_validator(mode="after")
    def _something_to_tune(self) -> Self:
        if not self.tuned:
            raise ValueError("there is nothing to tune; give `taguchi`, `optuna` or both")
        if both := [name for name in self.tuned if name in self.fixed]:
            raise ValueError(f"{both[0]} is both fixed and tuned; keep it in one place")
        if self.response == "primal_integral" and not self.budget.is_timed:
            raise ValueError("the response primal_integral is a mean over time, so it needs a `budget` in seconds")
        if self.ablation and not self.test:
            raise ValueError("`ablation` runs on the test instances, so give some under `test`")
        return self

    @property
    def tuned(self) -> list[str]:
        return list(dict.fromkeys([*(self.taguchi or ()), *(self.optuna.space if self.optuna else ())]))
