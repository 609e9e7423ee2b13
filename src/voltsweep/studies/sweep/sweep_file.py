"""A sweep as its file describes it."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from voltsweep.engine.records import BASE_VARIANT
from voltsweep.model.fields import FormatVersion, Section, Text
from voltsweep.solvers.clocks import Clock
from voltsweep.solvers.contract import Budget
from voltsweep.studies.axes import Axis, Pattern, PositiveCounts, Positives, Range, Seeds, as_list
from voltsweep.studies.simulation.risk import Sampling
from voltsweep.studies.sources import Source


def _empty_if_null(value: Any) -> Any:
    return {} if value is None else value


def _names_as_labels(value: Any) -> Any:
    names = as_list(value)
    return {name: {} for name in names} if all(isinstance(name, str) for name in names) else value


def _one_group_or_more(value: Any) -> Any:
    is_one = isinstance(value, list) and value and all(isinstance(name, str) for name in value)
    return [value] if is_one else [] if value is None else value


def _any_number_of(value: Any) -> Any:
    return [] if value is None else as_list(value)


_LIKE_A_RANGE = {
    "type": "object",
    "required": ["low", "high"],
    "anyOf": [{"required": ["step"]}, {"required": ["count"]}],
}
Values = Annotated[
    Any,
    BeforeValidator(
        lambda value: value, json_schema_input_type=Range | Annotated[Any, WithJsonSchema({"not": _LIKE_A_RANGE})]
    ),
]
"""One value, a list or a range. Whether a mapping is a range depends on what it is given for."""


class BudgetAxes(Section):
    evaluations: PositiveCounts | None = None
    seconds: Positives | None = None
    seconds_per_point: Positives | None = None
    clock: Axis[Clock] | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        try:
            for clock in self.clock or ["wall"]:
                Budget.model_validate({name: values[0] for name, values in self.axes.items()} | {"clock": clock})
        except ValidationError as error:
            raise error.errors()[0]["ctx"]["error"] from None
        return self

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        return self.model_dump(exclude_none=True)


class AlgorithmEntry(Section):
    """Every other key is one of the algorithm's parameters, and a list or a range there is an axis."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Values] = Field(init=False)

    algorithm: Text | None = None
    params: Text | None = None
    budget: BudgetAxes | None = None


class SweepFile(Section):
    format: FormatVersion = 1
    name: Text
    instances: Annotated[list[Source], Field(min_length=1), BeforeValidator(as_list)]
    algorithms: Annotated[
        dict[Text, Annotated[AlgorithmEntry, BeforeValidator(_empty_if_null)]],
        Field(min_length=1),
        BeforeValidator(_names_as_labels),
    ]
    vary: dict[str, Values] = Field(default_factory=dict)
    variants: dict[Text, Annotated[dict[str, Any], BeforeValidator(_empty_if_null)]] = Field(
        {BASE_VARIANT: {}}, min_length=1
    )
    seeds: Seeds = 1
    budget: BudgetAxes = BudgetAxes()
    zip: Annotated[list[Annotated[list[Text], Field(min_length=2)]], BeforeValidator(_one_group_or_more)] = Field(
        default_factory=list, description="Groups of axes that move together, named as the columns of results.csv."
    )
    exclude: Annotated[list[Pattern], BeforeValidator(_any_number_of)] = Field(
        default_factory=list,
        description="Runs to leave out, by the columns of results.csv. All of an entry must match.",
    )
    simulate: Sampling | None = None
