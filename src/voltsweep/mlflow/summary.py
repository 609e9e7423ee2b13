"""What a study's summary experiment holds. The figures are those of `results`; this only names and orders them.

MLflow's UI charts only the runs that it has loaded, so every chart is made from these few runs.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.hashing import digest
from voltsweep.mlflow import limits
from voltsweep.mlflow.destination import MOVING_METRICS, NOTE_TAG, SETTING_TAG, STAGE_TAG
from voltsweep.mlflow.entries import CURVE_METRIC

if TYPE_CHECKING:
    from voltsweep.results.ranking import Results
    from voltsweep.results.scenarios import Scenario
    from voltsweep.results.summary import SettingSummary
    from voltsweep.results.tuning import TuningFindings

RUNS_LOADED = 100  # by the UI, at a time
SETTING, SCENARIO, FLEET, POINTS = "setting", "scenario", "fleet", "points"  # a summary run's scope
CONTEST_METRICS = ("mean_rpi", "mean_primal_integral")  # a tuning's choices and the defaults have one of these
TIMED_CURVE_METRIC = "convergence_by_ms"
_POINTS_PER_RUN = 160  # with a gap after each: the UI draws 320 steps of a metric, and samples more
_MOST_AXES = 8
_FOLLOWED = ("rpi", "rpi_first_echelon", "gap")  # the writer has these from `Standings`
_ANSWERS = {"default": "the defaults", "taguchi": "Taguchi's choice", "optuna": "Optuna's choice"}
_RESPONSES = ("estimate", "mean_response")
_TRIED = {"optuna": "trials", "taguchi": "rows"}


@dataclass(frozen=True)
class SummaryRun:
    key: str
    name: str
    scope: str
    params: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    its_runs: dict[str, Any] = field(default_factory=dict)  # what they have, by the names that a filter takes


class ChartAxis(NamedTuple):
    name: str  # of a param or a metric
    levels: list[str]  # its values if they are not numbers, which points then give as 1, 2, ...

    @property
    def point_metric(self) -> str:
        """The chart labels its axis with this."""
        return point_metric(self.name + "".join(f" - {at} is {to}" for at, to in enumerate(self.levels, start=1)))


@dataclass(frozen=True)
class StudySummary:
    runs: list[SummaryRun] = field(default_factory=list)  # best first
    responses: tuple[str, ...] = ()  # the metrics that are charted against each axis
    axes: list[ChartAxis] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)  # the first is the headline
    cautions: list[str] = field(default_factory=list)
    final_figures: dict[str, dict[str, float]] = field(default_factory=dict)  # by run of the study
    fleet: list[list[str]] = field(default_factory=list)  # the fleet answer as text, with its headings
    opens_on_fleet: bool = False
    is_final: bool = False

    def of_scope(self, scope: str) -> list[SummaryRun]:
        return [run for run in self.runs if run.scope == scope]


def summary_of(stored: StoredStudy, is_final: bool) -> StudySummary:
    """While a study runs there are only the figures: no findings, curves or points."""
    summary = (_of_sweep if stored.entry.kind == "sweep" else _of_tuning)(stored, is_final)
    points = list(_as_points(summary)) if is_final and len(summary.of_scope(SETTING)) > RUNS_LOADED else []
    return replace(summary, runs=summary.runs + points, is_final=is_final)


def point_metric(name: str) -> str:
    return limits.safe_name(f"all.{name}")


def _of_sweep(stored: StoredStudy, is_final: bool) -> StudySummary:
    from voltsweep.results.findings import sweep_findings  # pandas and SciPy take a second, which few writers need
    from voltsweep.results.ranking import results_of
    from voltsweep.results.scenario_findings import is_about_a_fleet
    from voltsweep.results.scenarios import fleet_answer, fleet_texts, scenarios_table
    from voltsweep.results.summary import summaries

    results = results_of(stored)
    if results.runs.empty:
        return StudySummary()
    settings = [_sweep_run(row) for row in summaries(results)]
    has_scenarios = len(set(results.asked.cases.values())) > 1
    scenarios = [_sweep_run(row) for row in summaries(results, by_scenario=True)] if has_scenarios else []
    summary = StudySummary(settings + scenarios, ("rpi",), _axes(settings, "rank"))
    if not is_final:
        return summary
    _add_curves(results, settings[:RUNS_LOADED])
    _add_curves(results, scenarios if len(scenarios) <= RUNS_LOADED else [])
    findings, table = sweep_findings(results), results.runs
    figures = table.set_index("run")[[name for name in MOVING_METRICS if name in table and name not in _FOLLOWED]]
    answer = fleet_answer(stored)
    fleet = list(map(_fleet_run, answer.scenarios.values())) if len(answer.scenarios) <= RUNS_LOADED else []
    return replace(
        summary,
        runs=summary.runs + fleet,
        fleet=fleet_texts(scenarios_table(answer)) if answer.scenarios else [],
        opens_on_fleet=bool(fleet) and is_about_a_fleet(results),
        statements=[finding.text for finding in findings.statements],
        cautions=[caution.text for caution in findings.cautions],
        final_figures={str(key): _numbers(row) for key, row in figures.dropna(how="all").to_dict("index").items()},
    )


def _sweep_run(row: "SettingSummary") -> SummaryRun:
    params = row.params | {"setting": row.setting}
    metrics = _numbers(vars(row) | {"feasible_share": row.feasible_share})
    tags, its_runs = {SETTING_TAG: row.setting}, {f"tags.`{SETTING_TAG}`": row.setting}
    if row.scenario is None:
        return SummaryRun(digest([row.setting]), row.setting, SETTING, params, metrics, tags, {}, its_runs)
    varied = {name: value for name, value in params.items() if name.startswith(("vary.", "variant"))}
    its_runs |= {f"params.`{limits.safe_name(name)}`": value for name, value in varied.items()}
    key, name = digest([row.setting, row.scenario]), f"{row.setting} · {row.scenario or 'base'}"
    tags |= {SCENARIO: row.scenario or "base"}
    return SummaryRun(key, name, SCENARIO, params | {SCENARIO: row.scenario}, metrics, tags, {}, its_runs)


def _fleet_run(row: "Scenario") -> SummaryRun:
    metrics = _numbers(row.figures | {"vehicles_bound": row.vehicles_bound})
    tags = {SCENARIO: row.name} | ({"run": row.answer.run} if row.answer else {})
    its_runs = {f"params.`{limits.safe_name(name)}`": value for name, value in row.columns.items()}
    return SummaryRun(digest([FLEET, row.columns]), row.name, FLEET, row.columns, metrics, tags, {}, its_runs)


def _add_curves(results: "Results", runs: Sequence[SummaryRun]) -> None:
    from voltsweep.results.anytime import convergence

    for scenario in dict.fromkeys(run.params.get(SCENARIO) for run in runs):
        drawn = {
            run.params["setting"]: run for run in runs if run.params.get(SCENARIO) == scenario and "rpi" in run.metrics
        }
        bands = convergence(results, list(drawn), scenario)
        for metric, by_setting, scale in (
            (CURVE_METRIC, bands["evaluations"], 1),
            (TIMED_CURVE_METRIC, bands["seconds"], 1000),
        ):
            for setting, band in by_setting.items():
                medians = zip(band.spent.tolist(), band.median.tolist(), strict=True)
                steps = {limits.step(math.ceil(scale * at - 1e-6)): to for at, to in medians if math.isfinite(to)}
                drawn[setting].curves.update({metric: list(steps.items())} if steps else {})


def _of_tuning(stored: StoredStudy, is_final: bool) -> StudySummary:
    """The answer comes first. Trials go by the model's estimate, since the best mean is only the luckiest."""
    from voltsweep.results.doubts import doubts
    from voltsweep.results.runs import runs_of
    from voltsweep.results.tuning import read_findings

    findings = read_findings(stored.ledger, stored.name)
    search = findings.optuna if findings else None
    estimates = {trial.number: trial.estimate for trial in search.trials} if search else {}
    chosen = search.race[0].number if search and search.race else None
    records = (record for record in stored.stream() if record.role == "summary")
    tried = [_tried(record, estimates, chosen) for record in records if record.tags.get(STAGE_TAG) in _TRIED]
    tried.sort(key=lambda run: [run.metrics.get(name, math.inf) for name in _RESPONSES])
    return StudySummary(
        (_answers(findings) if findings else []) + tried,
        tuple(name for name in _RESPONSES if any(name in run.metrics for run in tried)),
        _axes(tried, "trial"),
        findings.verdict if findings else [],
        doubts(runs_of(stored)) if is_final else [],
    )


