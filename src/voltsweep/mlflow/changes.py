"""The difference between a run as it should be and as MLflow has it. What a user changed there stays."""

import colorsys
import json
import logging
import re
import time
import zlib
from collections.abc import Mapping, Sequence
from functools import cache

from voltsweep.engine.ledger import origin_here
from voltsweep.engine.records import RunRecord, Summary
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.plans.svg_map import svg_map
from voltsweep.formats.plans.timetables import timetable_csv
from voltsweep.hashing import digest
from voltsweep.mlflow import entries, limits
from voltsweep.mlflow.destination import (
    COLOUR_TAG,
    CURRENT_TAG,
    MAP_TAG,
    NAME_TAG,
    NO_ARTIFACTS_TAG,
    NOTE_TAG,
    SETTING_TAG,
    STAGE_TAG,
    STATE_TAG,
    UNFINISHED,
    Change,
    MetricPoint,
    MlflowRun,
)
from voltsweep.mlflow.run_index import RunIndex
from voltsweep.model.instance import Instance
from voltsweep.model.plan import ZonePlan, join_plans
from voltsweep.results.traces import curve_of

log = logging.getLogger(__name__)

WITHDRAWN = "withdrawn"  # in the place of a fingerprint
PLAN_FILE, MAP_FILE, TIMETABLE_FILE = "plan.json", "map.svg", "timetable.csv"
_ABSENT = MlflowRun("", True, UNFINISHED, {}, {})
_OURS_ALONE = "voltsweep."
_FIRST_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # of Okabe and Ito's set
_COLOURS, _GOLDEN_SHARE, _LUMINANCES = 200, 0.381966, (0.15, 0.33, 0.23)
_ROUTES = b',"routes":['  # cannot stand inside a JSON string, where quotes are escaped


class Composer:
    """Makes the changes for the runs of the ledger."""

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

    def change(self, record: RunRecord, run: MlflowRun | None, pictured: bool, lacks_files: bool = False) -> Change:
        had, status, ended = run or _ABSENT, entries.final_status(record.status), entries.end_time(record)
        solved = bool(record.jobs) and record.status != "failed"
        summaries = [self._summaries[job] for job in record.jobs] if solved else []
        change = Change(record.key, run.run_id if run else None, entries.start_time(record))
        metrics = entries.metrics_of(record, self._index.relative_metrics(record.key), summaries)
        change.metrics = changed_metrics(metrics, had, ended)
        params = entries.params_of(record)
        change.params = {name: value for name, value in params.items() if name not in had.params}
        change.revised_params = {name: value for name, value in params.items() if had.params.get(name, value) != value}
        self._set_tags(change, record, summaries, had)
        change.dataset = None if had.has_dataset else entries.dataset_of(record)
        if had.status != status:  # it is new, was cut short, or had failed
            change.ending = (status, ended)
            curve = curve_of(record, self._traces, "evaluations") if solved else []
            change.metrics += [MetricPoint(entries.CURVE_METRIC, cost, ended, limits.step(at)) for at, cost in curve]
        needs_files = lacks_files or change.ending is not None
        if solved and needs_files:
            change.files |= _plan_file(record, self._study.ledger.plans(record.jobs), summaries[-1]["is_haul"])
        if solved and (needs_files if MAP_TAG in had.tags else pictured):
            self._add_pictures(change, record)
        if needs_files and NO_ARTIFACTS_TAG in had.tags:
            change.dropped_tags.append(NO_ARTIFACTS_TAG)
        return change

    def withdrawal(self, record: RunRecord, had: MlflowRun) -> Change:
        """For a run that had failed, and left the study before it was tried again."""
        ours, change = _written_tags(record, had.tags), Change(record.key, had.run_id)
        left = {CURRENT_TAG: "false", NAME_TAG: entries.tags_of(record)[NAME_TAG]}
        revise_tags(change, ours | left, had.tags, ours, WITHDRAWN)
        return change

    def _set_tags(self, change: Change, record: RunRecord, summaries: Sequence[Summary], had: MlflowRun) -> None:
        """Where the run came from is written once, and so is its colour."""
        lasting = self._origin_tags | entries.version_tags_of(summaries)
        change.tags = {name: value for name, value in lasting.items() if name not in had.tags or had.status == "FAILED"}
        tags, ours = entries.tags_of(record), _written_tags(record, had.tags)
        tags[NOTE_TAG] = entries.description_of(record, summaries, self._study.name, self._store)
        if COLOUR_TAG not in had.tags:
            change.tags[COLOUR_TAG] = self.palette.colour(tags)
        revise_tags(change, tags, had.tags, ours, self._index.rows[record.key].fingerprint)
        if NOTE_TAG in had.tags and NOTE_TAG not in ours:  # the command in a user's text is still ours
            command = entries.show_command(record, self._study.name, self._store)
            note = re.sub(rf"(?m)^    voltsweep show .* {record.key} --store .*", lambda _: command, had.tags[NOTE_TAG])
            change.tags |= {NOTE_TAG: note} if note != had.tags[NOTE_TAG] and len(note) <= limits.LONGEST_TAG else {}

    def _add_pictures(self, change: Change, record: RunRecord) -> None:
        try:
            change.files |= self._pictures.of(record)
            change.tags[MAP_TAG] = "true"
        except Exception:  # the run matters more than its pictures
            log.exception("run %s gets no map", record.key)


def changed_metrics(metrics: Mapping[str, float], had: MlflowRun | None, ended: int) -> list[MetricPoint]:
    old = had.metrics if had else {}
    timestamp = next_timestamp(max(point.timestamp for point in old.values())) if old else ended
    return [
        MetricPoint(name, to, timestamp) for name, to in metrics.items() if name not in old or old[name].value != to
    ]


