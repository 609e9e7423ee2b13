"""The few charts that answer a study, as the UI stores them. It makes their titles itself, from their keys."""

from typing import Any, NamedTuple

from voltsweep.engine.tracking.entries import CURVE_METRIC
from voltsweep.engine.tracking.limits import safe_name
from voltsweep.model.plan import COST_PARTS

Chart = dict[str, Any]

_MOST_AXES = 8
_DEFAULT_SECTION = "Model metrics"  # where the UI puts a chart for every other metric
_PARTS = [f"cost_{part}" for part in COST_PARTS]


class Section(NamedTuple):
    title: str
    charts: list[Chart]
    columns: int = 2


def run_charts(extent: str, swept: list[str]) -> list[Section]:
    """The first three take the whole width: in half of it the UI cuts the settings' names short."""
    convergence = {"type": "LINE", "metricKey": CURVE_METRIC, "selectedMetricKeys": [CURVE_METRIC], "xAxisKey": "step"}
    overview: list[Chart] = [
        _scatter("PARAM", "setting", "rpi"),
        convergence | {"xAxisScaleType": "log", "scaleType": "log", "lineSmoothness": 0, "displayPoints": False},
        {"type": "PARALLEL", "selectedParams": [], "selectedMetrics": [*_PARTS, "rpi"]},
    ]
    return [
        Section(f"RPI by setting, cost by evaluations, and the parts of the cost: {extent}", overview, columns=1),
        Section("RPI by parameter", _against(swept, "rpi")),
    ]


def setting_charts(extent: str) -> list[Section]:
    """For runs grouped by setting. Convergence is left out: the UI would average only the runs that share a step."""
    metrics = ("rpi", "seconds", "feasible", "total_cost", *_PARTS)
    return [Section(f"Means by setting: {extent}", [_bars(metric) for metric in metrics])]


def tuning_charts(extent: str, swept: list[str], has_trials: bool) -> list[Section]:
    first = _scatter("METRIC", "trial", "mean_response") if has_trials else _bars("mean_response")
    title = f"The response by {'trial' if has_trials else 'row'} and by parameter: {extent}"
    return [Section(title, [first, *_against(swept, "mean_response")])]


def chart_state(sections: list[Section]) -> dict[str, Any]:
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
