"""Look after the studies of a store."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from voltsweep.api.listener import listener
from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.recovery import Repair, repair_ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError
from voltsweep.reports.writing import write_report_or_warn
from voltsweep.results.comparison import StudyComparison, compare_studies
from voltsweep.studies.lifecycle import delete_study, rename_study


@checked
def compare(
    first: str, second: str, *, store: FilePath = "runs", setting: str | Sequence[str] | None = None
) -> StudyComparison:
    """Compare the costs of two studies, run by run. Of a tuning, the runs on its test instances count.

    Args:
        first: A study in the store. Changes are in percent of its costs.
        second: The study to set against it.
        store: The folder that holds all studies.
        setting: Compare only this setting; or, given two, one of the first study with one of the second. The default
            is every setting whose name is in both.

    Returns:
        The effect with its interval for each setting, and the change on each instance.
    """
    chosen = [setting] if isinstance(setting, str) else setting or []
    if len(chosen) > 2:
        raise InputError(f"give one setting, or one for each of the two studies, not {len(chosen)}")
    with closing(Ledger(Store(engine_options(store).store))) as ledger:
        studies = StoredStudy(ledger, first), StoredStudy(ledger, second)
        return compare_studies(*studies, (chosen[0], chosen[-1]) if chosen else None)


@checked
def rename(
    name: str, new_name: str, *, store: FilePath = "runs", tracking_uri: str | None = None, mlflow: bool = True
) -> Path:
    """Give a study another name, in the ledger, its folder, Optuna's journal and MLflow.

    Args:
        name: A study in the store.
        new_name: Its new name. To go on with the study, put this name into its file.
        store: The folder that holds all studies.
        tracking_uri: As for `sweep`.
        mlflow: Whether to rename it in MLflow now. If not, that happens at its next `sync`.

    Returns:
        Its folder.
    """
    options = engine_options(store, tracking_uri=tracking_uri, mlflow=mlflow)
    return Store(options.store).folder(rename_study(name, new_name, options, write_report_or_warn))


@checked
def delete(name: str, *, store: FilePath = "runs", tracking_uri: str | None = None, mlflow: bool = True) -> int:
    """Delete a study for good, with its folder and its runs in MLflow. Jobs that other studies use are kept.

    The command asks first. This function does not.

    Args:
        name: A study in the store.
        store: The folder that holds all studies.
        tracking_uri: As for `sweep`.
        mlflow: Whether to delete its runs in MLflow too.

    Returns:
        The number of finished jobs that were deleted.
    """
    options = engine_options(store, tracking_uri=tracking_uri, mlflow=mlflow)
    return delete_study(name, options, listener().deleting)


@checked
def repair(*, store: FilePath = "runs") -> Repair:
    """Keep all that can be read of a damaged ledger. The damaged file is set aside, and a sound one is left as it is.

    Args:
        store: The folder that holds all studies.

    Returns:
        What was kept, and the studies to run again.
    """
    return repair_ledger(Store(engine_options(store).store))
