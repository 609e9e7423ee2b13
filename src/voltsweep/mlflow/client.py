"""Reach MLflow through its client: a server, with several runs under way at once, or a database."""

import json
import logging
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import sqlalchemy
from mlflow import MlflowClient, entities
from mlflow.entities import DatasetInput, Experiment, Metric, Param, Run, RunInfo, RunTag, ViewType
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from voltsweep.mlflow.database import RELOCATION, RUNS_AT_ONCE
from voltsweep.mlflow.destination import (
    NAME_TAG,
    NO_ARTIFACTS_TAG,
    ROLE_TAG,
    RUN_TAG,
    STATE_TAG,
    Change,
    Dataset,
    MetricPoint,
    MlflowExperiment,
    MlflowRun,
)

log = logging.getLogger(__name__)

_ATTEMPTS, _FIRST_PAUSE_SECONDS, _MOST_SECONDS = 6, 0.05, 10.0
_WORTH_ANOTHER_TRY, _NOT_ALLOWED, _NOT_FOUND = (408, 429), (401, 403), 404
_LASTING = (ImportError, PermissionError, NotADirectoryError, FileExistsError, NotImplementedError)
_RUNS_PER_PAGE = 500
_MOST_ENTITIES, _MOST_TEXTS, _MOST_BYTES = 1000, 100, 900_000  # in one request; texts are params and tags
_BYTES_AROUND_AN_ENTITY = 150
_MOST_FAILURES_IN_A_ROW = 4 * RUNS_AT_ONCE

_Answer = TypeVar("_Answer")
_Entity = Metric | Param | RunTag


