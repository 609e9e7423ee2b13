"""What a sweep says of its scenarios and its axes. No effect is claimed that noise in the search could explain."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from voltsweep.results.doubts import doubts
from voltsweep.results.ranking import DECIMALS, Results
from voltsweep.results.scenarios import MOST_SCENARIOS, FleetAnswer, Scenario, fleet_answer, has_scenarios
from voltsweep.results.sensitivity import Axis, Curve, axis_curves, level_text, sensitivity_of
from voltsweep.results.statistics import ALPHA, fewest_instances
from voltsweep.results.wording import (
    Caution,
    Finding,
    Sentences,
    count_of,
    decimal,
    listed,
    p_clause,
    places_to_show,
    signed,
)

_MOST_TOLD = 3
_MOST_MISSED = {"seed": 0.1, "instance": 0.25}
"""By how much the searches may be known to have missed, as a share of an effect on one instance or over several."""


def is_about_a_fleet(results: Results) -> bool:
    """Whether its scenarios are the headline. With several settings on several instances, their ranking is."""
    instances = {asked["instance"] for asked in results.asked.cities.values()}
    return has_scenarios(results.stored) and min(len(instances), len(results.asked.settings)) == 1


def fleet_findings(results: Results) -> Sentences:
    answer = fleet_answer(results.stored)
    rows = list(answer.scenarios.values())
    answered = [row for row in rows if row.answer] if is_about_a_fleet(results) else []
    if answered:
        yield Finding(_fleet_sizes(answered, len(rows)))
    searched = set(results.runs["city"].unique())
    unanswered = [row for row in rows if not row.answer and row.key in searched]
    if unanswered and answered:
        first = f"In {unanswered[0].name}" if unanswered[1:] else "There"
        yield Finding(f"No feasible plan was found for {_names(unanswered)}. {first}, {unanswered[0].reason}.")
    if has_scenarios(results.stored) and not rows:
        yield Caution(f"There is no fleet answer, since the sweep has more than {MOST_SCENARIOS:,} scenarios.")
    yield from (Caution(axis.warning) for axis in answer.idle_axes)
    yield from map(Caution, _fleet_warnings(answer))


def _names(rows: Sequence[Scenario]) -> str:
    return listed([f"“{row.name}”" for row in rows], _MOST_TOLD)


def _having(rows: Sequence[Scenario], values: Sequence[float], wanted: float) -> list[Scenario]:
    return [row for row, value in zip(rows, values, strict=True) if value == wanted]


def _fleet_sizes(rows: Sequence[Scenario], asked: int) -> str:
    used = [int(row.figures["vehicles_used"]) for row in rows]
    fewest, most = (_having(rows, used, end) for end in (min(used), max(used)))
    which = "Every scenario" if len(rows) == asked else "Every scenario with a plan"
    sizes = (
        f"{which} takes {count_of(used[0], 'vehicle')}."
        if min(used) == max(used)
        else f"The scenarios take from {count_of(min(used), 'vehicle')}, in {_names(fewest)}, "
        f"to {max(used):,}, in {_names(most)}."
    )
    proved = sum(size <= row.vehicles_bound for row, size in zip(rows, used, strict=True))
    if proved:
        sizes += " No plan can do with fewer" + (
            "." if proved == len(rows) else f" in {proved:,} of the {len(rows):,}."
        )
    if len(rows) == 1 or len({row.columns["instance"] for row in rows}) > 1:
        return sizes
    costs = [round(row.figures["total_cost"], DECIMALS) for row in rows]
    if min(costs) == max(costs):
        return f"{sizes} Each costs {decimal(costs[0])}."
    return (
        f"{sizes} The cheapest plan found costs {decimal(min(costs))}, in {_names(_having(rows, costs, min(costs)))}."
    )


def sweep_warnings(results: Results) -> list[str]:
    """Those of the report's cautions that the terminal and Python give too."""
    return doubts(results.read) + _fleet_warnings(fleet_answer(results.stored))


def _fleet_warnings(answer: FleetAnswer) -> list[str]:
    warnings = list(answer.warnings)
    if undercut := answer.undercut:
        worst, others = undercut[0], undercut[1:]
        assert worst.answer
        own = f"whose own runs found none below {decimal(worst.own.cost)}" if worst.own else "whose own runs found none"
        missed = decimal(worst.excess, places_to_show(worst.excess)) if math.isfinite(worst.excess) else None
        size = f"A difference of {missed}% between scenarios can be noise, and is no effect. " if missed else ""
        likewise = f" Likewise {_names(others)} took the plan of another scenario." if others else ""
        warnings.append(
            f"The search was too short. The plan found for {_names([answer.scenarios[worst.answer.scenario]])} is "
            f"feasible and costs {decimal(worst.answer.cost)} in {_names([worst])}, {own}. So it is the answer there."
            f"{likewise} {size}A larger budget would help."
        )
    if answer.siblings_tried:
        warnings.append(
            f"There are so many scenarios that each was tried with the plans of only {answer.siblings_tried:,} others."
        )
    return warnings


