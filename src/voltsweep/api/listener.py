"""What the public functions tell as they work, beside what they return. The command prints it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from voltsweep.engine.options import Progress
from voltsweep.errors import VoltsweepWarning

if TYPE_CHECKING:
    from voltsweep.mlflow.server import Viewing
    from voltsweep.model.instance import Instance
    from voltsweep.starter.draft import Draft
    from voltsweep.studies.lifecycle import Deletion
    from voltsweep.studies.sweep.expansion import Sweep
    from voltsweep.studies.sweep.run import SweepOutcome, Workload
    from voltsweep.studies.tuning.preparation import Tuning
    from voltsweep.studies.tuning.run import TuningOutcome


class Listener:
    """This one serves a program, which is told only of warnings."""

    def progress(self, progress: Progress) -> None:
        """A stage has begun, or got further."""

    def sweep_planned(self, sweep: "Sweep", work: "Workload") -> None:
        """The file is valid, and nothing has run yet."""

    def sweep_finished(self, outcome: "SweepOutcome") -> None:
        """All its files are written."""
        for warning in outcome.warnings:
            warnings.warn(warning, VoltsweepWarning, stacklevel=4)

    def tuning_planned(self, tuning: "Tuning") -> None:
        """The file is valid, and nothing has run yet."""

    def tuning_finished(self, outcome: "TuningOutcome") -> None:
        """All its files are written."""

    def synced(self, destination: str, runs: int) -> None:
        """MLflow has this many finished runs of the study."""

    def serving(self, viewing: "Viewing") -> None:
        """The MLflow UI answers."""

    def deleting(self, deletion: "Deletion") -> None:
        """Nothing is deleted yet, and an exception stops it."""

    def solver_printed(self, text: str) -> None:
        """In a failed run whose plan was asked for."""

    def planned(self, instance: "Instance") -> None:
        """The plan that is about to be returned is for this instance."""

    def drafted(self, draft: "Draft") -> None:
        """What `init` made of a table."""

    def guessed(self, guesses: dict[str, str]) -> None:
        """What `init` has marked as guesses, by what each is about."""


AnyListener = TypeVar("AnyListener", bound=Listener)
NOBODY = Listener()
_current: ContextVar[Listener] = ContextVar("listener", default=NOBODY)


def listener() -> Listener:
    return _current.get()


@contextmanager
def listening(given: AnyListener) -> Iterator[AnyListener]:
    token = _current.set(given)
    try:
        yield given
    finally:
        _current.reset(token)
