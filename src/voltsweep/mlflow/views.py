"""Saved views: the columns and charts that a study opens with, and links to them.

The UI charts only the runs that it has loaded, a hundred at first. So a view has charts only if that is all its runs.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from voltsweep.mlflow import limits
from voltsweep.mlflow.destination import CURRENT_TAG, MAP_TAG, POSITION_TAG, ROLE_TAG, SCOPE_TAG
from voltsweep.mlflow.entries import CURVE_METRIC
from voltsweep.mlflow.run_index import MOST_MAPS, RunIndex
from voltsweep.mlflow.summary import (
    CONTEST_METRICS,
    FLEET,
    POINTS,
    RUNS_LOADED,
    SCENARIO,
    SETTING,
    TIMED_CURVE_METRIC,
    ChartAxis,
    StudySummary,
    SummaryRun,
    point_metric,
)

FIRST_VIEW, CHARTS_VIEW = "voltsweep", "voltsweep-charts"  # first_visit.js knows these too
_VIEW_TAG = "mlflow.sharedViewState."
OUR_VIEW_TAGS = _VIEW_TAG + FIRST_VIEW  # how their names begin
_NAME, _CREATED = "attributes.`Run Name`", "attributes.start_time"
_SWEEP_COLUMNS = ("rpi", "rpi_low", "rpi_high", "total_cost", "feasible_share", "rank", "runs", "seconds")
_OCCASIONAL_COLUMNS = ("gap", "primal_integral")
_TUNING_COLUMNS = (*CONTEST_METRICS, "estimate", "mean_response")
_FLEET_COLUMNS = (
    "vehicles_used",
    "vehicles_bound",
    "total_cost",
    "trips",
    "distance",
    "hours",
    "energy_kwh",
    "lowest_battery_kwh",
    "chargers_built",
    "most_at_one_charger",
    "late_stops",
)
_BARS = ("rpi", "total_cost", "feasible_share", "seconds", "primal_integral")
_PIXELS_PER_LETTER, _WIDEST_NAME, _FIGURE_PIXELS, _CHART_PIXELS, _BAR_PIXELS = 6.6, 560, 105, 300, 20
_OWN_CHARTS = "Model metrics"  # where the UI puts a chart for every metric
_NOT_IN_A_FILTER = re.compile(r"['\"`\\\n]")
_LONGEST_IN_A_FILTER = 200
_LONGEST_SUMMARY_NAME = 36  # letters that its column shows, which leaves room for the figures

_Chart = dict[str, Any]


class View(NamedTuple):
    key: str
    title: str
    state: dict[str, Any]

    def tag(self, has_our_script: bool) -> tuple[str, str]:
        """With a name it is in the UI's menu, which opens a view as a table unless our script steps in."""
        saved = json.dumps(self.state, ensure_ascii=False, separators=(",", ":"))
        if has_our_script or self.key != CHARTS_VIEW:
            saved = json.dumps({"name": self.title, "createdAt": 0, "state": saved}, ensure_ascii=False)
        return _VIEW_TAG + self.key, saved


class _ChartGroup(NamedTuple):
    key: str
    title: str  # the UI cuts it after about 35 letters
    charts: Mapping[str, _Chart] = {}
    columns: int = 2
    height: int = _CHART_PIXELS


def view_path(experiment_id: str, key: str = FIRST_VIEW) -> str:
    mode = "&compareRunsMode=CHART" if key == CHARTS_VIEW else ""
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={key}{mode}"


def filtered_path(experiment_id: str, values: Mapping[str, Any]) -> str:
    """To the study's current runs that have these values, best first."""
    search = " and ".join([_filter({CURRENT_TAG: "true"}), *(_condition(*pair) for pair in values.items())])
    query = {"searchFilter": search, "orderByKey": "metrics.`rpi`", "orderByAsc": "true"}
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning&{urlencode(query, quote_via=quote)}"