def _tried(record: RunRecord, estimates: Mapping[Any, float | None], chosen: int | None) -> SummaryRun:
    label, number = str(record.asked.get("label")), record.metrics.get("trial", math.nan)
    metrics = _numbers({"estimate": estimates.get(number)} | record.metrics)
    name = f"{label} (chosen)" if number == chosen else label
    tags = {name: value for name, value in record.tags.items() if name != NOTE_TAG}
    return SummaryRun(record.key, name, SETTING, record.asked, metrics, tags, {}, {f"tags.`{SETTING_TAG}`": label})


def _answers(findings: "TuningFindings") -> list[SummaryRun]:
    contest, recommended = findings.contest, findings.recommended.method if findings.recommended else None
    choices = {"taguchi": findings.taguchi, "optuna": findings.optuna}
    settings = {method: found.best for method, found in choices.items() if found and found.best is not None}
    measure, runs = CONTEST_METRICS[findings.measure != "RPI"], []
    for method, params in (settings | {"default": findings.defaults} | (contest.params if contest else {})).items():
        figures: dict[str, Mapping[str, float | None]] = (
            {measure: contest.mean_rpi, "infeasible": contest.infeasible, "failed": contest.failed} if contest else {}
        )
        runs.append(
            SummaryRun(
                digest([method]),
                "recommended: " * (method == recommended) + _ANSWERS.get(method, method),
                SETTING,
                {"algorithm": findings.algorithm} | {f"param.{name}": to for name, to in params.items()},
                _numbers({name: by_method.get(method) for name, by_method in figures.items()}),
                {SETTING_TAG: method, "recommended": str(method == recommended).lower()},
                its_runs={f"tags.`{SETTING_TAG}`": method} if contest and method in contest.params else {},
            )
        )
    return sorted(runs, key=lambda run: (run.tags[SETTING_TAG] != recommended, run.metrics.get(measure, math.inf)))


