"""A saved view of the runs table. Left to itself the UI opens on an empty GenAI page, and shows no metrics."""

import json
from collections.abc import Sequence

from voltsweep.engine.records import RunRecord
from voltsweep.engine.tracking.entries import CURRENT_TAG, ROLE_TAG, safe_name

_KEY = "voltsweep"
VIEW_TAG = f"mlflow.sharedViewState.{_KEY}"
_RUN_METRICS = ("rpi", "total_cost", "cost_first_echelon", "cost_haul", "feasible", "seconds")
_MOST_SUMMARY_METRICS = 4
_NAME_COLUMN = "attributes.`Run Name`"
_PIXELS_PER_LETTER, _MARGIN_PIXELS, _WIDEST_PIXELS = 6.6, 60, 640


def runs_table_link(server: str, experiment_id: str) -> str:
    query = f"workflowType=machine_learning&viewStateShareKey={_KEY}"
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?{query}"


def view_state(records: Sequence[RunRecord]) -> str:
    """A tuning opens on its summaries. A sweep opens on its runs, whose names already say what was asked."""
    current = [record for record in records if record.current]
    summaries = [record for record in current if record.role == "summary"]
    metrics, params = [*_RUN_METRICS], []
    if summaries:
        metrics = list(dict.fromkeys(name for run in summaries for name in run.metrics))[:_MOST_SUMMARY_METRICS]
        params = list(dict.fromkeys(name for run in summaries for name in run.asked if name.startswith("param.")))
    elif any(record.reference is not None for record in current):
        metrics.insert(1, "gap")
    columns = [f"metrics.`{safe_name(name)}`" for name in metrics] + [f"params.`{safe_name(name)}`" for name in params]
    longest_name = max((len(record.name) for record in summaries or current), default=0)
    view = {
        "searchFilter": f"tags.`{CURRENT_TAG}` = 'true'" + (f" and tags.`{ROLE_TAG}` = 'summary'" if summaries else ""),
        "selectedColumns": columns,
        "columnOrder": [_NAME_COLUMN, "attributes.start_time", *columns],
        "columnWidths": {
            _NAME_COLUMN: min(_WIDEST_PIXELS, round(_MARGIN_PIXELS + _PIXELS_PER_LETTER * longest_name)),
            **dict.fromkeys(columns, 135),
        },
        **({"orderByKey": columns[0], "orderByAsc": True} if columns else {}),
    }
    return json.dumps(view)
