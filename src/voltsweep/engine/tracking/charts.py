"""The few charts that answer a study, as the UI stores them."""

from typing import Any

from voltsweep.engine.tracking.entries import CURVE_METRIC
from voltsweep.engine.tracking.limits import safe_name
from voltsweep.model.plan import COST_PARTS

Chart = dict[str, Any]

_MOST_AXES = 8
_SECTION = "voltsweep"
_DEFAULT_SECTION = "Model metrics"  # where the UI puts a chart for every other metric


def sweep_charts(swept: list[str], grouped: bool) -> list[Chart]:
    """In a view that is grouped by setting, each bar and each line is a setting's mean."""
    title = "RPI by setting"
    return [
        _bars(f"Mean {title}", ["rpi"]) if grouped else _scatter(title, "PARAM", "setting", "rpi"),
        {
            "type": "LINE",
            "displayName": "Convergence: cost by evaluations",
            "metricKey": CURVE_METRIC,
            "selectedMetricKeys": [CURVE_METRIC],
            "xAxisKey": "step",
            "xAxisScaleType": "log",
            "scaleType": "linear",
            "lineSmoothness": 0,
            "displayPoints": False,
        },
        _bars("Parts of the cost", [f"cost_{part}" for part in COST_PARTS]),
        *([] if grouped else [_against(name, "rpi", "RPI") for name in swept[:_MOST_AXES]]),
    ]


def tuning_charts(swept: list[str], has_trials: bool) -> list[Chart]:
    by_trial = _scatter("Response by trial", "METRIC", "trial", "mean_response")
    return [
        by_trial if has_trials else _bars("Response by row", ["mean_response"]),
        *(_against(name, "mean_response", "Response") for name in swept[:_MOST_AXES]),
    ]


def chart_state(title: str, charts: list[Chart]) -> dict[str, Any]:
    """The UI's own charts are still there, in a section that starts folded."""
    common = {"metricSectionId": _SECTION, "deleted": False, "isGenerated": False}
    return {
        "compareRunCharts": [{**chart, **common, "uuid": f"{_SECTION}-{n}"} for n, chart in enumerate(charts)],
        "compareRunSections": [
            {"uuid": _SECTION, "name": title, "display": True, "isReordered": True, "columns": 2, "cardHeight": 300},
            {"uuid": "others", "name": _DEFAULT_SECTION, "display": False, "isReordered": False},
        ],
        "isAccordionReordered": True,
        "runsHiddenMode": "SHOW_ALL",
    }


def _against(param: str, metric: str, title: str) -> Chart:
    return _scatter(f"{title} by {param.removeprefix('param.')}"[:80], "PARAM", safe_name(param), metric)


def _scatter(title: str, x_kind: str, x: str, metric: str) -> Chart:
    axes = {"xaxis": {"type": x_kind, "key": x}, "yaxis": {"type": "METRIC", "key": metric}}
    return {"type": "SCATTER", "displayName": title, **axes, "runsCountToCompare": 1000}


def _bars(title: str, metrics: list[str]) -> Chart:
    return {"type": "BAR", "displayName": title, "metricKey": metrics[0], "selectedMetricKeys": metrics}