class Client:
    def __init__(self, uri: str) -> None:
        self._client = MlflowClient(uri)
        self._width = 1 if uri.startswith("sqlite") else RUNS_AT_ONCE
        self._threads = ThreadPoolExecutor(self._width)
        self._datasets: set[Dataset] = set()
        self._dataset_locks: dict[Dataset, threading.Lock] = {}
        self._doubted: dict[str, str] = {}  # by key, the ids of runs that took more than one request to make
        self.artifact_fault: str | None = None

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def experiment(self, experiment_id: str) -> MlflowExperiment | None:
        return _experiment(_if_present(lambda: self._client.get_experiment(experiment_id)))

    def experiment_named(self, name: str) -> MlflowExperiment | None:
        return _experiment(_persistently(lambda: self._client.get_experiment_by_name(name)))

    def experiment_tagged(self, tag: str, value: str) -> MlflowExperiment | None:
        search = partial(self._client.search_experiments, ViewType.ALL, 1, f"tags.`{tag}` = '{value}'")
        return next(map(_experiment, _persistently(partial(search, ["creation_time ASC"]))), None)

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> str:
        return _persistently(lambda: self._client.create_experiment(name, location, dict(tags)))

    def rename_experiment(self, experiment_id: str, name: str) -> None:
        _persistently(lambda: self._client.rename_experiment(experiment_id, name))

    def set_experiment_active(self, experiment_id: str, active: bool) -> None:
        change = self._client.restore_experiment if active else self._client.delete_experiment
        _if_present(lambda: change(experiment_id))

    def set_experiment_tag(self, experiment_id: str, name: str, value: str | None) -> None:
        try:
            if value is None:
                _if_present(lambda: self._client.delete_experiment_tag(experiment_id, name))
            else:
                _persistently(lambda: self._client.set_experiment_tag(experiment_id, name, value))
        except Exception as error:
            if not _is_refusal(error):
                raise
            log.warning("the experiment goes without its tag %s: %s", name, error)  # older servers take shorter ones

    def relocate(self, experiment: MlflowExperiment, location: str) -> None:
        engine = sqlalchemy.create_engine(self._client.tracking_uri, poolclass=sqlalchemy.NullPool)
        values = {"id": int(experiment.id), "old": experiment.location, "new": location}
        with engine.begin() as connection:
            for statement in RELOCATION:
                connection.execute(sqlalchemy.text(statement), values)

    def oldest_solve(self, experiment_id: str) -> tuple[str, int] | None:
        solved = f"tags.`{ROLE_TAG}` = 'solve' and attributes.status = 'FINISHED'"
        search = partial(self._client.search_runs, [experiment_id], solved, ViewType.ALL, 1)
        for run in _persistently(partial(search, ["attributes.end_time ASC"])):
            return run.data.tags.get(RUN_TAG, ""), run.info.end_time
        return None

    def listing(self, experiment_id: str) -> Iterator[MlflowRun]:
        search = partial(self._client.search_runs, [experiment_id], "", ViewType.ALL, _RUNS_PER_PAGE)
        token = None
        while True:
            page = _persistently(partial(search, page_token=token))
            yield from map(_run, page)
            if not (token := page.token):
                return

    def read(self, run_ids: Sequence[str]) -> list[MlflowRun | Exception]:
        def read_one(run_id: str) -> MlflowRun | Exception:
            try:
                return _run(_persistently(lambda: self._client.get_run(run_id)))
            except Exception as error:
                self._raise_if_hopeless(error)
                return error

        return list(self._threads.map(read_one, run_ids))

    def write(self, experiment_id: str, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        remaining, failures = iter(changes), 0
        under_way: dict[Future[str], str] = {}
        while True:
            for change in islice(remaining, 2 * self._width - len(under_way)):
                under_way[self._threads.submit(self._write, experiment_id, change)] = change.key
            if not under_way:
                break
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                try:
                    outcome: str | Exception = future.result()
                    failures = 0
                except Exception as error:
                    outcome, failures = error, failures + (not _is_refusal(error))
                    self._raise_if_hopeless(error)
                yield under_way.pop(future), outcome
                if isinstance(outcome, Exception) and failures >= _MOST_FAILURES_IN_A_ROW:
                    raise outcome
        self._delete_twins(experiment_id)

    def delete(self, run_id: str) -> None:
        _persistently(lambda: self._client.delete_run(run_id))

    def _raise_if_hopeless(self, error: Exception) -> None:
        """One run's trouble is no reason to stop, but a server that answers nothing is."""
        if _http_status(error) in _NOT_ALLOWED:
            raise error
        if not _is_refusal(error):
            self.experiment("0")

    def _write(self, experiment_id: str, change: Change) -> str:
        """The status comes last, and the state just before it."""
        client = self._client
        created = None if change.run_id else self._create(experiment_id, change)
        run_id = created.run_id if created else change.run_id
        assert run_id is not None
        if change.dataset:
            self._log_dataset(run_id, change.dataset)
        tags = [] if created else sorted(change.tags.items(), key=lambda tag: tag[0] == STATE_TAG)
        lacks_files = bool(change.files or change.dropped_files) and not self._store_files(run_id, created, change)
        if lacks_files:
            tags.insert(0, (NO_ARTIFACTS_TAG, "true"))
        for name in change.dropped_tags:
            if not (lacks_files and name == NO_ARTIFACTS_TAG):
                _if_present(partial(client.delete_tag, run_id, name))
        metrics, params = [Metric(*point) for point in change.metrics], change.params.items()
        for batch in _batches([*metrics, *(Param(*param) for param in params), *(RunTag(*tag) for tag in tags)]):
            _persistently(partial(self._log_batch, run_id, batch))
        if change.ending:
            _persistently(partial(client.set_terminated, run_id, *change.ending))
        return run_id

    def _create(self, experiment_id: str, change: Change) -> RunInfo:
        """Tags cost far less with the run than after it."""

        def create() -> RunInfo:
            return self._client.create_run(experiment_id, change.start_time, change.tags, change.tags[NAME_TAG]).info

        def look_first() -> RunInfo:  # a request that failed here can still have succeeded on the server
            found = self._search(experiment_id, change.key)
            info: RunInfo = found[0].info if found else create()
            self._doubted[change.key] = info.run_id
            return info

        return _persistently(create, look_first)

    def _delete_twins(self, experiment_id: str) -> None:
        for key, run_id in list(self._doubted.items()):
            for run in _persistently(partial(self._search, experiment_id, key)):
                if run.info.run_id != run_id:
                    self.delete(run.info.run_id)
            del self._doubted[key]

    def _search(self, experiment_id: str, key: str) -> list[Run]:
        return list(self._client.search_runs([experiment_id], f"tags.`{RUN_TAG}` = '{key}'"))

    def _log_batch(self, run_id: str, batch: Sequence[_Entity]) -> None:
        metrics = [entity for entity in batch if isinstance(entity, Metric)]
        params = [entity for entity in batch if isinstance(entity, Param)]
        tags = [entity for entity in batch if isinstance(entity, RunTag)]
        self._client.log_batch(run_id, metrics, params, tags, synchronous=True)

    def _log_dataset(self, run_id: str, dataset: Dataset) -> None:
        """Two requests that bring the same new dataset at once would clash in MLflow's database."""
        log: Callable[[], None] = partial(self._client.log_inputs, run_id, [DatasetInput(entities.Dataset(*dataset))])
        with self._dataset_locks.setdefault(dataset, threading.Lock()):
            if dataset not in self._datasets:
                _persistently(log)
                self._datasets.add(dataset)
                return
        _persistently(log)

    def _store_files(self, run_id: str, created: RunInfo | None, change: Change) -> bool:
        """A failure is the artifact store's if it happens again once MLflow itself has answered."""
        if self.artifact_fault:
            return False
        location = (created or _persistently(lambda: self._client.get_run(run_id)).info).artifact_uri
        try:
            self._send_files(location, change, _persistently)
        except Exception:
            self.experiment("0")
            try:
                self._send_files(location, change, lambda request: request())
            except Exception as error:
                log.exception("artifacts cannot be stored")
                cause = f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"[:300]
                self.artifact_fault = f"{location.partition(f'/{run_id}')[0]}: {cause}"
                return False
        return True

    def _send_files(self, location: str, change: Change, ask: Callable[[Callable[[], object]], object]) -> None:
        """Straight to the run's artifacts: the client would first fetch the whole run to learn where those are."""
        artifacts = get_artifact_repository(location, self._client.tracking_uri)
        with tempfile.TemporaryDirectory() as folder:
            for name, content in change.files.items():
                Path(folder, name).write_bytes(content)
                ask(partial(artifacts.log_artifact, str(Path(folder, name))))
        for name in change.dropped_files:
            ask(partial(artifacts.delete_artifacts, name))


def _persistently(request: Callable[[], _Answer], retry: Callable[[], _Answer] | None = None) -> _Answer:
    """Asks again where that may help, with `retry` if given. MLflow's own retries could make a run twice."""
    deadline, attempt = time.monotonic() + _MOST_SECONDS, 0
    while True:
        try:
            return retry() if retry and attempt else request()
        except Exception as error:
            attempt += 1
            if _is_refusal(error) or isinstance(error, _LASTING) or attempt == _ATTEMPTS or time.monotonic() > deadline:
                raise
        time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.5, 1))


