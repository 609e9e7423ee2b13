"""Saved views of a study's runs. Left to itself the UI shows no metric in its table, and a chart for every one."""

import json
from typing import Any, NamedTuple

from voltsweep.mlflow.destination import CURRENT_TAG, MAP_TAG, ROLE_TAG, RUN_TAG, SETTING_TAG
from voltsweep.mlflow.entries import CURVE_METRIC
from voltsweep.mlflow.limits import safe_name
from voltsweep.mlflow.run_index import MOST_MAPS, RunIndex
from voltsweep.model.plan import COST_PARTS

Chart = dict[str, Any]

_MOST_AXES = 8
_DEFAULT_SECTION = "Model metrics"  # where the UI puts a chart for every other metric
_PARTS = [f"cost_{part}" for part in COST_PARTS]


class ChartSection(NamedTuple):
    title: str
    charts: list[Chart]
    columns: int = 2


def run_charts(extent: str, swept: list[str]) -> list[ChartSection]:
    """The first three take the whole width: in half of it the UI cuts the settings' names short."""
    convergence = {"type": "LINE", "metricKey": CURVE_METRIC, "selectedMetricKeys": [CURVE_METRIC], "xAxisKey": "step"}
    overview: list[Chart] = [
        _scatter("PARAM", "setting", "rpi"),
        convergence | {"xAxisScaleType": "log", "scaleType": "log", "lineSmoothness": 0, "displayPoints": False},
        {"type": "PARALLEL", "selectedParams": [], "selectedMetrics": [*_PARTS, "rpi"]},
    ]
    return [
        ChartSection(f"RPI by setting, cost by evaluations, and the parts of the cost: {extent}", overview, columns=1),
        ChartSection("RPI by parameter", _against(swept, "rpi")),
    ]


def setting_charts(extent: str) -> list[ChartSection]:
    """For runs grouped by setting. Convergence is left out: the UI would average only the runs that share a step."""
    metrics = ("rpi", "seconds", "feasible", "total_cost", *_PARTS)
    return [ChartSection(f"Means by setting: {extent}", [_bars(metric) for metric in metrics])]


def tuning_charts(extent: str, swept: list[str], has_trials: bool) -> list[ChartSection]:
    first = _scatter("METRIC", "trial", "mean_response") if has_trials else _bars("mean_response")
    title = f"The response by {'trial' if has_trials else 'row'} and by parameter: {extent}"
    return [ChartSection(title, [first, *_against(swept, "mean_response")])]


def chart_state(sections: list[ChartSection]) -> dict[str, Any]:
    """The UI's own charts are still there, in a section that starts folded."""
    ours = {f"voltsweep-{number}": section for number, section in enumerate(sections) if section.charts}
    shown = {"display": True, "isReordered": True, "cardHeight": 300}
    return {
        "compareRunCharts": [
            {**chart, "uuid": f"{key}-{number}", "metricSectionId": key, "deleted": False, "isGenerated": False}
            for key, section in ours.items()
            for number, chart in enumerate(section.charts)
        ],
        "compareRunSections": [
            *({"uuid": key, "name": part.title, "columns": part.columns, **shown} for key, part in ours.items()),
            {"uuid": "others", "name": _DEFAULT_SECTION, "display": False, "isReordered": False},
        ],
        "isAccordionReordered": True,
        "runsHiddenMode": "SHOW_ALL",
    }


def _against(params: list[str], metric: str) -> list[Chart]:
    return [_scatter("PARAM", safe_name(name), metric) for name in params[:_MOST_AXES]]


def _scatter(x_kind: str, x: str, metric: str) -> Chart:
    return {"type": "SCATTER", "xaxis": {"type": x_kind, "key": x}, "yaxis": {"type": "METRIC", "key": metric}}


def _bars(metric: str) -> Chart:
    return {"type": "BAR", "metricKey": metric, "selectedMetricKeys": [metric]}


FIRST_VIEW = "voltsweep"
_NAME, _CREATED = "attributes.`Run Name`", "attributes.start_time"
_MOST_PARAM_COLUMNS = 12
_RUNS_LOADED = 100  # the UI loads so many at a time, and charts only what it has loaded
_PIXELS_PER_LETTER, _WIDEST_NAME, _FIGURE_PIXELS = 6.6, 560, 120


