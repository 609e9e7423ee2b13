"""A finished tuning in plain words."""

from collections.abc import Iterator, Mapping, Sequence

from pydantic import TypeAdapter

from voltsweep.results.statistics import ALPHA, Comparison, fewest_instances
from voltsweep.results.tuning import ContestFindings, TuningFindings
from voltsweep.studies.axes import Pattern, matches
from voltsweep.studies.tuning.preparation import NO_BUDGET
from voltsweep.studies.tuning.space import Params
from voltsweep.studies.tuning.tunable import describe, shown

TITLES = {"default": "the default setting", "taguchi": "Taguchi's choice", "optuna": "Optuna's choice"}
_UNEQUAL_WORK = 1.25
_MOST_REASONS = 3
_MOST_OF_THE_GAIN = 0.9
_NUMBERS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def verdict(findings: TuningFindings, doubts: Sequence[str]) -> list[str]:
    parts = (_outcome, _advice, _ablation, _shares, _confirmation, _spending, _refusals, _agreement, _edges, _fairness)
    chosen = parts if findings.recommended else (_no_advice, _refusals)
    sentences = [*(sentence for part in chosen for sentence in part(findings)), *doubts]
    return [sentence[0].upper() + sentence[1:] for sentence in sentences]


def _no_advice(findings: TuningFindings) -> Iterator[str]:
    runs = findings.runs or {}
    if findings.stopped_early:
        yield f"Nothing is recommended: all of the first {runs['failed']:,} runs failed, so the tuning stopped."
    elif runs["ok"]:
        yield "Nothing is recommended: neither the defaults nor any choice found a feasible plan when they were judged."
    else:
        yield f"Nothing is recommended: {runs['infeasible']:,} runs were infeasible, and {runs['failed']:,} failed."
    yield f"The first was {findings.first_failure}"


def _outcome(findings: TuningFindings) -> Iterator[str]:
    check, search = findings.cross_check, findings.optuna
    if search and not search.best:
        refused = all(trial.state == "refused" for trial in search.trials)
        why = "the algorithm refused the parameters of every trial" if refused else "no trial found a feasible plan"
        yield f"{'Optuna has no choice' if check or findings.playoff else 'No verdict'}: {why}. Change the space."
    if playoff := findings.playoff:
        means = ", ".join(f"{TITLES[method]} {playoff.mean_rpi[method]:.2f}" for method in playoff.params)
        yield "No verdict: there are no test instances, so nothing shows that the choice holds beyond the training set."
        yield f"On the training instances with fresh seeds, the mean {findings.measure} is: {means}."
    if check:
        yield _headline(check)
        if not _has_too_few_instances(check):
            yield from (_contest(pair, check.params, findings) for pair in check.comparisons)


def _has_too_few_instances(check: ContestFindings) -> bool:
    return bool(check.too_few and len(check.instances) < fewest_instances(len(check.comparisons)))


def _headline(check: ContestFindings) -> str:
    pairs, count = check.comparisons, len(check.instances)
    instances = f"{count} unseen instance{'s' * (count != 1)}"
    if _has_too_few_instances(check):
        needed = fewest_instances(len(pairs))
        return f"A tie: there are too few instances for any verdict. It takes at least {needed}, and has {instances}."
    if all(pair.ties == count for pair in pairs):
        return f"A tie: on {instances}, all settings give the same results."
    if check.too_few:
        return f"A tie: of {instances}, the settings differ on too few for any verdict."
    if check.winner != "tie":
        return f"{TITLES[check.winner]} wins on {instances} ({_p(check.p_value)})."
    if check.p_value < ALPHA:
        return f"A tie: on {instances}, the setting that is mostly cheapest is also more often infeasible."
    return f"A tie: on {instances}, no setting is significantly better than every other ({_p(check.p_value)})."


def _contest(pair: Comparison, params: Mapping[str, Params], findings: TuningFindings) -> str:
    first, second, differing = TITLES[pair.first], TITLES[pair.second], pair.instances - pair.ties
    if findings.defaults | params[pair.first] == findings.defaults | params[pair.second]:
        return f"{second} is the same as {first}."
    if not differing:
        return f"{second} gives the same results as {first}."
    if pair.too_few:
        return f"{second} differs from {first} on {differing} of {pair.instances} instances, too few to tell."
    if pair.better is None:
        return f"{second} cannot be told from {first} ({_p(pair.p_adjusted)})."
    sign, wins = (-1, pair.wins) if pair.better == pair.first else (1, pair.losses)
    low, high = sorted(sign * end + 0 for end in pair.interval or ())
    return (
        f"{TITLES[pair.better]} beats {second if sign < 0 else first} on {wins} of {pair.instances} instances, "
        f"by {_points(sign * pair.effect)} points of {findings.measure} in the median"
        f"{' where they differ' * bool(pair.ties)} "
        f"(95% interval {_points(low)} to {_points(high)}; {_p(pair.p_adjusted)})."
    )


def _advice(findings: TuningFindings) -> Iterator[str]:
    chosen, check = findings.recommended, findings.cross_check
    assert chosen is not None
    advice = f"Use {TITLES[chosen.method]}: {describe(chosen.params)}."
    if check and check.winner == "tie" and any(pair.ties < pair.instances for pair in check.comparisons):
        advice += (
            f" It is the best guess, with the lowest mean {findings.measure} of the settings that none has beaten."
        )
    yield advice
    forbid = TypeAdapter(list[Pattern]).validate_python(findings.optuna.forbid if findings.optuna else [])
    if any(matches(pattern, chosen.params) for pattern in forbid):
        yield "That setting is one of those under `forbid`, which binds only Optuna."


