"""A sweep as its file describes it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from voltsweep.engine.records import BASE_VARIANT
from voltsweep.model.fields import Positive, PositiveCount, Section, Text
from voltsweep.studies.axes import Axis, Seeds, as_list
from voltsweep.studies.simulation.risk import Sampling
from voltsweep.studies.sources import Source


def _empty_if_null(value: Any) -> Any:
    return {} if value is None else value


def _names_as_labels(value: Any) -> Any:
    names = as_list(value)
    return {name: {} for name in names} if all(isinstance(name, str) for name in names) else value


class BudgetAxes(Section):
    evaluations: Axis[PositiveCount] | None = None
    seconds: Axis[Positive] | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if self.evaluations and self.seconds:
            raise ValueError("a budget is either evaluations or seconds, not both")
        return self

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        return self.model_dump(exclude_none=True)


class AlgorithmEntry(Section):
    """Every other key is one of the algorithm's parameters, and a list there is an axis."""

    model_config = ConfigDict(extra="allow")

    algorithm: Text | None = None
    params: Text | None = None
    budget: BudgetAxes | None = None

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        return {name: as_list(value) for name, value in (self.model_extra or {}).items()}


class SweepFile(Section):
    format: Literal[1] = 1
    name: Text
    instances: Annotated[list[Source], Field(min_length=1), BeforeValidator(as_list)]
    algorithms: Annotated[
        dict[Text, Annotated[AlgorithmEntry, BeforeValidator(_empty_if_null)]],
        Field(min_length=1),
        BeforeValidator(_names_as_labels),
    ]
    vary: dict[str, Axis[Any]] = Field(default_factory=dict)
    variants: dict[Text, Annotated[dict[str, Any], BeforeValidator(_empty_if_null)]] = Field(
        {BASE_VARIANT: {}}, min_length=1
    )
    seeds: Seeds = 1
    budget: BudgetAxes = BudgetAxes()
    simulate: Sampling | None = None