def _axes(runs: Sequence[SummaryRun], metric: str) -> list[ChartAxis]:
    """This metric, and then the params that take several values."""
    values: dict[str, dict[str, Any]] = {}
    by_algorithm: dict[tuple[str, str], set[str]] = {}  # two algorithms may only have different defaults
    for run in runs:
        for name, value in run.params.items():
            if value is not None and name.startswith(("param.", "budget.")):
                values.setdefault(name, {})[str(value)] = value
                among = str(run.params.get("algorithm")) if name.startswith("param.") else ""
                by_algorithm.setdefault((name, among), set()).add(str(value))
    swept = list(dict.fromkeys(name for (name, _), taken in by_algorithm.items() if len(taken) > 1))[:_MOST_AXES]
    axes = [
        ChartAxis(name, [] if all(map(_is_number, values[name].values())) else sorted(values[name])) for name in swept
    ]
    return [ChartAxis(metric, [])] * any(metric in run.metrics for run in runs) + axes


def _as_points(summary: StudySummary) -> Iterator[SummaryRun]:
    """More settings than the UI loads, as the steps of a few runs' metrics. A gap after each keeps lines out."""
    charted = [run for run in summary.of_scope(SETTING) if any(name in run.metrics for name in summary.responses)]
    for stage in dict.fromkeys(run.tags.get(STAGE_TAG, "") for run in charted):
        runs = [run for run in charted if run.tags.get(STAGE_TAG, "") == stage]
        for start in range(0, len(runs), _POINTS_PER_RUN):
            page = runs[start : start + _POINTS_PER_RUN]
            curves = {axis.point_metric: _steps(_place_on(axis, run) for run in page) for axis in summary.axes}
            for response in summary.responses:
                curves[point_metric(response)] = _steps((run.metrics.get(response) for run in page), math.nan)
            name = f"{_TRIED.get(stage, 'settings')} {start + 1} to {start + len(page)}, best first"
            yield SummaryRun(
                digest([POINTS, stage, start]), name, POINTS, tags={STAGE_TAG: stage or POINTS}, curves=curves
            )


def _place_on(axis: ChartAxis, run: SummaryRun) -> float | None:
    value = run.params.get(axis.name, run.metrics.get(axis.name))
    if value is None:
        return None
    return axis.levels.index(str(value)) + 1 if axis.levels else float(value)


def _steps(values: Iterable[float | None], gap: float | None = None) -> list[tuple[int, float]]:
    """Each value at an odd step. Before it stands the gap, or on an axis the same value, so both sort alike."""
    return [
        point
        for place, value in enumerate(values)
        if value is not None
        for point in ((2 * place, value if gap is None else gap), (2 * place + 1, value))
    ]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _numbers(values: Mapping[Any, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if _is_number(value)}
