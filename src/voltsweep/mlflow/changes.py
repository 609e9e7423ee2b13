"""The difference between a run in the ledger and the same run in MLflow, with its colour and its artifacts."""

import json
import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence

from voltsweep.engine.ledger import origin_here
from voltsweep.engine.records import RunRecord, Summary
from voltsweep.engine.stored_study import StoredStudy, curve_of
from voltsweep.formats.plans.map_layout import COLOURS
from voltsweep.formats.plans.svg_map import svg_map
from voltsweep.formats.plans.timetables import timetable_csv
from voltsweep.hashing import digest
from voltsweep.mlflow import entries, limits
from voltsweep.mlflow.destination import (
    COLOUR_TAG,
    MAP_TAG,
    MOVING_METRICS,
    NOTE_TAG,
    SETTING_TAG,
    STAGE_TAG,
    STATE_TAG,
    UNFINISHED,
    Change,
    MetricPoint,
    Stored,
)
from voltsweep.mlflow.run_index import RunIndex
from voltsweep.model.instance import Instance
from voltsweep.model.plan import ZonePlan, join_plans
from voltsweep.results.rpi import percent_above


class Palette:
    """It learns from the runs that MLflow has, so a study that grows keeps its colours."""

    def __init__(self) -> None:
        self._by_group: dict[str | None, str] = {}
        self._uses = Counter(dict.fromkeys(COLOURS, 0))

    def learn(self, tags: Mapping[str, str]) -> None:
        if tags.get(COLOUR_TAG) in self._uses and _group(tags) not in self._by_group:
            self._give(tags, tags[COLOUR_TAG])

    def colour(self, tags: Mapping[str, str]) -> str:
        if _group(tags) not in self._by_group:
            self._give(tags, min(self._uses, key=self._uses.__getitem__))
        return self._by_group[_group(tags)]

    def _give(self, tags: Mapping[str, str], colour: str) -> None:
        self._by_group[_group(tags)] = colour
        self._uses[colour] += 1


def _group(tags: Mapping[str, str]) -> str | None:
    """A tuning has a setting for every trial, so its runs go by their stage."""
    return tags.get(STAGE_TAG) or tags.get(SETTING_TAG)


_ROUTES = b',"routes":['  # cannot stand inside a JSON string, where quotes are escaped


def plan_file(record: RunRecord, stored: Mapping[str, bytes], has_haul: bool) -> dict[str, bytes]:
    """What `Plan.to_dict` gives. The zones go in as the ledger has them: parsing their routes would double the cost."""
    parts = [stored[key] for key in record.jobs]
    bare = [ZonePlan.model_validate_json(part[: part.index(_ROUTES)] + _ROUTES + b"]}") for part in parts]
    haul = bare.pop() if has_haul else None
    totals = join_plans(record.asked["instance"], bare, haul).model_copy(update={"zones": (), "haul": None}).to_dict()
    del totals["zones"]
    ending = b',"haul":' + parts.pop() if has_haul else b""
    return {"plan.json": b'%s,"zones":[%s]%s}' % (json.dumps(totals).encode()[:-1], b",".join(parts), ending)}


class Pictures:
    def __init__(self, stored: StoredStudy) -> None:
        self._study = stored
        self._last: tuple[str, Instance] | None = None

    def of(self, record: RunRecord) -> dict[str, bytes]:
        if self._last is None or self._last[0] != record.city:
            self._last = (record.city, self._study.instance(record))
        plan, instance = self._study.plan(record), self._last[1]
        return {"map.svg": svg_map(plan, instance).encode(), "timetable.csv": timetable_csv(plan, instance).encode()}


log = logging.getLogger(__name__)

_ABSENT = Stored("", True, UNFINISHED, {}, {})


def next_timestamp(latest: int) -> int:
    """MLflow shows a metric's newest value, and the machine that wrote the last one may have had a fast clock."""
    return max(round(1000 * time.time()), latest + 1)