def _if_present(request: Callable[[], _Answer]) -> _Answer | None:
    """What is to be deleted may be gone because an earlier attempt got through."""
    try:
        return _persistently(request)
    except Exception as error:
        if _http_status(error) != _NOT_FOUND:
            raise
        return None


def _http_status(error: Exception) -> int:
    if isinstance(error, MlflowException):
        return int(error.get_http_status_code())  # type: ignore[no-untyped-call]
    return int(getattr(getattr(error, "response", None), "status_code", 500))


def _is_refusal(error: Exception) -> bool:
    """MLflow understood the request and said no."""
    return _http_status(error) < 500 and _http_status(error) not in _WORTH_ANOTHER_TRY


def _experiment(found: Experiment | None) -> MlflowExperiment | None:
    if found is None:
        return None
    active = found.lifecycle_stage == "active"
    return MlflowExperiment(found.experiment_id, found.name, active, found.artifact_location, dict(found.tags))


def _run(run: Run) -> MlflowRun:
    info, data = run.info, run.data
    latest = {
        metric.key: MetricPoint(metric.key, metric.value, metric.timestamp, metric.step)
        for metric in data.to_proto().metrics
    }
    active, has_dataset = info.lifecycle_stage == "active", bool(run.inputs and run.inputs.dataset_inputs)
    return MlflowRun(info.run_id, active, info.status, data.tags, latest, info.artifact_uri, data.params, has_dataset)


def _batches(logged: Iterable[_Entity]) -> Iterator[list[_Entity]]:
    batch: list[_Entity] = []
    texts = size = 0
    for entity in logged:
        is_text = not isinstance(entity, Metric)
        length = _BYTES_AROUND_AN_ENTITY + len(json.dumps([entity.key, entity.value]))
        if len(batch) == _MOST_ENTITIES or texts + is_text > _MOST_TEXTS or size + length > _MOST_BYTES:
            yield batch
            batch, texts, size = [], 0, 0
        batch.append(entity)
        texts, size = texts + is_text, size + length
    if batch:
        yield batch
