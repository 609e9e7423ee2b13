"""A run's artifacts."""

import json
from collections.abc import Mapping

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.plans.svg_map import svg_map
from voltsweep.formats.plans.timetables import timetable_csv
from voltsweep.model.instance import Instance
from voltsweep.model.plan import ZonePlan, join_plans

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