def run_views(index: RunIndex) -> list[View]:
    """A run's name says what was run: its setting, its instance and its seed."""
    metrics = ["rpi", "total_cost", "feasible", *(["gap"] if index.has_references else []), "seconds"]
    columns = [*(f"metrics.`{name}`" for name in metrics), "tags.`status`", f"tags.`{CURRENT_TAG}`"]
    state = _table(columns, columns[0], index.longest_name)
    state |= _charts(_elsewhere("The summary has the charts"))
    views = [View(FIRST_VIEW, "Runs", state | {"searchFilter": _filter({CURRENT_TAG: "true", ROLE_TAG: "solve"})})]
    if index.size > MOST_MAPS:
        with_map = {"searchFilter": _filter({CURRENT_TAG: "true", MAP_TAG: "true"})}
        views.append(View(f"{FIRST_VIEW}-maps", "Runs with a map", state | with_map))
    return views


def summary_views(summary: StudySummary, is_sweep: bool) -> list[View]:
    settings, scenarios = summary.of_scope(SETTING), summary.of_scope(SCENARIO)
    params = [] if is_sweep else [axis.name for axis in summary.axes if axis.name.startswith("param.")]

    def state(scope: str, runs: Sequence[SummaryRun], groups: Sequence[_ChartGroup]) -> dict[str, Any]:
        usual = _FLEET_COLUMNS if scope == FLEET else _SWEEP_COLUMNS if is_sweep else _TUNING_COLUMNS
        shown = [name for name in (*usual, *_OCCASIONAL_COLUMNS) if _any_has(runs, name)] or usual
        columns = [f"metrics.`{name}`" for name in shown]
        columns += [f"params.`{limits.safe_name(name)}`" for name in params]
        longest_name = min(_LONGEST_SUMMARY_NAME, max((len(run.name) for run in runs), default=0))
        table = _table(columns, f"tags.`{POSITION_TAG}`", longest_name)
        return table | _charts(groups) | {"searchFilter": _filter({SCOPE_TAG: scope})}

    answers = [run for run in settings if run.metrics.keys() & CONTEST_METRICS]  # first, so always loaded
    contest = _bar_group("answer", "The choices against the defaults", answers, CONTEST_METRICS)
    groups = [contest] if answers else []
    if len(settings) <= RUNS_LOADED:
        groups += [*(_mean_groups(settings, "setting") if is_sweep else []), *_axis_groups(summary, as_points=False)]
        charts = state(SETTING, settings, groups)
    else:
        groups += _elsewhere(f"The view Charts has all {len(settings):,}")
        charts = state(POINTS, settings, _axis_groups(summary, as_points=True))
    views = [View(FIRST_VIEW, "Summary", state(SETTING, settings, groups)), View(CHARTS_VIEW, "Charts", charts)]
    if scenarios:
        fits = len(scenarios) <= RUNS_LOADED
        groups = _mean_groups(scenarios, "scenario") if fits else _elsewhere("Too many rows to chart")
        views.append(View(f"{FIRST_VIEW}-scenarios", "By scenario", state(SCENARIO, scenarios, groups)))
    if fleet := summary.of_scope(FLEET):
        bars = _bar_group("fleet", "Each scenario's cheapest plan", fleet, ("vehicles_used", "total_cost"))
        view = View(f"{FIRST_VIEW}-fleet", "Fleet", state(FLEET, fleet, [bars]))
        if summary.opens_on_fleet:
            return [view._replace(key=FIRST_VIEW), views[0]._replace(key=f"{FIRST_VIEW}-settings"), *views[1:]]
        views.append(view)
    return views


def _elsewhere(title: str) -> list[_ChartGroup]:
    """Titles with no charts, above MLflow's own."""
    return [_ChartGroup("elsewhere", title), _ChartGroup("loaded", "Those below show only loaded runs")]


def _mean_groups(runs: Sequence[SummaryRun], by: str) -> list[_ChartGroup]:
    """The UI titles a chart by its metric, so the group's title says what that is."""
    curves = {
        metric: _line(metric) | {"xAxisKey": "step", "xAxisScaleType": "log"}
        for metric in (CURVE_METRIC, TIMED_CURVE_METRIC)
        if any(metric in run.curves for run in runs)
    }
    groups = [
        _bar_group("means", f"Means by {by}, best first", runs, _BARS),
        _ChartGroup("curves", "Median % above the best run", curves, height=400),
    ]
    return [group for group in groups if group.charts]


