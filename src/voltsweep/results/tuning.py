"""A tuning's findings. They are its tuning.json, key for key, and the terminal, the report and MLflow only show them.

A field with a default is one that an earlier release did not write.
"""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from voltsweep.engine.ledger import Ledger
from voltsweep.errors import InputError
from voltsweep.results.statistics import Comparison

FINDINGS_FILE = "tuning.json"
_Params = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Scored:
    """A setting, and what its runs gave. A response is a run's cost over its instance's reference."""

    params: _Params
    mean: float  # of the responses
    sn: float  # their signal-to-noise ratio, in dB
    solves: int
    evaluations: float  # per solve
    infeasible: int
    failed: int


@dataclass(frozen=True, kw_only=True)
class DesignRow(Scored):
    number: int
    responses: list[float]


@dataclass(frozen=True, kw_only=True)
class Confirmation(Scored):
    as_predicted: bool | None


@dataclass(frozen=True, kw_only=True)
class Estimated(Scored):
    number: int  # of the trial
    estimate: float | None = None  # of the mean response, by the model


@dataclass(frozen=True, kw_only=True)
class TrialFindings(Estimated):
    state: str  # complete or refused; the first release also pruned
    value: float  # as Optuna was told
    spent: int  # solves of the search, up to this trial's end
    reason: str | None = None  # why it was refused


@dataclass(frozen=True, kw_only=True)
class ParetoPoint(Scored):
    source: str
    number: int | None
    on_front: bool


@dataclass(frozen=True)
class FactorEffect:
    levels: list[Any]
    values: list[float]
    delta: float
    rank: int


@dataclass(frozen=True)
class Interaction:
    factors: list[str]
    sn: list[list[float]]
    means: list[list[float]]


@dataclass(frozen=True)
class AnovaLine:
    source: str
    df: int
    sum_of_squares: float
    share: float
    f: float | None
    p_value: float | None


@dataclass(frozen=True)
class Prediction:
    sn: float
    mean: float
    interval: list[float] | None


@dataclass(frozen=True)
class TaguchiFindings:
    array: str
    levels: dict[str, list[Any]]
    best: _Params
    rows: list[DesignRow]
    response_tables: dict[str, dict[str, FactorEffect]]  # by `sn` or `means`, and by factor
    interactions: list[Interaction]
    anova: dict[str, list[AnovaLine]]  # by `sn` or `means`
    prediction: Prediction
    confirmation: Confirmation | None


@dataclass(frozen=True)
class RefusalCount:
    reason: str
    trials: int


@dataclass(frozen=True)
class EqualSpending:
    """The best trial that the search had found when it had spent what Taguchi's method spends."""

    solves: int
    number: int
    params: _Params
    value: float
    taguchi_value: float


@dataclass(frozen=True, kw_only=True)
class OptunaFindings:
    sampler: str | None = None
    space: dict[str, Any]
    forbid: list[Any] = field(default_factory=list)
    planned_trials: int
    planned_solves: int | None = None
    best: _Params | None
    trials: list[TrialFindings]
    refused: list[RefusalCount] = field(default_factory=list)
    importances: dict[str, float]
    race: list[Estimated]  # the finalists, the choice first
    solves_saved: float
    at_taguchi_spending: EqualSpending | None


@dataclass(frozen=True, kw_only=True)
class ContestFindings:
    """Its mappings are by method: `default`, `taguchi` or `optuna`."""

    winner: str  # a method, or `tie`
    p_value: float
    too_few: bool
    recommended: str
    mean_rpi: dict[str, float | None]
    comparisons: list[Comparison]
    params: dict[str, _Params]
    instances: list[str]
    rpi: dict[str, list[float]]  # by instance
    runs: int | None = None  # of each setting
    infeasible: dict[str, int]
    failed: dict[str, int]


@dataclass(frozen=True)
class AblationStep:
    changes: _Params  # one parameter; several only where the algorithm takes none of them alone
    mean_rpi: float  # with this change and all before it
    share: float | None  # of the whole gain, that those changes give; None if there is no gain


@dataclass(frozen=True)
class AblationFindings:
    default_rpi: float
    steps: list[AblationStep]


@dataclass(frozen=True)
class Recommendation:
    method: str
    params: _Params


@dataclass(frozen=True)
class Spending:
    solves: int
    evaluations: int | float
    seconds: int | float


@dataclass(frozen=True)
class RangeEdge:
    method: str
    parameter: str
    value: Any
    edge: Literal["low", "high"]


@dataclass(frozen=True)
class Agreement:
    """On which parameter matters most."""

    taguchi: str
    optuna: str
    agree: bool


@dataclass(frozen=True, kw_only=True)
class TuningFindings:
    format: int = 1
    name: str
    algorithm: str
    finished: bool
    verdict: list[str]
    recommended: Recommendation | None
    cross_check: ContestFindings | None
    playoff: ContestFindings | None = None
    ablation: AblationFindings | None = None
    stopped_early: bool = False
    runs: dict[str, int] | None = None  # by status
    first_failure: str | None = None
    fixed: _Params
    defaults: _Params
    budget: dict[str, Any] | None
    response: str = "cost"
    penalty: float
    train: list[str]
    test: list[str]
    seeds: dict[str, list[int]]
    references: dict[str, float]
    default: Scored
    taguchi: TaguchiFindings | None
    optuna: OptunaFindings | None
    spending: dict[str, Spending | None]
    pareto: list[ParetoPoint]
    edges: list[RangeEdge]
    agreement: Agreement | None

    @property
    def contest(self) -> ContestFindings | None:
        return self.cross_check or self.playoff

    @property
    def measure(self) -> str:
        """What the contest's and the ablation's `rpi` and `mean_rpi` hold."""
        return "RPI" if self.response == "cost" else "primal integral"

    @property
    def best_params(self) -> _Params:
        """As in best.yaml. Empty where nothing is recommended."""
        return self.fixed | self.recommended.params if self.recommended else {}

    def text(self) -> str:
        return json.dumps(asdict(self), indent=1, allow_nan=False) + "\n"


def read_findings(ledger: Ledger, study: str) -> TuningFindings | None:
    """None for a sweep, and for a tuning whose first stage is not done."""
    text = ledger.file(study, FINDINGS_FILE)
    try:
        return TypeAdapter(TuningFindings).validate_python(json.loads(text)) if text else None
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"the findings of '{study}' are damaged at {place}. Run the tuning again.") from None