def _ablation(findings: TuningFindings) -> Iterator[str]:
    if findings.ablation is None:
        return
    steps = findings.ablation.steps
    names = [name for step in steps for name in step.changes]
    if not steps:
        yield "The recommended setting is the default one, so ablation has no change to weigh."
    elif steps[-1].share is None:
        yield "On average the recommended setting is no better than the defaults, so ablation has no gain to share out."
    elif len(names) == 1:
        yield f"Only {names[0]} differs from the defaults, so it gives the whole gain."
    else:
        last = next(number for number, step in enumerate(steps) if (step.share or 0) >= _MOST_OF_THE_GAIN)
        needed, share = [name for step in steps[: last + 1] for name in step.changes], steps[last].share or 0
        if len(needed) == len(names):
            yield f"To get {_MOST_OF_THE_GAIN:.0%} of the gain takes all {_spelt(len(names))} changes."
        else:
            yield (
                f"{_spelt(len(needed))} of the {_spelt(len(names))} changes give{'s' * (len(needed) == 1)} "
                f"{'all' if share >= 1 else f'{share:.0%}'} of the gain: {', '.join(needed)}."
            )


def _spelt(count: int) -> str:
    return _NUMBERS[count - 1] if count <= len(_NUMBERS) else str(count)


def _shares(findings: TuningFindings) -> Iterator[str]:
    if not (check := findings.contest) or not check.runs:
        return
    for title, counts in (("Infeasible", check.infeasible), ("Failed", check.failed)):
        if title == "Infeasible" or any(counts.values()):
            shares = [f"{TITLES[method]} {_share(count, check.runs)}" for method, count in counts.items()]
            yield f"{title} runs, of {check.runs:,} each: {', '.join(shares)}."


def _confirmation(findings: TuningFindings) -> Iterator[str]:
    if (taguchi := findings.taguchi) and (found := taguchi.confirmation):
        remarks = {
            None: "",
            True: ", which is within chance",
            False: ", which is beyond chance: the factors interact",
        }
        yield (
            f"For its choice, Taguchi's design ({taguchi.array}) predicted a cost of "
            f"{taguchi.prediction.mean:.3f} times the reference. "
            f"Fresh seeds gave {found.mean:.3f}{remarks[found.as_predicted]}."
        )


def _spending(findings: TuningFindings) -> Iterator[str]:
    for method, spent in findings.spending.items():
        if spent:
            how = f", with the sampler {findings.optuna.sampler}" if findings.optuna and method == "optuna" else ""
            counted = f" and {spent.evaluations:,.0f} evaluations" if spent.evaluations else ""  # 0 stands for unknown
            yield f"{method} spent {spent.solves:,} solves{counted}{how}."
    if equal := findings.optuna and findings.optuna.at_taguchi_spending:
        yield (
            f"Within Taguchi's {equal.solves:,} solves, Optuna had found {describe(equal.params)}, at an "
            f"estimated {equal.value:.3f} times the reference. Taguchi's best row has {equal.taguchi_value:.3f}."
        )


def _refusals(findings: TuningFindings) -> Iterator[str]:
    if refused := findings.optuna and findings.optuna.refused:
        count = sum(found.trials for found in refused)
        reasons = "; ".join(f"{found.reason} ({found.trials:,})" for found in refused[:_MOST_REASONS])
        more = "; and others" * (len(refused) > _MOST_REASONS)
        yield f"The algorithm refused {count:,} of Optuna's settings, which cost no solve: {reasons}{more}."


def _agreement(findings: TuningFindings) -> Iterator[str]:
    found = findings.agreement
    if found and found.agree:
        yield f"Both find that {found.taguchi} matters most."
    elif found:
        yield (
            f"They disagree on what matters most: {found.taguchi} over Taguchi's levels, "
            f"and {found.optuna} over Optuna's ranges."
        )


def _edges(findings: TuningFindings) -> Iterator[str]:
    for method in ("taguchi", "optuna"):
        found = [edge for edge in findings.edges if edge.method == method]
        if found:
            places = ", ".join(f"{edge.parameter}={shown(edge.value)} ({edge.edge} end)" for edge in found)
            yield f"{TITLES[method]} sits at the edge of its range, and better values may lie beyond: {places}."


def _fairness(findings: TuningFindings) -> Iterator[str]:
    budget, points = findings.budget, findings.pareto
    work = [point.evaluations for point in points if not point.failed] or [0]
    if budget is None:
        yield NO_BUDGET
    elif "evaluations" in budget and max(work) > _UNEQUAL_WORK * min(work) > 0:
        yield (
            f"Despite the budget, settings made from {min(work):,.0f} to {max(work):,.0f} evaluations per solve, "
            "so they did not meet at equal cost."
        )
    for status, outcome in (("infeasible", "found no feasible plan"), ("failed", "failed")):
        if count := (findings.runs or {})[status]:
            yield f"Runs that {outcome} were counted against their settings: {count:,} in the whole tuning."


def _share(count: int, runs: int) -> str:
    return f"{_points(100 * count / runs, 0)}%" + f" ({count:,})" * bool(count)


def _points(value: float, decimals: int = 2) -> str:
    """What is not zero never reads as zero."""
    return f"{value:.{decimals}f}" if not value or abs(value) >= 10**-decimals else f"{value:.2g}"


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