def _bar_group(key: str, title: str, runs: Sequence[SummaryRun], metrics: Sequence[str]) -> _ChartGroup:
    bars = {
        name: {"type": "BAR", "metricKey": name, "selectedMetricKeys": [name]}
        for name in metrics
        if _any_has(runs, name)
    }
    return _ChartGroup(key, title, bars, 2 if len(bars) > 1 else 1, max(_CHART_PIXELS, 160 + _BAR_PIXELS * len(runs)))


def _axis_groups(summary: StudySummary, as_points: bool) -> list[_ChartGroup]:
    def chart(axis: ChartAxis, response: str) -> _Chart:
        if not as_points:
            return _scatter("PARAM" if "." in axis.name else "METRIC", limits.safe_name(axis.name), response)
        along = {"xAxisKey": "metric", "selectedXAxisMetricKey": axis.point_metric, "displayPoints": True}
        return _line(point_metric(response)) | along

    axes = [axis for axis in summary.axes if as_points or axis.name != "rank"]  # the bars show that
    return [
        _ChartGroup(f"by-{name}", f"Each setting's {name}", {axis.name: chart(axis, name) for axis in axes})
        for name in summary.responses
        if axes
    ]


def _line(metric: str) -> _Chart:
    own = {"lineSmoothness": 0, "useGlobalXaxisKey": False, "useGlobalLineSmoothing": False, "displayPoints": False}
    return {"type": "LINE", "metricKey": metric, "selectedMetricKeys": [metric], **own}


def _scatter(x_kind: str, x: str, metric: str) -> _Chart:
    return {"type": "SCATTER", "xaxis": {"type": x_kind, "key": x}, "yaxis": {"type": "METRIC", "key": metric}}


def _charts(groups: Sequence[_ChartGroup]) -> dict[str, Any]:
    """The UI's own charts are still there, in a section that starts folded."""
    ours = {f"voltsweep-{group.key}": group for group in groups}
    shown = {key: {"display": bool(group.charts), "isReordered": True} for key, group in ours.items()}
    return {
        "compareRunCharts": [
            {**chart, "uuid": f"{key}-{limits.safe_name(name)}", "metricSectionId": key, "isGenerated": False}
            for key, group in ours.items()
            for name, chart in group.charts.items()
        ],
        "compareRunSections": [
            *(
                {"uuid": key, "name": group.title, "columns": group.columns, "cardHeight": group.height, **shown[key]}
                for key, group in ours.items()
            ),
            {"uuid": "others", "name": _OWN_CHARTS, "display": False, "isReordered": False},
        ],
        "isAccordionReordered": True,
        "runsHiddenMode": "SHOW_ALL",
    }


def _table(columns: Sequence[str], order: str, longest_name: int) -> dict[str, Any]:
    widths = {column: max(_FIGURE_PIXELS, min(200, _pixels(len(column.split("`")[1])))) for column in columns}
    return {
        "orderByKey": order,
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": [_NAME, _CREATED, *columns],
        "columnWidths": {_NAME: min(_WIDEST_NAME, _pixels(max(longest_name, 20))), **widths},
    }


def _any_has(runs: Sequence[SummaryRun], metric: str) -> bool:
    return any(metric in run.metrics for run in runs)


def _filter(tags: Mapping[str, str]) -> str:
    return " and ".join(f"tags.`{name}` = '{value}'" for name, value in tags.items())


def _condition(column: str, value: object) -> str:
    """MLflow's filters have no way to escape a quote, so a pattern stands in for such a value."""
    text = str(value)
    if len(text) > _LONGEST_IN_A_FILTER:
        text = f"{text[:_LONGEST_IN_A_FILTER]}%"
    pattern = _NOT_IN_A_FILTER.sub("_", text)
    return f"{column} = '{value}'" if pattern == str(value) else f"{column} LIKE '{pattern}'"


def _pixels(letters: int) -> int:
    return round(60 + _PIXELS_PER_LETTER * letters)
