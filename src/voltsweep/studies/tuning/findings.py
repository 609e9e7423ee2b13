"""From what the stages have done so far to a tuning's findings."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, Literal

import numpy as np

from voltsweep.engine.records import RunRecord
from voltsweep.engine.session import Session
from voltsweep.results.doubts import doubts
from voltsweep.results.runs import Runs
from voltsweep.results.statistics import ALPHA
from voltsweep.results.tuning import (
    Agreement,
    EqualSpending,
    Estimated,
    OptunaFindings,
    ParetoPoint,
    RangeEdge,
    Recommendation,
    RefusalCount,
    Scored,
    TaguchiFindings,
    TrialFindings,
    TuningFindings,
)
from voltsweep.studies.tuning.evaluator import Score, spending
from voltsweep.studies.tuning.model import Model, importances
from voltsweep.studies.tuning.sampler import PENALTY, one_thread
from voltsweep.studies.tuning.space import Choice, Dimension, Interval, Params
from voltsweep.studies.tuning.stages import SearchStage, Stages
from voltsweep.studies.tuning.tunable import as_written
from voltsweep.studies.tuning.verdict import TITLES, verdict

_FEWEST_TRIALS_FOR_IMPORTANCE = 10
_DIGITS = 6  # of what a model has worked out; later ones differ between processors
_EDGE_SHARE, _INWARDS = 0.05, 0.3  # of a range, on its own scale


@one_thread()
def findings_of(stages: Stages, finished: bool) -> TuningFindings:
    evaluator, search = stages.evaluator, stages.optuna
    tuning, file = evaluator.tuning, evaluator.tuning.file
    taguchi = stages.taguchi.findings() if stages.taguchi else None
    spent = {
        name: spending(method.scores) if method else None
        for name, method in (("taguchi", stages.taguchi), ("optuna", search))
    }
    optuna = _optuna(search, len(evaluator.cases()), finished) if search else None
    if finished and search and optuna and taguchi and spent["taguchi"]:
        optuna = replace(optuna, at_taguchi_spending=_at_spending(search, optuna, taguchi, spent["taguchi"].solves))
    records = evaluator.sent_records if finished else []  # until then, what has come in depends on the workers
    statuses, first = Counter(run.status for run in records), next((run for run in records if run.status != "ok"), None)
    scores = {
        "default": [evaluator.default],
        "taguchi": stages.taguchi.rows if stages.taguchi else [],
        "optuna": search.scores if search else [],
    }
    findings = TuningFindings(
        name=evaluator.session.name,
        algorithm=file.algorithm,
        finished=finished,
        verdict=[],
        recommended=_recommended(stages) if finished else None,
        cross_check=stages.contest if tuning.test else None,
        playoff=None if tuning.test else stages.contest,
        ablation=stages.ablation,
        stopped_early=stages.stopped_early,
        runs={status: statuses[status] for status in ("ok", "infeasible", "failed")} if finished else None,
        first_failure=f"{first.name}: {first.reason}" if first else None,
        fixed=file.fixed,
        defaults=tuning.tunable.defaults,
        budget=file.budget.model_dump(exclude_none=True) or None,
        response=file.response,
        penalty=PENALTY,
        train=[city.name for city in tuning.train],
        test=[city.name for city in tuning.test],
        seeds={use: list(seeds) for use, seeds in tuning.seeds._asdict().items()},
        references={city.name: evaluator.references[city.key] for city in tuning.train},
        default=Scored(**evaluator.default.figures),
        taguchi=taguchi,
        optuna=optuna,
        spending=spent,
        pareto=_pareto(scores, len(tuning.train), len(tuning.seeds.train)),
        edges=[
            *(taguchi_edges(taguchi) if taguchi else ()),
            *(search_edges(search.model, search.best) if search and search.model and search.best else ()),
        ],
        agreement=_agreement(taguchi, optuna) if taguchi and optuna else None,
    )
    return replace(findings, verdict=verdict(findings, _doubts(records, evaluator.session))) if finished else findings


def _doubts(records: Sequence[RunRecord], session: Session) -> list[str]:
    """A trial has too few runs to be judged alone, so the trials count as one setting."""

    def named(run: RunRecord) -> RunRecord:
        is_trial = run.tags["stage"] in ("optuna", "race")
        return replace(run, setting="Optuna's trials" if is_trial else TITLES.get(run.setting, run.setting))

    session.flush()
    return doubts(Runs(map(named, records), session.ledger))


def _recommended(stages: Stages) -> Recommendation | None:
    """Nothing, unless the leading setting has found a feasible plan."""
    if contest := stages.contest:
        method = contest.recommended
        has_worked = contest.infeasible[method] + contest.failed[method] != contest.runs
    else:
        method, has_worked = "default", any(record.status == "ok" for record in stages.evaluator.default.records)
    return Recommendation(method, stages.evaluator.tuning.with_nulls(stages.choices[method])) if has_worked else None


def _optuna(stage: SearchStage, cases: int, finished: bool) -> OptunaFindings:
    setup, proposals, model = stage.search.setup, stage.search.proposals, stage.model
    estimates = model.estimates().round(_DIGITS).tolist() if model else []

    def estimated(number: int, score: Score) -> dict[str, Any]:
        return score.figures | {"number": number, "estimate": estimates[number] if model and score.records else None}

    # A race's runs count as spent from the first trial that was asked for after them.
    solves: Counter[int] = Counter()
    ends = accumulate(len(found.proposals) for found in stage.search.rounds)
    for found, end in zip(stage.search.rounds, ends, strict=True):
        for order in found.orders:
            solves[order.trial if order.stage == "optuna" else end] += len(order.cases)
    spent = list(accumulate(solves[number] for number in range(len(proposals))))
    trials = [
        TrialFindings(
            **estimated(number, score),
            state="refused" if proposals[number].refusal else "complete",
            value=score.mean,
            spent=spent[number],
            reason=proposals[number].refusal,
        )
        for number, score in stage.trials.items()
    ]
    run = [trial.solves for trial in trials if not trial.reason]
    has_importances = finished and model and len(model.tried) >= _FEWEST_TRIALS_FOR_IMPORTANCE
    shares = importances(model) if model and has_importances else {}
    return OptunaFindings(
        sampler=setup.file.sampler,
        space=as_written(setup.file, setup.space),
        forbid=setup.file.model_dump(exclude_none=True)["forbid"],
        planned_trials=max(setup.allocation.most_trials, len(trials)),
        planned_solves=setup.allocation.search + setup.allocation.race,
        best=stage.best,
        trials=trials,
        refused=[RefusalCount(*pair) for pair in Counter(t.reason for t in trials if t.reason).most_common()],
        importances={name: round(share, _DIGITS) for name, share in shares.items()},
        race=[
            Estimated(**estimated(number, stage.raced.get(number, stage.trials[number]))) for number in stage.ranking
        ],
        solves_saved=max(0.0, 1 - sum(run) / (cases * len(run))) if run else 0.0,
        at_taguchi_spending=None,
    )


def _at_spending(
    stage: SearchStage, optuna: OptunaFindings, taguchi: TaguchiFindings, solves: int
) -> EqualSpending | None:
    affordable = [trial for trial in optuna.trials if trial.solves and trial.spent <= solves]
    if not affordable or not (model := stage.search.model(affordable[-1].spent)):
        return None
    estimates = model.estimates().round(_DIGITS).tolist()
    best = min(affordable, key=lambda trial: estimates[trial.number])
    return EqualSpending(
        solves, best.number, best.params, estimates[best.number], min(row.mean for row in taguchi.rows)
    )


def _pareto(scores: Mapping[str, Sequence[Score]], instances: int, seeds: int) -> list[ParetoPoint]:
    """Of settings that have had every instance equally often. On the front, none is lower for as few evaluations."""
    points: dict[tuple[str, int | None], dict[str, Any]] = {}
    for source, found in scores.items():
        for score in (_first_runs(score, seeds) for score in found):
            if len(score.records) == instances * seeds:
                points.setdefault((source, score.setting.number), score.figures)
    lowest = PENALTY
    for point in sorted(points.values(), key=lambda point: (point["evaluations"], point["mean"])):
        point["on_front"], lowest = point["mean"] < lowest, min(lowest, point["mean"])
    return [ParetoPoint(**point, source=source, number=number) for (source, number), point in points.items()]


def _first_runs(score: Score, seeds: int) -> Score:
    kept, counts = Score(score.setting), Counter[str]()
    for record, response in zip(score.records, score.responses, strict=True):
        counts[record.city] += 1
        if counts[record.city] <= seeds:
            kept.records.append(record)
            kept.responses.append(response)
    return kept


def taguchi_edges(found: TaguchiFindings) -> Iterator[RangeEdge]:
    """Only for a factor that has an effect beyond chance, and whose last step towards the edge still gains."""
    for (name, effect), line in zip(found.response_tables["sn"].items(), found.anova["means"], strict=False):
        if edge := edge_of(found.best[name], Choice(effect.levels)):
            ratios = [
                ratio for _, ratio in sorted(zip(effect.levels, effect.values, strict=True), reverse=edge == "high")
            ]
            if ratios[0] > ratios[1] + 10**-_DIGITS and (line.p_value is None or line.p_value < ALPHA):
                yield RangeEdge("taguchi", name, found.best[name], edge)


def search_edges(model: Model, best: Params) -> Iterator[RangeEdge]:
    """Only where the model is sure that the edge is better than a value further in."""
    space = model.space
    row = space.rows([best])
    for name, value in best.items():
        dimension = space.dimensions[name]
        if edge := edge_of(value, dimension):
            inner, step = row.copy(), max(_INWARDS, 1.5 / dimension.count)
            inner[0, space.columns[name]] = dimension.codes_at(np.array([step if edge == "low" else 1 - step]))[0]
            if model.is_clearly_lower(row, inner):
                yield RangeEdge("optuna", name, value, edge)


def edge_of(value: Any, dimension: Dimension) -> Literal["low", "high"] | None:
    """A list has edges only if it holds three or more numbers: of two, either is one."""
    if isinstance(dimension, Interval):
        low, here, high = (np.log if dimension.log else np.array)([dimension.low, value, dimension.top])
        position = (here - low) / (high - low)
        return "low" if position <= _EDGE_SHARE else "high" if position >= 1 - _EDGE_SHARE else None
    if not dimension.ordered:
        return None
    return "low" if value == min(dimension.options) else "high" if value == max(dimension.options) else None


def _agreement(taguchi: TaguchiFindings, optuna: OptunaFindings) -> Agreement | None:
    """Among the parameters that both have tuned."""
    table, shares = taguchi.response_tables["sn"], optuna.importances
    shared = [name for name in table if name in shares]
    if len(shared) < 2 or not any(table[name].delta for name in shared):
        return None
    by_taguchi, by_optuna = min(shared, key=lambda name: table[name].rank), max(shared, key=shares.__getitem__)
    return Agreement(by_taguchi, by_optuna, by_taguchi == by_optuna)