def next_timestamp(latest: int) -> int:
    """MLflow shows a metric's newest value, and the machine that wrote the last one may have had a fast clock."""
    return max(round(1000 * time.time()), latest + 1)


def revise_tags(
    change: Change, wanted: Mapping[str, str], had: Mapping[str, str], ours: Mapping[str, str], fingerprint: str
) -> None:
    """Rewrite only the tags that we wrote. To tell which those are, the run's state has a checksum of each."""
    earlier_sums, sums = _checksums(had), []
    for name, value in wanted.items():
        is_free = name.startswith(_OURS_ALONE)
        if not is_free:
            sums.append(checksum := _checksum(name, value))
            is_free = name in ours if name in had else checksum not in earlier_sums  # or a user deleted it
        if is_free and had.get(name) != value:
            change.tags[name] = value
    change.dropped_tags += [name for name in ours if name not in wanted]
    change.tags[STATE_TAG] = f"{fingerprint}-:{':'.join(sums)}"


def unedited_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Those that are as `revise_tags` left them."""
    sums = _checksums(tags)
    return {name: value for name, value in tags.items() if _checksum(name, value) in sums}


def _checksum(name: str, value: str) -> str:
    return f"{zlib.crc32(f'{name}={value}'.encode(errors='replace')):08x}"[:6]


def _checksums(tags: Mapping[str, str]) -> list[str]:
    return tags.get(STATE_TAG, "").split(":")[1:]


def _written_tags(record: RunRecord, tags: Mapping[str, str]) -> dict[str, str]:
    """Earlier releases kept a checksum of the description alone, so the rest is told by its look."""
    if not tags or _checksums(tags):
        return unedited_tags(tags)
    name, note = tags.get(NAME_TAG, ""), tags.get(NOTE_TAG)
    is_ours = dict.fromkeys([*record.tags, SETTING_TAG, "status"], True) | {
        NAME_TAG: name == record.name or bool(re.fullmatch(rf".+ · .+ · seed {record.asked.get('seed')}", name)),
        NOTE_TAG: note == record.tags.get(NOTE_TAG) or tags.get(STATE_TAG, "").endswith(f"-{digest(note)[:6]}"),
        "reason": tags.get("status") in ("failed", "infeasible"),
    }
    return {name: value for name, value in tags.items() if is_ours.get(name)}


def _origin_tags(stored: StoredStudy) -> dict[str, str]:
    """The first release noted no user, so its runs go to whoever sends them."""
    origin = stored.ledger.origin(stored.name)
    user = origin.user or origin_here(origin.id, None).user
    return entries.origin_tags(origin._replace(user=user), stored.name)


class Palette:
    """One colour for all runs of a setting. It learns from the runs that MLflow has, so a study keeps its colours."""

    def __init__(self) -> None:
        self._by_group: dict[str | None, str] = {}
        self._unused = dict.fromkeys(_colours())

    def learn(self, tags: Mapping[str, str]) -> None:
        if tags.get(COLOUR_TAG) in self._unused and _group(tags) not in self._by_group:
            self._give(tags, tags[COLOUR_TAG])

    def colour(self, tags: Mapping[str, str]) -> str:
        if _group(tags) not in self._by_group:
            self._give(tags, next(iter(self._unused)))
        return self._by_group[_group(tags)]

    def _give(self, tags: Mapping[str, str], colour: str) -> None:
        self._by_group[_group(tags)] = colour
        del self._unused[colour]
        self._unused = self._unused or dict.fromkeys(_colours())


def _group(tags: Mapping[str, str]) -> str | None:
    """A tuning has a setting for every trial, so its runs go by their stage."""
    return tags.get(STAGE_TAG) or tags.get(SETTING_TAG) or tags.get("scenario")


@cache
def _colours() -> list[str]:
    """Hues far from one another, each bright enough for a dark page and dark enough for a white one."""
    colours = list(_FIRST_COLOURS)
    for number in range(_COLOURS):
        shade = colorsys.hsv_to_rgb((0.74 + number * _GOLDEN_SHARE) % 1, 0.85, 1)
        wanted, has = _LUMINANCES[number % 3], 0.2126 * shade[0] + 0.7152 * shade[1] + 0.0722 * shade[2]
        light = [
            part * wanted / has if has > wanted else part + (1 - part) * (wanted - has) / (1 - has) for part in shade
        ]
        colours.append("#" + "".join(f"{round(255 * part ** (1 / 2.2)):02x}" for part in light))
    return colours


class Pictures:
    def __init__(self, stored: StoredStudy) -> None:
        self._study = stored
        self._last: tuple[str, Instance] | None = None

    def of(self, record: RunRecord) -> dict[str, bytes]:
        if self._last is None or self._last[0] != record.city:
            self._last = (record.city, self._study.instance(record))
        plan, instance = self._study.plan(record), self._last[1]
        return {MAP_FILE: svg_map(plan, instance).encode(), TIMETABLE_FILE: timetable_csv(plan, instance).encode()}


def _plan_file(record: RunRecord, plans: Mapping[str, bytes], has_haul: bool) -> dict[str, bytes]:
    """What `Plan.to_dict` gives. The zones go in as the ledger has them: parsing their routes would double the cost."""
    parts = [plans[key] for key in record.jobs]
    bare = [ZonePlan.model_validate_json(part[: part.index(_ROUTES)] + _ROUTES + b"]}") for part in parts]
    haul = bare.pop() if has_haul else None
    totals = join_plans(record.asked["instance"], bare, haul).model_copy(update={"zones": (), "haul": None}).to_dict()
    del totals["zones"]
    ending = b',"haul":' + parts.pop() if has_haul else b""
    return {PLAN_FILE: b'%s,"zones":[%s]%s}' % (json.dumps(totals).encode()[:-1], b",".join(parts), ending)}
