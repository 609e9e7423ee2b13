"""What the mirror needs of an MLflow experiment, however it is reached, and the names of voltsweep's tags."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

RUN_TAG = "voltsweep.run"
CURRENT_TAG = "voltsweep.current"
ROLE_TAG = "voltsweep.role"
REPORT_TAG = "voltsweep.report"
MAP_TAG = "voltsweep.map"
STATE_TAG = "voltsweep.state"
STUDY_TAG = "voltsweep.study"
NAME_TAG, USER_TAG, NOTE_TAG = "mlflow.runName", "mlflow.user", "mlflow.note.content"
SETTING_TAG, STAGE_TAG, COLOUR_TAG = "setting", "stage", "mlflow.runColor"
EXPERIMENT_KIND = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens on its GenAI page
UNFINISHED = "RUNNING"

LISTED_TAGS = (RUN_TAG, STATE_TAG, MAP_TAG, REPORT_TAG, SETTING_TAG, STAGE_TAG, COLOUR_TAG)
MOVING_METRICS = ("rpi", "rpi_first_echelon")
"""These change whenever another run sets a new best."""


class MetricPoint(NamedTuple):
    name: str
    value: float
    timestamp: int
    step: int = 0


class Dataset(NamedTuple):
    name: str
    digest: str
    source_type: str
    source: str


class Stored(NamedTuple):
    """A run as MLflow has it."""

    run_id: str
    active: bool
    status: str
    tags: Mapping[str, str]
    metrics: Mapping[str, MetricPoint]  # the latest of each
    params: Mapping[str, str] = {}
    has_dataset: bool = False


@dataclass
class Change:
    """What to write for one run. Writing it twice must do no harm."""

    key: str
    run_id: str | None = None  # None: make the run
    start_time: int = 0
    ending: tuple[str, int] | None = None  # status and time
    metrics: list[MetricPoint] = field(default_factory=list)
    params: dict[str, str] = field(default_factory=dict)
    revised_params: dict[str, str] = field(default_factory=dict)  # a server cannot take these
    tags: dict[str, str] = field(default_factory=dict)
    dropped_tags: Sequence[str] = ()
    dataset: Dataset | None = None
    files: dict[str, bytes] = field(default_factory=dict)


class Destination(Protocol):
    experiment_id: str
    experiment_name: str

    def experiment_tags(self) -> Mapping[str, str]: ...

    def set_experiment_tag(self, name: str, value: str) -> None: ...

    def listing(self) -> Iterator[Stored]:
        """Every run, deleted ones too, with at least `LISTED_TAGS` and `MOVING_METRICS`."""

    def read(self, run_ids: Sequence[str]) -> list[Stored | Exception]: ...

    def write(self, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        """For each change its key, and the run's id or why it was refused. Raises if nothing gets through.

        After a kill a run either has all of a change, or still has its earlier status or its earlier `STATE_TAG`.
        """

    def delete(self, run_id: str) -> None: ...

    def close(self) -> None: ...
