"""Find, make, rename and delete a study's two experiments.

They are known by a tag with the study's id, since users rename them and other stores may have a study of the same name.
"""

from pathlib import Path
from typing import NamedTuple

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.database import artifact_location, folder_at
from voltsweep.mlflow.destination import Destination, MlflowExperiment
from voltsweep.mlflow.entries import end_time

STUDY_TAG, SUMMARY_TAG = "voltsweep.study", "voltsweep.summary"
_ENDINGS = {STUDY_TAG: "", SUMMARY_TAG: " (summary)"}
_NAMED_FOR_TAG = "voltsweep.study_name"  # tells a study that was renamed from an experiment that was
_KIND = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens on its GenAI page


class ExperimentIds(NamedTuple):
    runs: str
    summary: str


class Experiments:
    def __init__(self, destination: Destination, stored: StoredStudy, tracking_uri: str | None) -> None:
        self._destination, self._study, self._ledger = destination, stored, stored.ledger
        self._is_shared = tracking_uri is not None
        self._is_server = self._is_shared and str(tracking_uri).startswith(("http", "databricks"))
        self._id = self._ledger.origin(stored.name).id
        self.set_apart: str | None = None
        """The name that its runs' experiment has just been given, because another study has its own."""

    def open(self, noted_id: str | None, former_name: str | None = None) -> ExperimentIds:
        """`noted_id` is what the ledger remembers of its runs' experiment."""
        runs = self._find(STUDY_TAG, noted_id, former_name)
        return ExperimentIds(
            self._open(STUDY_TAG, runs, former_name), self._open(SUMMARY_TAG, self._find(SUMMARY_TAG), former_name)
        )

    def exist(self, noted_id: str | None, former_name: str | None) -> bool:
        return self._find(STUDY_TAG, noted_id, former_name) is not None

    def delete(self, noted_id: str | None) -> None:
        """A deleted experiment keeps its name, so it gets another first."""
        for tag, ending in _ENDINGS.items():
            if experiment := self._find(tag, noted_id):
                self._rename(experiment, f"{self._study.name}{ending} (deleted {experiment.id})", "/")
                self._destination.set_experiment_active(experiment.id, False)

    def _find(self, tag: str, noted_id: str | None = None, former_name: str | None = None) -> MlflowExperiment | None:
        destination = self._destination
        if (tagged := destination.experiment_tagged(tag, self._id)) or tag == SUMMARY_TAG:
            return tagged
        # Earlier releases left no tag, and users may make an experiment beforehand.
        noted = destination.experiment(noted_id) if noted_id else None
        if noted and self._owner(noted) == self._study.name:
            return noted
        named = destination.experiment_named(former_name or self._study.name)
        return named if named and SUMMARY_TAG not in named.tags and self._may_take(named) else None

    def _open(self, tag: str, experiment: MlflowExperiment | None, former_name: str | None) -> str:
        destination, study = self._destination, self._study.name
        location = None if self._is_server else artifact_location(self._ledger.store, study)
        if experiment is None:
            left = destination.experiment_named(study + _ENDINGS[tag])
            experiment = left if left and tag in left.tags and self._may_take(left) else None
        if experiment is None:
            tags = _KIND | {tag: self._id, _NAMED_FOR_TAG: study}
            return destination.create_experiment(self._free_name(tag, None), location, tags)
        if not experiment.active:
            destination.set_experiment_active(experiment.id, True)
        if experiment.tags.get(_NAMED_FOR_TAG, former_name or study) != study:
            destination.rename_experiment(experiment.id, self._free_name(tag, experiment.id))
        for name, value in ((tag, self._id), (_NAMED_FOR_TAG, study)):
            if experiment.tags.get(name) != value:
                destination.set_experiment_tag(experiment.id, name, value)
        if location and experiment.location != location and self._has_moved(folder_at(experiment.location)):
            destination.relocate(experiment, location)
        return experiment.id

    def _has_moved(self, folder: Path | None) -> bool:
        """MLflow keeps artifacts by absolute path. A place that a user chose is left alone."""
        return folder is not None and folder.name == "artifacts" and not (self._is_shared and folder.exists())

    def _free_name(self, tag: str, own_id: str | None) -> str:
        name = (self.set_apart or self._study.name) + _ENDINGS[tag]
        holder = self._destination.experiment_named(name)
        if holder is None or holder.id == own_id:
            return name
        owner = self._owner(holder)
        if owner and tag in (*holder.tags, STUDY_TAG) and holder.tags.get(_NAMED_FOR_TAG) != owner:
            # That study was renamed while this MLflow was out of reach.
            its_name, its_id = owner + _ENDINGS[tag], self._ledger.origin(owner).id
            if self._destination.experiment_named(its_name) is None:
                self._rename(holder, its_name, owner)
                self._destination.set_experiment_tag(holder.id, tag, its_id)
                return name
        name = f"{self._study.name} ({self._id[:8]}){_ENDINGS[tag]}"
        self.set_apart = name if tag == STUDY_TAG else self.set_apart
        return name

    def _rename(self, experiment: MlflowExperiment, name: str, study: str) -> None:
        if not experiment.active:  # MLflow changes only active ones
            self._destination.set_experiment_active(experiment.id, True)
        self._destination.set_experiment_tag(experiment.id, _NAMED_FOR_TAG, study)
        self._destination.rename_experiment(experiment.id, name)

    def _may_take(self, experiment: MlflowExperiment) -> bool:
        """In the store's own MLflow, one that no study of the ledger owns is left from a ledger that was lost."""
        if owner := self._owner(experiment):
            return owner == self._study.name
        is_tagged = STUDY_TAG in experiment.tags or SUMMARY_TAG in experiment.tags
        return not self._is_shared or not (is_tagged or self._destination.oldest_solve(experiment.id))

    def _owner(self, experiment: MlflowExperiment) -> str | None:
        """Its study in this ledger. Equal studies share their keys, but not the millisecond in which a run ended."""
        ledger, studies = self._ledger, dict.fromkeys([self._study.name, *self._ledger.studies()])
        if study_id := experiment.tags.get(STUDY_TAG) or experiment.tags.get(SUMMARY_TAG):
            return next((name for name in studies if ledger.origin(name).id == study_id), None)
        key, ended = self._destination.oldest_solve(experiment.id) or ("", 0)
        runs = ((name, record) for name in studies for record in ledger.runs_by_key(name, [key]).values())
        return next((name for name, record in runs if end_time(record) == ended), None)
