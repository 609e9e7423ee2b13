"""Rename or delete a study, in the ledger, its folder and MLflow alike."""

import json
import re
import shutil
import uuid
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.process import stop_on_sigterm
from voltsweep.engine.store import Store, check_study_name
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.formats.text.files import replace_file
from voltsweep.mlflow.publisher import delete_experiments, rename_experiments
from voltsweep.studies.outputs import Reporter, rewrite_outputs

_STUDY_IN_JOURNAL = re.compile(r'("study_name": ?)"[^"]*"')


def rename_study(old: str, new: str, options: Options, write_report: Reporter) -> str:
    """Returns the new name as it is stored."""
    store = Store(options.store)
    store.check_name(new := check_study_name(new))
    with closing(Ledger(store)) as ledger:  # a wrong name must neither make a store nor upgrade one
        old = StoredStudy(ledger, old).name
        if ledger.stored_name(new) in ledger.studies():
            raise InputError(f"{store.root} already has a study '{new}'. Choose another name, or delete that one.")
    with stop_on_sigterm(), closing(Ledger(store, create=True)) as ledger:
        stored = StoredStudy(ledger, old)
        with store.claim(stored.name):
            _move(stored, new)
            for name in ledger.files(new):  # as the folder has them: Optuna's dashboard may have added notes
                text = (store.folder(new) / name).read_bytes().decode()
                replace_file(store.folder(new) / name, _with_name(name, text, new))
        rewrite_outputs(ledger, new, write_report)
        with store.claim(new):
            try:
                rename_experiments(StoredStudy(ledger, new), stored.name, options)
            except VoltsweepError as error:
                message = f"the study is now '{new}', and MLflow follows at its next `voltsweep sync`. {error}"
                warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return new


def _move(stored: StoredStudy, new: str) -> None:
    """The folder goes first. If the process is killed before the ledger follows, the ledger can make it again."""
    ledger, store = stored.ledger, stored.ledger.store
    target = store.folder(new)
    if target.exists() and not target.samefile(stored.folder):  # some disks do not tell capitals apart
        raise InputError(f"{target} is in the way. Move it, or choose another name.")
    stored.restore_files()
    files = {name: _with_name(name, text, new) for name, text in ledger.files(stored.name).items()}
    try:
        store.move_folder(stored.name, target)
        ledger.rename_study(stored.name, new, files)
    except BaseException:
        if target.exists() and not stored.folder.exists() and stored.name in ledger.studies():
            target.rename(stored.folder)
        raise


def _with_name(file: str, text: str, name: str) -> str:
    """A tuning's findings name the study, and so does the line of Optuna's journal that creates it."""
    if file == "tuning.json":
        return json.dumps(json.loads(text) | {"name": name}, indent=1) + "\n"
    if file == "optuna.log":
        return _STUDY_IN_JOURNAL.sub(lambda found: found[1] + json.dumps(name), text, count=1)
    return text


class Deletion(NamedTuple):
    """What a study's deletion takes away."""

    stored: StoredStudy
    runs: int  # finished ones
    own_jobs: int  # finished jobs that no other study uses
    shared_jobs: int


def delete_study(name: str, options: Options, confirm: Callable[[Deletion], None]) -> int:
    """Returns the number of jobs that went with it. `confirm` can stop it by raising.

    MLflow goes first and the ledger last, so a deletion that is cut short leaves a study that can be deleted again.
    """
    store = Store(options.store)
    store.require_writable()
    with closing(Ledger(store)) as ledger:
        confirm(_deletion(StoredStudy(ledger, name)))
    with stop_on_sigterm(), closing(Ledger(store, create=True)) as ledger:
        stored = StoredStudy(ledger, name)
        doomed = store.root / f".deleted-{uuid.uuid4().hex}"
        try:
            with store.claim(stored.name):
                _delete_from_mlflow(stored, options)
                store.move_folder(stored.name, doomed)
                return ledger.delete_study(stored.name)
        finally:  # not before the lock is closed: a network disk cannot remove a folder with an open file
            if stored.name in ledger.studies() and doomed.exists():
                doomed.rename(stored.folder)
            elif doomed.is_symlink():
                doomed.unlink()
            elif doomed.exists():
                shutil.rmtree(doomed)


def _deletion(stored: StoredStudy) -> Deletion:
    ledger, runs, jobs = stored.ledger, 0, set()
    for record in ledger.stream(stored.name):
        runs += record.current and record.role == "solve" and record.status != "pending"
        jobs.update(record.jobs)
    finished = ledger.finished_jobs(jobs)
    own = finished & ledger.used_only_by(stored.name)[0]
    return Deletion(stored, runs, len(own), len(finished - own))


def _delete_from_mlflow(stored: StoredStudy, options: Options) -> None:
    try:
        delete_experiments(stored, options)
    except VoltsweepError as error:
        raise VoltsweepError(
            f"the study was not deleted. {error} To delete it and leave MLflow as it is, add --no-mlflow."
        ) from error