def unsupported_levels(answer: FleetAnswer, axis: Axis, curve: Curve) -> list[str]:
    """The levels whose change in mean cost the scenarios' answers do not bear out."""
    if axis.label or not answer.scenarios:
        return []
    rows = answer.scenarios.values()
    frame = pd.DataFrame([{name: level_text(value) for name, value in row.columns.items()} for row in rows])
    blocks = frame.groupby([name for name in frame.columns if name not in axis.columns], sort=False).ngroup()
    figures = pd.DataFrame(
        {"cost": [row.figures.get("total_cost", math.nan) for row in rows], "excess": [row.excess for row in rows]}
    )
    table: Any = figures.groupby([blocks, axis.level_of(frame)]).first().unstack()
    costs, excess, levels = table["cost"], table["excess"], []
    for level, change in curve.points["change"].drop(index=curve.reference).round(DECIMALS).items():
        if level not in costs:
            continue
        missed = excess[[curve.reference, level]].dropna().max(axis=1).mean()
        in_answers = round((costs[level] / costs[curve.reference] - 1).mean(), DECIMALS)
        tolerated = 0 if math.isnan(change) else _MOST_MISSED[curve.unit] * abs(change)
        if missed > tolerated or (change and change * in_answers <= 0):
            levels.append(str(level))
    return levels


def axis_findings(results: Results) -> Sentences:
    answer = fleet_answer(results.stored)
    idle = {axis.column for axis in answer.idle_axes if axis.everywhere}
    for axis, _, curves, moves in axis_curves(results):
        if idle.issuperset(axis.columns):
            continue
        if len(axis.columns) > 1:
            yield Caution(
                f"{listed(axis.names)} move together{f' for {axis.label}' if axis.label else ''}, so their effects "
                f"cannot be told apart. They are shown as one axis, {axis.name}."
            )
        if moves and not curves:
            yield Caution(
                f"There is no curve for {axis.title}: no two runs differ in that alone, so its effect cannot be told "
                "from that of the instance or of other axes."
            )
        if curves and (axis.label is None or len(sensitivity_of(results).axes) <= _MOST_TOLD):
            yield from _along(axis, curves[0], unsupported_levels(answer, axis, curves[0]))


def _along(axis: Axis, curve: Curve, unsupported: Sequence[str]) -> Sentences:
    if unsupported:
        yield Finding(
            f"No effect is claimed for {axis.name} = {listed(unsupported)} against {curve.reference}: the search was "
            "too short to tell one from noise."
        )
    others = curve.points.drop(index=[curve.reference, *unsupported])
    if lost := list(others.index[(others["runs"] > 0) & (others["feasible"] == 0)]):
        yield Finding(f"{curve.series} found no feasible plan where {axis.name} is {listed(lost)}.")
    others = others.dropna(subset="change")
    if others.empty:
        return
    start = f"{axis.name} = {curve.reference}"
    if not others["differing"].any():
        yield Finding(
            f"The plans of {curve.series} cost exactly the same at {listed(list(others.index))} as at {start}."
        )
        return
    told = dict.fromkeys([others["change"].abs().idxmax(), others.index[-1]]) if axis.numeric else others.index
    changes = [_change(str(level), others.loc[str(level)], curve, len(others)) for level in told]
    yield Finding(f"Compared with {start}, the plans of {curve.series} cost {listed(changes, _MOST_TOLD)}.")


def _change(level: str, point: Any, curve: Curve, tests: int) -> str:
    change, pairs, differing = round(point["change"], 9), int(point["change_n"]), int(point["differing"])
    if not differing:
        return f"exactly the same at {level}"
    places = places_to_show(change, point["change_low"], point["change_high"])
    size = f"{decimal(abs(change), places)}% {'more' if change > 0 else 'less'}" if change else "the same on average"
    ends = [signed(point[end], places) for end in ("change_low", "change_high")]
    interval = f"95% interval {ends[0]} to {ends[1]}%; " if pairs > 1 else ""
    if curve.unit == "seed":
        could_be_chance = point["change_low"] < 0 < point["change_high"]
        verdict = "on this one instance" + ", which could be chance" * bool(could_be_chance)
    elif point["p"] >= ALPHA and differing < fewest_instances(tests):
        among = f", of which {differing:,} changed" if differing < pairs else ""
        verdict = f"too little data to tell, with {count_of(pairs, 'instance')}{among}"
    else:
        verdict = p_clause(point["p"]) + ("" if point["p"] < ALPHA else ", which could be chance")
    return f"{size} at {level} ({interval}{verdict})"
