"""What voltsweep needs of an MLflow, however it is reached, and the names of its tags there."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from voltsweep.results.rpi import RELATIVE

RUN_TAG = "voltsweep.run"
CURRENT_TAG = "voltsweep.current"
ROLE_TAG = "voltsweep.role"
REPORT_TAG = "voltsweep.report"
MAP_TAG = "voltsweep.map"
STATE_TAG = "voltsweep.state"
NO_ARTIFACTS_TAG = "voltsweep.artifacts_missing"
SCOPE_TAG, POSITION_TAG, CURVES_TAG = "voltsweep.scope", "voltsweep.position", "voltsweep.curves"  # of a summary
NAME_TAG, USER_TAG, NOTE_TAG = "mlflow.runName", "mlflow.user", "mlflow.note.content"
SETTING_TAG, STAGE_TAG, COLOUR_TAG = "setting", "stage", "mlflow.runColor"
UNFINISHED = "RUNNING"

LISTED_TAGS = (RUN_TAG, STATE_TAG, MAP_TAG, REPORT_TAG, NO_ARTIFACTS_TAG, ROLE_TAG, SETTING_TAG, STAGE_TAG, COLOUR_TAG)
MOVING_METRICS = RELATIVE
"""These can change whenever another run sets a new best."""


class Blocked(Exception):
    """Trying again soon cannot help. The message has the remedy."""


class MetricPoint(NamedTuple):
    name: str
    value: float  # NaN breaks a chart's line
    timestamp: int
    step: int = 0


class Dataset(NamedTuple):
    name: str
    digest: str
    source_type: str
    source: str


class MlflowExperiment(NamedTuple):
    id: str
    name: str
    active: bool
    location: str  # of its artifacts
    tags: Mapping[str, str]


class MlflowRun(NamedTuple):
    run_id: str
    active: bool
    status: str
    tags: Mapping[str, str]
    metrics: Mapping[str, MetricPoint]  # the latest of each
    location: str = ""  # of its artifacts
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
    dropped_tags: list[str] = field(default_factory=list)
    dataset: Dataset | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    dropped_files: Sequence[str] = ()


class Destination(Protocol):
    artifact_fault: str | None
    """Why artifacts cannot be stored. From then on runs go without them, and get `NO_ARTIFACTS_TAG`."""

    def experiment(self, experiment_id: str) -> MlflowExperiment | None: ...

    def experiment_named(self, name: str) -> MlflowExperiment | None:
        """A deleted experiment keeps its name, and is found too."""

    def experiment_tagged(self, tag: str, value: str) -> MlflowExperiment | None: ...

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> str: ...

    def rename_experiment(self, experiment_id: str, name: str) -> None: ...

    def set_experiment_active(self, experiment_id: str, active: bool) -> None:
        """Deletes or restores it, with all its runs."""

    def set_experiment_tag(self, experiment_id: str, name: str, value: str | None) -> None:
        """None removes it."""

    def relocate(self, experiment: MlflowExperiment, location: str) -> None:
        """Only in a database."""

    def oldest_solve(self, experiment_id: str) -> tuple[str, int] | None:
        """The key and the end time of the first solve that finished."""

    def listing(self, experiment_id: str) -> Iterator[MlflowRun]:
        """Every run, deleted ones too, with at least `LISTED_TAGS` and `MOVING_METRICS`."""

    def read(self, run_ids: Sequence[str]) -> list[MlflowRun | Exception]: ...

    def write(self, experiment_id: str, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        """For each change its key, and the run's id or why it was refused. Raises if nothing gets through.

        After a kill a run either has all of a change, or still has its earlier status or its earlier `STATE_TAG`.
        """

    def delete(self, run_id: str) -> None: ...

    def close(self) -> None: ...