class View(NamedTuple):
    key: str
    title: str
    state: dict[str, Any]
    as_charts: bool = False

    @property
    def tag(self) -> tuple[str, str]:
        """In the form that the UI lists in its menu of views."""
        state = self.state | {"runListHidden": self.as_charts}
        saved = {"name": self.title, "createdAt": 0, "state": json.dumps(state, ensure_ascii=False)}
        return f"mlflow.sharedViewState.{self.key}", json.dumps(saved, ensure_ascii=False)


def view_path(experiment_id: str, key: str = FIRST_VIEW, as_charts: bool = False) -> str:
    query = f"workflowType=machine_learning&viewStateShareKey={key}{'&compareRunsMode=CHART' * as_charts}"
    return f"#/experiments/{experiment_id}/runs?{query}"


def runs_table_link(server: str, experiment_id: str) -> str:
    return f"{server.rstrip('/')}/{view_path(experiment_id)}"


def views_of(index: RunIndex) -> list[View]:
    """A sweep opens on its runs, and a tuning on the summaries of its rows and trials."""
    swept, is_cut = list(index.swept), index.size > _RUNS_LOADED
    runs = _runs(index, {ROLE_TAG: "solve"}) | chart_state(run_charts(_best("runs", index.size), swept))
    if index.stored.entry.kind == "sweep":
        # The best runs would flatter the poor settings. Keys are hashes, so their order gives a fair sample.
        fair = runs | {"orderByKey": f"tags.`{RUN_TAG}`"} if is_cut else runs
        extent = f"a sample of {_RUNS_LOADED} runs" if is_cut else "all runs"
        grouping = {"aggregateFunction": "average", "groupByKeys": [{"mode": "tag", "groupByData": SETTING_TAG}]}
        grouped = fair | {"groupBy": grouping} | chart_state(setting_charts(extent))
        views = [
            View(FIRST_VIEW, "Runs", runs),
            View(f"{FIRST_VIEW}-charts", "Charts", fair | chart_state(run_charts(extent, swept)), as_charts=True),
            View(f"{FIRST_VIEW}-settings", "Means by setting", grouped, as_charts=True),
        ]
    else:
        trials = _summaries(index)
        views = [
            View(FIRST_VIEW, "Trials", trials),
            View(f"{FIRST_VIEW}-charts", "Charts", trials, as_charts=True),
            View(f"{FIRST_VIEW}-runs", "Runs", runs),
        ]
    if index.size > MOST_MAPS:
        views.append(View(f"{FIRST_VIEW}-maps", "Runs with a map", runs | _runs(index, {MAP_TAG: "true"})))
    return views


def _best(things: str, count: int) -> str:
    return f"all {things}" if count <= _RUNS_LOADED else f"the best {_RUNS_LOADED} {things}"


def _runs(index: RunIndex, tags: dict[str, str]) -> dict[str, Any]:
    """A run's name says what was run: its setting, its instance and its seed."""
    gap = ["gap"] if index.has_references else []
    metrics = ["rpi", "total_cost", "feasible", *gap, "seconds"]
    return _table(tags, metrics, [], index.longest_name)


def _summaries(index: RunIndex) -> dict[str, Any]:
    params = [name for name in index.swept if name.startswith("param.")]
    has_trials = any(record.tags.get("stage") == "optuna" for record in index.summaries.values())
    longest_name = max((len(record.name) for record in index.summaries.values()), default=0)
    table = _table({ROLE_TAG: "summary"}, ["mean_response"], params[:_MOST_PARAM_COLUMNS], min(longest_name, 55))
    return table | chart_state(tuning_charts(_best("summaries", len(index.summaries)), params, has_trials))


def _table(tags: dict[str, str], metrics: list[str], params: list[str], longest_name: int) -> dict[str, Any]:
    columns = {f"metrics.`{name}`": name for name in metrics} | {f"params.`{safe_name(n)}`": n for n in params}
    conditions = {CURRENT_TAG: "true", **tags}
    return {
        "searchFilter": " and ".join(f"tags.`{name}` = '{value}'" for name, value in conditions.items()),
        "orderByKey": next(iter(columns)),
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": [_NAME, _CREATED, *columns],
        "columnWidths": {
            _NAME: min(_WIDEST_NAME, _pixels(max(longest_name, 20))),
            **{column: max(_FIGURE_PIXELS, min(200, _pixels(len(name)))) for column, name in columns.items()},
        },
    }


def _pixels(letters: int) -> int:
    return round(60 + _PIXELS_PER_LETTER * letters)