class Composer:
    def __init__(self, index: RunIndex) -> None:
        self._index, self._study = index, index.stored
        self._store = self._study.ledger.store.root.resolve()
        self._origin_tags = _origin_tags(self._study)
        self._pictures, self.palette = Pictures(self._study), Palette()
        self._summaries: Mapping[str, Summary] = {}
        self._traces: Mapping[str, list[list[float]]] = {}

    def load(self, keys: Sequence[str]) -> dict[str, RunRecord]:
        """Read what the next few runs need, in few queries."""
        ledger = self._study.ledger
        records = ledger.runs_by_key(self._study.name, keys)
        jobs = [job for record in records.values() for job in record.jobs]
        self._summaries, self._traces = ledger.summaries(jobs), ledger.traces(jobs)
        return records

    def change(self, record: RunRecord, stored: Stored | None, pictured: bool) -> Change:
        had, status, ended = stored or _ABSENT, entries.final_status(record.status), entries.end_time(record)
        solved = bool(record.jobs) and record.status != "failed"
        summaries = [self._summaries[job] for job in record.jobs] if solved else []
        change = Change(record.key, stored.run_id if stored else None, entries.start_time(record))
        timestamp = next_timestamp(max(point.timestamp for point in had.metrics.values())) if had.metrics else ended
        change.metrics = [
            MetricPoint(name, value, timestamp)
            for name, value in entries.metrics_of(record, self._relative(record), summaries).items()
            if name not in had.metrics or had.metrics[name].value != value
        ]
        params = entries.params_of(record)
        change.params = {name: value for name, value in params.items() if name not in had.params}
        change.revised_params = {name: value for name, value in params.items() if had.params.get(name, value) != value}
        change.tags = self._tags(record, summaries, had)
        change.dropped_tags = ["reason"] if "reason" in had.tags and not record.reason else []
        change.dataset = None if had.has_dataset else entries.dataset_of(record)
        if had.status != status:  # it is new, was cut short, or had failed
            change.ending = (status, ended)
            if solved:
                curve = curve_of(record, self._traces, "evaluations")
                change.metrics += [
                    MetricPoint(entries.CURVE_METRIC, cost, ended, limits.step(at)) for at, cost in curve
                ]
                change.files |= plan_file(record, self._study.ledger.plans(record.jobs), summaries[-1]["is_haul"])
        has_pictures = MAP_TAG in had.tags and not change.ending  # a run that was cut short may have only the tag
        if solved and (pictured or MAP_TAG in had.tags) and not has_pictures:
            self._add_pictures(change, record)
        return change

    def _relative(self, record: RunRecord) -> dict[str, float]:
        row = self._index.rows[record.key]
        figures = dict(zip(MOVING_METRICS, self._index.rpi(row), strict=True))
        if row.competes and record.reference is not None:
            figures["gap"] = percent_above(row.costs[0], record.reference)
        return {name: value for name, value in figures.items() if value is not None}

    def _tags(self, record: RunRecord, summaries: Sequence[Summary], had: Stored) -> dict[str, str]:
        """Where the run came from is written once. A colour or a description that a user changed stays."""
        lasting = self._origin_tags | entries.version_tags_of(summaries)
        tags = {name: value for name, value in lasting.items() if name not in had.tags or had.status == "FAILED"}
        tags |= entries.tags_of(record)
        if COLOUR_TAG not in had.tags:
            tags[COLOUR_TAG] = self.palette.colour(tags)
        note, old_note = (
            entries.description_of(record, summaries, self._study.name, self._store),
            had.tags.get(NOTE_TAG),
        )
        is_ours = old_note in (None, record.tags.get(NOTE_TAG)) or had.tags.get(STATE_TAG, "").endswith(_mark(old_note))
        if is_ours:
            tags[NOTE_TAG] = note
        changed = {name: value for name, value in tags.items() if had.tags.get(name) != value}
        return changed | {STATE_TAG: self._index.rows[record.key].fingerprint + _mark(note)}

    def _add_pictures(self, change: Change, record: RunRecord) -> None:
        try:
            change.files |= self._pictures.of(record)
            change.tags[MAP_TAG] = "true"
        except Exception:  # the run matters more than its pictures
            log.exception("run %s gets no map", record.key)


def _mark(note: str | None) -> str:
    return f"-{digest(note)[:6]}"


def _origin_tags(stored: StoredStudy) -> dict[str, str]:
    """The first release noted no user, so its runs go to whoever sends them."""
    origin = stored.ledger.origin(stored.name)
    user = origin.user or origin_here(origin.id, None).user
    return entries.origin_tags(origin._replace(user=user), stored.name)
