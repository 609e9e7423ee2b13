"""Find a study's experiment in an MLflow that other stores may write to as well."""

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.engine.tracking.destination import EXPERIMENT_KIND, ROLE_TAG, RUN_TAG, STUDY_TAG
from voltsweep.engine.tracking.entries import end_time
from voltsweep.engine.tracking.retrying import persistently


def open_experiment(client: MlflowClient, stored: StoredStudy, location: str | None, shared: bool) -> tuple[str, str]:
    """Its id and name. Where another store's study has the name already, this one's gets a suffix."""
    study_id = stored.ledger.origin(stored.name).id
    name, other_name = stored.name, f"{stored.name} ({study_id[:8]})"

    def named(name: str) -> Experiment | None:
        return persistently(lambda: client.get_experiment_by_name(name))

    experiment = named(name)
    if shared and not (experiment and _is_ours(client, experiment, stored, study_id)):
        set_apart = named(other_name)
        if experiment or set_apart:
            name, experiment = other_name, set_apart
    if experiment is None:
        tags = EXPERIMENT_KIND | ({STUDY_TAG: study_id} if shared else {})
        return persistently(lambda: client.create_experiment(name, location, tags)), name
    experiment_id = experiment.experiment_id
    if experiment.lifecycle_stage != "active":  # a deleted experiment keeps its name
        persistently(lambda: client.restore_experiment(experiment_id))
    if shared and STUDY_TAG not in experiment.tags:
        persistently(lambda: client.set_experiment_tag(experiment_id, STUDY_TAG, study_id))
    return experiment_id, name


def _is_ours(client: MlflowClient, experiment: Experiment, stored: StoredStudy, study_id: str) -> bool:
    """The first release left no tag. Equal studies share their keys, but not the millisecond in which a run ended."""
    if STUDY_TAG in experiment.tags:
        return bool(experiment.tags[STUDY_TAG] == study_id)
    solved = f"tags.`{ROLE_TAG}` = 'solve' and attributes.status = 'FINISHED'"
    oldest = persistently(
        lambda: client.search_runs([experiment.experiment_id], solved, ViewType.ALL, 1, ["attributes.end_time ASC"])
    )
    if not oldest:
        return True
    records = stored.ledger.runs_by_key(stored.name, [oldest[0].data.tags.get(RUN_TAG, "")])
    return any(end_time(record) == oldest[0].info.end_time for record in records.values())
