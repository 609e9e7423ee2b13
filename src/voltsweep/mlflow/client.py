"""Reach MLflow through its client: a server, with several runs under way at once, or a database."""

import json
import logging
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

from mlflow import MlflowClient, entities
from mlflow.entities import DatasetInput, Experiment, Metric, Param, Run, RunInfo, RunTag, ViewType
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow.database import RUNS_AT_ONCE, artifact_location, local_uri
from voltsweep.mlflow.destination import (
    EXPERIMENT_KIND,
    NAME_TAG,
    ROLE_TAG,
    RUN_TAG,
    STATE_TAG,
    STUDY_TAG,
    Change,
    Dataset,
    MetricPoint,
    Stored,
)
from voltsweep.mlflow.entries import end_time

_ATTEMPTS, _FIRST_PAUSE_SECONDS, _MOST_SECONDS = 6, 0.05, 10.0
_WORTH_ANOTHER_TRY = (408, 429)

Answer = TypeVar("Answer")


def http_status(error: Exception) -> int:
    if isinstance(error, MlflowException):
        return int(error.get_http_status_code())  # type: ignore[no-untyped-call]
    return int(getattr(getattr(error, "response", None), "status_code", 500))


def is_refusal(error: Exception) -> bool:
    """MLflow understood the request and said no."""
    return http_status(error) < 500 and http_status(error) not in _WORTH_ANOTHER_TRY


def persistently(request: Callable[[], Answer], retry: Callable[[], Answer] | None = None) -> Answer:
    """`retry` takes the place of `request` from the second attempt on."""
    deadline, attempt = time.monotonic() + _MOST_SECONDS, 0
    while True:
        try:
            return retry() if retry and attempt else request()
        except Exception as error:
            attempt += 1
            if is_refusal(error) or attempt == _ATTEMPTS or time.monotonic() > deadline:
                raise
        time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.5, 1))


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


log = logging.getLogger(__name__)

_RUNS_PER_PAGE = 500
_MOST_ENTITIES, _MOST_TEXTS, _MOST_BYTES = 1000, 100, 900_000  # in one request; texts are params and tags
_BYTES_AROUND_AN_ENTITY = 150
_MOST_FAILURES_IN_A_ROW = 4 * RUNS_AT_ONCE
_NOT_ALLOWED = (401, 403)

Entity = Metric | Param | RunTag


