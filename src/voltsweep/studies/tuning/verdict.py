"""A finished tuning in plain words, from its `tuning.json`."""

from collections.abc import Iterator, Mapping
from typing import Any

from voltsweep.studies.analysis.statistics import fewest_instances
from voltsweep.studies.tuning.preparation import NO_BUDGET
from voltsweep.studies.tuning.space import describe, shown

Document = Mapping[str, Any]
TITLES = {"default": "the default setting", "taguchi": "Taguchi's choice", "optuna": "Optuna's choice"}
_UNEQUAL_WORK = 1.25


def verdict(document: Document) -> list[str]:
    parts = (_outcome, _advice, _confirmation, _spending, _agreement, _edges, _fairness)
    return [sentence[0].upper() + sentence[1:] for part in parts for sentence in part(document)]


def _outcome(document: Document) -> Iterator[str]:
    check = document["cross_check"]
    if check is None and document["test"]:
        yield "No verdict: the algorithm refused the parameters of every trial. Change the space."
        return
    if check is None:
        yield "No verdict: there are no test instances, so nothing shows that the choice holds beyond the training set."
        return
    instances = f"{len(check['instances'])} unseen instance{'s' * (len(check['instances']) != 1)}"
    if check["too_few"]:
        needed = fewest_instances(len(check["comparisons"]))
        yield f"A tie: there are too few instances for any verdict. It takes at least {needed}, and has {instances}."
        return
    if check["winner"] == "tie":
        yield f"A tie: on {instances}, no setting is significantly better than every other ({_p(check['p_value'])})."
    else:
        yield f"{TITLES[check['winner']]} wins on {instances} ({_p(check['p_value'])})."
    for pair in check["comparisons"]:
        yield _contest(pair, check["params"])


def _contest(pair: Document, params: Document) -> str:
    first, second = TITLES[pair["first"]], TITLES[pair["second"]]
    if params[pair["first"]] == params[pair["second"]]:
        return f"{second} is the same as {first}."
    if pair["better"] is None:
        return f"{second} cannot be told from {first} ({_p(pair['p_adjusted'])})."
    sign, wins = (-1, pair["wins"]) if pair["better"] == pair["first"] else (1, pair["losses"])
    low, high = sorted(sign * end + 0 for end in pair["interval"])
    return (
        f"{TITLES[pair['better']]} beats {second if sign < 0 else first} on {wins} of {pair['instances']} instances, "
        f"by {sign * pair['effect']:.2f} points of RPI (95% interval {low:.2f} to {high:.2f}; "
        f"{_p(pair['p_adjusted'])})."
    )


def _advice(document: Document) -> Iterator[str]:
    chosen, check = document["recommended"], document["cross_check"]
    advice = f"Use {TITLES[chosen['method']]}: {describe(chosen['params'])}."
    if check and check["winner"] == "tie":
        advice += " It is the best guess, with the lowest mean RPI of the settings that none has beaten."
    yield advice


def _confirmation(document: Document) -> Iterator[str]:
    if taguchi := document["taguchi"]:
        found = taguchi["confirmation"]
        remarks = {
            None: "",
            True: ", which is within chance",
            False: ", which is beyond chance: the factors interact, or the seeds matter much",
        }
        yield (
            f"For its choice, Taguchi's design ({taguchi['array']}) predicted a cost of "
            f"{taguchi['prediction']['mean']:.3f} times the reference. "
            f"Fresh seeds gave {found['mean']:.3f}{remarks[found['as_predicted']]}."
        )


def _spending(document: Document) -> Iterator[str]:
    for method, spent in document["spending"].items():
        if spent:
            saved = document[method].get("solves_saved")
            pruning = "" if saved is None else f"; pruning saved {saved:.0%} of its trials' solves"
            yield f"{method} spent {spent['solves']:,} solves and {spent['evaluations']:,.0f} evaluations{pruning}."
    if equal := (document["optuna"] or {}).get("at_taguchi_spending"):
        yield (
            f"Within Taguchi's {equal['solves']:,} solves, Optuna had found {describe(equal['params'])}, at "
            f"{equal['value']:.3f} times the reference. Taguchi's best row has {equal['taguchi_value']:.3f}."
        )


def _agreement(document: Document) -> Iterator[str]:
    found = document["agreement"]
    if found and found["agree"]:
        yield f"Both find that {found['taguchi']} matters most."
    elif found:
        yield (
            f"They disagree on what matters most: {found['taguchi']} over Taguchi's levels, "
            f"and {found['optuna']} over Optuna's ranges."
        )


def _edges(document: Document) -> Iterator[str]:
    for method in ("taguchi", "optuna"):
        found = [edge for edge in document["edges"] if edge["method"] == method]
        if found:
            places = ", ".join(f"{edge['parameter']}={shown(edge['value'])} ({edge['edge']} end)" for edge in found)
            yield f"{TITLES[method]} sits at the edge of its range, and better values may lie beyond: {places}."


def _fairness(document: Document) -> Iterator[str]:
    budget, points = document["budget"], document["pareto"]
    work = [point["evaluations"] for point in points if point["solves"] == document["default"]["solves"]]
    if budget is None:
        yield NO_BUDGET
    elif "evaluations" in budget and max(work) > _UNEQUAL_WORK * min(work) > 0:
        yield (
            f"Despite the budget, settings made from {min(work):,.0f} to {max(work):,.0f} evaluations per solve, "
            "so they did not meet at equal cost."
        )
    check = document["cross_check"] or {}
    for status, outcome in (("infeasible", "found no feasible plan"), ("failed", "failed")):
        if count := sum(point[status] for point in points) + sum(check.get(status, {}).values()):
            yield f"Runs that {outcome} were counted against their settings: {count:,} in rows, trials and tests."


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