class Client:
    def __init__(self, stored: StoredStudy, tracking_uri: str | None) -> None:
        store = stored.ledger.store
        uri = tracking_uri or local_uri(store)
        self._client = MlflowClient(uri)
        location = None if uri.startswith(("http", "databricks")) else artifact_location(store, stored.name)
        self.experiment_id, self.experiment_name = open_experiment(self._client, stored, location, bool(tracking_uri))
        self._width = 1 if uri.startswith("sqlite") else RUNS_AT_ONCE
        self._threads = ThreadPoolExecutor(self._width)
        self._datasets: set[Dataset] = set()
        self._dataset_locks: dict[Dataset, threading.Lock] = {}
        self._doubted: dict[str, str] = {}  # by key, the ids of runs that took more than one request to make

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def experiment_tags(self) -> dict[str, str]:
        return dict(persistently(lambda: self._client.get_experiment(self.experiment_id)).tags)

    def set_experiment_tag(self, name: str, value: str) -> None:
        try:
            persistently(lambda: self._client.set_experiment_tag(self.experiment_id, name, value))
        except Exception as error:
            if not is_refusal(error):
                raise
            log.warning("the experiment goes without its tag %s: %s", name, error)  # older servers take shorter ones

    def listing(self) -> Iterator[Stored]:
        search = partial(self._client.search_runs, [self.experiment_id], "", ViewType.ALL, _RUNS_PER_PAGE)
        token = None
        while True:
            page = persistently(partial(search, page_token=token))
            yield from map(_stored, page)
            if not (token := page.token):
                return

    def read(self, run_ids: Sequence[str]) -> list[Stored | Exception]:
        def read_one(run_id: str) -> Stored | Exception:
            try:
                return _stored(persistently(lambda: self._client.get_run(run_id)))
            except Exception as error:
                self._raise_if_hopeless(error)
                return error

        return list(self._threads.map(read_one, run_ids))

    def write(self, changes: Iterable[Change]) -> Iterator[tuple[str, str | Exception]]:
        remaining, failures = iter(changes), 0
        under_way: dict[Future[str], str] = {}
        while True:
            for change in islice(remaining, 2 * self._width - len(under_way)):
                under_way[self._threads.submit(self._write, change)] = change.key
            if not under_way:
                break
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                try:
                    outcome: str | Exception = future.result()
                    failures = 0
                except Exception as error:
                    outcome, failures = error, failures + (not is_refusal(error))
                    self._raise_if_hopeless(error)
                yield under_way.pop(future), outcome
                if isinstance(outcome, Exception) and failures >= _MOST_FAILURES_IN_A_ROW:
                    raise outcome
        self._delete_twins()

    def delete(self, run_id: str) -> None:
        persistently(lambda: self._client.delete_run(run_id))

    def _raise_if_hopeless(self, error: Exception) -> None:
        """One run's trouble is no reason to stop, but a server that answers nothing is."""
        if http_status(error) in _NOT_ALLOWED:
            raise error
        if not is_refusal(error):
            self.experiment_tags()

    def _write(self, change: Change) -> str:
        """The status comes last, and the state just before it."""
        client = self._client
        created = None if change.run_id else self._create(change)
        run_id = created.run_id if created else change.run_id
        assert run_id is not None
        if change.dataset:
            self._log_dataset(run_id, change.dataset)
        if change.files:
            self._log_files(created or persistently(lambda: client.get_run(run_id)).info, change.files)
        for name in change.dropped_tags:
            self._drop_tag(run_id, name)
        tags = [] if created else sorted(change.tags.items(), key=lambda tag: tag[0] == STATE_TAG)
        metrics, params = [Metric(*point) for point in change.metrics], change.params.items()
        for batch in _batches([*metrics, *(Param(*param) for param in params), *(RunTag(*tag) for tag in tags)]):
            persistently(partial(self._log_batch, run_id, batch))
        if change.ending:
            persistently(partial(client.set_terminated, run_id, *change.ending))
        return run_id

    def _create(self, change: Change) -> RunInfo:
        """Tags cost far less with the run than after it."""

        def create() -> RunInfo:
            name = change.tags[NAME_TAG]
            return self._client.create_run(self.experiment_id, change.start_time, change.tags, name).info

        def look_first() -> RunInfo:  # a request that failed here can still have succeeded on the server
            found = self._search(change.key)
            info: RunInfo = found[0].info if found else create()
            self._doubted[change.key] = info.run_id
            return info

        return persistently(create, look_first)

    def _delete_twins(self) -> None:
        for key, run_id in list(self._doubted.items()):
            for run in persistently(partial(self._search, key)):
                if run.info.run_id != run_id:
                    self.delete(run.info.run_id)
            del self._doubted[key]

    def _search(self, key: str) -> list[Run]:
        return list(self._client.search_runs([self.experiment_id], f"tags.`{RUN_TAG}` = '{key}'"))

    def _log_batch(self, run_id: str, batch: Sequence[Entity]) -> None:
        metrics = [entity for entity in batch if isinstance(entity, Metric)]
        params = [entity for entity in batch if isinstance(entity, Param)]
        tags = [entity for entity in batch if isinstance(entity, RunTag)]
        self._client.log_batch(run_id, metrics, params, tags, synchronous=True)

    def _log_dataset(self, run_id: str, dataset: Dataset) -> None:
        """Two requests that bring the same new dataset at once would clash in MLflow's database."""
        log: Callable[[], None] = partial(self._client.log_inputs, run_id, [DatasetInput(entities.Dataset(*dataset))])
        with self._dataset_locks.setdefault(dataset, threading.Lock()):
            if dataset not in self._datasets:
                persistently(log)
                self._datasets.add(dataset)
                return
        persistently(log)

    def _log_files(self, run: RunInfo, files: dict[str, bytes]) -> None:
        """Straight to the run's artifacts: the client would first fetch the whole run to learn where those are."""
        artifacts = get_artifact_repository(run.artifact_uri, self._client.tracking_uri)
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
                persistently(partial(artifacts.log_artifact, str(Path(folder, name))))

    def _drop_tag(self, run_id: str, name: str) -> None:
        try:
            persistently(lambda: self._client.delete_tag(run_id, name))
        except Exception as error:
            if http_status(error) != 404:  # an earlier attempt got through
                raise


def _stored(run: Run) -> Stored:
    latest = {
        metric.key: MetricPoint(metric.key, metric.value, metric.timestamp, metric.step)
        for metric in run.data.to_proto().metrics
    }
    active, has_dataset = run.info.lifecycle_stage == "active", bool(run.inputs and run.inputs.dataset_inputs)
    return Stored(run.info.run_id, active, run.info.status, run.data.tags, latest, run.data.params, has_dataset)


def _batches(logged: Iterable[Entity]) -> Iterator[list[Entity]]:
    batch: list[Entity] = []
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
